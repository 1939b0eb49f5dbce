"""Run the rules of `prices` over a feed's batches."""

from dataclasses import replace

import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, FOREVER, PRICE, BatchArrays, BookBatch
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints, Record, Records, kernel
from lob_equilibrium_plugin.data.clean.prices import (
    MAX_DISTANCE,
    MISSING,
    NO_FAULT,
    UNSORTED,
    clean_level,
    clean_trade,
    judge_book,
    new_cleaning,
    snapped,
)


class Cleaner:
    """Cleans one feed's batches, in turn."""

    def __init__(self, tick: float) -> None:
        self._tick, self._memory = tick, new_cleaning()

    @property
    def counts(self) -> Record:
        """What was found so far: `bad_trades`, `inferred_sides` and `opposed_sides`."""
        return self._memory[0]

    def clean(self, ts: Ints, levels: Floats, halted: Bools, trades: Records, removals: Records | None) -> BookBatch:
        """Return a batch in ticks. The levels and the removals are changed in place."""
        best_faults = self._snap_levels(levels)
        batch = BookBatch(ts, levels, np.empty(len(ts), np.uint8), trades.copy(), removals)
        _judge_all(self._memory, batch.arrays, best_faults, np.require(halted, requirements=["C", "W"]), self._tick)
        return replace(batch, trades=batch.trades.compress(batch.trades["sign"] != 0))

    def _snap_levels(self, levels: Floats) -> Ints:
        """Turn the levels into ticks, and return the faults of each row's best prices."""
        best_faults, deep_faults = np.zeros((2, levels.shape[-1]), np.uint8)
        for side, outward in ((BID, -1.0), (ASK, 1.0)):
            prices, sizes = levels[side]
            _snap(prices[0], sizes[0], 1 / self._tick, best_faults)
            for level in range(1, len(prices)):
                _snap(prices[level], sizes[level], 1 / self._tick, deep_faults)
                _check_order(prices[0], prices[level - 1], prices[level], outward, deep_faults)
        lacks_best = np.isnan(levels[:, PRICE, 0]).any(axis=0)
        if len(untidy := np.flatnonzero(deep_faults & UNSORTED)):
            levels[..., untidy] = _tidy(levels[..., untidy])
        return np.asarray(best_faults | lacks_best * np.uint8(MISSING))


@kernel
def _snap(prices: Floats, sizes: Floats, per_tick: float, faults: Ints) -> None:
    for row in range(len(prices)):
        prices[row], sizes[row], fault = clean_level(prices[row] * per_tick, sizes[row])
        faults[row] |= fault


@kernel
def _check_order(best: Floats, before: Floats, prices: Floats, outward: float, faults: Ints) -> None:
    for row in range(len(prices)):
        follows = (outward * (prices[row] - before[row]) > 0) & (outward * (prices[row] - best[row]) <= MAX_DISTANCE)
        faults[row] |= NO_FAULT if follows | (prices[row] != prices[row]) else UNSORTED


def _tidy(levels: Floats) -> Floats:
    """Sort each side from its best, closing holes and dropping repeated and absurdly distant levels."""
    for side, outward in ((BID, -1), (ASK, 1)):
        for _ in range(2):  # the second pass closes the holes that the first one makes
            order = np.argsort(outward * levels[side, PRICE], axis=0, kind="stable")
            levels[side] = np.take_along_axis(levels[side], order[np.newaxis], axis=1)
            prices, sizes = levels[side]
            dropped = (np.diff(prices, axis=0, prepend=np.nan) == 0) | (np.abs(prices - prices[0]) > MAX_DISTANCE)
            prices[dropped], sizes[dropped] = np.nan, 0.0
    return levels


@kernel
def _judge_all(memories: Records, batch: BatchArrays, faults: Ints, halted: Bools, tick: float) -> None:
    """Write each row's status, and each trade's price and aggressor. On equal stamps, trades come first."""
    memory, row = memories[0], 0
    for index in range(len(batch.trades) + 1):
        until = batch.trades[index].ts if index < len(batch.trades) else FOREVER
        while row < len(batch.ts) and batch.ts[row] < until:
            bid, ask = batch.levels[BID, PRICE, 0, row], batch.levels[ASK, PRICE, 0, row]
            batch.status[row] = judge_book(memory, batch.ts[row], bid, ask, int(faults[row]), bool(halted[row]))
            row += 1
        if index < len(batch.trades):
            trade = batch.trades[index]
            trade.sign, trade.price = clean_trade(memory, trade.ts, trade.sign, trade.price / tick, trade.size)
    for removal in batch.removals:
        removal.price = snapped(removal.price / tick)
