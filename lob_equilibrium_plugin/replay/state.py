"""The compiled state of a replay, and the steps that change and read it. Hosts' compiled code calls these too.

The state is four arrays: `desk` (one DESK record), `levels` (the book, as one row), and the tracker's `orders` and
`line`. Prices are in ticks.
"""

import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, SIZE, Action, BookState
from lob_equilibrium_plugin.book.order_flow import SCENE, TAPE, new_tape, note_book, note_trade, read_scene
from lob_equilibrium_plugin.book.queue.position import PLACEMENT, look_along, look_around
from lob_equilibrium_plugin.book.queue.tracker import close_ranks, enter_line, meet_book, meet_trade
from lob_equilibrium_plugin.book.rebuild.apply import apply_one
from lob_equilibrium_plugin.book.rebuild.levels import copy_top
from lob_equilibrium_plugin.book.status import GRID_TOLERANCE, OK, order_status
from lob_equilibrium_plugin.compiled import Floats, Ints, Record, Records, kernel
from lob_equilibrium_plugin.model.kernel import Estimates, estimate
from lob_equilibrium_plugin.model.terms import READING, read_market

DESK = np.dtype([("tape", TAPE), ("scene", SCENE), ("reading", READING), ("placement", PLACEMENT), ("is_read", "i8")])
_NO_ESTIMATES = (np.nan,) * 9

# A status, the volume ahead, whether the order is beyond the visible depth, and the estimates.
Appraisal = tuple[int, float, bool, Estimates]


def new_desk() -> Records:
    desk = np.zeros(1, DESK)
    desk["tape"] = new_tape()
    return desk


@kernel
def copy_snapshot(bids: Floats, asks: Floats, tick: float, levels: Floats) -> float:
    """Write rows of (price, size) into `levels`, best first. Return a price that is off the grid, or else NaN."""
    off_grid = np.nan
    for side in range(2):
        given, sign, count = bids if side == BID else asks, 1 if side == BID else -1, 0
        for i in range(len(given)):
            price, size, place = np.rint(given[i, 0] / tick), given[i, 1], count
            if not (0 < size < np.inf and 0 < price < np.inf):
                continue
            if abs(given[i, 0] / tick - price) > GRID_TOLERANCE:
                off_grid = given[i, 0]
            while place > 0 and sign * (price - levels[side, PRICE, place - 1, 0]) > 0:
                for field in range(2):
                    levels[side, field, place, 0] = levels[side, field, place - 1, 0]
                place -= 1
            levels[side, PRICE, place, 0], levels[side, SIZE, place, 0], count = price, size, count + 1
        for place in range(count, levels.shape[2]):
            levels[side, PRICE, place, 0], levels[side, SIZE, place, 0] = np.nan, 0.0
    return off_grid


@kernel
def take_book(desks: Records, levels: Floats, orders: Records, line: Ints, ts: int, settled: bool) -> int:
    """Take in the book that `levels` now holds, and return how many orders it filled.

    A book that is not `settled`, being part of a snapshot, moves no queue.
    """
    spread = levels[ASK, PRICE, 0, 0] - levels[BID, PRICE, 0, 0]
    state = BookState.OK.value if spread > 0 else BookState.ONE_SIDED.value
    if spread <= 0:
        state = BookState.LOCKED.value if spread == 0 else BookState.CROSSED.value
    note_book(desks[0].tape, ts, levels, 0, state)
    desks[0].is_read = 0
    return meet_book(orders, line, ts, levels, 0, False) if settled and state == OK else 0


@kernel
def take_level(
    states: Records, resting: Records, buckets: Ints, rungs: Records, trades: Records, removals: Records,
    desks: Records, levels: Floats, orders: Records, line: Ints,
    ts: int, sign: int, ticks: float, size: float, last: bool, settled: bool,
) -> int:  # fmt: skip
    """Update a builder's level and take in its book, in one call, as hosts send millions of these.

    Return the orders filled, or a negative number if the update is not plainly valid or the builder must grow.
    """
    price, book = np.rint(ticks), (states, resting, buckets, rungs, trades, removals)
    if not (abs(ticks - price) <= GRID_TOLERANCE and 0 <= size < np.inf and levels.shape[2] == states[0].depth):
        return -1
    if apply_one(*book, ts, Action.LEVEL.value, 0, sign, price, size) < 0:
        return -1
    if not last:
        return 0
    copy_top(states, rungs, levels[:, :, :, 0])
    return take_book(desks, levels, orders, line, ts, settled)


@kernel
def take_trade(desks: Records, orders: Records, line: Ints, ts: int, sign: int, price: float, size: float) -> int:
    """Take in a trade with the aggressor's sign, and return how many orders it filled."""
    note_trade(desks[0].tape, ts, sign, size)
    desks[0].is_read = 0
    return meet_trade(orders, line, ts, -sign, price, size, np.nan, True)


@kernel
def join_queue(desks: Records, levels: Floats, orders: Records, line: Ints, index: int, ts: int, ahead: float) -> None:
    """Queue the order in slot `index`, whose sign, price, size and rule are set: at the back if `ahead` is NaN."""
    order = orders[index]
    order.done = True
    close_ranks(orders, line, ts)
    level = look_along(levels, 0, order.sign, order.price)[1]
    order.level = level if desks[0].tape.state == OK and not np.isnan(level) else np.inf
    order.ahead = order.level if np.isnan(ahead) else ahead
    order.level = max(order.level, order.ahead)
    order.placed, order.exposed_to, order.expires = ts, ts, 2**63 - 1
    order.done, order.arrival_count = False, 0
    enter_line(orders, line, index)


@kernel
def read_desk(constants: Records, desk: Record, ts: int) -> int:
    """Bring the desk's scene and reading up to `ts`, and return the book's status."""
    if desk.is_read == 0 or desk.scene.ts != ts:
        read_scene(desk.tape, ts, desk.scene)
        if desk.scene.state == OK:
            read_market(constants[0].curves, constants[0].terms, desk.scene, desk.reading)
        desk.is_read = 1
    return int(desk.scene.state)


@kernel
def fair_value(constants: Records, desks: Records, ts: int) -> float:
    """Return the fair value in price units; NaN if the book is unusable."""
    if read_desk(constants, desks[0], ts) != OK:
        return np.nan
    return float((desks[0].reading.mid + desks[0].reading.shift) * constants[0].tick)


@kernel
def appraise_live(
    constants: Records,
    table: Floats,
    desks: Records,
    levels: Floats,
    orders: Records,
    line: Ints,
    index: int,
    ts: int,
    horizon: float,
) -> Appraisal:
    """Value a tracked order, behind the market's volume and that of our own orders with priority over it."""
    order, placement = orders[index], desks[0].placement
    placement.sign, placement.price, placement.size = order.sign, order.price, order.size - order.filled
    placement.ahead = order.ahead if order.ahead < np.inf else np.nan
    look_around(placement, levels, 0)
    add_own_volume(placement, orders, line, index)
    return _appraise(constants, table, desks[0], ts, horizon)


@kernel
def appraise_new(
    constants: Records,
    table: Floats,
    desks: Records,
    levels: Floats,
    orders: Records,
    line: Ints,
    wanted: tuple[int, float, float, float],
    ts: int,
    horizon: float,
) -> Appraisal:
    """Value an order that is not placed, given its sign, price, size and volume ahead (NaN for the back)."""
    placement = desks[0].placement
    placement.sign, placement.price, placement.size, placement.ahead = wanted
    look_around(placement, levels, 0)
    add_own_volume(placement, orders, line, -1)
    if not np.isnan(wanted[3]):
        placement.ahead = wanted[3]
    return _appraise(constants, table, desks[0], ts, horizon)


@kernel
def add_own_volume(placement: Record, orders: Records, line: Ints, index: int) -> None:
    side, is_ahead = BID if placement.sign > 0 else ASK, True
    for place in range(1, line[side, 0] + 1):
        other = orders[line[side, place]]
        if line[side, place] == index:
            is_ahead = False
        elif not other.done and other.price == placement.price:
            placement.level += other.size - other.filled
            placement.ahead += (other.size - other.filled) * is_ahead
        elif not other.done and is_ahead and placement.sign * (other.price - placement.price) > 0:
            placement.better += other.size - other.filled


@kernel
def _appraise(constants: Records, table: Floats, desk: Record, ts: int, horizon: float) -> Appraisal:
    usable = read_desk(constants, desk, ts) == OK
    order = desk.placement
    status = order_status(desk.scene, order)
    if status != OK:
        return status, order.ahead, usable and order.unseen > 0, (np.nan, *_NO_ESTIMATES)
    return status, order.ahead, order.unseen > 0, estimate(constants[0], table, desk.reading, order, horizon)
