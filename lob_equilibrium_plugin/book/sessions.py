"""Regroup chunks so that each begins with a book row and knows when it ends, and cut them at breaks in trading."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, REMOVAL, SECOND, TRADE, BookState, Chunk
from lob_equilibrium_plugin.compiled import Floats, Ints, Records, joined, kernel

FOREVER = 2**63 - 1

# A silence is a break (a night, a lunch, an unmarked halt) if it lasts this many usual gaps, within these bounds.
_USUAL_GAPS, _SHORTEST_BREAK, _LONGEST_BREAK = 100, 120 * SECOND, 3000 * SECOND
_LONGEST_GLITCH = 5 * SECOND  # a book that is crossed or one-sided for longer has stopped trading


@dataclass(frozen=True)
class Span(Chunk):
    """At least one book row, and everything else that happens before `until`."""

    until: int = FOREVER
    next_mid: float = np.nan  # of the row at `until`
    closes: bool = True  # whether the data ends here, or breaks off

    @cached_property
    def mids(self) -> Floats:
        """Each row's mid; NaN where the book is unusable."""
        mids = (self.levels[BID, PRICE, 0] + self.levels[ASK, PRICE, 0]) / 2
        return np.where(self.state == BookState.OK, mids, np.nan)

    @property
    def end(self) -> int:
        """The first stamp that this span says nothing of."""
        return self.until if self.until < FOREVER else int(max(self.ts[-1], *self.trades["ts"][-1:], 0)) + 1

    def rows_at(self, times: Ints) -> Ints:
        return np.searchsorted(self.ts, times, "right") - 1

    def mark(self, times: Ints, mids: Floats) -> None:
        """Write the mid at each of `times` that this span covers into `mids`."""
        covered = np.nonzero((times >= self.ts[0]) & (times < self.end))
        mids[covered] = self.mids[self.rows_at(times[covered])]

    def between(self, first: int, last: int) -> "Span":
        """Return rows `first` to `last` alone, with nothing from before the first."""
        goes_on = last == len(self.ts) - 1
        start, until = int(self.ts[first]), self.until if goes_on else int(self.ts[last + 1])
        rows = slice(first, last + 1)
        return Span(
            self.ts[rows],
            np.ascontiguousarray(self.levels[..., rows]),
            self.state[rows],
            _during(self.trades, start, until),
            None if self.removals is None else _during(self.removals, start, until),
            until,
            self.next_mid if goes_on else float(self.mids[last + 1]),
            self.closes and goes_on,
        )

    def closed(self) -> "Span":
        """Return this span ending at its last row, since how long that row stood is unknown."""
        until = int(self.ts[-1]) + 1
        removals = None if self.removals is None else _during(self.removals, 0, until)
        return replace(self, trades=_during(self.trades, 0, until), removals=removals, until=until, closes=True)


def spans(chunks: Iterable[Chunk]) -> Iterator[Span]:
    """Hold each chunk back until the next book row shows when it ends."""
    held: Chunk | None = None
    trades, removals = [np.empty(0, TRADE)], [np.empty(0, REMOVAL)]

    def release(chunk: Chunk, until: int, next_mid: float) -> Span:
        due = [_take_before(waiting, until) for waiting in (trades, removals)]
        exact = None if chunk.removals is None else due[1]
        return Span(chunk.ts, chunk.levels, chunk.state, due[0], exact, until, next_mid, closes=until == FOREVER)

    for chunk in chunks:
        trades.append(chunk.trades)
        if chunk.removals is not None:
            removals.append(chunk.removals)
        if len(chunk.ts):
            if held is not None:
                mid = chunk.levels[:, PRICE, 0, 0].mean() if chunk.state[0] == BookState.OK else np.nan
                yield release(held, int(chunk.ts[0]), float(mid))
            held = chunk
    if held is not None:
        yield release(held, FOREVER, np.nan)


def trading_spans(chunks: Iterable[Chunk]) -> Iterator[Span]:
    """Yield spans of continuous trading. The last one before each break `closes`."""
    watch = np.array([10.0 * SECOND, 1, -1, 0])
    for span in spans(chunks):
        kept, closing = np.empty(len(span.ts), bool), np.empty(len(span.ts), bool)
        _find_breaks(span.ts, span.state, span.until, watch, kept, closing)
        firsts = np.flatnonzero(kept & np.r_[True, closing[:-1] | ~kept[:-1]])
        lasts = np.flatnonzero(kept & np.r_[closing[:-1], True])
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            piece = span.between(first, last)
            yield piece.closed() if closing[last] else piece


_GAP_SUM, _GAP_COUNT, _GLITCH, _TRADING = range(4)


@kernel
def _find_breaks(ts: Ints, state: Ints, until: int, watch: Floats, kept: Records, closing: Records) -> None:
    for row in range(len(ts)):
        usable = state[row] == BookState.OK.value
        gap = (ts[row + 1] if row + 1 < len(ts) else until) - ts[row]
        watch[_GLITCH] = 0 if usable else watch[_GLITCH] + gap
        stopped = BookState.HALTED.value <= state[row] <= BookState.OTHER_TICK.value
        longest = min(max(_USUAL_GAPS * watch[_GAP_SUM] / watch[_GAP_COUNT], _SHORTEST_BREAK), _LONGEST_BREAK)
        kept[row] = usable or watch[_TRADING] > 0
        closing[row] = kept[row] and (stopped or gap > longest or watch[_GLITCH] > _LONGEST_GLITCH)
        watch[_TRADING] = kept[row] and not closing[row]
        if kept[row] and gap <= _LONGEST_BREAK:
            watch[_GAP_SUM] += gap
            watch[_GAP_COUNT] += 1


def _during(events: Records, start: int, until: int) -> Records:
    return events[bisect_left(events["ts"], start) : bisect_left(events["ts"], until)]


def _take_before(waiting: list[Records], until: int) -> Records:
    events = joined(waiting)
    due = bisect_left(events["ts"], until)
    waiting[:] = [events[due:]]
    return events[:due]
