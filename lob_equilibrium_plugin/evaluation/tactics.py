"""The cost of each way to trade one order, against the mid at arrival. Prices and fees are in ticks."""

from dataclasses import dataclass

import numpy as np

from lob_equilibrium_plugin.arrays import Floats
from lob_equilibrium_plugin.calibration.model import Model
from lob_equilibrium_plugin.evaluation.books import Books
from lob_equilibrium_plugin.market.chunk import PRICE
from lob_equilibrium_plugin.model.impact import price_scatter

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

    def cross(self, size: float) -> Outcome:
        depth, extrapolated = self.books.ladders[self.sign].walk(size)
        none = np.zeros(len(depth))
        parts = np.array([self.books.half_spreads, depth, none, none, none + self.taker_fee])
        return Outcome(parts, none, none + np.nan, extrapolated)

    def rest(self, size: float, level: int) -> Outcome:
        """Join the queue `level` ticks behind the best price, and cross what is left at the horizon.

        The fair value is a martingale. So what the fills lose to adverse selection, the price must gain on average
        when there is no fill: the unfilled part chases a price that has moved away, by exactly that much.
        """
        distance = self.books.half_spreads + level
        chance, share, adverse, lean = self._life(size, level)
        left, usual = 1 - share, Books.usual(self.model)
        remainder = size * float(self.books.weights @ left) / max(float(self.books.weights @ (1 - chance)), 1e-12)
        later, later_guess = usual.ladders[self.sign].walk(min(remainder, size))
        later = later + usual.half_spreads
        later_mean = usual.weights @ later
        drift = share * adverse + left * lean
        fees = share * self.maker_fee + left * self.taker_fee
        parts = np.array([-share * distance, 0 * share, drift, left * later_mean, fees])

        scatter = price_scatter(self.model.book, self.horizon) * self.model.valuer.read(self.books.scenes)["volatility"]
        gap = np.minimum(drift / np.maximum(left, 1e-9), 3 * scatter) + later_mean + self.taker_fee
        gap += distance - self.maker_fee
        unfilled_variance = (1 - share * (1 - _MEANDER_VARIANCE)) * scatter**2 + usual.weights @ (
            later - later_mean
        ) ** 2
        return Outcome(
            parts, share * left * gap**2 + left * unfilled_variance, chance, left * (usual.weights @ later_guess)
        )

    def _life(self, size: float, level: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the chance of a complete fill, the share filled, its adverse selection, and fair value less mid."""
        found, tick = self.books.orders(self.model, self.horizon, self.sign, level, size).estimates, self.model.tick
        share = found["expected_filled"] / size if size else found["fill_probability"]
        lean = self.sign * (found["fair_value"] / tick - self.books.levels[:, PRICE, 0].mean(axis=0))
        return found["fill_probability"], share, found["adverse_selection"] / tick, lean
