"""Find which orders left while a feed was away, from the snapshot with ids that follows the gap."""

import numpy as np

from lob_equilibrium_plugin.book.batch import DUST, REMOVAL, sign_of
from lob_equilibrium_plugin.book.rebuild.levels import NONE, Book, BookArrays, find_order
from lob_equilibrium_plugin.compiled import Record, Records, inlined, kernel


def orders_lost(before: BookArrays, after: BookArrays, ts: int) -> Records:
    """Return the REMOVAL records that take one book's queues to the other's.

    If no order survives, the ids have been dealt afresh and say nothing, so there are none.
    """
    removals = np.empty(before.states[0]["used"], REMOVAL)
    count, survivors = _compare(before, after, ts, removals)
    return removals[: count if survivors else 0]


@kernel
def _compare(before: BookArrays, arrays: BookArrays, ts: int, removals: Records) -> tuple[int, int]:
    """Each queue is walked from its back, so that no removal shifts the volume ahead of a later one."""
    after, count, survivors = Book(arrays.states[0], *arrays[1:]), 0, 0
    for side in range(2):
        for level in before.ladders[side, : before.states[0].levels[side]]:
            slot, behind = np.int64(level.last), 0.0
            while slot != NONE:
                order = before.orders[slot]
                kept = _size_kept(after, order)
                if kept < order.size * (1 - DUST):
                    removal = removals[count]
                    removal.ts, removal.sign, removal.price = ts, sign_of(side), sign_of(side) * order.key
                    removal.ahead = 0.0 if order.ahead == NONE else max(level.size - behind - order.size, 0.0)
                    removal.size, removal.behind, removal.filled = order.size - kept, behind, False
                    count += 1
                slot, behind, survivors = order.ahead, behind + order.size, survivors + (kept > 0)
    return count, survivors


@inlined
def _size_kept(after: Book, order: Record) -> float:
    """An order keeps its place only if it is at its old price, and has not grown."""
    slot = find_order(after, order.id)
    if slot == NONE or after.orders[slot].key != order.key or after.orders[slot].size > order.size * (1 + DUST):
        return 0.0
    return float(after.orders[slot].size)
