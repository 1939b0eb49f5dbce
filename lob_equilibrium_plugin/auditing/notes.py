"""An audit's notes on how it interpreted the orders, and its warnings."""

from collections.abc import Iterator

import numpy as np

from lob_equilibrium_plugin.auditing.market.run import AuditRun
from lob_equilibrium_plugin.auditing.own.history import AUDIT_STATUSES
from lob_equilibrium_plugin.book.batch import HOUR, SECOND
from lob_equilibrium_plugin.data.parse.timestamps import show_time
from lob_equilibrium_plugin.validation.intervals import FEWEST_TO_JUDGE

_SMALL_OFFSET = SECOND // 1000  # about what a fill's report takes to arrive
_COARSE_TIMESTAMPS = SECOND // 20
_STRETCH, _FEW_PRINTED, _MOST_PRINTED = 20, 0.15, 0.75  # consecutive fills, and shares of them with a print


def notes(run: AuditRun) -> Iterator[str]:
    counts = np.bincount(run.history.status)
    listed = ", ".join(f"{counts[status]:,} {AUDIT_STATUSES[status]}" for status in np.flatnonzero(counts))
    yield f"Orders: {listed}. They are treated as {'from a backtest' if run.terms.backtest else 'live'}."
    seen = f"; {run.share_seen:.0%} of the orders were found in the book" if run.share_seen > 0 else ""
    yield f"Latency: {_duration(run.latency)} ({run.latency_basis}{seen})."
    is_given = run.terms.clock_offset is not None
    basis = "given" if is_given else "from the fills' prints" if run.clock.is_found else "the prints show none"
    yield f"Clock offset: {_duration(run.clock.offset)} ({basis})."
    if run.is_exact:
        yield "Order events give the exact queue, like hftbacktest's l3_fifo_queue_model(). Rules are for level-2 data."
    if len(run.compared) < len(run.plans):
        yield f"The rules are compared on {len(run.compared):,} of the orders, in stretches from first to last."


def _clock_warnings(run: AuditRun) -> Iterator[str]:
    clock, terms = run.clock, run.terms
    if terms.clock_offset is None and abs(clock.offset) >= max(_SMALL_OFFSET, clock.jitter):
        zone = " That looks like a time zone: see --timezone." if abs(clock.offset) >= HOUR // 2 - SECOND else ""
        way = "behind" if clock.offset > 0 else "ahead of"
        yield (
            f"Your clock seems to be {_duration(abs(clock.offset))} {way} the market's, so an offset of "
            f"{clock.offset / SECOND:+.7g} s was added to every timestamp.{zone} --clock-offset overrides it."
        )
    if clock.is_unmatched:
        yield (
            "Few fills match a print at their price, with any clock offset. Check that the data is for the same "
            "venue, instrument and day."
        )
    if clock.jitter > _COARSE_TIMESTAMPS:
        yield (
            f"Your fills match their prints only to within {_duration(clock.jitter)}. Places in the queue, the "
            "best rule and the shortest markouts are then rough. Give finer timestamps, if you have them."
        )
    yield from _unprinted_stretches(run)


def _unprinted_stretches(run: AuditRun) -> Iterator[str]:
    """One offset applies to all the orders, so a change of clock leaves a run of fills with no matching print."""
    history = run.history
    should_print = history.is_timed & ~(run.is_taker & run.terms.backtest)
    timestamps, first = np.unique(history.fills["ts"][should_print], return_index=True)
    count = len(timestamps) // _STRETCH * _STRETCH
    shares = run.printed[should_print][first][:count].reshape(-1, _STRETCH).mean(axis=1)
    if (shares > _MOST_PRINTED).any() and (is_off := shares < _FEW_PRINTED).any():
        start, end = timestamps[:count].reshape(-1, _STRETCH)[is_off].ravel()[[0, -1]].tolist()
        yield (
            f"About {is_off.mean():.0%} of the fills, between {show_time(start)} and {show_time(end)}, match no "
            "print, though others do. Your clock may have changed, or data may be missing. Audit that period alone."
        )


def audit_warnings(run: AuditRun) -> Iterator[str]:
    yield from _clock_warnings(run)
    if not run.has_trades:
        yield "There are no trades, so a replay fills only when the quotes cross it, and no rule is chosen. Add trades."
    if not run.terms.backtest and not run.share_seen and run.is_replayed.sum() >= FEWEST_TO_JUDGE:
        yield (
            "The orders cannot be identified in the book, so each was put behind the queue that it found on arrival. "
            "If they came from a backtest, say so with --backtest."
        )
    if 0 < run.is_replayed.sum() < FEWEST_TO_JUDGE:
        yield f"Only {run.is_replayed.sum()} orders could be replayed: too few to tell one rule from another."


def _duration(nanoseconds: int) -> str:
    seconds = nanoseconds / SECOND
    return f"{1000 * seconds:.3g} ms" if abs(seconds) < 0.9995 else f"{seconds:.6g} s"
