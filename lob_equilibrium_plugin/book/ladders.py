"""What it costs to take volume from one side of a book. Prices are in ticks."""

from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.book.batch import BID, PRICE, SIZE
from lob_equilibrium_plugin.compiled import Floats, Ints, inlined, kernel


class Ladders(NamedTuple):
    """Some books, and how their depth goes on past the last level."""

    levels: Floats  # [side, field, level, book]
    known: Floats  # [side, book]: the volume that was seen, or that calibration saw
    further_behind: Floats  # the rungs of a mean book, by their ticks behind the best price
    further_sizes: Floats
    onward: Floats  # [side, book]: the volume at each tick past the last rung

    @classmethod
    def seen(cls, levels: Floats, further_behind: Floats, further_sizes: Floats, onward: float) -> "Ladders":
        known = np.ascontiguousarray(levels[:, SIZE].sum(axis=1))
        return cls(np.ascontiguousarray(levels), known, further_behind, further_sizes, np.full(known.shape, onward))

    def walk(self, sides: Ints, books: Ints, bids: Floats, sizes: Floats, gone: Floats) -> tuple[Floats, Floats]:
        """Return the mean ticks past the best price that each size pays, and the share of it that is a guess.

        `sizes` and `gone`, the volume taken already, are [case, row], and the rest have one entry for each row.
        A sale goes down from its best bid to a price of zero, and no further.
        """
        paid, guessed = np.empty((2, *sizes.shape))
        sizes, gone = np.ascontiguousarray(sizes), np.full(sizes.shape, gone)
        _walk_all(self, sides, np.ascontiguousarray(books), bids, sizes, gone, paid, guessed)
        return paid, guessed


@kernel
def _walk_all(
    ladders: Ladders, sides: Ints, books: Ints, bids: Floats, sizes: Floats, gone: Floats, paid: Floats, guessed: Floats
) -> None:
    for row in range(len(books)):
        side, book = sides[row], books[row]
        farthest = bids[row] if side == BID else np.inf
        for case in range(len(sizes)):
            size, before = sizes[case, row], gone[case, row]
            paid[case, row] = paid_for(ladders, side, book, size, before, farthest)
            guessed[case, row] = min(max((before + size - ladders.known[side, book]) / size, 0), 1) if size > 0 else 0.0


@inlined
def paid_for(ladders: Ladders, side: int, book: int, size: float, gone: float, farthest: float) -> float:
    """Return the mean ticks past the best price that a size pays, after `gone` has been taken."""
    if not size > 0:
        return 0.0
    return (_paid(ladders, side, book, gone + size, farthest) - _paid(ladders, side, book, gone, farthest)) / size


@inlined
def _paid(ladders: Ladders, side: int, book: int, size: float, farthest: float) -> float:
    """Return the ticks past the best price, added up over every unit of a size."""
    levels, left, total, last = ladders.levels, size, 0.0, 0.0
    for level in range(levels.shape[2]):
        if left <= 0:
            return total
        if levels[side, SIZE, level, book] > 0:
            last = abs(levels[side, PRICE, level, book] - levels[side, PRICE, 0, book])
            total += min(left, levels[side, SIZE, level, book]) * min(last, farthest)
            left -= levels[side, SIZE, level, book]
    behind = last
    for rung in range(len(ladders.further_sizes)):
        if left > 0 and ladders.further_behind[rung] >= last + 0.5:
            behind = max(ladders.further_behind[rung], last + 1)
            total += min(left, ladders.further_sizes[rung]) * min(behind, farthest)
            left -= ladders.further_sizes[rung]
    return total + _paid_onward(left, behind, ladders.onward[side, book], farthest) if left > 0 else total


@inlined
def _paid_onward(size: float, behind: float, per_tick: float, farthest: float) -> float:
    whole_ticks = np.floor(max(min(size / per_tick, farthest - behind), 0.0))
    in_whole_ticks = whole_ticks * per_tick
    last_price = min(behind + whole_ticks + 1, farthest)
    return float(in_whole_ticks * (behind + (whole_ticks + 1) / 2) + (size - in_whole_ticks) * last_price)
