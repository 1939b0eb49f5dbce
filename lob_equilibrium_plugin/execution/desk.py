"""Work slices with one algorithm at a recorded venue, and keep the record of their child orders and fills."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from lob_equilibrium_plugin.book.batch import DUST, SECOND
from lob_equilibrium_plugin.decisions.rule import REST, WAIT
from lob_equilibrium_plugin.execution.algos import Trader, Wish
from lob_equilibrium_plugin.execution.slices import Slice, whole_lots
from lob_equilibrium_plugin.execution.venue import RecordedVenue
from lob_equilibrium_plugin.execution.watch import TIME_IS_UP, WANTS_A_CHANGE, WATCHED
from lob_equilibrium_plugin.replay.market import Fill


@dataclass
class Child:
    """An order as the venue saw it. Its id is its place in the desk's list."""

    piece: Slice
    ts: int
    price: float  # NaN for a market order
    size: float
    ended: int | None = None
    reached: float = 0.0  # the volume that has come to it, of which only whole lots fill
    filled: float = 0.0


class Execution(NamedTuple):
    child: int
    ts: int
    price: float
    size: float
    is_passive: bool


class Desk:
    """An instruction takes the latency to reach the venue, where it replaces the slice's child in one step.

    A slice is not asked again while an instruction is on its way. Fills are known at once.
    """

    def __init__(self, venue: RecordedVenue, trader: Trader, lot: float) -> None:
        self.venue, self.trader, self._lot = venue, trader, lot
        self.children: list[Child] = []
        self.executions: list[Execution] = []
        self.outran_the_book: set[Any] = set()  # the parents of market orders that it could not fill
        self._agenda: list[tuple[int, int, Slice, Callable[[], None]]] = []  # a heap, by time and then by `_numbers`
        self._numbers = count()
        self._unfinished: dict[Slice, float] = {}  # each with its whole size
        self._in_flight: dict[Slice, Wish] = {}
        self._watched: dict[Slice, int] = {}  # each with its row of `_rows`
        self._rows, self._in_rows = np.zeros(16, WATCHED), list[Slice]()

    def add(self, piece: Slice, start: int) -> None:
        self._unfinished[piece] = piece.left
        self._plan(start, piece, partial(self._start, piece))

    def work_until(self, end: int) -> None:
        while True:
            is_planned = bool(self._agenda) and self._agenda[0][0] <= end
            until = self._agenda[0][0] if is_planned else end
            reason, fills = self.venue.run_until(until, self._rows[: len(self._in_rows)])
            for fill in fills:
                self._fill_passively(fill)
            if reason == WANTS_A_CHANGE:
                for piece in self._in_rows[self.venue.first_to_change :]:
                    self._ask(piece)
            elif reason == TIME_IS_UP and not is_planned:
                return
            elif reason == TIME_IS_UP:
                _, _, piece, task = heapq.heappop(self._agenda)
                if piece in self._unfinished:
                    task()

    def pause(self, nanoseconds: int) -> None:
        """Cancel every child, and put off all that is planned, for a break in trading that starts now."""
        self._agenda = [(ts + nanoseconds, number, piece, task) for ts, number, piece, task in self._agenda]
        for piece in self._unfinished:
            piece.deadline += nanoseconds
            self._cancel(piece)
        self._in_flight = dict.fromkeys(self._in_flight, (WAIT, math.nan))
        for piece in list(self._watched):
            self._unwatch(piece)
            self._plan(self.venue.now + nanoseconds, piece, partial(self._ask, piece))
        self.venue.run_until(self.venue.now + nanoseconds - 1, self._rows[:0])

    def unfinished_parents(self) -> list[Any]:
        return [piece.parent for piece in self._unfinished]

    def _plan(self, ts: int, piece: Slice, task: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (ts, next(self._numbers), piece, task))

    def _start(self, piece: Slice) -> None:
        if self.trader.last_call(piece) > self.venue.now:
            self._plan(self.trader.last_call(piece), piece, partial(self._ask, piece))
        self._ask(piece)

    def _ask(self, piece: Slice) -> None:
        if piece in self._in_flight:
            return
        if (wish := self.trader.wish(self.venue, piece, self.venue.now)) is None:
            if piece not in self._watched:
                self._watch(piece)
            return
        self._unwatch(piece)
        self._in_flight[piece] = wish
        if self.trader.latency:
            self._plan(self.venue.now + round(self.trader.latency * SECOND), piece, partial(self._arrive, piece))
        else:
            self._arrive(piece)

    def _arrive(self, piece: Slice) -> None:
        """A limit order that would cross takes what it can, and the rest of it is cancelled."""
        action, ticks = self._in_flight.pop(piece)
        self._cancel(piece)
        if action != WAIT and self.venue.is_trading():
            if action == REST and not self.venue.would_cross(piece.sign, ticks):
                self._rest(piece, ticks)
            else:
                self._cross(piece, ticks)
        if piece in self._unfinished:
            self._watch(piece)
            if action in (REST, WAIT) and self.venue.now >= self.trader.last_call(piece):
                self._ask(piece)

    def _rest(self, piece: Slice, ticks: float) -> None:
        piece.order_id, price = len(self.children), self.venue._in_price(ticks)
        self.children.append(Child(piece, self.venue.now, price, piece.left))
        self.venue.place(piece.order_id, piece.sign, price, piece.left)

    def _cross(self, piece: Slice, limit: float) -> None:
        if fills := self.venue.take(piece.sign, piece.left, limit, self._lot):
            now, price = self.venue.now, math.nan if math.isnan(limit) else self.venue._in_price(limit)
            self.children.append(Child(piece, now, price, piece.left, now))
            for price, quantity in fills:
                self._execute(len(self.children) - 1, price, quantity, is_passive=False)
        if math.isnan(limit) and piece in self._unfinished:
            self.outran_the_book.add(piece.parent)

    def _cancel(self, piece: Slice) -> None:
        if isinstance(piece.order_id, int):
            self.children[piece.order_id].ended = self.venue.now
            if piece.order_id in self.venue._live:
                self.venue.cancel(piece.order_id)
            piece.order_id = None

    def _fill_passively(self, fill: Fill) -> None:
        index: int = fill.order_id  # type: ignore[assignment]
        child = self.children[index]
        child.reached += fill.quantity
        due = whole_lots(child.reached, self._lot) if fill.remaining else child.size
        if due > child.filled:
            self._execute(index, fill.price, due - child.filled, is_passive=True)

    def _execute(self, index: int, price: float, quantity: float, is_passive: bool) -> None:
        child = self.children[index]
        piece = child.piece
        self.executions.append(Execution(index, self.venue.now, price, quantity, is_passive))
        child.filled, piece.left = child.filled + quantity, piece.left - quantity
        if piece.left <= DUST * self._unfinished[piece]:
            self._cancel(piece)
            self._unwatch(piece)
            self._in_flight.pop(piece, None)
            del self._unfinished[piece]
        elif piece in self._watched:
            self._watch(piece)

    def _watch(self, piece: Slice) -> None:
        if piece not in self._watched:
            if len(self._in_rows) == len(self._rows):
                self._rows = np.tile(self._rows, 2)
            self._watched[piece] = len(self._in_rows)
            self._in_rows.append(piece)
        self._rows[self._watched[piece]] = self.venue.watching(piece)

    def _unwatch(self, piece: Slice) -> None:
        """The last row takes its place."""
        if (row := self._watched.pop(piece, None)) is not None and (last := self._in_rows.pop()) is not piece:
            self._rows[row], self._in_rows[row], self._watched[last] = self._rows[len(self._in_rows)], last, row
