"""Print the table of docs/audit.md: how often a replay tells whether a real order filled.

    python benchmarks/accuracy/audit.py MARKETS...

Only markets with order events count. Every order in those was somebody's live order.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import lob_equilibrium_plugin as lob
from markets import Market, markets_in, show

ORDERS, SHORTEST, LONGEST = 2000, 0.5, 600


def real_orders(events: pd.DataFrame, book: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return orders that joined the best queue, were never amended, and ended; and their fills."""
    events = events[events.action != "trade"]
    lives = (events.action == "add").groupby(events.order_id).cumsum()  # an id may be used again
    events = events.assign(order_id=events.order_id.astype(str) + "." + lives.astype(str))
    orders = events[events.action == "add"].set_index("order_id")[["ts", "side", "price", "size"]]
    later = events[events.action != "add"]
    removed = later["size"].groupby(later.order_id).sum().reindex(orders.index)
    is_deleted = orders.index.isin(later.order_id[later.action == "delete"])
    is_amended = orders.index.isin(later.order_id[later.action == "modify"])
    orders["ended"] = later.groupby("order_id").ts.max()
    before = book.iloc[np.maximum(np.searchsorted(book.ts, orders.ts) - 1, 0)]
    best = np.where(orders.side == "buy", before.bid_price_0, before.ask_price_0)
    rested = (orders.ended - orders.ts).dt.total_seconds()
    has_ended = is_deleted | (removed >= orders["size"] * (1 - 1e-9))
    orders = orders[has_ended & ~is_amended & np.isclose(orders.price, best, 1e-9) & rested.between(SHORTEST, LONGEST)]
    orders = orders.sample(min(ORDERS, len(orders)), random_state=0).sort_values("ts").reset_index()
    fills = later[(later.action == "fill") & later.order_id.isin(orders.order_id)]
    return orders, fills[["order_id", "ts", "price", "size"]]


def agreement(audit: lob.Audit) -> float:
    """An order that was not replayed counts as a replay that did not fill."""
    orders = audit.orders.to_pandas()
    return float(((orders.filled > 0) == (orders.replayed_filled > 0)).mean())


def scores(folder: Path) -> dict[str, object]:
    book, trades, events = (pd.read_parquet(folder / f"{name}.parquet") for name in ("book", "trades", "events"))
    model, (orders, fills) = lob.calibrate(book, trades), real_orders(events, book)
    from_levels = lob.audit(model, book, orders, fills, trades)
    rules = from_levels.tables["rules"].to_pandas().set_index("rule").agreement
    return {
        "Orders": len(orders),
        "Filled": orders.order_id.isin(fills.order_id).mean(),
        "From levels": agreement(from_levels),
        "With events": agreement(lob.audit(model, events, orders, fills)),
        "Fill on touch": rules["fill on touch"],
    }


def main(markets: list[Market]) -> None:
    table = pd.DataFrame({market.name: scores(market.folder) for market in markets if market.events}).T
    if table.empty:
        print("No market has order events, so there are no real orders to audit.", file=sys.stderr)
        return
    table.loc["Mean"] = table.mean()
    show("Real orders whose fate a replay tells", table.assign(Orders=table.Orders.map("{:,.0f}".format)), 3)


if __name__ == "__main__":
    main(markets_in(sys.argv[1:], __doc__))
