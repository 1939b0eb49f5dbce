"""The compiled state of a replay, and the steps that change it. Hosts' compiled code calls these too.

Each step takes the address of a PinnedReplay. Prices are in ticks.
"""

from typing import NamedTuple

import numba
import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, FOREVER, PRICE, SIZE, side_of, sign_of
from lob_equilibrium_plugin.book.order_flow import MARKET_STATE, ORDER_FLOW_STATE, new_flow_state, note_book, note_trade
from lob_equilibrium_plugin.book.queue import tracker
from lob_equilibrium_plugin.book.queue.position import QUEUE_POSITION, look_along
from lob_equilibrium_plugin.book.queue.tracker import PriorityList
from lob_equilibrium_plugin.book.rebuild.apply import apply_one
from lob_equilibrium_plugin.book.rebuild.events import Action
from lob_equilibrium_plugin.book.rebuild.levels import copy_top
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Floats, Records, inlined, kernel
from lob_equilibrium_plugin.data.clean.prices import (
    CLEANING,
    NO_FAULT,
    OFF_GRID,
    clean_level,
    clean_trade,
    judge_book,
    new_cleaning,
    on_grid,
)
from lob_equilibrium_plugin.model.kernel import CONSTANTS
from lob_equilibrium_plugin.model.terms import FEATURES
from lob_equilibrium_plugin.pinned import Pinned, reader

LIVE = np.dtype(
    [
        ("cleaning", CLEANING),
        ("flow", ORDER_FLOW_STATE),
        ("seen_to", "f8", 2),  # by side, the price past which only the levels shown are known; NaN if all is known
        # The last question, and what it was answered from.
        ("is_read", "i8"),
        ("market_state", MARKET_STATE),
        ("features", FEATURES),
        ("position", QUEUE_POSITION),
    ]
)


class ReplayState(NamedTuple):
    constants: Records  # the model's
    table: Floats
    live: Records  # one LIVE
    levels: Floats  # the book, as one row
    own: PriorityList

    @classmethod
    def new(cls, constants: Records, table: Floats, depth: int, orders: Records) -> "ReplayState":
        live = np.zeros(1, LIVE)
        live["cleaning"], live["flow"], live["seen_to"] = new_cleaning(), new_flow_state(), np.nan
        return cls(constants, table, live, empty_levels(depth), PriorityList.empty(orders))


def empty_levels(depth: int) -> Floats:
    levels = np.zeros((2, 2, depth, 1))
    levels[:, PRICE] = np.nan
    return levels


BLANK = ReplayState.new(np.zeros(1, CONSTANTS), np.zeros((1,) * 5, np.float32), 1, tracker.new_orders(1, None))


class PinnedReplay(Pinned[ReplayState]):
    layout = numba.typeof(BLANK)


state_at = reader(PinnedReplay.layout)


@kernel
def first_off_grid(given: Floats, tick: float) -> float:
    """Return the first price among rows of (price, size) that is off the grid, or else NaN."""
    for i in range(len(given)):
        if clean_level(given[i, PRICE] / tick, given[i, SIZE])[2] == OFF_GRID:
            return float(given[i, PRICE])
    return np.nan


@kernel
def on_snapshot(address: int, ts: int, bids: Floats, asks: Floats) -> int:
    """Take in rows of (price, size), in price units, and return how many orders they filled."""
    state, depth = state_at(address), max(len(bids), len(asks))
    for side in range(2):
        count = _copy_side(bids if side == BID else asks, state.constants[0].tick, side, state.levels)
        # A side that is as deep as the snapshot may have been cut short.
        state.live[0].seen_to[side] = state.levels[side, PRICE, count - 1, 0] if 0 < count == depth else np.nan
    return on_book(address, ts, True)


@inlined
def _copy_side(given: Floats, tick: float, side: int, levels: Floats) -> int:
    """Write the quotes into a side, best first, and return their number."""
    count = 0
    for i in range(len(given)):
        price, size, _ = clean_level(given[i, PRICE] / tick, given[i, SIZE])
        if size == 0:
            continue
        rank = count
        while rank > 0 and sign_of(side) * (price - levels[side, PRICE, rank - 1, 0]) > 0:
            for column in range(2):
                levels[side, column, rank, 0] = levels[side, column, rank - 1, 0]
            rank -= 1
        levels[side, PRICE, rank, 0], levels[side, SIZE, rank, 0] = price, size
        count += 1
    for rank in range(count, levels.shape[2]):
        levels[side, PRICE, rank, 0], levels[side, SIZE, rank, 0] = np.nan, 0.0
    return count


@kernel
def on_book(address: int, ts: int, settled: bool) -> int:
    """Take in the book that `levels` now holds, and return how many orders it filled.

    A book that is not `settled`, being part of a snapshot, moves no queue.
    """
    state = state_at(address)
    live, levels = state.live[0], state.levels
    status = judge_book(live.cleaning, ts, levels[BID, PRICE, 0, 0], levels[ASK, PRICE, 0, 0], NO_FAULT, False)
    note_book(live.flow, ts, levels, 0, status)
    live.is_read = 0
    if not settled or status != Status.OK.value:
        return 0
    return tracker.on_book(state.own, ts, levels, 0, (live.seen_to[BID], live.seen_to[ASK]), False)


@kernel
def on_built_book(address: int, book_address: int, ts: int, settled: bool) -> int:
    """Take in a builder's book, as `on_book` does."""
    copy_top(book_address, state_at(address).levels)
    return on_book(address, ts, settled)


@kernel
def on_level(
    address: int, book_address: int, ts: int, level: tuple[int, float, float], last: bool, settled: bool
) -> int:
    """Set a builder's level, given as its sign, price and size, and take in its book. Hosts send millions of these.

    Return the orders filled, or a negative number if the update is not plainly valid or the builder must grow.
    """
    sign, ticks, size = level
    if not (on_grid(ticks) and 0 <= size < np.inf):
        return -1
    if apply_one(book_address, ts, Action.LEVEL.value, 0, sign, np.rint(ticks), size) < 0:
        return -1
    return on_built_book(address, book_address, ts, settled) if last else 0


@kernel
def on_removals(address: int, removals: Records) -> int:
    """Take in what an order event removed, and return how many orders it filled."""
    fills = 0
    for removal in removals:
        fills += tracker.on_removal(state_at(address).own, removal, True)
    return fills


@kernel
def on_trade(address: int, ts: int, sign: int, ticks: float, size: float) -> int:
    """Take in a trade with the aggressor's sign, or 0 to infer it, and return how many orders it filled."""
    state = state_at(address)
    live = state.live[0]
    sign, price = clean_trade(live.cleaning, ts, sign, ticks, size)
    if sign == 0:
        return 0
    note_trade(live.flow, ts, sign, size)
    live.is_read = 0
    return tracker.on_trade(state.own, ts, -sign, price, size, np.nan, True)


@kernel
def join_queue(address: int, index: int, ts: int, ahead: float) -> None:
    """Queue the order in slot `index`, whose sign, price, size and rule are set: at the back if `ahead` is NaN."""
    state = state_at(address)
    live, order = state.live[0], state.own.orders[index]
    order.done = True
    tracker.drop_finished(state.own, ts)
    _, level, _ = look_along(state.levels, 0, order.sign, order.price, live.seen_to[side_of(order.sign)])
    order.level = level if live.flow.status == Status.OK.value and not np.isnan(level) else np.inf
    order.ahead = order.level if np.isnan(ahead) else ahead
    order.level = max(order.level, order.ahead)
    order.placed, order.exposed_to, order.expires = ts, ts, FOREVER
    order.done, order.arrival_count = False, 0
    tracker.enlist(state.own, index)
