"""The cost of each way to trade one slice of some orders, against the mid at its start. Prices and fees are in ticks.

A tactic crosses a share at once, rests the remainder, and crosses what is left of that at the horizon.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.compiled import Floats, Ints
from lob_equilibrium_plugin.contract import share_filled
from lob_equilibrium_plugin.cost.impact import Curve
from lob_equilibrium_plugin.equilibrium.impact import stale_share
from lob_equilibrium_plugin.estimators import RestingOrders, UserColumns
from lob_equilibrium_plugin.plugins import ChosenEstimators
from lob_equilibrium_plugin.valuation.outlook import CleanUp, Outlook
from lob_equilibrium_plugin.valuation.price_risk import move_if_missed
from lob_equilibrium_plugin.valuation.typical_books import Books

PARTS = ("spread", "depth", "adverse_selection", "clean_up", "fees")
IMMEDIATE, MANAGED = 0, -1  # the first of the static tactics, and the one that follows them all
_CROSSED_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8)


class Tactics(NamedTuple):
    """Each is a column, with a row for each tactic."""

    crossed_share: Floats
    level: Floats  # the ticks behind the best price at which the remainder rests

    @classmethod
    @lru_cache(maxsize=8)
    def worth_trying(cls, mean_spread: float, own_level: int) -> "Tactics":
        """Of two that cost the same, the earlier is chosen."""
        levels = sorted({0, 1, 2, own_level, *(round(share * mean_spread) for share in (0.25, 0.5, 1))})
        grid = [(share, level) for level in levels for share in _CROSSED_SHARES]
        return cls(*np.array([(1.0, 0), *grid]).T[:, :, None])

    def resting_at(self, level: int) -> int:
        return int(np.argmax((self.crossed_share == 0) & (self.level == level)))


class Outcome(NamedTuple):
    """Means for one unit, as [tactic, row]."""

    spread: Floats
    depth: Floats
    adverse_selection: Floats
    clean_up: Floats
    fees: Floats
    cost: Floats
    square: Floats  # of the cost
    with_price: Floats  # the cost times the price's move against the order
    fill_probability: Floats  # of the part that rests
    extrapolated_share: Floats
    taken_share: Floats  # that crosses the book as earlier slices left it
    shown_share: Floats  # that rests in view
    cleaned_up_share: Floats
    lasting: Floats  # the part of the depth, at once and in the clean-up, that is lasting impact
    level: Floats


class Life(NamedTuple):
    """What the estimators expect of a resting order, as [tactic, row]."""

    distance: Floats  # from the mid
    fill_probability: Floats
    share_filled: Floats
    adverse_selection: Floats
    fair_shift: Floats  # the fair value less the mid, signed so that it is a cost


@dataclass(frozen=True)
class Slice:
    outlook: Outlook
    estimators: ChosenEstimators
    tactics: Tactics
    # By order.
    lasting: Curve
    maker_fee: Floats
    taker_fee: Floats
    horizon: Floats
    variance: Floats  # of the price's move over that horizon
    alpha: Floats  # the user's forecast of it
    size: Floats
    gone: Floats  # what earlier slices took, and has not come back
    columns: UserColumns

    def outcome(self, books: Books) -> Outcome:
        """With s the share of a resting order that fills, d its distance from the mid and A its adverse selection:

            cost = -s d + drift + (1 - s) clean-up + fees,    drift = s A + (1 - s) fair_shift + alpha

        The fair value is a martingale. So what the fills lose to adverse selection, the price must gain on average
        when there is no fill: the unfilled part chases a price that has moved away, by exactly that much.
        """
        crossed, rested = self.tactics.crossed_share, 1 - self.tactics.crossed_share
        depth, guessed = books.walk(crossed * self.size[books.parent], self.gone[books.parent])
        life = self.life(books, self.tactics.level, rested * self.size[books.parent], self.horizon, self.alpha)
        filled, unfilled = life.share_filled, 1 - life.share_filled
        left, gone = rested * self.size * _share_left(books, life), self.gone + crossed * self.size
        clean_up = self.outlook.clean_up(books, left, gone, self.horizon, life.fair_shift)
        maker_fee, taker_fee = self.maker_fee[books.parent], self.taker_fee[books.parent]
        drift = filled * life.adverse_selection + unfilled * life.fair_shift + books.sign * self.alpha[books.parent]
        parts = (
            crossed * books.spread / 2 - rested * filled * life.distance,
            crossed * depth,
            rested * drift,
            rested * unfilled * clean_up.cost,
            taker_fee + rested * filled * (maker_fee - taker_fee),
        )
        cost = np.sum(parts, axis=0)
        variance, with_price = _risk_of_resting(life, clean_up, taker_fee - maker_fee, self.variance[books.parent])
        extrapolated = crossed * guessed + rested * unfilled * clean_up.extrapolated
        square = cost**2 + rested**2 * variance
        stale = stale_share(self.outlook.model.equilibrium, self.outlook.model.order_flow, self.horizon)
        at_once, at_the_end = self.lasting.mean(self.gone, crossed * self.size), self.lasting.mean(stale * gone, left)
        cleaned_up = rested * unfilled
        lasting = crossed * at_once[:, books.parent] + cleaned_up * at_the_end[:, books.parent]
        with_price *= rested
        taken, shown, level = (each + np.zeros(cost.shape) for each in (crossed, rested, self.tactics.level))
        shares = life.fill_probability, extrapolated, taken, shown, cleaned_up
        return Outcome(*parts, cost, square, with_price, *shares, lasting, level)

    def life(self, books: Books, level: Floats, size: Floats, horizons: Floats, alpha: Floats) -> Life:
        """Rest each order in its books. `level` and `size` are [case, row], and the others by order."""
        positions = books.positions(level, size, alpha[books.parent])
        rows, found = np.tile(np.arange(len(books)), len(size)), np.empty((len(Life._fields), size.size))
        for horizon, asked in _by_horizon(horizons[books.parent][rows]):
            met = rows[asked]
            states, columns = books.market_states.take(met), self.columns.take(books.parent[met])
            placed, levels = positions.ravel().take(asked), partial(books.levels_of, met)
            orders = RestingOrders(self.outlook.model, horizon, states, placed, levels, columns)
            found[:, asked] = _life_of(orders, self.estimators(orders))
        return Life(*found.reshape(-1, *size.shape))


def _risk_of_resting(life: Life, clean_up: CleanUp, extra_fee: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the variance of the cost, and its covariance with the price's move.

    A fill fixes the cost. Missing it adds the price's move, and a gap: the edge given up and the cost of crossing.
    """
    filled, unfilled = life.share_filled, 1 - life.share_filled
    move, gap = move_if_missed(filled, variance), life.distance + clean_up.cost + extra_fee
    of_the_move, of_the_gap = move.square - move.mean**2, unfilled * (filled * gap**2 + clean_up.variance)
    return of_the_move + of_the_gap + 2 * filled * gap * move.mean, move.square + gap * move.mean


def _by_horizon(horizons: Floats) -> Iterator[tuple[float, Ints]]:
    """Estimators take one horizon at a time."""
    if horizons.min() == horizons.max():
        yield float(horizons[0]), np.arange(len(horizons))
        return
    ranked = np.argsort(horizons, kind="stable")
    for rows in np.split(ranked, np.flatnonzero(np.diff(horizons[ranked])) + 1):
        yield float(horizons[rows[0]]), rows


def _life_of(orders: RestingOrders, found: Mapping[str, Floats]) -> Life:
    quote, tick, adverse = orders.quote, orders.model.tick, found["adverse_selection"]
    mid = (quote.bid + quote.ask) / 2
    distance, fair_shift = orders.sign * (mid - orders.price), orders.sign * (found["fair_value"] - mid)
    share = share_filled(found, orders.size)
    return Life(distance / tick, found["fill_probability"], share, adverse / tick, fair_shift / tick)


def _share_left(books: Books, life: Life) -> Floats:
    """Return the mean share of each order that is left, given that it has not filled completely."""
    unfilled, probability_of_a_remainder = books.total(1 - life.share_filled), books.total(1 - life.fill_probability)
    return np.minimum(unfilled / np.maximum(probability_of_a_remainder, 1e-12), 1)
