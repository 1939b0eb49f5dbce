"""A stretch of clean market data in ticks: what calibration and evaluation work on."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lob_equilibrium_plugin.compiled import Floats, Ints, Records

SECOND = 10**9
BID, ASK = 0, 1
PRICE, SIZE = 0, 1

# `sign` is the aggressor's: 1 for a buy, -1 for a sell. A print between ticks has a fractional price.
TRADE = np.dtype([("ts", "i8"), ("sign", "i8"), ("price", "f8"), ("size", "f8")])

# Volume leaving a queue in order-by-order data, by a fill or a cancellation. `sign` is the resting order's.
# `ahead` and `behind` are the volumes of the other orders at its price, just before it left.
REMOVAL = np.dtype(
    [("ts", "i8"), ("sign", "i8"), ("price", "f8"), ("size", "f8"), ("ahead", "f8"), ("behind", "f8"), ("filled", "?")],
    align=True,
)


class BookState(IntEnum):
    """Whether a book row can be used, and why not."""

    OK = 0
    CROSSED = 1
    LOCKED = 2
    ONE_SIDED = 3
    HALTED = 4  # halts and auctions
    OUTSIDE_HOURS = 5
    OTHER_TICK = 6
    BAD_PRICE = 7


@dataclass(frozen=True)
class Chunk:
    """Book rows, trades and removals, each in time order and all later than those of the chunk before.

    A stamp never spans two chunks, and has at most one book row: its last. Any of the three parts may be empty.
    All arrays are C-contiguous and writable, so that each kernel is compiled once.
    """

    ts: Ints  # int64 nanoseconds since the epoch, UTC
    levels: Floats  # float64 [BID or ASK, PRICE or SIZE, level, row]; whole ticks; a missing level is NaN with size 0
    state: Ints  # a uint8 BookState per row; unusable rows stay, as they end the row before
    trades: Records  # TRADE
    removals: Records | None = None  # REMOVAL; None unless the data is order by order


EVENT = np.dtype([("ts", "i8"), ("action", "i8"), ("order_id", "i8"), ("sign", "i8"), ("price", "f8"), ("size", "f8")])


class Action(IntEnum):
    """What an event does. Its sign is that of the resting side, except on a TRADE."""

    ADD = 1  # an order joins the back of its level
    CANCEL = 2  # an order loses `size`, or all of it if `size` is not positive
    FILL = 3  # an order trades `size`, which leaves the book and is a trade
    MODIFY = 4  # an order takes a new price and size; it keeps its place only if it just shrinks
    DELETE = 5  # an order leaves, whatever `size` says
    MATCH = 6  # an order has traded `size`, which its next CANCEL, MODIFY or DELETE removes; a TRADE reports the volume
    TRADE = 7  # a print that changes no order; its sign is the aggressor's, or 0
    LEVEL = 8  # the total at a price becomes `size`
    BEST = 9  # a side becomes this one level
    CLEAR = 10  # a side empties (both for sign 0), from its best up to `price` if there is one
    RESET = 11  # the book empties, though the real one does not: no snapshot follows
    HALT = 12
    RESUME = 13
    NONE = 14  # changes nothing, though it may end a message


ACTIONS = {
    **{action.name.lower(): action for action in Action},
    **dict.fromkeys(("a", "new", "insert", "submit", "open"), Action.ADD),
    **dict.fromkeys(("c", "cancelled", "canceled", "reduce"), Action.CANCEL),
    **dict.fromkeys(("f", "e", "filled", "execute", "executed", "execution"), Action.FILL),
    **dict.fromkeys(("m", "u", "update", "amend", "replace", "change"), Action.MODIFY),
    **dict.fromkeys(("d", "remove"), Action.DELETE),
    "t": Action.TRADE,
    "r": Action.CLEAR,
}
