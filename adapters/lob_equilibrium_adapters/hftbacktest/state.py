"""The arrays that a valuer holds, and a way to hand them all to a kernel as one address.

Passed by value they are some ninety words, and copying those would cost each call more than its work.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from lob_equilibrium_adapters.hftbacktest import ffi
from lob_equilibrium_plugin.book.batch import SIZE
from lob_equilibrium_plugin.book.queue import tracker
from lob_equilibrium_plugin.book.queue.cancel_rules import CancelRule
from lob_equilibrium_plugin.compiled import Floats, Ints, Records
from lob_equilibrium_plugin.model.kernel import CONSTANTS
from lob_equilibrium_plugin.replay import state as desk

STATE = np.dtype(
    [
        ("horizon", "f8"),
        ("max_age", "i8"),
        ("now", "i8"),  # the time as of which values are given
        ("fed_at", "i8"),  # the stamp of the last event taken in
        ("version", "i8"),  # rises whenever the answers may have changed
        ("count", "i8"),  # of the tickets in use, which come first
        ("reach", "f8", 2),  # by side, the price of the order farthest from the best, times its sign
    ]
)
TICKET = np.dtype(
    [
        *[(name, "i8") for name in ("order_id", "slot", "sign", "price", "valued_at")],
        *[(name, "f8") for name in ("quantity", "left", "order_value", "queue_value")],
    ]
)


class Kit(NamedTuple):
    """Everything that a valuer holds."""

    state: Records
    host: Records
    tickets: Records
    constants: Records
    table: Floats
    desk: Records
    levels: Floats  # read only as deep as our orders lie
    spare_levels: Floats  # for questions about orders that are not placed
    orders: Records
    line: Ints


def new_kit(depth: int, max_orders: int, rule: CancelRule) -> Kit:
    state, tickets = np.zeros(1, STATE), np.zeros(max_orders, TICKET)
    state["reach"], tickets["slot"] = np.inf, np.arange(max_orders)
    levels = np.full((2, 2, depth, 1), np.nan)
    levels[:, SIZE] = 0
    return Kit(
        state=state,
        host=np.zeros(1, ffi.HOST),
        tickets=tickets,
        constants=np.zeros(1, CONSTANTS),
        table=np.zeros((1,) * 5, np.float32),
        desk=desk.new_desk(),
        levels=levels,
        spare_levels=levels.copy(),
        orders=tracker.new_orders(max_orders, rule),
        line=np.zeros((2, max_orders + 1), np.int64),
    )


KIT = numba.typeof(new_kit(1, 1, CancelRule()))


@intrinsic  # type: ignore[untyped-decorator]
def address_of_kit(typing_context: Any, owner: Any) -> Any:
    """Return where a jitclass keeps its first field, a Kit. The address holds for as long as the owner lives."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.ptrtoint(
            context.make_helper(builder, owner, arguments[0]).data, context.get_value_type(numba.int64)
        )

    return numba.int64(owner), generate


@intrinsic  # type: ignore[untyped-decorator]
def kit_at(typing_context: Any, address: Any) -> Any:
    """Return the Kit at an address. For kernels only, which count no references."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.unpack_value(
            builder, KIT, builder.inttoptr(arguments[0], context.get_data_type(KIT).as_pointer())
        )

    return KIT(numba.int64), generate
