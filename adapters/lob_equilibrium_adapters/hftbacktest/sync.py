"""Bring a valuer up to date with a running backtest: its trades, its book, and the strategy's own orders."""

import numba
import numpy as np
from hftbacktest.order import NEW, PARTIALLY_FILLED
from hftbacktest.types import BUY_EVENT, SELL_EVENT

from lob_equilibrium_adapters.hftbacktest import ffi as hbt
from lob_equilibrium_adapters.hftbacktest.ffi import host_kernel
from lob_equilibrium_adapters.hftbacktest.state import ValuerState, valuer_at
from lob_equilibrium_plugin.adapter_api.hosts import BID, DUST, PRICE, SIZE, Floats, Records
from lob_equilibrium_plugin.adapter_api.kernels import ASK, Record, inlined, join_queue, on_book, on_trade, side_of

NONE = -1
_AMENDING = 7  # the request of an order that shows its new terms before the exchange has them
_EMPTY = 2**62  # a best price beyond this, either way, marks an empty side
_WIDEST_SCAN = 4096  # ticks from the best price


@host_kernel
def update(address: int) -> bool:
    """Return False if there are more orders than tickets."""
    valuer = valuer_at(address)
    progress, host = valuer.progress[0], valuer.host[0]
    now = hbt.clock(host)
    if now == hbt.NOT_STARTED:
        return True
    changed = _take_trades(valuer, progress, host)
    fed_at = max(hbt.last_feed(host, now), progress.fed_at)
    moved = _read_book(host, valuer.replay.levels, progress.reach)
    # A trade alone is no news of the book, which would seem to have won back the volume that traded.
    if moved or fed_at > progress.fed_at:
        progress.fed_at = fed_at
        if on_book(progress.replay, fed_at, True):
            changed = _undo_fills(valuer)
    now, has_room = max(now, fed_at), True
    if not _orders_unchanged(valuer.tickets, progress.count, host):
        has_room, changed = _take_orders(address, now), True
    if changed or moved or now - progress.now > progress.max_age:
        progress.now, progress.version = now, progress.version + 1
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
    side, best, count, changed = side_of(sign), hbt.best_tick(host, sign), 0, False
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
def _take_trades(valuer: ValuerState, progress: Record, host: Record) -> bool:
    first, count = hbt.last_trades(host)
    for i in range(count):
        trade = hbt.event_at(first + i * hbt.EVENT_BYTES)
        progress.fed_at = max(trade.local_ts, progress.fed_at)
        sign = 1 if trade.ev & BUY_EVENT else -1 if trade.ev & SELL_EVENT else 0
        if on_trade(progress.replay, progress.fed_at, sign, trade.px / valuer.replay.constants[0].tick, trade.qty):
            _undo_fills(valuer)
    if count:
        hbt.clear_trades(host)
    return count > 0


@inlined
def _undo_fills(valuer: ValuerState) -> bool:
    """Only the host fills. An order that the tracker would have filled stays, at the front of its queue."""
    for index in range(valuer.progress[0].count):
        order = valuer.replay.own.orders[valuer.tickets[index].slot]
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


@host_kernel
def _take_orders(address: int, now: int) -> bool:
    valuer = valuer_at(address)
    _keep_standing_orders(address)
    newcomer = _oldest_newcomer(valuer)
    while newcomer and valuer.progress[0].count < len(valuer.tickets):
        _join(valuer, hbt.order_at(newcomer), now)
        newcomer = _oldest_newcomer(valuer)
    _keep_standing_orders(address)  # to sort the new tickets in
    _look_as_far_as_orders(valuer)
    return newcomer == 0


@host_kernel
def _keep_standing_orders(address: int) -> None:
    """Drop the tickets of orders that have ended or lost their priority, and sort the rest as the host does."""
    valuer = valuer_at(address)
    progress, tickets, host, kept = valuer.progress[0], valuer.tickets, valuer.host[0], 0
    hbt.start_walk(host)
    while hbt.step_walk(host):
        order = hbt.order_at(host.address)
        index = find_ticket(tickets, progress.count, numba.int64(order.order_id))
        if (
            index != NONE
            and _is_resting(order)
            and _keeps_place(tickets[index], valuer.replay.own.orders[tickets[index].slot], order)
        ):
            _swap(tickets, index, kept)
            kept += 1
    for index in range(kept, progress.count):
        valuer.replay.own.orders[tickets[index].slot].done = True
    progress.count = kept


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
def _oldest_newcomer(valuer: ValuerState) -> int:
    host, oldest, first = valuer.host[0], 0, (0, 0)
    hbt.start_walk(host)
    while hbt.step_walk(host):
        order = hbt.order_at(host.address)
        arrival = order.exch_timestamp, numba.int64(order.order_id)
        is_new = _is_resting(order) and find_ticket(valuer.tickets, valuer.progress[0].count, arrival[1]) == NONE
        if is_new and (oldest == 0 or arrival < first):
            oldest, first = host.address, arrival
    return oldest


@inlined
def _join(valuer: ValuerState, order: Record, now: int) -> None:
    ticket = valuer.tickets[valuer.progress[0].count]
    ticket.order_id, ticket.sign, ticket.price = numba.int64(order.order_id), order.side, order.price_tick
    ticket.quantity, ticket.left = order.qty, order.leaves_qty
    tracked = valuer.replay.own.orders[ticket.slot]
    tracked.sign, tracked.price, tracked.size, tracked.filled = ticket.sign, ticket.price, ticket.left, 0.0
    valuer.progress[0].count += 1
    read_side(valuer.host[0], valuer.replay.levels, ticket.sign, ticket.sign * tracked.price)
    join_queue(valuer.progress[0].replay, ticket.slot, now, np.nan)


@inlined
def _look_as_far_as_orders(valuer: ValuerState) -> None:
    progress = valuer.progress[0]
    progress.reach[BID] = progress.reach[ASK] = np.inf
    for index in range(progress.count):
        ticket = valuer.tickets[index]
        side = side_of(ticket.sign)
        progress.reach[side] = min(progress.reach[side], ticket.sign * ticket.price)
    _read_book(valuer.host[0], valuer.replay.levels, progress.reach)


@inlined
def _swap(tickets: Records, i: int, j: int) -> None:
    """The answers that tickets hold need not move, since a change in the orders outdates them all."""
    a, b = tickets[i], tickets[j]
    a.order_id, b.order_id, a.slot, b.slot = b.order_id, a.order_id, b.slot, a.slot
    a.sign, b.sign, a.price, b.price = b.sign, a.sign, b.price, a.price
    a.quantity, b.quantity, a.left, b.left = b.quantity, a.quantity, b.left, a.left
