"""What the words in a table of orders or fills mean. Each function takes a word in lower case."""

import re
from collections.abc import Mapping
from enum import IntEnum, IntFlag

from lob_equilibrium_plugin.checks import SIDES, plain_side

MAKER, TAKER, IN_AN_AUCTION = 1, -1, 2


class State(IntEnum):
    UNKNOWN = 0
    OPEN = 1
    PART_FILLED = 2
    PENDING = 3  # a request to cancel or replace it has not been answered
    REPLACED = 4
    FILLED = 5
    CLOSED = 6  # filled or not
    CANCELLED = 7
    REJECTED = 8


class OrderTerms(IntFlag):
    """An order's type and time in force."""

    LIMIT = 1
    MARKET = 2
    STOP = 4  # triggered by a move against it: a rise, for a buy
    IF_TOUCHED = 8  # triggered by a move in its favour
    TRAILING = 16
    PEGGED = 32
    AUCTION = 64
    IMMEDIATE = 128
    POST_ONLY = 256
    DAY = 512
    UNTIL_CANCELLED = 1024


TRIGGERED = OrderTerms.STOP | OrderTerms.IF_TOUCHED | OrderTerms.TRAILING


class FillKind(IntEnum):
    TRADE = 0
    DOUBTFUL = 1  # "cancelled" or "reversal", which may be said of the fill, or of its order or position
    CORRECTED = 2  # which may be said of the old row or of the new
    CORRECTION = 3
    BUST = 4
    NOT_A_FILL = 5


# In each of these, the first pattern that is found wins.
_STATES = {
    State.PENDING: r"pending.?(cancel|replace|update)|cancel.?pending|cancel+ing",
    State.REJECTED: r"reject|denied|invalid|fail|error|inactive",
    State.CANCELLED: r"cancel|expir|done.?for|kill|delet|withdraw",
    State.REPLACED: r"replaced|amended|modified",
    State.PART_FILLED: r"part",
    State.OPEN: r"new|open|accept|submit|pending|initiali|trigger|emulated|released|live|work|active|held|unfilled"
    r"|restated|suspended|stopped",
    State.FILLED: r"fill|executed|traded",
    State.CLOSED: r"closed|complete|done|calculated|finished",
}
_FILL_KINDS = {
    FillKind.BUST: r"bust|(trade|share).?cancel|cancel+ed.?trade|void|broken|\(ca\.?\)",
    FillKind.CORRECTED: r"^corrected$",
    FillKind.CORRECTION: r"correct",
    FillKind.NOT_A_FILL: r"funding|settlement|delivery|dividend|transfer|deposit|withdrawal|book.?trade|order.?status",
    FillKind.DOUBTFUL: r"^cancel+(ed)?$|revers",
}
_LIQUIDITY = {
    IN_AN_AUCTION: r"auction|^4$",
    MAKER: r"maker|add|passive|^(m|a|1|true)$",
    TAKER: r"taker|remov|aggress|routed|^(t|r|2|3|false)$",
}
# In these, every pattern that is found counts.
_TYPES = {
    OrderTerms.LIMIT: r"limit|lmt|maker|^l(it|o[oc])?$|^sl$",
    OrderTerms.MARKET: r"(market|mkt)(?!.?to|able)|^m(it|o[oc])?$|^sl.?m$|liquidation",
    OrderTerms.STOP: r"stop|stp|^sl\b",
    OrderTerms.IF_TOUCHED: r"take.?profit|touch|^[ml]it$",
    OrderTerms.TRAILING: r"trail",
    OrderTerms.PEGGED: r"peg|mid.?p|^rel$",
    OrderTerms.AUCTION: r"^[ml]o[oc]$|on.?(open|close)|auction",
    OrderTerms.IMMEDIATE: r"ioc|fok",
    OrderTerms.POST_ONLY: r"maker|post.?only",
}
# A type is made of these alone, so that a user's own "market making" is none.
_OF_A_TYPE = re.compile(
    r"market|mkt|limit|lmt|maker|stop|stp|loss|take|profit|if|touch(ed)?|trail(ing)?|peg(ged)?|mid(price|point|px)?|rel"
    r"|on|open|close|auction|ioc|fok|post|only|to|able|order|exchange|with|protect(ion)?|prt|optimal|best|liquidation"
    r"|[ml](it|o[oc])|sl|\b[ml]\b|[\W_\d]"
)
_TIMES_IN_FORCE = {
    OrderTerms.IMMEDIATE: r"ioc|fok|fak|immediate|kill",
    OrderTerms.AUCTION: r"opg|cls|^at[oc]$|at.?the.?(open|clos)|auction",
    OrderTerms.POST_ONLY: r"gtx|^po$|alo|post.?only",
    OrderTerms.DAY: r"day|gfd",
    OrderTerms.UNTIL_CANCELLED: r"gt[cdt]|good|dtc",
}


def state_of(word: str) -> int | None:
    return _first(_STATES, word)


def fill_kind_of(word: str) -> int | None:
    return _first(_FILL_KINDS, word)


def liquidity_of(word: str) -> int | None:
    return _first(_LIQUIDITY, word)


def type_of(word: str) -> int | None:
    return None if _OF_A_TYPE.sub("", _bare(word)) else _all(_TYPES, word)


def time_in_force_of(word: str) -> int | None:
    return _all(_TIMES_IN_FORCE, word)


def is_in_money(word: str) -> int | None:
    return word in ("true", "1", "quote_ccy")


def sign_of(word: str) -> int | None:
    """Besides the plain words, read "sell to close" and "close long". True is a column that marks buyers."""
    word = plain_side(word)
    is_buy = re.match(r"buy|open.?long|close.?short|true$", word)
    is_sell = re.match(r"sell|s?short|open.?short|close.?long|false$", word)
    return SIDES.get(word) or (1 if is_buy else -1 if is_sell else None)


def _first(patterns: Mapping[int, str] | Mapping[State, str] | Mapping[FillKind, str], word: str) -> int | None:
    return next((int(meaning) for meaning, pattern in patterns.items() if re.search(pattern, _bare(word))), None)


def _all(patterns: Mapping[OrderTerms, str], word: str) -> int | None:
    return sum(term for term, pattern in patterns.items() if re.search(pattern, _bare(word))) or None


def _bare(word: str) -> str:
    """Drop the class from an enum's member, as in OrderStatus.FILLED."""
    return re.sub(r"^\w+\.(?=\w)", "", word)
