"""C(t): what an order is expected to cost if it has t seconds left, and goes on choosing well. Prices are in ticks.

In the equilibrium each jump of the price forms the book anew. So an order holds one choice for about the time between
jumps, and then meets another of the typical books, where it crosses, waits, or rests at the best of a few places:

    C(t) = mean over books of min(crossing, later, min over places of -share × gain + (1 - share) × later)
    later = C(t - hold) + what the delay costs,        C(0) = mean cost of crossing

Costs are against the fair value, whose own moves are zero on average. Depth outlasts a jump, so an order cannot shop
for a deep book: crossing pays the same depth in all of them.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numba
import numpy as np

from lob_equilibrium_plugin.book.batch import empty_levels
from lob_equilibrium_plugin.book.ladders import Ladders
from lob_equilibrium_plugin.compiled import Floats, Record, Records, inlined, kernel, record_of
from lob_equilibrium_plugin.contract import share_filled
from lob_equilibrium_plugin.equilibrium.numerics import Grid, octaves_to, split
from lob_equilibrium_plugin.equilibrium.order_life import MAX_HORIZON
from lob_equilibrium_plugin.estimators import RestingOrders, UserColumns
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.pinned import Pinned, reader
from lob_equilibrium_plugin.plugins import ChosenEstimators
from lob_equilibrium_plugin.valuation.typical_books import Books, best_queue, ladders_of

PLACES = 5
_LONGER = 1.4  # see `expected_cost`
_SHORTEST_HOLD = 1.0  # seconds: fills are not fitted over less
_SMALLEST_SIZE, _SIZE_OCTAVES = 1 / 8, 11  # the first is in mean best queues

# `first` and `end` bound the book's own places. `lead` is the fair value less the mid, for a buy.
_BOOK = np.dtype([("first", "i8"), ("end", "i8"), *record_of("weight", "half_spread", "lead").descr])


class LaterOrder(NamedTuple):
    size: float
    maker_fee: float
    taker_fee: float
    delay_cost: float  # per second for which it is not done


class LaterBooks(NamedTuple):
    """How the books that an order will meet differ from the typical ones."""

    volatility: float  # as a multiple; a livelier market offers more choices in the same time
    spread: float  # likewise. It scales every price, since a wider spread pays for more adverse selection
    depth_cost: float  # the mean ticks past the best price that crossing pays


class _Sized(NamedTuple):
    """Where a size lies in the tables. Past the largest, crossing costs more in proportion, and no more of it fills."""

    node: int
    beyond: float  # its share of the way to the next
    oversize: float  # the size as a multiple of the largest, or 1


class Prospects(NamedTuple):
    """The choices that a model's typical books offer a buy. A sale meets their mirror images."""

    hold: float  # seconds
    event_rate: float  # of jumps and noise trades, per second
    mean_spread: float
    smallest_size: float  # the scale of the grid of sizes
    books: Records  # _BOOK
    depth_cost: Floats  # [size]: the mean ticks past the best price that crossing pays
    distance: Floats  # [place]: from the mid
    share: Floats  # [place, size]: the mean share that fills within the hold
    gain: Floats
    ladders: Ladders  # of one empty book: how a live one goes on past its last level


class Expected(NamedTuple):
    """Means for one unit. The last four are what a cost estimate needs besides the cost."""

    cost: float
    passive_share: float
    spread: float  # paid by what crosses, less what the rest earns against the mid
    depth: float
    seconds: float  # until it is done


_ROW, _TABLE, _NO_LADDERS = np.zeros(1), np.zeros((1, 1)), Ladders.seen(empty_levels(1), np.zeros(1), np.zeros(1), 1.0)
BLANK_PROSPECTS = Prospects(0.0, 0.0, 0.0, 0.0, np.zeros(1, _BOOK), _ROW, _ROW, _TABLE, _TABLE, _NO_LADDERS)


class PinnedProspects(Pinned[Prospects]):
    layout = numba.typeof(BLANK_PROSPECTS)


prospects_at = reader(PinnedProspects.layout)


@inlined
def ticks_behind_at(place: int, mean_spread: float) -> float:
    """Return how far behind the best price each of the PLACES lies, in rising order.

    One tick inside the spread is first in line already. Deeper inside gives away more, and fills less than predicted.
    """
    if place < 3:
        return place - 1.0
    return float(max(np.rint(mean_spread / (PLACES - place)), 1.0))


def places_behind(model: Model) -> Floats:
    return np.unique([ticks_behind_at(place, model.mean_spread / model.tick) for place in range(PLACES)])


def prospects_of(model: Model, estimators: ChosenEstimators, columns: UserColumns | None = None) -> PinnedProspects:
    """`columns` is the one row of a user's order, for a plugin that reads it."""
    if estimators.are_built_in:
        return _own_prospects(model, estimators)
    return _solve(model, estimators, UserColumns() if columns is None else columns)


@lru_cache(maxsize=8)
def _own_prospects(model: Model, estimators: ChosenEstimators) -> PinnedProspects:
    return _solve(model, estimators, UserColumns())


def _solve(model: Model, estimators: ChosenEstimators, columns: UserColumns) -> PinnedProspects:
    books, hold = Books.for_a_buy(model), min(max(1 / model.jump_rate, _SHORTEST_HOLD), MAX_HORIZON)
    smallest = _SMALLEST_SIZE * best_queue(model)
    sizes, behind = Grid(smallest, 1, _SIZE_OCTAVES).nodes, places_behind(model)
    book, place = np.nonzero(behind > -books.spread[:, None])
    positions = books.positions(behind[:, None] * np.ones(len(books)), np.zeros(1))[place, book]
    positions, met = np.tile(positions, len(sizes)), np.tile(book, len(sizes))
    positions["size"] = np.repeat(sizes, len(book))
    levels, columns = partial(books.levels_of, met), columns.take(np.zeros(len(met), np.int64))
    found = estimators(RestingOrders(model, hold, books.market_states[met], positions, levels, columns))
    share = np.array(share_filled(found, positions["size"])).reshape(len(sizes), -1)
    gain, fair_value = (found[name].reshape(share.shape) / model.tick for name in ("gain_if_filled", "fair_value"))

    quotes, of_books = books.market_states["quote"], np.zeros(len(books), _BOOK)
    of_books["first"], of_books["end"] = (np.searchsorted(book, range(len(books)), end) for end in ("left", "right"))
    of_books["weight"], of_books["half_spread"] = books.weights, books.spread / 2
    of_books["lead"] = fair_value[0, of_books["first"]] - (quotes["bid"] + quotes["ask"]) / 2
    depth_cost, _ = books.walk(sizes[:, None] * np.ones(len(books)), np.zeros(1))
    distance, ladders = books.spread[book] / 2 + behind[place], ladders_of(model, empty_levels(1))
    by_place = np.ascontiguousarray(share.T), np.ascontiguousarray(gain.T)
    market = hold, model.jump_rate + model.order_flow.rate, float(books.weights @ books.spread), smallest, of_books
    return PinnedProspects(Prospects(*market, depth_cost @ books.weights, distance, *by_place, ladders))


@kernel
def expected_cost(address: int, order: LaterOrder, books: LaterBooks, seconds: float) -> Expected:
    """Return C(t), with fees. The best choices change slowly, so each is kept for more holds than the last."""
    prospects = prospects_at(address)
    hold, sized = prospects.hold / books.volatility, _locate_size(prospects, order.size)
    spread = books.spread * prospects.mean_spread / 2
    expected = Expected(spread + books.depth_cost + order.taker_fee, 0.0, spread, books.depth_cost, 0.0)
    holds_left, holds = seconds / hold, 1.0
    while holds_left > 0:
        step, unfilled = _one_hold(prospects, order, books, sized, hold, expected.cost)
        expected = _repeated(step, unfilled, min(holds, holds_left), expected)
        holds_left, holds = holds_left - holds, _LONGER * holds
    return expected


@inlined
def typical_depth_cost(address: int, size: float) -> float:
    prospects = prospects_at(address)
    sized = _locate_size(prospects, size)
    return _at_size(prospects.depth_cost, sized) * sized.oversize


@inlined
def _locate_size(prospects: Prospects, size: float) -> _Sized:
    node, beyond = split(octaves_to(size / prospects.smallest_size), len(prospects.depth_cost))
    return _Sized(node, beyond, max(size / (prospects.smallest_size * (2.0**_SIZE_OCTAVES - 1)), 1.0))


@inlined
def _at_size(by_size: Floats, sized: _Sized) -> float:
    below, above = by_size[np.uint64(sized.node)], by_size[np.uint64(sized.node + 1)]
    return float(below + sized.beyond * (above - below))


@inlined
def _one_hold(
    prospects: Prospects, order: LaterOrder, books: LaterBooks, sized: _Sized, hold: float, cost: float
) -> tuple[Expected, float]:
    """Return what one hold adds, if whatever is left after it will `cost` that much, and the share that is left."""
    delay = order.delay_cost * hold
    paid = passive = spread = depth = unfilled = 0.0
    for book in prospects.books:
        to_cross = books.spread * (book.half_spread - book.lead) + books.depth_cost + order.taker_fee
        share, gain, distance = _best_place(prospects, order, books, sized, book, cost + delay)
        if to_cross < (1 - share) * (cost + delay) - share * gain:
            paid += book.weight * to_cross
            spread += book.weight * books.spread * book.half_spread
            depth += book.weight * books.depth_cost
        else:
            paid += book.weight * ((1 - share) * delay - share * gain)
            passive += book.weight * share
            spread -= book.weight * share * distance
            unfilled += book.weight * (1 - share)
    return Expected(paid, passive, spread, depth, unfilled * hold), unfilled


@inlined
def _best_place(
    prospects: Prospects, order: LaterOrder, books: LaterBooks, sized: _Sized, book: Record, later: float
) -> tuple[float, float, float]:
    """Return the share, the gain after fees and the distance of the place that saves most. To wait is a share of 0."""
    best, most = book.first, 0.0
    for place in range(book.first, book.end):
        share, gain = _share_and_gain(prospects, order, books, sized, place)
        saving = share * (gain + later)
        best, most = place if saving > most else best, max(saving, most)
    share, gain = _share_and_gain(prospects, order, books, sized, best)
    return share / sized.oversize if most > 0 else 0.0, gain, prospects.distance[best] * books.spread


@inlined
def _share_and_gain(
    prospects: Prospects, order: LaterOrder, books: LaterBooks, sized: _Sized, place: int
) -> tuple[float, float]:
    share, gain = prospects.share[np.uint64(place)], prospects.gain[np.uint64(place)]  # unsigned indices are quicker
    return _at_size(share, sized), books.spread * _at_size(gain, sized) - order.maker_fee


@inlined
def _repeated(step: Expected, unfilled: float, times: float, then: Expected) -> Expected:
    """Put some holds before `then`. They add a geometric series, as each is reached by the share that the last left."""
    left = unfilled**times
    reached = (1 - left) / (1 - unfilled) if abs(1 - unfilled) > 1e-9 else times
    return mixed(reached, step, left, then)


@inlined
def mixed(weight: float, one: Expected, other_weight: float, other: Expected) -> Expected:
    return Expected(
        weight * one.cost + other_weight * other.cost,
        weight * one.passive_share + other_weight * other.passive_share,
        weight * one.spread + other_weight * other.spread,
        weight * one.depth + other_weight * other.depth,
        weight * one.seconds + other_weight * other.seconds,
    )
