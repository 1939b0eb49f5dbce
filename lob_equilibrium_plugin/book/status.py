"""Why an order has no estimate."""

import numpy as np

from lob_equilibrium_plugin.compiled import Ints, Record, Records, kernel

GRID_TOLERANCE = 1e-3  # ticks by which a price may miss the grid

# A scene's states come first, in their own order.
STATUSES = (
    "ok",
    "crossed book",
    "locked book",
    "one-sided book",
    "trading halted",
    "outside hours",
    "book off the tick grid",
    "bad price in the book",
    "before the first book row",
    "stale book",
    "marketable",
    "price off the tick grid",
    "invalid order",
)
OK = 0
MARKETABLE, OFF_GRID, INVALID = range(len(STATUSES) - 3, len(STATUSES))


def order_statuses(scenes: Records, orders: Records) -> Ints:
    statuses = np.empty(len(orders), np.uint8)
    _status_all(scenes, orders, statuses)
    return statuses


@kernel
def order_status(scene: Record, order: Record) -> int:
    if scene.state != OK:
        return int(scene.state)
    return MARKETABLE if order.sign * (order.price - scene.quote[1 + order.sign]) >= 0 else OK


@kernel
def _status_all(scenes: Records, orders: Records, statuses: Ints) -> None:
    for i in range(len(orders)):
        statuses[i] = order_status(scenes[i], orders[i])
