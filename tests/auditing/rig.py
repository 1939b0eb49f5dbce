"""One order of ours in a tiny market, and ways to vary it."""

import pandas as pd

import lob_equilibrium_plugin as lob
from replay.venue import MODEL
from support import SECOND, T0, book_frame, quietly

# Our 10 join 50 at 1 s, and 20 more come behind. Sales of 30 and 25 then reach half of ours.
SIZES = {0: 50, 1: 60, 2: 80, 4: 50, 6: 25, 99: 25}
BOOK = book_frame([(second, [(100.0, size)], [(100.01, 40)]) for second, size in SIZES.items()])


def at(*seconds):
    return pd.to_datetime(pd.array([second and T0 + round(second * SECOND) for second in seconds], "Int64"), utc=True)


TRADES = pd.DataFrame({"ts": at(4, 6), "price": 100.0, "size": [30, 25], "side": "sell"})


def orders_of(*rows):
    """Take each one's id, second, size and last second."""
    ids, starts, sizes, ends = zip(*rows, strict=True)
    columns = {"order_id": ids, "ts": at(*starts), "side": "buy", "price": 100.0, "size": sizes, "ended": at(*ends)}
    return pd.DataFrame(columns)


def fills_of(*rows):
    ids, seconds, sizes = zip(*rows, strict=True)
    return pd.DataFrame({"order_id": ids, "ts": at(*seconds), "price": 100.0, "size": sizes})


ORDERS, FILLS = orders_of(("a", 1, 10, 8)), fills_of(("a", 6, 5))


def audited(orders=ORDERS, fills=FILLS, **keywords):
    return quietly(lob.audit, MODEL, BOOK, orders, fills, TRADES, **keywords)


def columns(audit, *names):
    return [tuple(row.values()) for row in audit.orders.select(names).to_pylist()]


def said(audit, words):
    return any(words in message for message in (*audit.warnings, *audit.notes))
