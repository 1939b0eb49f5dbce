"""Run a replay through a batch, until an order fills or an algorithm wants a change. Prices are in ticks.

Nearly every question is answered with "no change", and here that costs no call into Python.
"""

from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.book.batch import A_REMOVAL, A_TRADE, FOREVER, PRICE, SECOND, BatchArrays, side_of
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Record, Records, copy_record, inlined, kernel
from lob_equilibrium_plugin.decisions.rule import QUESTION
from lob_equilibrium_plugin.execution.algos import MODEL, USERS, is_a_change, simple_wish
from lob_equilibrium_plugin.replay import advice
from lob_equilibrium_plugin.replay.advice import Workings
from lob_equilibrium_plugin.replay.queries import NO_ORDER, read_market
from lob_equilibrium_plugin.replay.state import FILLED, follow_book, follow_trade, on_removals, state_at

TIME_IS_UP, HAS_FILLED, WANTS_A_CHANGE = range(3)

# The batch's next entry and its last book row; when the algorithm is next asked, and the first slice that wants a
# change.
CURSOR = np.dtype([("next", "i8"), ("row", "i8"), ("next_question", "i8"), ("slice", "i8")])
# A slice that is waiting for its next question.
WATCHED = np.dtype(
    [
        ("question", QUESTION),
        ("deadline", "i8"),
        ("last_call", "i8"),
        ("alpha_per_second", "f8"),
        ("slot", "i8"),
    ]
)


class Watch(NamedTuple):
    kind: int  # of algorithm; USERS for any that only Python can ask
    every: int
    prospects: int
    cursors: Records  # one CURSOR
    workings: Workings


@kernel
def run_until(address: int, batch: BatchArrays, watch: Watch, watched: Records, until: int) -> tuple[int, int]:
    """Return why it stopped, and when. Questions come after the events of their timestamp, and only before `until`."""
    cursor = watch.cursors[0]
    while True:
        question_at = cursor.next_question if len(watched) else FOREVER
        while cursor.next < len(batch.timeline) and batch.timeline[cursor.next].ts <= min(question_at, until):
            event = batch.timeline[cursor.next]
            cursor.next += 1
            if _apply(address, batch, event, cursor) & FILLED:
                return HAS_FILLED, event.ts
        if question_at >= until:
            return TIME_IS_UP, until
        cursor.next_question += watch.every
        if _any_wants(address, watch, watched, question_at):
            return WANTS_A_CHANGE, question_at


@inlined
def _apply(address: int, batch: BatchArrays, event: Record, cursor: Record) -> int:
    state = state_at(address)
    if event.kind == A_REMOVAL:
        return on_removals(address, batch.removals[event.index : event.index + 1])
    if event.kind == A_TRADE:
        copy_record(state.live[0].trade, batch.trades[event.index])
        return follow_trade(address)
    cursor.row = event.index
    for side in range(2):
        for field in range(2):
            for level in range(batch.levels.shape[2]):
                state.levels[side, field, level, 0] = batch.levels[side, field, level, event.index]
    return follow_book(address, event.ts, int(batch.status[event.index]), True)


@inlined
def _any_wants(address: int, watch: Watch, watched: Records, ts: int) -> bool:
    if read_market(address, ts) != Status.OK.value:
        return False
    for index, piece in enumerate(watched):
        if watch.kind == USERS or ts >= piece.last_call or _wants(address, watch, piece, ts):
            watch.cursors[0].slice = index
            return True
    return False


@inlined
def _wants(address: int, watch: Watch, piece: Record, ts: int) -> bool:
    state, sign = state_at(address), piece.question.sign
    resting = np.nan if piece.slot == NO_ORDER else state.own.orders[piece.slot].price
    if watch.kind < MODEL:
        action, price = simple_wish(watch.kind, sign, resting, state.levels[side_of(sign), PRICE, 0, 0])
        return is_a_change(action, price, resting)
    questions, options, positions = watch.workings
    copy_record(questions[0], piece.question)
    questions[0].seconds = (piece.deadline - ts) / SECOND
    questions[0].alpha = piece.alpha_per_second * questions[0].seconds
    advice.propose(address, piece.slot, ts, questions, options)
    action, _, price, _ = advice.weigh_by_the_model(address, watch.prospects, piece.slot, questions, options, positions)
    return is_a_change(action, price, resting)
