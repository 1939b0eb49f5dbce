"""What the recent past says: fading sums of trades and of changes at the best prices.

Only the best prices count, so that a model calibrated on deep data reads a top-of-book feed in the same way.
"""

import math

import numpy as np

from lob_equilibrium_plugin.book.batch import SECOND, BookState
from lob_equilibrium_plugin.book.sessions import Span
from lob_equilibrium_plugin.compiled import Floats, Ints, Record, Records, inlined, kernel

# After this long with no book row, the market has closed: the book is stale, and the sums start again.
STALE_AFTER = 3000 * SECOND
NO_BOOK, STALE = 8, 9  # a scene's state, beside the BookStates

# Each sum, with the seconds over which it fades by 1/e.
DIRECTIONS = {"trade_flow": 4, "quote_flow_fast": 1, "quote_flow": 16, "mid_move_fast": 1, "mid_move": 64}
ACTIVITIES = {"volume": 256, "quote_changes": 16, "mid_travel": 64, "mid_travel_slow": 1024}
# A weight that starts at 1 and fades with each activity: the share of its window that has not been seen yet.
_UNSEEN = len(DIRECTIONS) + len(ACTIVITIES)
SUMS = _UNSEEN + len(ACTIVITIES)
_TRADE_FLOW, _QUOTE_FLOW_FAST, _QUOTE_FLOW, _MOVE_FAST, _MOVE, _VOLUME, _CHANGES, _TRAVEL, _TRAVEL_SLOW = range(_UNSEEN)

# The market at one moment. A quote is the best bid, its size, the best ask and its size.
SCENE = np.dtype([("ts", "i8"), ("state", "i8"), ("quote", "f8", 4), ("sums", "f8", SUMS)])
TAPE = np.dtype(
    [
        *SCENE.descr,
        ("quoted_at", "i8"),
        ("earlier_quote", "f8", 4),  # the last one stamped before `quoted_at`
        ("traded_at", "i8"),
        ("swept", "f8", 2),  # the volume bought, and sold, at `traded_at`
    ]
)


def new_tape() -> Records:
    """Return the running state of the sums, as an array of one record."""
    tape = np.zeros(1, TAPE)
    tape["state"] = NO_BOOK
    return tape


def usual_scenes(quotes: Floats) -> Records:
    """Return scenes with these quotes and no known past."""
    scenes = np.zeros(len(quotes), SCENE)
    scenes["quote"], scenes["sums"][:, _UNSEEN:] = quotes, 1
    return scenes


def observe(tape: Records, span: Span, times: Ints, start: Ints, finish: bool = True) -> tuple[Records, Ints]:
    """Run the tape through a span, and return the scene and the book row at each of the sorted times.

    `start` holds the next row and the next trade, so that a span can be observed in several calls.
    """
    scenes, rows = np.empty(len(times), SCENE), np.empty(len(times), np.int64)
    _observe(tape, span.ts, span.levels, span.state, span.trades, times, start, finish, scenes, rows)
    return scenes, rows


@kernel
def note_trade(tape: Record, ts: int, sign: int, size: float) -> None:
    """Count a print. Prints with one stamp and side are one order, which counts by the root of its size."""
    _advance(tape, ts)
    if ts != tape.traded_at:
        tape.traded_at, tape.swept[0], tape.swept[1] = ts, 0.0, 0.0
    before = tape.swept[int(sign < 0)]
    tape.swept[int(sign < 0)] += size
    weight = math.sqrt(before + size) - math.sqrt(before)
    tape.sums[_TRADE_FLOW] += sign * weight
    tape.sums[_VOLUME] += weight


@kernel
def note_book(tape: Record, ts: int, levels: Floats, row: int, state: int) -> None:
    """Count a book row. Of several with one stamp, only the last counts."""
    if tape.state == NO_BOOK or ts - tape.quoted_at > STALE_AFTER:
        _restart(tape, ts)
    if ts != tape.quoted_at:
        for field in range(4):
            tape.earlier_quote[field] = tape.quote[field]
    elif tape.earlier_quote[1] > 0:
        _count_change(tape, -1.0)
    tape.quoted_at, tape.state = ts, state
    changed = False
    for field in range(4):
        if state == BookState.OK.value:
            tape.quote[field] = levels[field // 2, field % 2, 0, row]
        else:
            tape.quote[field] = tape.earlier_quote[field]
        changed |= tape.quote[field] != tape.earlier_quote[field]
    if changed and tape.earlier_quote[1] > 0:
        _advance(tape, ts)
        _count_change(tape, 1.0)


@kernel
def read_scene(tape: Record, ts: int, scene: Record) -> None:
    """Write what the tape shows at `ts` into `scene`, leaving the tape as it is."""
    scene.ts, scene.state = ts, tape.state
    if tape.state != NO_BOOK and ts - tape.quoted_at > STALE_AFTER:
        scene.state = STALE
    for field in range(4):
        scene.quote[field] = tape.quote[field]
    _fade(tape.sums, ts - tape.ts, scene.sums)
    if tape.traded_at == 0:  # a feed without trades is not a market without trades
        scene.sums[_UNSEEN] = 1.0


@inlined
def _count_change(tape: Record, weight: float) -> None:
    was, now = tape.earlier_quote, tape.quote
    # The order flow imbalance of Cont, Kukanov and Stoikov (2014), as a share of the volume at the best prices.
    bid_flow = (now[0] >= was[0]) * now[1] - (now[0] <= was[0]) * was[1]
    ask_flow = (now[2] <= was[2]) * now[3] - (now[2] >= was[2]) * was[3]
    flow = 2 * (bid_flow - ask_flow) / (now[1] + now[3] + was[1] + was[3])
    move = (now[0] + now[2] - was[0] - was[2]) / 2
    tape.sums[_QUOTE_FLOW_FAST] += weight * flow
    tape.sums[_QUOTE_FLOW] += weight * flow
    tape.sums[_MOVE_FAST] += weight * move
    tape.sums[_MOVE] += weight * move
    tape.sums[_CHANGES] += weight * (bid_flow != 0 or ask_flow != 0)
    tape.sums[_TRAVEL] += weight * abs(move)
    tape.sums[_TRAVEL_SLOW] += weight * abs(move)


@inlined
def _restart(tape: Record, ts: int) -> None:
    for i in range(SUMS):
        tape.sums[i] = i >= _UNSEEN
    tape.ts, tape.quoted_at, tape.quote[1] = ts, ts - 1, 0.0


@inlined
def _advance(tape: Record, ts: int) -> None:
    if ts > tape.ts:
        _fade(tape.sums, ts - tape.ts, tape.sums)
        tape.ts = ts


@inlined
def _fade(sums: Floats, nanoseconds: int, out: Floats) -> None:
    """Fade each sum over its window. Each window is a quarter of the next, so one exponential serves them all."""
    over_1024 = math.exp(-max(nanoseconds, 0) * (1 / (1024 * SECOND)))
    over_256 = over_1024**4
    over_64 = over_256**4
    over_16 = over_64**4
    over_4 = over_16**4 if over_16 > 1e-18 else 0.0  # denormal numbers are slow
    over_1 = over_4**4
    activities = (over_256, over_16, over_64, over_1024)
    factors = (over_4, over_1, over_16, over_1, over_64, *activities, *activities)
    for i in range(SUMS):
        out[i] = sums[i] * factors[i] if abs(sums[i]) > 1e-30 else 0.0


@kernel
def _observe(
    tapes: Records,
    ts: Ints,
    levels: Floats,
    state: Ints,
    trades: Records,
    times: Ints,
    start: Ints,
    finish: bool,
    scenes: Records,
    rows: Ints,
) -> None:
    tape, row, k = tapes[0], start[0], start[1]
    for i in range(len(times) + finish):
        now = times[i] if i < len(times) else 2**63 - 1
        while True:
            if k < len(trades) and trades[k].ts <= now and (row == len(ts) or trades[k].ts <= ts[row]):
                note_trade(tape, trades[k].ts, trades[k].sign, trades[k].size)
                k += 1
            elif row < len(ts) and ts[row] <= now:
                note_book(tape, ts[row], levels, row, int(state[row]))
                row += 1
            else:
                break
        if i < len(times):
            read_scene(tape, now, scenes[i])
            rows[i] = max(row - 1, 0)
    start[0], start[1] = row, k
