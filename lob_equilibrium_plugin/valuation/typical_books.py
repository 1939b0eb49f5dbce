"""The books that a cost is worked out on: the one that stands, or a spread of usual ones. Prices are in ticks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, SIZE, best_quotes, side_of
from lob_equilibrium_plugin.book.market_state import usual_market_states
from lob_equilibrium_plugin.book.queue.position import place
from lob_equilibrium_plugin.compiled import Floats, Records
from lob_equilibrium_plugin.equilibrium.book import SLICES, equilibrium_scatter, onward_pile
from lob_equilibrium_plugin.estimators import RestingOrders
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.model.parameters import PILES


@dataclass(frozen=True)
class Ladder:
    """The side that an order would cross, in each of some books."""

    behind: Floats  # [level, book]: ticks behind the best price
    sizes: Floats
    known: Floats  # [book]: the volume that was seen, or that calibration saw
    onward: Floats  # [book]: the volume at each tick past the last level

    @classmethod
    def seen(cls, model: Model, levels: Floats, sign: int) -> "Ladder":
        """Take one book's visible levels, and continue them on the model's mean depth."""
        prices, sizes = levels[side_of(-sign), :, :, 0]
        behind, sizes, piles = np.abs(prices - prices[0])[sizes > 0], sizes[sizes > 0], _mean_piles(model)
        further = np.arange(behind[-1] + 1, len(piles)).astype(int)
        behind, known = np.r_[behind, further], np.array([sizes.sum()])
        return cls(behind[:, None], np.r_[sizes, piles[further]][:, None], known, np.array([onward_pile(piles)]))

    def walk(self, size: float, gone: float = 0.0) -> tuple[Floats, Floats]:
        """Return the mean ticks past the best price that a size pays in each book, and the share that is a guess.

        `gone` is the volume that has been taken already.
        """
        if size == 0:
            return np.zeros(len(self.known)), np.zeros(len(self.known))
        return (self._paid(gone + size) - self._paid(gone)) / size, np.clip((gone + size - self.known) / size, 0, 1)

    def _paid(self, size: float) -> Floats:
        taken = np.diff(np.minimum(self.sizes.cumsum(axis=0), size), axis=0, prepend=0)
        rest = np.maximum(size - taken.sum(axis=0), 0)
        whole, part = np.divmod(rest, self.onward)
        onward_cost = rest * self.behind[-1] + (whole + 1) * (self.onward * whole / 2 + part)
        return np.asarray((taken * self.behind).sum(axis=0) + onward_cost)


@dataclass(frozen=True)
class Books:
    market_states: Records
    levels: Floats  # [side, field, level, book]
    weights: Floats
    ladders: dict[int, Ladder]  # by the sign of the order that would cross
    seen_to: Sequence[float] = (np.nan, np.nan)  # by side, as for `look_along`

    @classmethod
    def seen(
        cls, model: Model, market_state: Records, levels: Floats, seen_to: Sequence[float] = (np.nan, np.nan)
    ) -> "Books":
        return cls(
            market_state, levels, np.ones(1), {sign: Ladder.seen(model, levels, sign) for sign in (1, -1)}, seen_to
        )

    @staticmethod
    def usual(model: Model) -> "Books":
        """Return books with the model's spreads, from thin to deep; a thin bid meets a deep ask, as in equilibrium."""
        return _usual_books(model)

    @property
    def half_spreads(self) -> Floats:
        return np.asarray((self.levels[ASK, PRICE, 0] - self.levels[BID, PRICE, 0]) / 2)

    def orders(
        self, model: Model, horizon: float, sign: int, level: int, size: float = 0.0, place_in_queue: float = 1.0
    ) -> RestingOrders:
        """Rest an order in each book, `level` ticks behind the best price, behind a share of that queue."""
        price = self.levels[side_of(sign), PRICE, 0] - sign * level
        positions = place(self.levels, np.arange(len(price)), sign, price, size, seen_to=self.seen_to[side_of(sign)])
        positions["ahead"] *= place_in_queue
        return RestingOrders(model, horizon, self.market_states, positions)

    def crossing_cost(self, size: float) -> float:
        """Return the mean cost against the mid of crossing with a size."""
        return float(self.weights @ (self.half_spreads + self.ladders[1].walk(size)[0]))


def joining_the_bid(model: Model, spread: int, bid_sizes: Floats, ask_sizes: Floats) -> RestingOrders:
    """Return a negligible order at the back of the best bid in each of some quotes, to ask for their fair values."""
    levels = np.zeros((2, 2, 1, len(bid_sizes)))
    levels[ASK, PRICE], levels[BID, SIZE], levels[ASK, SIZE] = spread, bid_sizes, ask_sizes
    books = Books(usual_market_states(best_quotes(levels)), levels, np.ones(len(bid_sizes)), {})
    return books.orders(model, horizon=10.0, sign=1, level=0)


@lru_cache(maxsize=8)
def _usual_books(model: Model) -> Books:
    piles = _mean_piles(model)
    scatter = (
        np.array(model.evidence.depth_scatter) if model.evidence else equilibrium_scatter(model.equilibrium, len(piles))
    )
    sizes = np.diff(np.maximum.accumulate(scatter * piles.cumsum()[:, None]), axis=0, prepend=0)
    spreads, chances = np.array(list(model.spread_distribution().items())).T
    behind = np.arange(len(piles))[:, None] * np.ones(2 * SLICES)
    levels = np.empty((2, 2, *behind.shape))
    levels[BID, PRICE], levels[ASK, PRICE] = -behind, behind + spreads.repeat(SLICES)
    levels[BID, SIZE], levels[ASK, SIZE] = np.tile(sizes, 2), np.tile(sizes[:, ::-1], 2)
    # A book that is thin near the best is thin farther out too, but less so, as more queues average out.
    totals = levels[:, SIZE].sum(axis=1)
    onward = onward_pile(piles) * np.sqrt(totals / piles.sum())
    ladders = {
        sign: Ladder(behind, levels[side, SIZE], totals[side], onward[side]) for sign, side in ((1, ASK), (-1, BID))
    }
    return Books(usual_market_states(best_quotes(levels)), levels, chances.repeat(SLICES) / SLICES, ladders)


@lru_cache(maxsize=8)
def _mean_piles(model: Model) -> Floats:
    return model.mean_depth(len(model.evidence.mean_piles) if model.evidence else PILES)
