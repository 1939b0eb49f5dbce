"""The market's side of a replay: book snapshots, level updates, order-by-order events and trades."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin import checks
from lob_equilibrium_plugin.book.batch import PRICE, SIZE, Action
from lob_equilibrium_plugin.book.queue import tracker
from lob_equilibrium_plugin.book.queue.cancel_rules import EXACT, RULES, CancelRule
from lob_equilibrium_plugin.book.rebuild.builder import BookBuilder
from lob_equilibrium_plugin.book.status import GRID_TOLERANCE
from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.errors import ParameterError
from lob_equilibrium_plugin.replay import state as desk
from lob_equilibrium_plugin.replay.log import Ticket

Stamp = int | datetime | np.datetime64
Side = str | int
Levels = Sequence[Sequence[float]] | Floats

ACTIONS = {"add": Action.ADD, "cancel": Action.CANCEL, "modify": Action.MODIFY, "fill": Action.FILL}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Fill(NamedTuple):
    order_id: Hashable
    ts: int
    price: float
    quantity: float
    remaining: float
    cause: str  # "trade", "quote" (the other side reached the order's price) or "host"


class LiveMarket(ABC):
    """Keeps the desk up to date. Each `on_` method returns the fills that its event caused."""

    def __init__(self, tick: float, rule: CancelRule, exact_if_able: bool, depth: int) -> None:
        self._tick, self._rule, self._exact_if_able, self._depth = tick, rule, exact_if_able, depth
        self._desk, self._levels = desk.new_desk(), np.full((2, 2, 1, 1), np.nan)
        self._orders, self._line = tracker.new_orders(16, rule), np.zeros((2, 17), np.int64)
        self._builder: BookBuilder | None = None
        self._now, self._cleared_at = 0, -1
        self._unmarked: deque[tuple[int, Ticket, float]] = deque()  # fills: when each is due, its order and its weight
        self._has_trade_feed = self._is_exact = self._from_snapshot = False

    def on_book(self, ts: Stamp, bids: Levels, asks: Levels) -> list[Fill]:
        """Take a snapshot: the (price, size) of each level on each side."""
        sides = _side_levels(bids), _side_levels(asks)
        levels = np.empty((2, 2, max(len(sides[0]), len(sides[1]), 1), 1))
        off_grid = desk.copy_snapshot(*sides, self._tick, levels)
        if not math.isnan(off_grid):
            raise _off_grid(off_grid, self._tick)
        self._advance(ts)
        self._levels, self._builder, self._from_snapshot = levels, None, True
        self._set_exact(False)
        return self._take_book(settled=True)

    def on_level(self, ts: Stamp, side: Side, price: float, size: float, last: bool = True) -> list[Fill]:
        """Take a level's new total size; zero removes it. `last` is False until the last update of one message."""
        sign, now, builder = checks.side_sign(side), self._advance(ts), self._builder or self._book_builder()
        if self._is_exact:
            self._set_exact(False)
        filled = desk.take_level(
            *builder.arrays, self._desk, self._levels, self._orders, self._line,
            now, sign, _float(price) / self._tick, _float(size), last, now != self._cleared_at,
        )  # fmt: skip
        if filled >= 0:
            return self._collect_fills() if filled else []
        builder.apply(now, Action.LEVEL, 0, sign, self._on_grid(price), _size(size))
        return self._take_built_book() if last else []

    def on_event(
        self, ts: Stamp, action: str, order_id: int | str, side: Side, price: float, size: float, last: bool = True
    ) -> list[Fill]:
        """Take an add, cancel, modify or fill of one of the market's orders, with that order's own side."""
        code = ACTIONS[checks.choice("action", action, ACTIONS)]
        sign, ticks, key = checks.side_sign(side), self._on_grid(price), _key(order_id)
        if self._exact_if_able and self._from_snapshot:
            raise ParameterError("A snapshot of levels has no order ids. Call on_clear, and add each of its orders.")
        self._set_exact(self._exact_if_able)
        now, fills = self._advance(ts), 0
        if code == Action.FILL and not self._has_trade_feed:
            fills += desk.take_trade(self._desk, self._orders, self._line, now, -sign, ticks, _size(size))
        removals = self._book_builder().apply(now, code, key, sign, ticks, _size(size))
        for _, gone, at, volume, depth, _, filled in removals.tolist():
            if filled:
                fills += tracker.meet_trade(self._orders, self._line, now, gone, at, volume, depth, True)
            else:
                tracker.meet_cancel(self._orders, self._line, now, gone, at, volume, depth)
        return (self._collect_fills() if fills else []) + (self._take_built_book() if last else [])

    def on_clear(self, ts: Stamp) -> list[Fill]:
        """Empty the book, as before a snapshot. Our orders keep their places, and updates with this stamp move none."""
        self._cleared_at = self._advance(ts)
        self._builder, self._from_snapshot = BookBuilder(self._depth), False
        return self._take_built_book()

    def on_trade(self, ts: Stamp, price: float, size: float, side: Side | None = None) -> list[Fill]:
        """Take a trade, before the book update that shows it. `side` is the aggressor's, inferred if it is None."""
        ticks = self._in_ticks(price)
        sign = self._aggressor(ticks) if side is None else checks.side_sign(side)
        now, self._has_trade_feed = self._advance(ts), True
        if not (sign and _size(size)):
            return []
        filled = desk.take_trade(self._desk, self._orders, self._line, now, sign, ticks, float(size))
        return self._collect_fills() if filled else []

    @abstractmethod
    def _collect_fills(self) -> list[Fill]:
        """Report what the tracker has just filled."""

    @abstractmethod
    def _mark_fills(self) -> None:
        """Before the book changes, mark the fills whose markout has passed against the mid that stood then."""

    def _advance(self, ts: Stamp) -> int:
        """Move the clock on. It never runs back: a late event counts as of now."""
        stamp = ts if type(ts) is int else nanoseconds(ts)
        if stamp > self._now:
            self._now = stamp
            if self._unmarked:
                self._mark_fills()
        return self._now

    def _take_book(self, settled: bool) -> list[Fill]:
        filled = desk.take_book(self._desk, self._levels, self._orders, self._line, self._now, settled)
        return self._collect_fills() if filled else []

    def _take_built_book(self) -> list[Fill]:
        levels = self._book_builder().top()
        if self._from_snapshot:  # it may have shown only the top, so what lies past the levels in hand is unknown
            levels = levels[..., : max(np.count_nonzero(levels[:, SIZE].any(axis=0)), 1)]
        self._levels = levels[..., None].copy()
        return self._take_book(settled=self._now != self._cleared_at)

    def _set_exact(self, exact: bool) -> None:
        if exact != self._is_exact:
            self._orders["rule"], self._is_exact = EXACT if exact else RULES.index(self._rule.name), exact

    def _book_builder(self) -> BookBuilder:
        """Start from the last snapshot, so that updates can follow one."""
        if self._builder is None:
            self._builder = BookBuilder(self._depth)
            for side, level in np.argwhere(self._levels[:, SIZE, :, 0] > 0).tolist():
                self._builder.apply(self._now, Action.LEVEL, 0, 1 - 2 * side, *self._levels[side, :, level, 0])
        return self._builder

    def _aggressor(self, ticks: float) -> int:
        """A print at the mid, or before any book, has no side and moves nothing."""
        return int(np.sign(np.nan_to_num(ticks - self._levels[:, PRICE, 0, 0].mean())))

    def _in_ticks(self, price: float) -> float:
        ticks = _float(price) / self._tick
        if not math.isfinite(ticks):
            raise ParameterError(f"A price must be a finite number, got {price!r}.")
        whole = round(ticks)
        return float(whole) if abs(ticks - whole) <= GRID_TOLERANCE else ticks

    def _on_grid(self, price: float) -> float:
        ticks = self._in_ticks(price)
        if not ticks.is_integer():
            raise _off_grid(price, self._tick)
        return ticks


def nanoseconds(ts: Stamp) -> int:
    """Return a stamp as nanoseconds since the epoch. One without a zone is taken to be in UTC."""
    if isinstance(ts, int | np.integer):
        return int(ts)
    if isinstance(ts, np.datetime64) and not np.isnat(ts):
        return int(ts.astype("datetime64[ns]").astype(np.int64))
    if isinstance(ts, datetime) and ts == ts:  # pandas' NaT is a datetime that does not equal itself
        microseconds = ((ts if ts.tzinfo else ts.replace(tzinfo=UTC)) - _EPOCH) // timedelta(microseconds=1)
        return int(microseconds * 1000 + getattr(ts, "nanosecond", 0))
    raise ParameterError(f"A stamp must be whole nanoseconds since the epoch, or a datetime, got {ts!r}.")


def _off_grid(price: float, tick: float) -> ParameterError:
    return ParameterError(f"The price {price} is off the model's grid of {tick:g}. Is the model for this instrument?")


def _float(value: float) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan  # which the caller refuses by name


def _size(size: float) -> float:
    if not 0 <= _float(size) < math.inf:
        raise ParameterError(f"A size must be zero or more, got {size!r}.")
    return float(size)


def _key(order_id: int | str) -> int:
    key = int(order_id) if isinstance(order_id, int | np.integer) else hash(order_id)
    return key if key < 2**63 else key - 2**64


def _side_levels(levels: Levels) -> Floats:
    try:
        array = np.array(levels, float, order="C")
    except (TypeError, ValueError):
        array = np.empty(1)
    if array.size and array.shape[1:] != (2,):
        raise ParameterError("Each side of a snapshot must be a list of (price, size) pairs.")
    return array.reshape(-1, 2)
