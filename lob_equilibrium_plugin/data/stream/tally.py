"""Count the rows that a feed yields, and the time for which they stand, by status."""

import numpy as np

from lob_equilibrium_plugin.book.batch import SECOND, BookState, Chunk
from lob_equilibrium_plugin.book.quality import DataQuality, LeftOut
from lob_equilibrium_plugin.compiled import Ints
from lob_equilibrium_plugin.data.parse.timestamps import HOUR

CLOSURE = HOUR  # a longer gap between rows is not time in the market


class Tally:
    """Counts rows and nanoseconds by state."""

    def __init__(self) -> None:
        self._rows, self._time = np.zeros((2, len(BookState)), np.int64)
        self._last_state = 0
        self.trades = 0
        self.book_span: tuple[int, int] | None = None
        self.trade_span: tuple[int, int] | None = None
        self._used_span: tuple[int, int] | None = None

    def add(self, chunk: Chunk) -> None:
        self.trades += len(chunk.trades)
        self.trade_span = _widened(self.trade_span, chunk.trades["ts"])
        if not len(chunk.ts):
            return
        stood = np.diff(chunk.ts, prepend=self.book_span[1] if self.book_span else chunk.ts[0])
        stood[stood > CLOSURE] = 0
        states = np.append(np.uint8(self._last_state), chunk.state[:-1])
        rows = np.bincount(chunk.state, minlength=len(BookState))
        self._rows += rows
        for state in {*np.flatnonzero(rows).tolist(), self._last_state}:
            self._time[state] += stood.sum(where=states == state)
        self._last_state, self.book_span = int(chunk.state[-1]), _widened(self.book_span, chunk.ts)
        self._used_span = _widened(self._used_span, chunk.ts[chunk.state == BookState.OK])

    def quality(self) -> DataQuality:
        left_out = tuple(
            LeftOut(state.name.lower().replace("_", " "), int(self._rows[state]), int(self._time[state]) / SECOND)
            for state in BookState
            if state != BookState.OK and self._rows[state]
        )
        first, last = self._used_span or (None, None)
        return DataQuality(int(self._rows.sum()), self.trades, int(self._time.sum()) / SECOND, first, last, left_out)


def _widened(span: tuple[int, int] | None, ts: Ints) -> tuple[int, int] | None:
    return (span[0] if span else int(ts[0]), int(ts[-1])) if len(ts) else span
