"""What a strategy can ask about its orders. The narrow questions cost a fraction of the whole row."""

import numpy as np

from lob_equilibrium_adapters.hftbacktest.state import Kit, kit_at
from lob_equilibrium_adapters.hftbacktest.sync import NONE, find_ticket, read_side
from lob_equilibrium_plugin.book.queue.position import look_around
from lob_equilibrium_plugin.book.status import GRID_TOLERANCE, INVALID, OFF_GRID, OK, order_status
from lob_equilibrium_plugin.compiled import Record, inlined, kernel
from lob_equilibrium_plugin.model.kernel import ESTIMATES, against_back, share_and_gain, volumes_ahead
from lob_equilibrium_plugin.replay import state as desk

_NO_ESTIMATES = (np.nan,) * len(ESTIMATES)


@kernel
def fair_value(address: int) -> float:
    kit = kit_at(address)
    return desk.fair_value(kit.constants, kit.desk, kit.state[0].now)


@kernel
def appraise(address: int, order_id: int) -> desk.Appraisal:
    kit = kit_at(address)
    state = kit.state[0]
    index = find_ticket(kit.tickets, state.count, order_id)
    if index == NONE:
        return INVALID, np.nan, False, _NO_ESTIMATES  # type: ignore[return-value]
    slot = kit.tickets[index].slot
    return desk.appraise_live(
        kit.constants, kit.table, kit.desk, kit.levels, kit.orders, kit.line, slot, state.now, state.horizon
    )


@kernel
def appraise_new(address: int, sign: int, price: float, size: float) -> desk.Appraisal:
    kit = kit_at(address)
    state, ticks = kit.state[0], price / kit.constants[0].tick
    if not (abs(sign) == 1 and 0 < ticks < 2.0**53 and 0 <= size < np.inf):
        return INVALID, np.nan, False, _NO_ESTIMATES  # type: ignore[return-value]
    if abs(ticks - np.rint(ticks)) > GRID_TOLERANCE:
        return OFF_GRID, np.nan, False, _NO_ESTIMATES  # type: ignore[return-value]
    wanted = sign, np.rint(ticks), size, np.nan
    read_side(kit.host[0], kit.spare_levels, sign, sign * wanted[1])
    return desk.appraise_new(
        kit.constants, kit.table, kit.desk, kit.spare_levels, kit.orders, kit.line, wanted, state.now, state.horizon
    )


@kernel
def queue_ahead(address: int, order_id: int) -> float:
    kit = kit_at(address)
    index = find_ticket(kit.tickets, kit.state[0].count, order_id)
    return np.nan if index == NONE else float(_place(kit, kit.tickets[index].slot).ahead)


@kernel
def order_value(address: int, order_id: int) -> float:
    return _values(kit_at(address), order_id)[0]


@kernel
def queue_value(address: int, order_id: int) -> float:
    return _values(kit_at(address), order_id)[1]


@inlined
def _values(kit: Kit, order_id: int) -> tuple[float, float]:
    state = kit.state[0]
    index = find_ticket(kit.tickets, state.count, order_id)
    if index == NONE:
        return np.nan, np.nan
    ticket = kit.tickets[index]
    if ticket.valued_at != state.version:
        ticket.order_value, ticket.queue_value = _worth(kit, ticket.slot)
        ticket.valued_at = state.version
    return ticket.order_value, ticket.queue_value


@inlined
def _worth(kit: Kit, slot: int) -> tuple[float, float]:
    """Return an order's value, and how far that exceeds its value at the back of its level."""
    model, state, seen, order = kit.constants[0], kit.state[0], kit.desk[0], _place(kit, slot)
    desk.read_desk(kit.constants, seen, state.now)
    if order_status(seen.scene, order) != OK:
        return np.nan, np.nan
    better, ahead, _ = volumes_ahead(model, seen.reading, order)
    share, gain = share_and_gain(model, kit.table, seen.reading, order, better, ahead, state.horizon)
    gain, lead = against_back(model, kit.table, seen.reading, order, state.horizon, share, gain)
    return share * gain * model.tick, lead * model.tick


@inlined
def _place(kit: Kit, slot: int) -> Record:
    order, placement = kit.orders[slot], kit.desk[0].placement
    placement.sign, placement.price, placement.size = order.sign, order.price, order.size
    placement.ahead = order.ahead if order.ahead < np.inf else np.nan
    look_around(placement, kit.levels, 0)
    desk.add_own_volume(placement, kit.orders, kit.line, slot)
    return placement
