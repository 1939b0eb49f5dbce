"""The cost of one slice of some orders if it is managed as `Replay.decide` advises. Prices are in ticks."""

from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.compiled import Floats, Ints, Record, Records, inlined, kernel, record_of
from lob_equilibrium_plugin.cost.tactics import IMMEDIATE, Outcome, Slice
from lob_equilibrium_plugin.decisions import rule
from lob_equilibrium_plugin.decisions.prospects import (
    Expected,
    LaterBooks,
    PinnedProspects,
    expected_cost,
    mixed,
    places_behind,
    prospects_of,
)
from lob_equilibrium_plugin.decisions.rule import CROSS, OPTION, QUESTION, REST
from lob_equilibrium_plugin.errors import PluginError
from lob_equilibrium_plugin.records import Constants

# The fields of Expected, with no penalty for risk in the cost; then the first choice, if a live book decides it.
_FOUND = record_of(*Expected._fields, "crossed_share", "level")
_NO_OPTIONS = np.zeros((0, 0), OPTION)


class _LiveBook(NamedTuple):
    """The first choice of each order. With no live book, there are no options."""

    options: Records  # OPTION, as [order, place]; each price is the ticks behind the best
    half_spread: Floats
    depth_cost: Floats
    fair_shift: Floats  # the fair value less the mid, signed so that it is a cost


def managed_outcome(one: Slice, static: Outcome, risk_aversion: float, is_first: bool) -> Outcome:
    """Return a row to go with the `static` tactics' mean outcomes for the same slice, as [1, order]."""
    outlook, count = one.outlook, len(one.size)
    questions = np.zeros(count, QUESTION)
    questions["sign"], questions["must_fill"], questions["seconds"] = outlook.now.parents.sign, True, one.horizon
    questions["size"], questions["alpha"], questions["risk_aversion"] = one.size, one.alpha, risk_aversion
    questions["maker_fee"], questions["taker_fee"] = one.maker_fee, one.taker_fee
    half_spread, depth_cost = static.spread[IMMEDIATE], static.depth[IMMEDIATE]
    groups, found = _prospects(one), np.zeros(count, _FOUND)
    typical = groups[0][0].arrays  # for what all the groups share
    later = _later_books(one, typical.mean_spread, depth_cost, is_first)
    live = _LiveBook(_NO_OPTIONS, half_spread, depth_cost, np.zeros(count))
    if is_first and outlook.is_live:
        live = _first_choice(one, live, typical.hold)
    for prospects, rows in groups:
        _manage_all(outlook.model.valuer.constants, prospects.address, rows, questions, later, live, found)
    return _as_outcome(one, static, found, half_spread + one.taker_fee - one.maker_fee)


def _prospects(one: Slice) -> list[tuple[PinnedProspects, Ints]]:
    """Return each with the orders that it serves: all of them, unless a plugin needs an order's own columns."""
    model, rows = one.outlook.model, np.arange(len(one.size))
    try:
        return [(prospects_of(model, one.estimators), rows)]
    except PluginError:
        if not one.columns:
            raise
    return [(prospects_of(model, one.estimators, one.columns.take(row)), row) for row in rows[:, None]]


def _later_books(one: Slice, typical_spread: float, depth_cost: Floats, is_first: bool) -> Floats:
    """Return the fields of LaterBooks as [order, field]. A later slice finds the hole that earlier ones left."""
    outlook, volatility = one.outlook, one.outlook.conditions.volatility
    spread = sum(books.total(books.spread[None])[0] for books in outlook.later)
    if is_first and outlook.is_live:
        volatility = outlook.model.valuer.read(outlook.now.market_states)["volatility"]
        depth_cost = np.maximum(outlook.crossing_later(one.size[None]).cost[0] - spread / 2, 0)
    return np.column_stack([volatility, spread / typical_spread, depth_cost])


def _first_choice(one: Slice, live: _LiveBook, hold: float) -> _LiveBook:
    books, behind = one.outlook.now, places_behind(one.outlook.model)[:, None]
    can_rest = behind > -books.spread
    places, sizes = np.where(can_rest, behind, 0), np.broadcast_to(one.size, can_rest.shape)
    life = one.life(books, places, sizes, np.minimum(one.horizon, hold), np.zeros(len(one.size)))
    options = np.zeros(can_rest.T.shape, OPTION)
    options["price"], options["share"] = places.T, np.where(can_rest, life.share_filled, np.nan).T
    options["edge"] = (life.distance + life.fair_shift).T
    options["gain"] = options["edge"] - life.adverse_selection.T
    return live._replace(options=options, fair_shift=life.fair_shift[0].copy())


def _as_outcome(one: Slice, static: Outcome, found: Records, gap: Floats) -> Outcome:
    """Its risk is the price's move until it is done, and whether it pays the `gap` between resting and crossing."""
    passive, taken = found["passive_share"], 1 - found["passive_share"]
    fees = one.taker_fee + passive * (one.maker_fee - one.taker_fee)
    with_price = one.variance * found["seconds"] / one.horizon
    outcome = Outcome(
        spread=found["spread"],
        depth=found["depth"],
        adverse_selection=found["cost"] - found["spread"] - found["depth"] - fees,
        clean_up=0 * fees,
        fees=fees,
        cost=found["cost"],
        square=found["cost"] ** 2 + with_price + passive * taken * gap**2,
        with_price=with_price,
        fill_probability=passive,
        extrapolated_share=taken * static.extrapolated_share[IMMEDIATE],
        taken_share=taken,
        shown_share=1 - found["crossed_share"],
        cleaned_up_share=0 * fees,
        lasting=taken * static.lasting[IMMEDIATE],
        level=found["level"],
    )
    return Outcome(*np.array(outcome)[:, None])


@kernel
def _manage_all(
    constants: Records, prospects: int, rows: Ints, questions: Records, later: Floats, live: _LiveBook, found: Records
) -> None:
    model = constants[0]
    for row in rows:
        question, books, result = questions[row], LaterBooks(later[row, 0], later[row, 1], later[row, 2]), found[row]
        order = rule.later_order(model, question, books)
        if len(live.options):
            expected = _from_the_live_book(model, prospects, question, books, live, row, result)
        else:
            expected = expected_cost(prospects, order, books, question.seconds)
        cost, result.passive_share, result.spread, result.depth, result.seconds = expected
        penalty = order.delay_cost - question.sign * question.alpha / question.seconds
        result.cost = cost + live.fair_shift[row] - penalty * expected.seconds


@inlined
def _from_the_live_book(
    model: Constants, prospects: int, question: Record, books: LaterBooks, live: _LiveBook, row: int, result: Record
) -> Expected:
    """Make the first choice, and note it in the result."""
    options, half_spread = live.options[row], live.half_spread[row]
    crossing = rule.crossing_now(question, half_spread, live.depth_cost[row], live.fair_shift[row])
    stakes = rule.stakes_of(model, prospects, question, books, crossing)
    for option in options:
        option.value = rule.value_of_resting(question, stakes, option, True)
    action, index = rule.choose(model, question, stakes, options, False, -crossing.cost)
    if action == CROSS:
        result.crossed_share = 1.0
        return crossing
    if action != REST:
        result.level = options[-1].price
        return stakes.later
    option, result.level = options[index], max(options[index].price, 0.0)
    share, gain = rule.share_and_gain_at(question, stakes, option, True)
    return mixed(share, Expected(-gain, 1.0, -half_spread - option.price, 0.0, 0.0), 1 - share, stakes.later)
