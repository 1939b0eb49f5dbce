"""The cost of each way to trade one order, against the mid at arrival. Prices and fees are in ticks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.book.batch import PRICE
from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.equilibrium.impact import price_scatter, stale_share
from lob_equilibrium_plugin.estimators import RestingOrders, first_known, share_filled
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.plugins import ChosenEstimators
from lob_equilibrium_plugin.valuation.typical_books import Books

PARTS = ("spread", "depth", "adverse_selection", "clean_up", "fees")
# A path that never came back to our price is a Brownian meander, whose end has this share of a free path's variance.
_MEANDER_VARIANCE = 2 - np.pi / 2


@dataclass(frozen=True)
class Outcome:
    """A tactic's cost per unit, in each of some books."""

    parts: Floats  # [one of PARTS, book]
    variance: Floats  # given the book
    fill_probability: Floats  # of the part that rests
    extrapolated: Floats  # the share that crosses into depth that was not seen

    def mixed_with(self, other: "Outcome", share: float) -> "Outcome":
        """Return the cost of giving `share` of the order to this tactic, and the rest to the other."""
        return Outcome(
            share * self.parts + (1 - share) * other.parts,
            share**2 * self.variance + (1 - share) ** 2 * other.variance,
            other.fill_probability,
            share * self.extrapolated + (1 - share) * other.extrapolated,
        )


class Life(NamedTuple):
    """What the estimators expect of a resting order, in each of some books."""

    fill_probability: Floats
    share_filled: Floats
    adverse_selection: Floats
    lean: Floats  # the fair value less the mid, signed so that it is a cost


class CleanUp(NamedTuple):
    """Crossing at the horizon with what has not filled."""

    cost: Floats  # over the fair value
    variance: float
    extrapolated: Floats


@dataclass(frozen=True)
class Tactics:
    model: Model
    estimators: ChosenEstimators
    books: Books
    sign: int
    horizon: float
    maker_fee: float
    taker_fee: float
    gone: float = 0.0  # what earlier slices took, and has not come back

    def cross(self, size: float) -> Outcome:
        depth, extrapolated = self.books.ladders[self.sign].walk(size, self.gone)
        none = np.zeros(len(depth))
        parts = np.array([self.books.half_spreads, depth, none, none, none + self.taker_fee])
        return Outcome(parts, none, none + np.nan, extrapolated)

    def rest(self, size: float, level: int, crossed: float) -> Outcome:
        """Join the queue `level` ticks behind the best price, and cross what is left at the horizon.

        With s the share that fills, d the order's distance from the mid and A the adverse selection of its fills:

            cost = -s d + drift + (1 - s) clean-up + fees,    drift = s A + (1 - s) lean

        The fair value is a martingale. So what the fills lose to adverse selection, the price must gain on average
        when there is no fill: the unfilled part chases a price that has moved away, by exactly that much.
        """
        life, distance = self._life(size, level), self.books.half_spreads + level
        filled, unfilled = life.share_filled, 1 - life.share_filled
        clean_up = self._clean_up(size * self._share_left(life), crossed, life.lean)

        spread, depth = -filled * distance, np.zeros_like(filled)
        drift = filled * life.adverse_selection + unfilled * life.lean
        fees = filled * self.maker_fee + unfilled * self.taker_fee
        parts = np.array([spread, depth, drift, unfilled * clean_up.cost, fees])

        variance = self._variance_of_resting(filled, distance, drift, clean_up)
        return Outcome(parts, variance, life.fill_probability, unfilled * clean_up.extrapolated)

    def _share_left(self, life: Life) -> float:
        """Return the mean share of the order that is left, given that it has not filled whole."""
        unfilled = float(self.books.weights @ (1 - life.share_filled))
        chance_of_a_remainder = float(self.books.weights @ (1 - life.fill_probability))
        return min(unfilled / max(chance_of_a_remainder, 1e-12), 1)

    def _variance_of_resting(self, filled: Floats, distance: Floats, drift: Floats, clean_up: CleanUp) -> Floats:
        """Return s (1 - s) gap² + (1 - s) Var(cost | no fill), where the gap is what missing the fill costs."""
        unfilled = 1 - filled
        volatility = self.model.valuer.read(self.books.market_states)["volatility"]
        scatter = price_scatter(self.model.equilibrium, self.horizon) * volatility
        chase = np.minimum(drift / np.maximum(unfilled, 1e-9), 3 * scatter)
        gap = chase + clean_up.cost + distance + self.taker_fee - self.maker_fee
        # The likelier a fill, the more its absence says that the path stayed away from our price.
        share_of_free_variance = 1 - filled * (1 - _MEANDER_VARIANCE)
        variance_if_unfilled = share_of_free_variance * scatter**2 + clean_up.variance
        return np.asarray(filled * unfilled * gap**2 + unfilled * variance_if_unfilled)

    def _clean_up(self, size: float, crossed: float, lean: Floats) -> CleanUp:
        """It meets a usual book, unless nothing has happened by then: today's book, less what was crossed at once."""
        stale, usual = stale_share(self.model.equilibrium, self.model.order_flow, self.horizon), Books.usual(self.model)
        same, same_guess = self.books.ladders[self.sign].walk(size, self.gone + crossed)
        fresh, fresh_guess = usual.ladders[self.sign].walk(size)
        costs = fresh + usual.half_spreads
        mean = usual.weights @ costs
        return CleanUp(
            stale * (same + self.books.half_spreads - lean) + (1 - stale) * mean,
            (1 - stale) * float(usual.weights @ (costs - mean) ** 2),
            stale * same_guess + (1 - stale) * (usual.weights @ fresh_guess),
        )

    def _life(self, size: float, level: int) -> Life:
        orders, tick = self.books.orders(self.model, self.horizon, self.sign, level, size), self.model.tick
        found = self.estimators(orders)
        adverse = found["adverse_selection"]
        if np.isnan(adverse).any():
            adverse = first_known(stated_adverse_selection(found, orders), orders.estimates["adverse_selection"])
        lean = self.sign * (found["fair_value"] / tick - self.books.levels[:, PRICE, 0].mean(axis=0))
        return Life(found["fill_probability"], share_filled(found, orders.size), adverse / tick, lean)


def stated_adverse_selection(found: Mapping[str, Floats], orders: RestingOrders) -> Floats:
    """Return the adverse selection, as the estimators give it or as follows from their gain or value; else NaN."""
    share, edge = share_filled(found, orders.size), orders.sign * (found["fair_value"] - orders.price)
    gain = first_known(found["gain_if_filled"], found["order_value"] / np.where(share > 0, share, np.inf))
    return first_known(found["adverse_selection"], edge - gain)
