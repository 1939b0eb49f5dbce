"""Find the row of the orders that each fill belongs to."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from lob_equilibrium_plugin.auditing.own.ids import EXACT, Ids
from lob_equilibrium_plugin.auditing.own.statuses import NO_ORDER
from lob_equilibrium_plugin.book.batch import FOREVER
from lob_equilibrium_plugin.compiled import Ints, Records


def match(order_ids: Ids, orders: Records, fill_ids: Ids, fills: Records) -> Ints:
    """Return the last earlier row with each fill's id, or else the first with it; NO_ORDER if there is none."""
    known: Sequence[Hashable] = order_ids.as_coarse_as(fill_ids)
    wanted: Sequence[Hashable] = fill_ids.as_coarse_as(order_ids)
    if min(order_ids.digits, fill_ids.digits) != EXACT:
        # Where rounding has merged several ids, the price may still tell their orders apart.
        uses = Counter(known)
        known, wanted = (
            [word if uses[word] == 1 else (word, price) for word, price in zip(words, prices.tolist(), strict=True)]
            for words, prices in ((known, orders["price"]), (wanted, fills["price"]))
        )
    numbers: dict[Hashable, int] = {}
    of_orders = np.array([numbers.setdefault(word, len(numbers)) for word in known], np.int64)
    of_fills = np.array([numbers.get(word, NO_ORDER) for word in wanted], np.int64)
    # A total has the timestamp of its row's end, which is also the start of the next row.
    times = np.where(fills["ts"] > 0, fills["ts"] - ~fills["is_timed"], FOREVER)
    moments, ranks = np.unique(np.r_[orders["ts"], times], return_inverse=True)
    keys = of_orders * len(moments) + ranks[: len(orders)]
    rows = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[rows], of_fills * len(moments))
    last_earlier = np.searchsorted(keys[rows], of_fills * len(moments) + ranks[len(orders) :], "right") - 1
    return np.where(of_fills != NO_ORDER, np.append(rows, NO_ORDER)[np.maximum(first, last_earlier)], NO_ORDER)
