"""The VWAP of the market's trades over each of some intervals, as the data streams past."""

import numpy as np

from lob_equilibrium_plugin.book.sessions import SessionBatch
from lob_equilibrium_plugin.compiled import Floats, Ints


class IntervalVwap:
    """An interval's end may still be put off, in place, until the data reaches it."""

    def __init__(self, starts: Ints, ends: Ints) -> None:
        self._edges = starts, ends
        self._traded = np.full((2, 2, len(starts)), np.nan)  # the totals so far, as [start or end, size or value]
        self._traded_before = np.zeros((2, 1))  # the same, before this batch

    @property
    def ticks(self) -> Floats:
        """NaN if there were no trades, or the data ended first."""
        volume, value = self._traded[1] - self._traded[0]
        return np.asarray(np.divide(value, volume, out=np.full(len(volume), np.nan), where=volume > 0))

    def advance(self, batch: SessionBatch) -> None:
        trades = batch.trades
        each = np.array([trades["size"], trades["size"] * trades["price"]])
        totals = np.cumsum(np.hstack([self._traded_before, each]), axis=1)
        for traded, times in zip(self._traded, self._edges, strict=True):
            rows = np.flatnonzero((times >= batch.ts[0]) & (times < batch.end))
            traded[:, rows] = totals[:, np.searchsorted(trades["ts"], times[rows], "right")]
        self._traded_before = totals[:, -1:]
