"""Rebuild a book from order-by-order events or level updates, in bulk or one event at a time."""

from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.book.batch import REMOVAL, TRADE
from lob_equilibrium_plugin.book.rebuild.apply import CHANGE, apply_all, apply_one, fill_rows
from lob_equilibrium_plugin.book.rebuild.levels import LEVEL, NONE, ORDER, STATE, copy_top, rehash
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints, Records
from lob_equilibrium_plugin.errors import DataError

DEPTH = 10
MAX_ORDERS = 1 << 24
MAX_PRICES = 1 << 20
BUCKETS_PER_ORDER = 8  # so that few orders share one


BookArrays = tuple[Records, Records, Ints, Records, Records, Records]


class Rebuilt(NamedTuple):
    """A row for each stamp at which the top levels changed, and the trades and removals along the way."""

    ts: Ints
    levels: Floats
    halted: Bools
    trades: Records
    removals: Records


class BookBuilder:
    """A book that follows events. Prices are in whatever unit they are given in: price units or ticks.

    In bulk, `rebuild(events)` takes EVENT records. One at a time:

        builder = BookBuilder()
        builder.apply(ts, Action.ADD, order_id=7, sign=1, price=1000, size=200)
        removals = builder.apply(ts, Action.CANCEL, order_id=7, sign=1, price=1000, size=50)
        levels = builder.top()

    Events for unknown orders are counted and change nothing. Stale orders or levels that keep the book crossed are
    dropped when the next stamp begins.
    """

    def __init__(self, depth: int = DEPTH, *, removals: bool = True) -> None:
        self._state = np.zeros(1, STATE)
        self._state["depth"], self._state["wants_removals"] = depth, removals
        self._state["free"] = self._state["crossed_since"] = self._state["ts"] = NONE
        self._state["filled_key"] = np.inf
        self._depth = depth
        self._orders: Records = np.zeros(1 << 10, ORDER)
        self._buckets = np.full(BUCKETS_PER_ORDER * len(self._orders), NONE, np.int32)
        self._ladders: Records = np.zeros((2, 1 << 8), LEVEL)
        self._trades, self._removals = np.empty(1, TRADE), np.empty(2, REMOVAL)
        self._shown = np.tile(np.repeat([np.nan, 0.0], depth), 2)  # the last row that `rebuild` returned
        self.arrays = self._arrays()  # the book, for `apply_one`; replaced when it grows

    def apply(self, ts: int, action: int, order_id: int, sign: int, price: float, size: float) -> Records:
        """Apply one event, and return the REMOVAL records that it caused: usually none or one.

        `sign` is 1 for the bid and -1 for the ask. A level update is Action.LEVEL with any `order_id`, and causes no
        removal. The result is a view that the next call overwrites.
        """
        while True:
            count = apply_one(*self.arrays, ts, int(action), order_id, sign, float(price), float(size))
            if count != NONE:
                return self._removals[:count]
            self._grow()

    def top(self, out: Floats | None = None) -> Floats:
        """Return float64 [BID or ASK, PRICE or SIZE, level], in `out` if given; a missing level is NaN with size 0."""
        levels = np.empty((2, 2, self._depth)) if out is None else out
        copy_top(self._state, self._ladders, levels)
        return levels

    def rebuild(self, events: Records) -> Rebuilt:
        """Apply EVENT records, which are in time order and end with the last event of a stamp."""
        events, count, state = np.ascontiguousarray(events), len(events), self._state[0]
        ts, halted, trades = np.empty(count, np.int64), np.empty(count, np.bool_), np.empty(count, TRADE)
        removals = np.empty(2 * count if state["wants_removals"] else 0, REMOVAL)
        changes: Records = np.empty(2 * count + len(self._shown), CHANGE)
        first_row = self._shown.copy()
        state["rows"] = state["changes"] = state["trades"] = state["removals"] = done = 0
        while True:
            book = self._state, self._orders, self._buckets, self._ladders, trades, removals
            done = apply_all(*book, events, done, self._shown, changes, ts, halted)
            if done == count:
                break
            if state["changes"] + len(first_row) > len(changes):
                changes = np.concatenate([changes, np.empty_like(changes)])
            self._grow()
        rows = state["rows"]
        cells = np.empty((len(first_row), rows))
        fill_rows(changes[: state["changes"]], first_row, np.zeros(len(first_row), np.int64), cells)
        levels = cells.reshape(2, 2, self._depth, rows)
        return Rebuilt(ts[:rows], levels, halted[:rows], trades[: state["trades"]], removals[: state["removals"]])

    @property
    def halted(self) -> bool:
        return bool(self._state["halted"][0])

    @property
    def notes(self) -> list[str]:
        """Warnings about the events so far."""
        state, notes = self._state[0], []
        if state["unknown"] or state["began_midway"]:
            unknown = f" ({state['unknown']:,} events are of unknown orders)" if state["unknown"] else ""
            notes.append(f"The data has no opening snapshot{unknown}, so depth may be understated.")
        if state["stale"]:
            notes.append(f"Dropped {state['stale']:,} stale levels that kept the book crossed.")
        if state["invalid"]:
            notes.append(f"Left out {state['invalid']:,} events without a side, or with an impossible price or size.")
        return notes

    def _arrays(self) -> BookArrays:
        return self._state, self._orders, self._buckets, self._ladders, self._trades, self._removals

    def _grow(self) -> None:
        state = self._state[0]
        if state["used"] == len(self._orders) and state["free"] == NONE:
            self._orders = np.concatenate([self._orders, np.zeros_like(self._orders)])
            self._buckets = np.full(BUCKETS_PER_ORDER * len(self._orders), NONE, np.int32)
            rehash(self._orders, self._buckets)
        if state["levels"].max() == self._ladders.shape[1]:
            self._ladders = np.concatenate([self._ladders, np.zeros_like(self._ladders)], axis=1)
        self.arrays = self._arrays()
        if len(self._orders) > MAX_ORDERS or self._ladders.shape[1] > MAX_PRICES:
            raise DataError(
                f"The book has grown past {MAX_ORDERS:,} orders or {MAX_PRICES:,} prices a side. "
                "Check that the data includes cancellations."
            )
