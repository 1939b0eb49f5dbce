"""Put books and trades on the tick grid, and mark what cannot be used. A row's fate depends only on its past."""

import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, BookState
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints, Records, kernel
from lob_equilibrium_plugin.data.clean.tick_size import tolerance
from lob_equilibrium_plugin.data.parse.timestamps import HOUR

MAX_TICKS = 1e13  # whole numbers up to here survive the arithmetic of float64
MAX_SIZE = 1e18
MAX_DISTANCE = 1e6  # in ticks, between the two best prices and from each to its deeper levels
# A price is absurd if it is this many times, and this many ticks, away from the other side or from the last mid.
ABSURD_RATIO, ABSURD_TICKS = 4.0, 100.0
PERSISTENT_ROWS = 20  # after which a leap in the price is believed
ABSENT, OFF_GRID, IMPOSSIBLE, UNSORTED = 0, 1, 2, 4


@kernel
def _snap(prices: Floats, sizes: Floats, per_tick: float, faults: Ints) -> None:
    """Turn one level into ticks, blanking it where it is not a quote and adding the reason to `faults`."""
    for row in range(len(prices)):
        ticks, size = prices[row] * per_tick, sizes[row]
        whole = np.rint(ticks)
        quoted = (size > 0) & (ticks == ticks)
        possible = (ticks > 0) & (ticks < MAX_TICKS) & (size < MAX_SIZE)
        on_grid = abs(ticks - whole) <= min(1e-4 + 6.1e-8 * ticks, 0.25)
        good = quoted & possible & on_grid & (whole > 0)
        prices[row], sizes[row] = whole if good else np.nan, size if good else 0.0
        faults[row] |= (OFF_GRID if possible else IMPOSSIBLE) if quoted & ~good else ABSENT


@kernel
def _check_order(best: Floats, before: Floats, prices: Floats, outward: float, faults: Ints) -> None:
    for row in range(len(prices)):
        follows = (outward * (prices[row] - before[row]) > 0) & (outward * (prices[row] - best[row]) <= MAX_DISTANCE)
        faults[row] |= ABSENT if follows | (prices[row] != prices[row]) else UNSORTED


@kernel
def _mark_leaps(ts: Ints, mids: Floats, state: Ints, memory: Floats, bad: int) -> None:
    """Mark rows whose whole book is absurdly far from the last good one. `memory` carries that one between calls."""
    last, last_ts, run = memory[0], memory[1], memory[2]
    for row in range(len(ts)):
        if state[row] == 0:
            low, high = min(mids[row], last), max(mids[row], last)
            leaps = high > ABSURD_RATIO * low and high - low > ABSURD_TICKS
            if leaps and last > 0 and run < PERSISTENT_ROWS and ts[row] - last_ts < HOUR:
                state[row], run = bad, run + 1
            else:
                last, last_ts, run = mids[row], float(ts[row]), 0.0
    memory[0], memory[1], memory[2] = last, last_ts, run


def _is_absurd(one: Floats, other: Floats) -> Bools:
    low, high = np.minimum(one, other), np.maximum(one, other)
    absurd: Bools = (high > ABSURD_RATIO * low) & (high - low > ABSURD_TICKS)
    return absurd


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


class Cleaner:
    """Cleans one feed's chunks, in turn."""

    def __init__(self, tick: float) -> None:
        self._tick = tick
        self._leap_memory = np.zeros(3)
        self._mid = self._trade_price = np.nan
        self._mid_ts, self._tick_test = 0, 1
        self.bad_trades = self.inferred_sides = self.opposed_sides = 0

    def book(self, ts: Ints, levels: Floats, halted: Bools) -> Ints:
        """Turn `levels` into ticks in place, and return each row's state."""
        best_faults, deep_faults = np.zeros((2, len(ts)), np.uint8)
        for side, outward in ((BID, -1.0), (ASK, 1.0)):
            prices, sizes = levels[side]
            _snap(prices[0], sizes[0], 1 / self._tick, best_faults)
            for level in range(1, len(prices)):
                _snap(prices[level], sizes[level], 1 / self._tick, deep_faults)
                _check_order(prices[0], prices[level - 1], prices[level], outward, deep_faults)
        one_sided = np.isnan(levels[BID, PRICE, 0] + levels[ASK, PRICE, 0])
        if len(untidy := np.flatnonzero(deep_faults & UNSORTED)):
            levels[..., untidy] = _tidy(levels[..., untidy])
        bid, ask = levels[BID, PRICE, 0], levels[ASK, PRICE, 0]
        state = np.zeros(len(ts), np.uint8)
        state[bid > ask] = BookState.CROSSED
        state[bid == ask] = BookState.LOCKED
        state[_is_absurd(bid, ask) | (ask - bid > MAX_DISTANCE)] = BookState.BAD_PRICE
        state[one_sided] = BookState.ONE_SIDED
        state[best_faults & OFF_GRID > 0] = BookState.OTHER_TICK
        state[best_faults & IMPOSSIBLE > 0] = BookState.BAD_PRICE
        state[halted] = BookState.HALTED
        _mark_leaps(ts, (bid + ask) / 2, state, self._leap_memory, int(BookState.BAD_PRICE))
        return state

    def trades(self, trades: Records, ts: Ints, levels: Floats, state: Ints) -> Records:
        """Return the possible trades, in ticks and each with a side, given the chunk's clean book."""
        mids = np.where(state == BookState.OK, (levels[BID, PRICE, 0] + levels[ASK, PRICE, 0]) / 2, np.nan)
        before = np.searchsorted(ts, trades["ts"])
        mid, mid_ts = np.append(self._mid, mids)[before], np.append(self._mid_ts, ts)[before]
        mid[trades["ts"] - mid_ts > HOUR] = np.nan
        if len(ts):
            self._mid, self._mid_ts = mids[-1], int(ts[-1])
        price, size = self.in_ticks(trades["price"]), trades["size"]
        good = (price > 0) & (price < MAX_TICKS) & (size > 0) & (size < MAX_SIZE) & ~_is_absurd(price, mid)
        self.bad_trades += len(trades) - int(good.sum())
        trades = trades.compress(good)
        trades["price"] = price[good]
        if len(trades):
            self._infer_sides(trades, mid[good])
        return trades

    def _infer_sides(self, trades: Records, mid: Floats) -> None:
        """Lee and Ready's rule: a trade above the mid is a buy, and one at it follows the last change in price."""
        price, missing = trades["price"], trades["sign"] == 0
        self.opposed_sides += int(np.count_nonzero(trades["sign"] * (price - mid) < 0))
        if not missing.any() and (earlier := price[-64:][price[-64:] != price[-1]]).size:
            self._trade_price, self._tick_test = price[-1], int(np.sign(price[-1] - earlier[-1]))
            return
        moves = np.append(self._tick_test, np.nan_to_num(np.sign(np.diff(price, prepend=self._trade_price))))
        tick_test = moves[np.maximum.accumulate(np.where(moves != 0, np.arange(len(moves)), 0))][1:]
        self._trade_price, self._tick_test = price[-1], int(tick_test[-1])
        trades["sign"][missing] = np.where(price > mid, 1, np.where(price < mid, -1, tick_test))[missing]
        self.inferred_sides += int(missing.sum())

    def in_ticks(self, prices: Floats) -> Floats:
        """Return prices in ticks: whole where they nearly are, and fractional for prints between ticks."""
        with np.errstate(over="ignore", invalid="ignore"):
            ticks = prices / self._tick
            halves = np.rint(2 * ticks) / 2
            whole = np.rint(ticks)
            near = tolerance(ticks)
            return np.where(
                np.abs(ticks - whole) <= near, whole, np.where(np.abs(ticks - halves) <= near, halves, ticks.round(6))
            )
