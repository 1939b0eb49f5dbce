"""What the audit can say of an order or of a fill."""

from enum import IntEnum

from lob_equilibrium_plugin.book.status import STATUSES

_OF_ORDERS = (
    "amended in place",
    "overfilled",
    "filled before it was placed",
    "ended before it was placed",
    "outlived the data",
    "filled long after it ended",
    "rejected",
    "closed with no time",
    "repeated",
    "filled beyond its limit",
    "fills do not add up",
    "known by its fills",
    "not triggered",
    "immediate or cancel",
    "auction",
    "pegged",
    "parent",
    "report",  # that only says how its order stands; the result leaves such rows out
)
ORDER_STATUSES = (*STATUSES, *_OF_ORDERS)
(
    AMENDED,
    OVERFILLED,
    FILLED_EARLY,
    ENDED_EARLY,
    OUTLIVED,
    FILLED_LATE,
    REJECTED,
    UNTIMED,
    REPEATED,
    BEYOND_LIMIT,
    UNRECONCILED,
    UNSEEN,
    UNTRIGGERED,
    IMMEDIATE,
    AUCTION,
    PEGGED,
    PARENT,
    REPORT,
) = range(len(STATUSES), len(ORDER_STATUSES))
OUTCOMES = (None, "live", "filled", "cancelled", "amended")
NO_ORDER = -1
ROUNDING = 1e-6  # of a size

FILL_STATUSES = ("ok", "invalid fill", "no such order", "wrong side", "repeated", "corrected", "busted", "bust")


class FillStatus(IntEnum):
    OK = 0
    INVALID = 1
    NO_ORDER = 2
    WRONG_SIDE = 3
    REPEATED = 4
    CORRECTED = 5
    BUSTED = 6
    BUST = 7  # the row that cancels another
