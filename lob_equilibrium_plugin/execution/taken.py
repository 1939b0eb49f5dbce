"""The displayed volume that our own orders have taken, and that the recorded book goes on showing. Prices are in ticks.

The data never saw our trades. So what we took at a price stays out of reach until the level has shrunk below it.
"""

import numpy as np

from lob_equilibrium_plugin.book.batch import DUST, PRICE, SIZE, BookBatch, side_of
from lob_equilibrium_plugin.book.queue.position import look_along
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Floats, Ints, kernel
from lob_equilibrium_plugin.execution.slices import whole_lots


class TakenVolume:
    """That of the side which orders of one sign take."""

    def __init__(self, sign: int) -> None:
        self._sign, self._next_row = sign, 0
        self._volumes: dict[float, float] = {}

    def follow(self, batch: BookBatch, row: int) -> None:
        """Take in the rows up to this one. After a batch's last, the next call may give the next batch."""
        if self._volumes and row >= self._next_row:
            prices, volumes = np.array(list(self._volumes.items())).T.copy()
            _shrink(batch.levels, batch.status, self._next_row, row + 1, -self._sign, prices, volumes)
            self._volumes = {price: left for price, left in zip(prices.tolist(), volumes.tolist(), strict=True) if left}
        self._next_row = row + 1

    def start_a_batch(self) -> None:
        self._next_row = 0

    def from_the_best(self, book: Floats) -> float:
        """Return how much is gone before the first volume that is still there. `book` is [side, field, level]."""
        gone = 0.0
        for price, size in self._levels(book) if self._volumes else ():
            gone += (taken := self._volumes.get(price, 0.0))
            if taken < size:
                break
        return gone

    def take(self, book: Floats, size: float, limit: float, lot: float = 0.0) -> list[tuple[float, float]]:
        """Take up to a size, as far as a limit that may be NaN. Return each price and its quantity."""
        fills, left = [], size
        for price, shown in self._levels(book):
            if left <= DUST * size or self._sign * (price - limit) > 0:
                break
            taken = self._volumes.get(price, 0.0)
            if (quantity := min(left, whole_lots(shown - taken, lot))) > DUST * shown or quantity == left:
                self._volumes[price], left = taken + quantity, left - quantity
                fills.append((price, quantity))
        return fills

    def _levels(self, book: Floats) -> list[tuple[float, float]]:
        levels = book[side_of(-self._sign)]
        return [level for level in zip(levels[PRICE].tolist(), levels[SIZE].tolist(), strict=True) if level[SIZE] > 0]


@kernel
def _shrink(levels: Floats, status: Ints, first: int, end: int, sign: int, prices: Floats, volumes: Floats) -> None:
    for index, price in enumerate(prices):
        for row in range(first, end):
            if volumes[index] == 0:
                break
            _, shown, _ = look_along(levels, row, sign, price, np.nan)
            if status[row] == Status.OK.value and shown < volumes[index]:  # out of sight, it is NaN
                volumes[index] = shown
