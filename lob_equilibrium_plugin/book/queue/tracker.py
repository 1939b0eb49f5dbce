"""Follow resting orders through trades and book updates: the volume ahead of each, and its fills.

Our orders never change the market's data.
"""

from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.book.batch import (
    DUST,
    FOREVER,
    PRICE,
    SECOND,
    SIZE,
    BatchArrays,
    side_of,
    sign_of,
)
from lob_equilibrium_plugin.book.queue.cancel_rules import (
    EXACT,
    REMEMBERED,
    RULES,
    CancelRule,
    cancelled_ahead,
    remember_arrival,
)
from lob_equilibrium_plugin.book.queue.position import look_along
from lob_equilibrium_plugin.book.sessions import SessionBatch
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Floats, Ints, Record, Records, inlined, kernel

MARKOUT = 10  # seconds after a fill at which its gain is measured
CAUSES = (None, "trade", "quote")
BY_TRADE, BY_QUOTE = 1, 2
_ROWS_BETWEEN_TIDYING = 16

OWN_ORDER = np.dtype(
    [
        ("sign", "i8"),
        ("price", "f8"),
        ("placed", "i8"),
        ("expires", "i8"),  # the last stamp at which it can fill
        ("done", "?"),
        ("unsynced", "?"),  # traded against since the last book row, which may then look unchanged
        ("size", "f8"),  # zero for an order of negligible size
        ("filled", "f8"),
        ("ahead", "f8"),  # the market's volume ahead at this price; infinite until the level has been seen
        ("level", "f8"),  # the level's size, less the trades since the last book row
        ("last_fill", "i8"),
        ("cause", "i8"),  # of the last fill
        ("thinned", "f8"),  # the volume ahead that cancelled
        ("exposure", "f8"),  # the volume ahead, integrated over nanoseconds up to `exposed_to`
        ("exposed_to", "i8"),
        ("rule", "i8"),
        ("rule_parameter", "f8"),
        ("arrival_count", "i8"),
        ("arrivals", "f8", REMEMBERED),
    ],
    align=True,
)


class PriorityList(NamedTuple):
    """Our orders, and which of them are live on each side: best price first, then oldest first."""

    orders: Records  # OWN_ORDER
    ranked: Ints  # [side, rank]: indices into `orders`
    counts: Ints  # [side]: the ranks in use

    @classmethod
    def empty(cls, orders: Records) -> "PriorityList":
        return cls(orders, np.zeros((2, len(orders)), np.int64), np.zeros(2, np.int64))

    def doubled(self) -> "PriorityList":
        """Return a copy with room for twice as many orders."""
        return PriorityList(np.tile(self.orders, 2), np.tile(self.ranked, 2), self.counts.copy())


def can_be_exact(has_order_ids: bool, has_fills: bool, has_trades: bool) -> bool:
    """Say whether a feed shows true queues. Where trades are known but no event is a fill, fills pass for cancels."""
    return has_order_ids and (has_fills or not has_trades)


def new_orders(count: int, rule: CancelRule | None) -> Records:
    """Return blank orders that follow a cancellation rule, or order-by-order data if it is None."""
    orders = np.zeros(count, OWN_ORDER)
    orders["rule"] = EXACT if rule is None else RULES.index(rule.name)
    orders["rule_parameter"] = (rule and rule.parameter) or 0
    return orders


def start_orders(positions: Records, placed: Ints, lifetime: float | Floats, rule: CancelRule | None) -> Records:
    """Return orders to track, from their positions. An `ahead` of NaN is the back of a level that is out of sight."""
    orders = new_orders(len(positions), rule)
    for field in ("sign", "price", "size"):
        orders[field] = positions[field]
    orders["ahead"] = np.nan_to_num(positions["ahead"], nan=np.inf)
    orders["level"] = np.maximum(np.nan_to_num(positions["level"], nan=np.inf), orders["ahead"])
    orders["placed"] = orders["exposed_to"] = placed
    orders["expires"] = placed + np.round(np.multiply(lifetime, SECOND)).astype(np.int64)
    return orders


def follow(orders: Records, batch: SessionBatch, compete: bool) -> None:
    """Take orders, sorted by `placed`, through a batch. Those that `compete` share the traded volume."""
    _follow(PriorityList.empty(orders), batch.arrays, compete)


def waits(orders: Records) -> Floats:
    """Return the seconds to each complete fill; infinite where there has been none."""
    return np.where(orders["done"], (orders["last_fill"] - orders["placed"]) / SECOND, np.inf)


def markouts(orders: Records, batch: SessionBatch, delay: int, known: Floats) -> Floats:
    """Bring up to date the gains against the mid `delay` seconds after each order's last fill; NaN until then."""
    due = np.where(orders["cause"] > 0, orders["last_fill"] + delay * SECOND, 0)
    mids = np.full(len(orders), np.nan)
    batch.mark(due, mids)
    return np.where(due < batch.ts[0], known, orders["sign"] * (mids - orders["price"]))


@kernel
def enlist(own: PriorityList, index: int) -> None:
    """Put an order behind those of ours that have its price or a better one."""
    order = own.orders[index]
    side = side_of(order.sign)
    rank = own.counts[side]
    own.counts[side] += 1
    while rank > 0 and order.sign * (order.price - order_ranked(own, side, rank - 1).price) > 0:
        own.ranked[side, rank] = own.ranked[side, rank - 1]
        rank -= 1
    own.ranked[side, rank] = index


@inlined
def order_ranked(own: PriorityList, side: int, rank: int) -> Record:
    return own.orders[own.ranked[side, rank]]


@kernel
def drop_finished(own: PriorityList, ts: int) -> None:
    """Drop the orders that are done or have expired."""
    for side in range(2):
        kept = 0
        for rank in range(own.counts[side]):
            if _is_live(order_ranked(own, side, rank), ts):
                own.ranked[side, kept] = own.ranked[side, rank]
                kept += 1
        own.counts[side] = kept


@kernel
def on_trade(own: PriorityList, ts: int, sign: int, price: float, size: float, depth: float, compete: bool) -> int:
    """Apply a fill of the market's orders on the side of `sign`, and return how many of ours it filled.

    `depth` is the volume in front of the order that was hit, in order-by-order data; otherwise it is NaN. Each of our
    orders at the price or better is offered

        size - what the trade took from ahead of it - what our earlier orders took
    """
    side, names_its_order = side_of(sign), not np.isnan(depth)
    taken_by_ours, fills = 0.0, 0
    for rank in range(own.counts[side]):
        order = order_ranked(own, side, rank)
        if sign * order.price < sign * price:
            break
        # An execution comes both as a print and as a removal, and each order heeds only one of them.
        if not _is_live(order, ts) or (order.rule == EXACT) != names_its_order:
            continue
        dust = DUST * (size + (order.level if order.level < np.inf else 0.0))
        taken_ahead = _trade_ahead(order, ts, price, size, depth if names_its_order else 0.0)
        offered = size - taken_ahead - taken_by_ours
        if offered > dust:
            quantity = _fill(order, ts, offered, dust, BY_TRADE)
            taken_by_ours += quantity if compete else 0.0
            fills += 1
    return fills


@inlined
def _trade_ahead(order: Record, ts: int, price: float, size: float, depth: float) -> float:
    """Take a trade off an order's queue, and return the part of it that was ahead."""
    order.unsynced = True
    if price != order.price:  # it traded through, so nothing is left at the order's price
        _move_up(order, ts, 0.0)
        order.level = 0.0
        return 0.0
    taken_ahead = _part_ahead(order, size, depth)
    _move_up(order, ts, order.ahead - taken_ahead)
    # The depth update that follows shows this volume gone; taking it off now keeps it from counting twice.
    order.level = max(order.level - size, 0.0)
    return taken_ahead


@inlined
def _part_ahead(order: Record, size: float, depth: float) -> float:
    """Return how much of some volume, which starts `depth` into the order's queue, lies ahead of the order."""
    return float(min(max(order.ahead - depth, 0.0), size))


@kernel
def on_removal(own: PriorityList, removal: Record, compete: bool) -> int:
    """Apply a fill or a cancellation from order-by-order data, and return how many of our orders it filled."""
    if removal.filled:
        return on_trade(own, removal.ts, removal.sign, removal.price, removal.size, removal.ahead, compete)
    on_cancel(own, removal)
    return 0


@inlined
def on_cancel(own: PriorityList, removal: Record) -> None:
    side = side_of(removal.sign)
    for rank in range(own.counts[side]):
        order = order_ranked(own, side, rank)
        if removal.sign * (order.price - removal.price) < 0:
            break
        if order.price == removal.price and order.rule == EXACT and _is_live(order, removal.ts):
            _thin(order, removal.ts, order.ahead - _part_ahead(order, removal.size, removal.ahead))


@kernel
def on_book(own: PriorityList, ts: int, levels: Floats, row: int, seen_to: tuple[float, float], compare: bool) -> int:
    """Apply a usable book row, and return how many of our orders the other side's quote filled.

    `seen_to` is as for `look_along`, by side. With `compare`, orders behind every price that changed since the row
    before are passed over.
    """
    fills = 0
    for side in range(2):
        if own.counts[side] == 0:
            continue
        sign = sign_of(side)
        opposite = sign * levels[1 - side, PRICE, 0, row]
        deepest = min(_deepest_change(levels, side, row), opposite) if compare else -np.inf
        for rank in range(own.counts[side]):
            order = order_ranked(own, side, rank)
            if not _is_live(order, ts):
                continue
            if sign * order.price < deepest and not order.unsynced:
                break
            if sign * order.price >= opposite:
                _fill(order, ts, np.inf, 0.0, BY_QUOTE)
                fills += 1
            else:
                _, level, _ = look_along(levels, row, sign, order.price, seen_to[side])
                _on_level(order, ts, level)
    return fills


@inlined
def _deepest_change(levels: Floats, side: int, row: int) -> float:
    """Return the worst price that may differ from the row before, signed so that better is higher."""
    sign = sign_of(side)
    for level in range(levels.shape[2] - 1, -1, -1):
        was, now = levels[side, PRICE, level, row - 1], levels[side, PRICE, level, row]
        if levels[side, SIZE, level, row - 1] != levels[side, SIZE, level, row] or abs(was - now) > 0:
            return -np.inf if np.isnan(was + now) else float(min(sign * was, sign * now))
    return np.inf


@inlined
def _on_level(order: Record, ts: int, size: float) -> None:
    order.unsynced = False
    if np.isnan(size) or size == order.level:
        return
    ahead = order.ahead
    if order.level < np.inf and ahead > 0:
        if size > order.level:
            remember_arrival(order, size - order.level)
        else:
            ahead -= cancelled_ahead(order, order.level - size)
    _thin(order, ts, max(min(ahead, size), 0.0))
    order.level = size


@inlined
def _thin(order: Record, ts: int, ahead: float) -> None:
    if order.ahead < np.inf:
        order.thinned += order.ahead - ahead
    _move_up(order, ts, ahead)


@inlined
def _move_up(order: Record, ts: int, ahead: float) -> None:
    if order.ahead < np.inf:
        order.exposure += order.ahead * (ts - order.exposed_to)
    order.ahead, order.exposed_to = ahead, ts


@inlined
def _fill(order: Record, ts: int, offered: float, dust: float, cause: int) -> float:
    left = order.size - order.filled
    order.done = offered >= left - dust
    order.filled = order.size if order.done else order.filled + offered
    order.last_fill, order.cause = ts, cause
    _move_up(order, ts, 0.0)
    return float(min(offered, left))


@inlined
def _is_live(order: Record, ts: int) -> bool:
    return bool(not order.done and ts <= order.expires)


@kernel
def _follow(own: PriorityList, batch: BatchArrays, compete: bool) -> None:
    """On equal stamps, removals come first, then trades, then the book, and last the orders placed at that stamp."""
    row = trade = removal = enlisted = 0
    compare = False
    while row < len(batch.ts) or trade < len(batch.trades) or removal < len(batch.removals):
        row_at = batch.ts[row] if row < len(batch.ts) else FOREVER
        trade_at, removal_at = _stamp_of(batch.trades, trade), _stamp_of(batch.removals, removal)
        now = min(row_at, trade_at, removal_at)
        while enlisted < len(own.orders) and own.orders[enlisted].placed < now:
            enlist(own, enlisted)
            enlisted, compare = enlisted + 1, False
        if removal_at == now:
            on_removal(own, batch.removals[removal], compete)
            removal += 1
        elif trade_at == now:
            printed = batch.trades[trade]
            on_trade(own, now, -printed.sign, printed.price, printed.size, np.nan, compete)
            trade += 1
        else:
            usable = batch.status[row] == Status.OK.value
            if usable:
                on_book(own, now, batch.levels, row, (np.nan, np.nan), compare)
            row, compare = row + 1, usable
            if row % _ROWS_BETWEEN_TIDYING == 0:
                drop_finished(own, now)


@inlined
def _stamp_of(events: Records, index: int) -> int:
    return int(events[index].ts) if index < len(events) else FOREVER
