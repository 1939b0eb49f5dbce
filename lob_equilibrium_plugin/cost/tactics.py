"""The cost of each way to trade one order, against the mid at arrival. Prices and fees are in ticks."""

from dataclasses import dataclass

import numpy as np

from lob_equilibrium_plugin.book.batch import PRICE
from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.equilibrium.impact import price_scatter, stale_share
from lob_equilibrium_plugin.model.model import Model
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


@dataclass(frozen=True)
class Tactics:
    model: Model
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

        The fair value is a martingale. So what the fills lose to adverse selection, the price must gain on average
        when there is no fill: the unfilled part chases a price that has moved away, by exactly that much.
        """
        distance = self.books.half_spreads + level
        chance, share, adverse, lean = self._life(size, level)
        left, weights = 1 - share, self.books.weights
        remainder = size * min(float(weights @ left) / max(float(weights @ (1 - chance)), 1e-12), 1)
        clean_up, clean_up_variance, extrapolated = self._clean_up(remainder, crossed, lean)
        drift = share * adverse + left * lean
        fees = share * self.maker_fee + left * self.taker_fee
        parts = np.array([-share * distance, 0 * share, drift, left * clean_up, fees])

        scatter = price_scatter(self.model.book, self.horizon) * self.model.valuer.read(self.books.scenes)["volatility"]
        chase = np.minimum(drift / np.maximum(left, 1e-9), 3 * scatter)
        gap = chase + clean_up + distance + self.taker_fee - self.maker_fee
        unfilled_variance = (1 - share * (1 - _MEANDER_VARIANCE)) * scatter**2 + clean_up_variance
        return Outcome(parts, share * left * gap**2 + left * unfilled_variance, chance, left * extrapolated)

    def _clean_up(self, size: float, crossed: float, lean: Floats) -> tuple[Floats, float, Floats]:
        """Return the cost over the fair value of crossing at the horizon, its variance, and the share guessed at.

        It meets a usual book, unless nothing has happened by then: today's book, less what was crossed at once.
        """
        stale, usual = stale_share(self.model.book, self.model.order_flow, self.horizon), Books.usual(self.model)
        same, same_guess = self.books.ladders[self.sign].walk(size, self.gone + crossed)
        fresh, fresh_guess = usual.ladders[self.sign].walk(size)
        costs = fresh + usual.half_spreads
        mean = usual.weights @ costs
        return (
            stale * (same + self.books.half_spreads - lean) + (1 - stale) * mean,
            (1 - stale) * float(usual.weights @ (costs - mean) ** 2),
            stale * same_guess + (1 - stale) * (usual.weights @ fresh_guess),
        )

    def _life(self, size: float, level: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the chance of a complete fill, the share filled, its adverse selection, and fair value less mid."""
        found, tick = self.books.orders(self.model, self.horizon, self.sign, level, size).estimates, self.model.tick
        share = found["expected_filled"] / size if size else found["fill_probability"]
        lean = self.sign * (found["fair_value"] / tick - self.books.levels[:, PRICE, 0].mean(axis=0))
        return found["fill_probability"], share, found["adverse_selection"] / tick, lean
