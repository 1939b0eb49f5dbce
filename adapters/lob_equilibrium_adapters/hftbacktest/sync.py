"""Bring a desk up to date with a running backtest: its trades, its book, and the strategy's own orders."""

import numba
import numpy as np
from hftbacktest.order import NEW, PARTIALLY_FILLED
from hftbacktest.types import BUY_EVENT, SELL_EVENT

from lob_equilibrium_adapters.hftbacktest import ffi as hbt
from lob_equilibrium_adapters.hftbacktest.state import Kit, kit_at
from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, SIZE
from lob_equilibrium_plugin.book.queue.cancel_rules import DUST
from lob_equilibrium_plugin.book.status import GRID_TOLERANCE
from lob_equilibrium_plugin.compiled import Floats, Record, Records, inlined, kernel
from lob_equilibrium_plugin.replay import state as desk

NONE = -1
_AMENDING = 7  # the request of an order that shows its new terms before the exchange has them
_EMPTY = 2**62  # a best price beyond this, either way, marks an empty side
_WIDEST_SCAN = 4096  # ticks from the best price


@kernel
def update(address: int) -> bool:
    """Return False if there are more orders than tickets."""
    kit = kit_at(address)
    state, host = kit.state[0], kit.host[0]
    now = hbt.clock(host)
    if now == hbt.NOT_STARTED:
        return True
    changed = _take_trades(kit, state, host)
    fed_at = max(hbt.last_feed(host, now), state.fed_at)
    moved = _read_book(host, kit.levels, state.reach)
    # A trade alone is no news of the book, which would seem to have won back the volume that traded.
    if moved or fed_at > state.fed_at:
        state.fed_at = fed_at
        if desk.take_book(kit.desk, kit.levels, kit.orders, kit.line, fed_at, True):
            changed = _undo_fills(kit)
    now, has_room = max(now, fed_at), True
    if not _orders_unchanged(kit.tickets, state.count, host):
        has_room, changed = _take_orders(address, now), True
    if changed or moved or now - state.now > state.max_age:
        state.now, state.version = now, state.version + 1
    return has_room


@inlined
def find_ticket(tickets: Records, count: int, order_id: int) -> int:
    for index in range(count):
        if tickets[index].order_id == order_id:
            return index
    return NONE


@inlined
def read_side(host: Record, levels: Floats, sign: int, reach: float) -> bool:
    """Copy a side from its best price to `reach`, a price times its sign, and return whether the copy changed."""
    side, best, count, changed = BID if sign > 0 else ASK, hbt.best_tick(host, sign), 0, False
    tick = best
    while -_EMPTY < tick < _EMPTY:
        size = hbt.size_at(host, sign, tick)
        if size > 0:
            changed |= levels[side, PRICE, count, 0] != tick or levels[side, SIZE, count, 0] != size
            levels[side, PRICE, count, 0], levels[side, SIZE, count, 0], count = tick, size, count + 1
        if count == levels.shape[2] or sign * tick <= reach:
            break
        tick = tick - sign if sign * (best - tick) < _WIDEST_SCAN else sign * int(reach)
    if count < levels.shape[2]:
        changed |= levels[side, SIZE, count, 0] != 0
        levels[side, PRICE, count, 0], levels[side, SIZE, count, 0] = np.nan, 0.0
    return bool(changed)


@inlined
def _read_book(host: Record, levels: Floats, reach: Floats) -> bool:
    return read_side(host, levels, 1, reach[BID]) | read_side(host, levels, -1, reach[ASK])


@inlined
def _take_trades(kit: Kit, state: Record, host: Record) -> bool:
    first, count = hbt.last_trades(host)
    for i in range(count):
        trade = hbt.event_at(first + i * hbt.EVENT_BYTES)
        price, state.fed_at = trade.px / kit.constants[0].tick, max(trade.local_ts, state.fed_at)
        price = np.rint(price) if abs(price - np.rint(price)) <= GRID_TOLERANCE else price
        sign = 1 if trade.ev & BUY_EVENT else -1 if trade.ev & SELL_EVENT else _aggressor(kit.levels, price)
        if (
            sign
            and trade.qty > 0
            and desk.take_trade(kit.desk, kit.orders, kit.line, state.fed_at, sign, price, trade.qty)
        ):
            _undo_fills(kit)
    if count:
        hbt.clear_trades(host)
    return count > 0


@inlined
def _aggressor(levels: Floats, price: float) -> int:
    mid = (levels[BID, PRICE, 0, 0] + levels[ASK, PRICE, 0, 0]) / 2
    return 1 if price > mid else -1 if price < mid else 0


@inlined
def _undo_fills(kit: Kit) -> bool:
    """Only the host fills. An order that the tracker would have filled stays, at the front of its queue."""
    for index in range(kit.state[0].count):
        order = kit.orders[kit.tickets[index].slot]
        order.filled, order.done = 0.0, False
    return True


@inlined
def _is_resting(order: Record) -> bool:
    return bool(order.status == NEW or order.status == PARTIALLY_FILLED)


@inlined
def _orders_unchanged(tickets: Records, count: int, host: Record) -> bool:
    """Compare the host's orders with the tickets, which are kept in the order that the host lists them."""
    seen, same = 0, True
    hbt.start_walk(host)
    while hbt.step_walk(host):
        order = hbt.order_at(host.address)
        if _is_resting(order):
            ticket = tickets[min(seen, len(tickets) - 1)]
            same &= ticket.order_id == numba.int64(order.order_id) and ticket.sign == order.side
            terms = order.price_tick, order.qty, order.leaves_qty
            same &= order.req == _AMENDING or terms == (ticket.price, ticket.quantity, ticket.left)
            seen += 1
    return same and seen == count


@kernel
def _take_orders(address: int, now: int) -> bool:
    kit = kit_at(address)
    _keep_standing_orders(address)
    newcomer = _oldest_newcomer(kit)
    while newcomer and kit.state[0].count < len(kit.tickets):
        _join(kit, hbt.order_at(newcomer), now)
        newcomer = _oldest_newcomer(kit)
    _keep_standing_orders(address)  # to sort the new tickets in
    _look_as_far_as_orders(kit)
    return newcomer == 0


@kernel
def _keep_standing_orders(address: int) -> None:
    """Drop the tickets of orders that have ended or lost their priority, and sort the rest as the host does."""
    kit = kit_at(address)
    state, tickets, host, kept = kit.state[0], kit.tickets, kit.host[0], 0
    hbt.start_walk(host)
    while hbt.step_walk(host):
        order = hbt.order_at(host.address)
        index = find_ticket(tickets, state.count, numba.int64(order.order_id))
        if (
            index != NONE
            and _is_resting(order)
            and _keeps_place(tickets[index], kit.orders[tickets[index].slot], order)
        ):
            _swap(tickets, index, kept)
            kept += 1
    for index in range(kept, state.count):
        kit.orders[tickets[index].slot].done = True
    state.count = kept


@inlined
def _keeps_place(ticket: Record, tracked: Record, order: Record) -> bool:
    if order.req == _AMENDING:
        return True
    # After an increase the host requeues the order, yet leaves its `leaves_qty` as it was.
    wanted = order.leaves_qty if order.qty == ticket.quantity else order.qty
    if order.side != ticket.sign or order.price_tick != ticket.price or wanted > ticket.left * (1 + DUST):
        return False
    if order.leaves_qty < ticket.left and order.qty == ticket.quantity:  # a partial fill, so nothing is ahead
        tracked.ahead = 0.0
    ticket.quantity, ticket.left, tracked.size = order.qty, order.leaves_qty, order.leaves_qty
    return True


@inlined
def _oldest_newcomer(kit: Kit) -> int:
    host, oldest, first = kit.host[0], 0, (0, 0)
    hbt.start_walk(host)
    while hbt.step_walk(host):
        order = hbt.order_at(host.address)
        arrival = order.exch_timestamp, numba.int64(order.order_id)
        is_new = _is_resting(order) and find_ticket(kit.tickets, kit.state[0].count, arrival[1]) == NONE
        if is_new and (oldest == 0 or arrival < first):
            oldest, first = host.address, arrival
    return oldest


@inlined
def _join(kit: Kit, order: Record, now: int) -> None:
    ticket = kit.tickets[kit.state[0].count]
    ticket.order_id, ticket.sign, ticket.price = numba.int64(order.order_id), order.side, order.price_tick
    ticket.quantity, ticket.left = order.qty, order.leaves_qty
    tracked = kit.orders[ticket.slot]
    tracked.sign, tracked.price, tracked.size, tracked.filled = ticket.sign, ticket.price, ticket.left, 0.0
    kit.state[0].count += 1
    read_side(kit.host[0], kit.levels, ticket.sign, ticket.sign * tracked.price)
    desk.join_queue(kit.desk, kit.levels, kit.orders, kit.line, ticket.slot, now, np.nan)


@inlined
def _look_as_far_as_orders(kit: Kit) -> None:
    state = kit.state[0]
    state.reach[BID] = state.reach[ASK] = np.inf
    for index in range(state.count):
        ticket = kit.tickets[index]
        side = BID if ticket.sign > 0 else ASK
        state.reach[side] = min(state.reach[side], ticket.sign * ticket.price)
    _read_book(kit.host[0], kit.levels, state.reach)


@inlined
def _swap(tickets: Records, i: int, j: int) -> None:
    """The answers that tickets hold need not move, since a change in the orders outdates them all."""
    a, b = tickets[i], tickets[j]
    a.order_id, b.order_id, a.slot, b.slot = b.order_id, a.order_id, b.slot, a.slot
    a.sign, b.sign, a.price, b.price = b.sign, a.sign, b.price, a.price
    a.quantity, b.quantity, a.left, b.left = b.quantity, a.quantity, b.left, a.left
