"""The compiled loops of the book builder.

Each side is a ladder of levels sorted with the best last, so that most changes move few of them. A level's key is its
price times its side's sign, which makes both sides ascend. Orders are chained twice: in their level's queue, and in a
hash bucket by id. Nothing here allocates: a loop stops when an array is full, and the caller grows it.
"""

import numpy as np

from lob_equilibrium_plugin.arrays import Bools, Floats, Ints, Record, Records, kernel
from lob_equilibrium_plugin.market.chunk import ASK, BID, PRICE, SECOND, SIZE
from lob_equilibrium_plugin.market.events import Action

ADD, CANCEL, FILL, MODIFY, DELETE, MATCH, TRADE, LEVEL_UPDATE, BEST, CLEAR, HALT, RESUME, _ = map(int, Action)
NONE = -1
SAME_PRICE = 1e-12  # relative: 15.929999999999999 is 15.93
DUST = 1e-9  # relative: what rounding leaves of a fractional size
# An auction crosses the book with many orders. A lost cancellation crosses it with a few, and for good.
STALE_ORDERS, STALE_STAMPS, STALE_ORDER_AFTER, STALE_LEVEL_AFTER = 3, 200, 60 * SECOND, SECOND

ORDER = np.dtype(
    [(name, "i8") for name in ("id", "crossed_at")]
    + [(name, "f8") for name in ("key", "size", "matched")]
    + [(name, "i4") for name in ("side", "ahead", "behind", "chain")]
)
LEVEL = np.dtype([("key", "f8"), ("size", "f8"), ("born", "i8"), ("orders", "i4"), ("last", "i4")])
_COUNTS = "depth ts used free births rows trades removals unknown stale invalid crossed_since crossed_stamp stamps"
_FLAGS = "wants_removals changed halted cleared began_midway"
STATE = np.dtype(
    [(name, "i8") for name in _COUNTS.split()]
    + [("levels", "i8", 2), ("filled_key", "f8", 2), ("filled", "u1", 2)]
    + [(name, "?") for name in _FLAGS.split()],
    align=True,
)


@kernel
def _bucket(buckets: Ints, order_id: int) -> int:
    mixed = np.uint64(order_id) * np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64(mixed >> np.uint64(32)) & (len(buckets) - 1))


@kernel
def _find_order(orders: Records, buckets: Ints, order_id: int) -> int:
    slot = np.int64(buckets[_bucket(buckets, order_id)])
    while slot != NONE and orders[slot].id != order_id:
        slot = orders[slot].chain
    return int(slot)


@kernel
def _forget_order(state: Record, orders: Records, buckets: Ints, slot: int) -> None:
    bucket = _bucket(buckets, orders[slot].id)
    before = buckets[bucket]
    if before == slot:
        buckets[bucket] = orders[slot].chain
    else:
        while orders[before].chain != slot:
            before = orders[before].chain
        orders[before].chain = orders[slot].chain
    orders[slot].size, orders[slot].chain, state.free = 0.0, state.free, slot


@kernel
def rehash(states: Records, orders: Records, buckets: Ints) -> None:
    for slot in range(states[0].used):
        if orders[slot].size > 0:
            bucket = _bucket(buckets, orders[slot].id)
            orders[slot].chain, buckets[bucket] = buckets[bucket], slot


@kernel
def _find_level(state: Record, ladders: Records, side: int, key: float) -> int:
    """Return the index of the first level at or better than `key`."""
    floor = key - abs(key) * SAME_PRICE
    high: int = state.levels[side]
    near = max(high - 16, 0)
    while high > near and ladders[side, high - 1].key >= floor:
        high -= 1
    low = 0 if high == near else high
    while low < high:
        middle = (low + high) >> 1
        if ladders[side, middle].key < floor:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _touch(state: Record, side: int, index: int) -> None:
    if index >= state.levels[side] - state.depth:
        state.changed = True


@kernel
def _is_at(state: Record, ladders: Records, side: int, index: int, key: float) -> bool:
    return bool(index < state.levels[side] and ladders[side, index].key <= key + abs(key) * SAME_PRICE)


@kernel
def _open_level(state: Record, ladders: Records, side: int, key: float) -> int:
    index = _find_level(state, ladders, side, key)
    if not _is_at(state, ladders, side, index, key):
        for moved in range(state.levels[side], index, -1):
            ladders[side, moved] = ladders[side, moved - 1]
        state.levels[side] += 1
        state.births += 1
        level = ladders[side, index]
        level.key, level.size, level.born, level.orders, level.last = key, 0.0, state.births, 0, NONE
    return index


@kernel
def _close_level(state: Record, orders: Records, buckets: Ints, ladders: Records, side: int, index: int) -> None:
    _touch(state, side, index)
    slot = np.int64(ladders[side, index].last)
    while slot != NONE:
        _forget_order(state, orders, buckets, int(slot))
        slot = orders[slot].ahead
    state.levels[side] -= 1
    for moved in range(index, state.levels[side]):
        ladders[side, moved] = ladders[side, moved + 1]


@kernel
def _add(
    state: Record, orders: Records, buckets: Ints, ladders: Records, order_id: int, side: int, key: float, size: float
) -> None:
    slot = state.free
    if slot == NONE:
        slot, state.used = state.used, state.used + 1
    else:
        state.free = orders[slot].chain
    index = _open_level(state, ladders, side, key)
    order, level, bucket = orders[slot], ladders[side, index], _bucket(buckets, order_id)
    order.id, order.side, order.key, order.size, order.matched = order_id, side, level.key, size, 0.0
    order.ahead, order.behind, order.chain = level.last, NONE, buckets[bucket]
    facing = state.levels[1 - side]
    order.crossed_at = state.ts if facing > 0 and key + ladders[1 - side, facing - 1].key >= 0 else NONE
    if level.last != NONE:
        orders[level.last].behind = slot
    buckets[bucket], level.last = slot, slot
    level.size += size
    level.orders += 1
    _touch(state, side, index)


@kernel
def _record_removal(
    state: Record, orders: Records, removals: Records, slot: int, total: float, size: float, filled: bool
) -> None:
    order, ahead = orders[slot], 0.0
    other = order.ahead
    while other != NONE:
        ahead += orders[other].size
        other = orders[other].ahead
    removal, sign = removals[state.removals], 1 - 2 * order.side
    removal.ts, removal.sign, removal.price, removal.size = state.ts, sign, sign * order.key, size
    removal.ahead, removal.filled = ahead, filled
    removal.behind = 0.0 if order.behind == NONE else max(total - ahead - order.size, 0.0)
    state.removals += 1


@kernel
def _reduce(
    state: Record, orders: Records, buckets: Ints, ladders: Records, removals: Records,
    slot: int, size: float, filled: bool,
) -> int:  # fmt: skip
    """Take volume from an order, and return its slot, or NONE if that was all of it."""
    order = orders[slot]
    side = np.int64(order.side)
    index = _find_level(state, ladders, int(side), order.key)
    level = ladders[side, index]
    size = order.size if size >= order.size * (1 - DUST) else size
    if state.wants_removals and not (filled and order.crossed_at == state.ts):
        _record_removal(state, orders, removals, slot, level.size, size, filled)
    _touch(state, int(side), index)
    level.size -= size
    order.size -= size
    if order.size > 0:
        return slot
    if order.ahead != NONE:
        orders[order.ahead].behind = order.behind
    if order.behind != NONE:
        orders[order.behind].ahead = order.ahead
    else:
        level.last = order.ahead
    level.orders -= 1
    _forget_order(state, orders, buckets, slot)
    if level.orders == 0:
        _close_level(state, orders, buckets, ladders, int(side), index)
    elif level.orders == 1:
        level.size = orders[level.last].size  # sheds the rounding of fractional sizes
    return NONE


@kernel
def _print(state: Record, trades: Records, sign: int, price: float, size: float) -> None:
    if (
        state.halted or state.crossed_since != NONE
    ):  # an auction's trades have no aggressor, and its fills come in pairs
        return
    trade = trades[state.trades]
    trade.ts, trade.sign, trade.price, trade.size = state.ts, sign, price, size
    state.trades += 1


@kernel
def _note_fill(state: Record, side: int, key: float) -> None:
    if not state.filled[side] or key < state.filled_key[side]:
        state.filled[side], state.filled_key[side] = True, key


@kernel
def _execute(
    state: Record, orders: Records, trades: Records, slot: int, action: int, sign: int, price: float, size: float
) -> None:
    """Account for a FILL or a MATCH, short of changing the book."""
    key, aggressor = sign * price, False
    if slot != NONE:
        order = orders[slot]
        sign, key, aggressor = 1 - 2 * order.side, order.key, order.crossed_at == state.ts
        price = price if price > 0 else sign * key
        if action == MATCH:
            if abs(price - sign * key) > price * SAME_PRICE:  # it was amended across the spread, and took liquidity
                return
            order.matched += size
    if sign != 0 and not aggressor and (slot != NONE or action == FILL):
        _note_fill(state, (1 - sign) >> 1, key)
    if action == FILL and not aggressor:
        _print(state, trades, -sign, price, size)


@kernel
def _order_event(
    state: Record, orders: Records, buckets: Ints, ladders: Records, trades: Records, removals: Records,
    action: int, order_id: int, sign: int, price: float, size: float,
) -> None:  # fmt: skip
    slot = _find_order(orders, buckets, order_id)
    if action in (FILL, MATCH):
        _execute(state, orders, trades, slot, action, sign, price, size)
    if slot == NONE:
        state.unknown += action != ADD and action != MATCH
    elif action != MATCH:
        order = orders[slot]
        sign = sign if action == ADD else 1 - 2 * order.side
        price = sign * order.key if action == MODIFY and np.isnan(price) else price
        size = order.size if action != ADD and np.isnan(size) else size
        moves = action == ADD or (action == MODIFY and abs(sign * price - order.key) > abs(order.key) * SAME_PRICE)
        keeps = _size_kept(order, action, size, moves)
        if order.matched > 0 and action != ADD:
            matched, order.matched = order.matched, 0.0
            taken = matched if action == MODIFY else min(matched, order.size - keeps)
            slot = _reduce(state, orders, buckets, ladders, removals, slot, taken, matched > 0)
        if slot != NONE and keeps > order.size * (1 + DUST):  # it grew, or an iceberg refilled
            keeps = 0.0
        if slot != NONE and keeps < order.size * (1 - DUST):
            slot = _reduce(state, orders, buckets, ladders, removals, slot, order.size - keeps, action == FILL)
    if slot == NONE and (action == ADD or (action == MODIFY and size != 0)):
        if sign != 0 and 0 < price < np.inf and 0 < size < np.inf:
            _add(state, orders, buckets, ladders, order_id, (1 - sign) >> 1, sign * price, size)
        else:
            state.invalid += 1


@kernel
def _size_kept(order: Record, action: int, size: float, moves: bool) -> float:
    if moves or action == DELETE or (action == CANCEL and size <= 0):
        return 0.0
    return max(size if action == MODIFY else order.size - max(size, 0.0), 0.0)


@kernel
def _level_event(
    state: Record, orders: Records, buckets: Ints, ladders: Records, action: int, sign: int, price: float, size: float
) -> None:
    if action != LEVEL_UPDATE:
        state.cleared = True
        for side in range(2):
            limit = sign * price if action == CLEAR and sign != 0 and 0 < price < np.inf else -np.inf
            keep = _find_level(state, ladders, side, limit) if sign != 2 * side - 1 else state.levels[side]
            while state.levels[side] > keep:
                _close_level(state, orders, buckets, ladders, side, state.levels[side] - 1)
    if action == CLEAR or (action == BEST and not size > 0):
        return
    side, key = (1 - sign) >> 1, sign * price
    if sign == 0 or not (0 < price < np.inf and 0 <= size < np.inf):
        state.invalid += 1
    elif size > 0:
        index = _open_level(state, ladders, side, key)
        if ladders[side, index].size != size:
            _touch(state, side, index)
        ladders[side, index].size = size
    else:
        index = _find_level(state, ladders, side, key)
        if _is_at(state, ladders, side, index, key):
            _close_level(state, orders, buckets, ladders, side, index)
        else:
            state.began_midway |= state.stamps == 0 and not state.cleared


@kernel
def _apply(
    state: Record, orders: Records, buckets: Ints, ladders: Records, trades: Records, removals: Records,
    action: int, order_id: int, sign: int, price: float, size: float,
) -> bool:  # fmt: skip
    """Apply an event, unless there may be no room for it."""
    if (state.free == NONE and state.used == len(orders)) or max(state.levels[0], state.levels[1]) == ladders.shape[1]:
        return False
    sign = (sign > 0) - (sign < 0)
    if action < TRADE:
        _order_event(state, orders, buckets, ladders, trades, removals, action, order_id, sign, price, size)
    elif action == TRADE:
        _print(state, trades, sign, price, size)
    elif action < HALT:
        _level_event(state, orders, buckets, ladders, action, sign, price, size)
    elif action <= RESUME:
        state.halted, state.changed = action == HALT, True
    return True


@kernel
def _is_crossed(state: Record, ladders: Records) -> bool:
    bids, asks = state.levels[BID], state.levels[ASK]
    return bool(bids > 0 and asks > 0 and ladders[BID, bids - 1].key + ladders[ASK, asks - 1].key >= 0)


@kernel
def _stale_side(state: Record, ladders: Records) -> int:
    """Return the side of a crossed book whose best level cannot really be there, or NONE."""
    bid, ask = ladders[BID, state.levels[BID] - 1], ladders[ASK, state.levels[ASK] - 1]
    older = BID if bid.born < ask.born else ASK
    best, facing = (bid.key, ask.key) if older == BID else (ask.key, bid.key)
    if state.filled[older] and state.filled_key[older] < best:  # a worse price traded, and this one did not
        return older
    patience = STALE_ORDER_AFTER if state.used else STALE_LEVEL_AFTER
    if state.crossed_since == NONE or (
        state.ts - state.crossed_since < patience and state.stamps - state.crossed_stamp < STALE_STAMPS
    ):
        return NONE
    crossing = 0
    for index in range(_find_level(state, ladders, older, -facing), state.levels[older]):
        crossing += ladders[older, index].orders
        if crossing > STALE_ORDERS:
            return NONE
    return older


@kernel
def _end_stamp(state: Record, orders: Records, buckets: Ints, ladders: Records) -> None:
    while _is_crossed(state, ladders) and not state.halted:
        side = _stale_side(state, ladders)
        if side == NONE:
            break
        _close_level(state, orders, buckets, ladders, side, state.levels[side] - 1)
        state.stale += 1
    if not _is_crossed(state, ladders):
        state.crossed_since = NONE
    elif state.crossed_since == NONE or state.halted:
        state.crossed_since, state.crossed_stamp = state.ts, state.stamps
    if state.stamps == 0 and state.births > 0:
        state.began_midway |= not state.cleared and min(state.levels[BID], state.levels[ASK]) == 0
    state.stamps += state.cleared or state.births > 0
    state.filled[BID] = state.filled[ASK] = False


@kernel
def count_stamps(events: Records) -> int:
    count = min(len(events), 1)
    for index in range(1, len(events)):
        count += events[index].ts != events[index - 1].ts
    return count


@kernel
def apply_all(
    states: Records, orders: Records, buckets: Ints, ladders: Records, trades: Records, removals: Records,
    events: Records, start: int, ts: Ints, levels: Floats, halted: Bools,
) -> int:  # fmt: skip
    """Apply events from `start`, writing a row at the end of each stamp that changed the top. Return how far it got."""
    state = states[0]
    for index in range(start, len(events)):
        event = events[index]
        state.ts = event.ts
        if not _apply(
            state, orders, buckets, ladders, trades, removals,
            event.action, event.order_id, event.sign, event.price, event.size,
        ):  # fmt: skip
            return index
        if index + 1 < len(events) and events[index + 1].ts == event.ts:
            continue
        _end_stamp(state, orders, buckets, ladders)
        if state.changed:
            ts[state.rows], halted[state.rows] = event.ts, state.halted
            copy_top(states, ladders, levels[:, :, :, state.rows])
            state.rows, state.changed = state.rows + 1, False
    return len(events)


@kernel
def apply_one(
    states: Records, orders: Records, buckets: Ints, ladders: Records, trades: Records, removals: Records,
    ts: int, action: int, order_id: int, sign: int, price: float, size: float,
) -> int:  # fmt: skip
    """Apply one event, and return how many removals it wrote, or NONE if there is no room."""
    state = states[0]
    if ts != state.ts:
        _end_stamp(state, orders, buckets, ladders)
    state.ts, state.trades, state.removals = ts, 0, 0
    applied = _apply(state, orders, buckets, ladders, trades, removals, action, order_id, sign, price, size)
    return int(state.removals) if applied else NONE


@kernel
def copy_top(states: Records, ladders: Records, levels: Floats) -> None:
    for side in range(2):
        count, sign = states[0].levels[side], 1.0 - 2 * side
        shown = min(count, levels.shape[2])
        for rank in range(shown):
            level = ladders[side, count - 1 - rank]
            levels[side, PRICE, rank], levels[side, SIZE, rank] = sign * level.key, level.size
        for rank in range(shown, levels.shape[2]):
            levels[side, PRICE, rank], levels[side, SIZE, rank] = np.nan, 0.0
