"""Where an order stands in a book."""

import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, SIZE
from lob_equilibrium_plugin.compiled import Floats, Ints, Record, Records, kernel

PLACEMENT = np.dtype(
    [
        ("sign", "i8"),
        ("price", "f8"),
        ("size", "f8"),
        ("ahead", "f8"),  # the volume ahead at its own price
        ("level", "f8"),  # all the volume at its price; NaN if that is out of sight
        ("better", "f8"),  # the visible volume at better prices
        ("unseen", "f8"),  # the ticks by which it lies past the deepest visible level
    ]
)


def place(
    levels: Floats,
    rows: Ints,
    sign: int | Ints,
    price: Floats,
    size: float | Floats = 0.0,
    ahead: float | Floats = np.nan,
) -> Records:
    """Place an order in each of the rows: at the back of its level where `ahead` is NaN."""
    orders = np.empty(len(rows), PLACEMENT)
    orders["sign"], orders["price"], orders["size"], orders["ahead"] = sign, price, size, ahead
    _place_all(orders, levels, rows)
    return orders


@kernel
def look_around(order: Record, levels: Floats, row: int) -> None:
    """Complete a placement from the book."""
    order.better, order.level, order.unseen = look_along(levels, row, order.sign, order.price)
    if np.isnan(order.ahead):
        order.ahead = order.level


@kernel
def look_along(levels: Floats, row: int, sign: int, price: float) -> tuple[float, float, float]:
    """Return the volume at better prices on an order's side, that at its price, and the ticks it lies out of sight.

    A side with a missing level is seen whole. Past the deepest level of a full one, nothing is known.
    """
    side, better, behind = BID if sign > 0 else ASK, 0.0, 0.0
    for level in range(levels.shape[2]):
        behind = sign * (levels[side, PRICE, level, row] - price)
        if not behind > 0:
            return better, levels[side, SIZE, level, row] if behind == 0 else 0.0, 0.0
        better += levels[side, SIZE, level, row]
    return better, np.nan, behind


@kernel
def _place_all(orders: Records, levels: Floats, rows: Ints) -> None:
    for i in range(len(orders)):
        look_around(orders[i], levels, rows[i])
