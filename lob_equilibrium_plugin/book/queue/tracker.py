"""Follow resting orders through trades and book updates: the volume ahead of each, and its fills.

`orders` is an array of ORDER records. `line` lists the live ones by side, in priority order: line[side, 0] is their
number, and their indices follow. Our orders never change the market's data.
"""

import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, REMOVAL, SECOND, SIZE, BookState
from lob_equilibrium_plugin.book.queue.cancel_rules import (
    DUST,
    EXACT,
    REMEMBERED,
    RULES,
    CancelRule,
    cancelled_ahead,
    remember_arrival,
)
from lob_equilibrium_plugin.book.queue.position import look_along
from lob_equilibrium_plugin.book.sessions import Span
from lob_equilibrium_plugin.compiled import Floats, Ints, Record, Records, inlined, kernel

CAUSES = (None, "trade", "quote")
BY_TRADE, BY_QUOTE = 1, 2

ORDER = np.dtype(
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


def new_orders(count: int, rule: CancelRule | None) -> Records:
    """Return blank orders that follow a cancellation rule, or order-by-order data if it is None."""
    orders = np.zeros(count, ORDER)
    orders["rule"] = EXACT if rule is None else RULES.index(rule.name)
    orders["rule_parameter"] = (rule and rule.parameter) or 0
    return orders


def start_orders(placements: Records, placed: Ints, lifetime: float | Floats, rule: CancelRule | None) -> Records:
    """Return orders to track, from their placements. An `ahead` of NaN is the back of a level that is out of sight."""
    orders = new_orders(len(placements), rule)
    for field in ("sign", "price", "size"):
        orders[field] = placements[field]
    orders["ahead"] = np.nan_to_num(placements["ahead"], nan=np.inf)
    orders["level"] = np.maximum(np.nan_to_num(placements["level"], nan=np.inf), orders["ahead"])
    orders["placed"] = orders["exposed_to"] = placed
    orders["expires"] = placed + np.round(np.multiply(lifetime, SECOND)).astype(np.int64)
    return orders


def follow(orders: Records, span: Span, compete: bool) -> None:
    """Take orders, sorted by `placed`, through a span. Those that `compete` share the traded volume."""
    line = np.zeros((2, len(orders) + 1), np.int64)
    removals = np.empty(0, REMOVAL) if span.removals is None else span.removals
    _follow(orders, line, span.ts, span.levels, span.state, span.trades, removals, compete)


def waits(orders: Records) -> Floats:
    """Return the seconds to each complete fill; infinite where there has been none."""
    return np.where(orders["done"], (orders["last_fill"] - orders["placed"]) / SECOND, np.inf)


def markouts(orders: Records, span: Span, delay: int, known: Floats) -> Floats:
    """Bring up to date the gains against the mid `delay` seconds after each order's last fill; NaN until then."""
    due = np.where(orders["cause"] > 0, orders["last_fill"] + delay * SECOND, 0)
    mids = np.full(len(orders), np.nan)
    span.mark(due, mids)
    return np.where(due < span.ts[0], known, orders["sign"] * (mids - orders["price"]))


@kernel
def enter_line(orders: Records, line: Ints, index: int) -> None:
    """Put an order behind those of ours that have its price or a better one."""
    order = orders[index]
    side = BID if order.sign > 0 else ASK
    place = line[side, 0] + 1
    line[side, 0] = place
    while place > 1 and order.sign * (order.price - orders[line[side, place - 1]].price) > 0:
        line[side, place] = line[side, place - 1]
        place -= 1
    line[side, place] = index


@kernel
def close_ranks(orders: Records, line: Ints, ts: int) -> None:
    """Drop the orders that are done or have expired."""
    for side in range(2):
        kept = 0
        for place in range(1, line[side, 0] + 1):
            if _is_live(orders[line[side, place]], ts):
                kept += 1
                line[side, kept] = line[side, place]
        line[side, 0] = kept


@kernel
def meet_trade(
    orders: Records, line: Ints, ts: int, sign: int, price: float, size: float, depth: float, compete: bool
) -> int:
    """Apply a fill of the market's orders on the side of `sign`, and return how many of ours it filled.

    `depth` is the volume in front of the order that was hit, in order-by-order data; otherwise it is NaN.
    """
    side, taken, fills = BID if sign > 0 else ASK, 0.0, 0
    for place in range(1, line[side, 0] + 1):
        order = orders[line[side, place]]
        through = sign * (order.price - price)
        if through < 0:
            break
        if not _is_live(order, ts) or (order.rule == EXACT) == np.isnan(depth):
            continue
        eaten = 0.0 if through > 0 else min(max(order.ahead - (0.0 if np.isnan(depth) else depth), 0.0), size)
        dust = DUST * (size + (order.level if order.level < np.inf else 0.0))
        _move_up(order, ts, 0.0 if through > 0 else order.ahead - eaten)
        # The depth update that follows shows this volume gone; taking it off now keeps it from counting twice.
        order.level, order.unsynced = 0.0 if through > 0 else max(order.level - size, 0.0), True
        if size - eaten - taken > dust:
            quantity = _fill(order, ts, size - eaten - taken, dust, BY_TRADE)
            taken += quantity if compete else 0.0
            fills += 1
    return fills


@kernel
def meet_cancel(orders: Records, line: Ints, ts: int, sign: int, price: float, size: float, depth: float) -> None:
    """Apply a cancellation from order-by-order data, with `depth` in front of the order that left."""
    side = BID if sign > 0 else ASK
    for place in range(1, line[side, 0] + 1):
        order = orders[line[side, place]]
        if sign * (order.price - price) < 0:
            break
        if order.price == price and order.rule == EXACT and _is_live(order, ts):
            _thin(order, ts, order.ahead - min(max(order.ahead - depth, 0.0), size))


@kernel
def meet_book(orders: Records, line: Ints, ts: int, levels: Floats, row: int, compare: bool) -> int:
    """Apply a usable book row, and return how many of our orders the other side's quote filled.

    With `compare`, orders behind every price that changed since the row before are passed over.
    """
    fills = 0
    for side in range(2):
        if line[side, 0] == 0:
            continue
        sign = 1 if side == BID else -1
        opposite = sign * levels[1 - side, PRICE, 0, row]
        deepest = min(_deepest_change(levels, side, row), opposite) if compare else -np.inf
        for place in range(1, line[side, 0] + 1):
            order = orders[line[side, place]]
            if not _is_live(order, ts):
                continue
            if sign * order.price < deepest and not order.unsynced:
                break
            if sign * order.price >= opposite:
                _fill(order, ts, np.inf, 0.0, BY_QUOTE)
                fills += 1
            else:
                _meet_level(order, ts, look_along(levels, row, sign, order.price)[1])
    return fills


@inlined
def _deepest_change(levels: Floats, side: int, row: int) -> float:
    """Return the worst price that may differ from the row before, signed so that better is higher."""
    sign = 1 if side == BID else -1
    for level in range(levels.shape[2] - 1, -1, -1):
        was, now = levels[side, PRICE, level, row - 1], levels[side, PRICE, level, row]
        if levels[side, SIZE, level, row - 1] != levels[side, SIZE, level, row] or abs(was - now) > 0:
            return -np.inf if np.isnan(was + now) else float(min(sign * was, sign * now))
    return np.inf


@inlined
def _meet_level(order: Record, ts: int, size: float) -> None:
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
def _follow(
    orders: Records,
    line: Ints,
    ts: Ints,
    levels: Floats,
    state: Ints,
    trades: Records,
    removals: Records,
    compete: bool,
) -> None:
    never = 2**63 - 1
    row = k = r = waiting = 0
    compare, tidied = False, 0
    while row < len(ts) or k < len(trades) or r < len(removals):
        row_at, trade_at = ts[row] if row < len(ts) else never, trades[k].ts if k < len(trades) else never
        now = min(row_at, trade_at, removals[r].ts if r < len(removals) else never)
        while waiting < len(orders) and orders[waiting].placed < now:
            enter_line(orders, line, waiting)
            waiting, compare = waiting + 1, False
        if r < len(removals) and removals[r].ts == now:
            gone = removals[r]
            if gone.filled:
                meet_trade(orders, line, now, gone.sign, gone.price, gone.size, gone.ahead, compete)
            else:
                meet_cancel(orders, line, now, gone.sign, gone.price, gone.size, gone.ahead)
            r += 1
        elif trade_at == now:
            meet_trade(orders, line, now, -trades[k].sign, trades[k].price, trades[k].size, np.nan, compete)
            k += 1
        else:
            usable = state[row] == BookState.OK.value
            if usable:
                meet_book(orders, line, now, levels, row, compare)
            row, compare = row + 1, usable
            if row - tidied >= 16:
                close_ranks(orders, line, now)
                tidied = row


MARKOUT = 10  # seconds after a fill at which its gain is measured
