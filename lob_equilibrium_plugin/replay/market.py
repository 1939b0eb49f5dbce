"""The market's side of a replay: book snapshots, level updates, order-by-order events and trades."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from lob_equilibrium_plugin import checks
from lob_equilibrium_plugin.book.batch import FOREVER, SIZE, sign_of
from lob_equilibrium_plugin.book.queue import tracker
from lob_equilibrium_plugin.book.queue.cancel_rules import EXACT, RULES, CancelRule
from lob_equilibrium_plugin.book.queue.tracker import can_be_exact
from lob_equilibrium_plugin.book.rebuild.builder import BookBuilder
from lob_equilibrium_plugin.book.rebuild.events import ACTIONS, Action
from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.data.clean.prices import snapped
from lob_equilibrium_plugin.data.parse.decode import order_number
from lob_equilibrium_plugin.errors import ParameterError
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.replay import state
from lob_equilibrium_plugin.replay.log import Ticket
from lob_equilibrium_plugin.replay.state import PinnedReplay, ReplayState

Stamp = int | datetime | np.datetime64
Side = str | int
Levels = Sequence[Sequence[float]] | Floats

_ORDER_ACTIONS = {word: action for word, action in ACTIONS.items() if action <= Action.DELETE}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Fill(NamedTuple):
    order_id: Hashable
    ts: int
    price: float
    quantity: float
    remaining: float
    cause: str  # "trade", "quote" (the other side reached the order's price) or "host"


class LiveMarket(ABC):
    """Keeps the compiled state up to date. Each `on_` method returns the fills that its event caused."""

    def __init__(self, model: Model, rule: CancelRule, exact_if_able: bool, depth: int) -> None:
        self._tick, self._rule, self._exact_if_able, self._depth = model.tick, rule, exact_if_able, depth
        self._pin(ReplayState.new(model.valuer.constants, model.valuer.table(), depth, tracker.new_orders(16, rule)))
        self._builder: BookBuilder | None = None
        self._now, self._cleared_at, self._first_fill_at = 0, -1, FOREVER
        self._unmarked: deque[tuple[int, Ticket, float]] = deque()  # fills: when each is due, its order and its weight
        self._has_trade_feed = self._is_exact = self._from_snapshot = False

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._pin(self._state)

    def on_book(self, ts: Stamp, bids: Levels, asks: Levels) -> list[Fill]:
        """Take a snapshot: the (price, size) of each level on each side."""
        sides = _side_levels(bids), _side_levels(asks)
        for side in sides:
            if not math.isnan(off_grid := state.first_off_grid(side, self._tick)):
                raise _off_grid(off_grid, self._tick)
        now = self._advance(ts)
        if (depth := max(map(len, sides))) > self._state.levels.shape[2]:
            self._pin(self._state._replace(levels=state.empty_levels(depth)))
        self._builder, self._from_snapshot = None, True
        self._set_exact(False)
        return self._fills_if(state.on_snapshot(self._address, now, *sides))

    def on_level(self, ts: Stamp, side: Side, price: float, size: float, last: bool = True) -> list[Fill]:
        """Take a level's new total size; zero removes it. `last` is False until the last update of one message."""
        sign, now, builder = checks.side_sign(side), self._advance(ts), self._builder or self._book_builder()
        if self._is_exact:
            self._set_exact(False)
        level = sign, _float(price) / self._tick, _float(size)
        filled = state.on_level(self._address, builder.pinned.address, now, level, last, now != self._cleared_at)
        if filled >= 0:
            return self._collect_fills() if filled else []
        builder.apply(now, Action.LEVEL, 0, sign, self._on_grid(price), _size(size))
        return self._take_built_book() if last else []

    def on_event(
        self, ts: Stamp, action: str, order_id: int | str, side: Side, price: float, size: float, last: bool = True
    ) -> list[Fill]:
        """Take an add, cancel, modify or fill of one of the market's orders, with that order's own side."""
        code = _ORDER_ACTIONS[checks.choice("action", action, _ORDER_ACTIONS)]
        sign, ticks, size = checks.side_sign(side), self._on_grid(price), _size(size)
        if self._exact_if_able and self._from_snapshot:
            raise ParameterError("A snapshot of levels has no order ids. Call on_clear, and add each of its orders.")
        now, filled = self._advance(ts), 0
        if code == Action.FILL:
            self._first_fill_at = min(self._first_fill_at, now)
        self._set_exact(self._exact_if_able and can_be_exact(True, self._first_fill_at < now, self._has_trade_feed))
        if code == Action.FILL and not self._has_trade_feed:
            filled = state.on_trade(self._address, now, -sign, ticks, size)
        removals = self._book_builder().apply(now, code, order_number(str(order_id)), sign, ticks, size)
        filled += state.on_removals(self._address, removals)
        return self._fills_if(filled) + (self._take_built_book() if last else [])

    def on_clear(self, ts: Stamp) -> list[Fill]:
        """Empty the book, as before a snapshot. Our orders keep their places, and updates with this stamp move none."""
        self._cleared_at = self._advance(ts)
        self._builder, self._from_snapshot = BookBuilder(self._depth), False
        self._state.live["seen_to"] = np.nan
        return self._take_built_book()

    def on_trade(self, ts: Stamp, price: float, size: float, side: Side | None = None) -> list[Fill]:
        """Take a trade, before the book update that shows it. `side` is the aggressor's, inferred if it is None."""
        sign, ticks, size = 0 if side is None else checks.side_sign(side), self._in_ticks(price), _size(size)
        now, self._has_trade_feed = self._advance(ts), True
        self._set_exact(self._is_exact and can_be_exact(True, self._first_fill_at < FOREVER, True))
        return self._fills_if(state.on_trade(self._address, now, sign, ticks, size))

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

    def _pin(self, replay_state: ReplayState) -> None:
        self._state, self._pinned = replay_state, PinnedReplay(replay_state)
        self._address = self._pinned.address

    def _fills_if(self, filled: int) -> list[Fill]:
        return self._collect_fills() if filled else []

    def _take_built_book(self) -> list[Fill]:
        book, settled = self._book_builder().pinned, self._now != self._cleared_at
        return self._fills_if(state.on_built_book(self._address, book.address, self._now, settled))

    def _set_exact(self, exact: bool) -> None:
        if exact != self._is_exact:
            self._state.own.orders["rule"], self._is_exact = EXACT if exact else RULES.index(self._rule.name), exact

    def _book_builder(self) -> BookBuilder:
        """Start from the last snapshot, so that updates can follow one."""
        if self._builder is None:
            self._builder = BookBuilder(self._depth)
            for side, level in np.argwhere(self._state.levels[:, SIZE, :, 0] > 0).tolist():
                self._builder.apply(self._now, Action.LEVEL, 0, sign_of(side), *self._state.levels[side, :, level, 0])
        return self._builder

    def _in_ticks(self, price: float) -> float:
        ticks = _float(price) / self._tick
        if not math.isfinite(ticks):
            raise ParameterError(f"A price must be a finite number, got {price!r}.")
        return snapped(ticks)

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


def _side_levels(levels: Levels) -> Floats:
    try:
        array = np.array(levels, float, order="C")
    except (TypeError, ValueError):
        array = np.empty(1)
    if array.size and array.shape[1:] != (2,):
        raise ParameterError("Each side of a snapshot must be a list of (price, size) pairs.")
    return array.reshape(-1, 2)
