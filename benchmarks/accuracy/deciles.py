"""Print the tables of docs/accuracy.md on fill rates by decile, and on orders that have no true outcome on file.

python benchmarks/accuracy/deciles.py MARKETS...
"""

import sys

import numpy as np
import pandas as pd

import lob_equilibrium_plugin as lob
from markets import Market, markets_in, show

HORIZONS = (1, 10, 60)
FEWEST_ORDERS = 500


def deciles(markets: list[Market]) -> pd.DataFrame:
    columns = {}
    for horizon in HORIZONS:
        found = pd.concat(lob.value_orders(m.model, m.book, m.probes, m.trades, horizon).to_pandas() for m in markets)
        decile = pd.qcut(found.fill_probability.rank(method="first"), 10, labels=range(1, 11)).to_numpy()
        columns[f"{horizon} s: predicted"] = found.fill_probability.groupby(decile).mean()
        columns[f"{horizon} s: realised"] = (found.wait <= horizon).groupby(decile).mean()
    return pd.DataFrame(columns)


def other_orders(market: Market) -> dict[str, pd.DataFrame]:
    """Return kinds of order that have no true outcome on file, placed whenever a probe was."""
    fronts = market.probes[(market.probes.position == "front") & (market.probes.level == 0)][["ts", "side", "price"]]
    tick, queue = market.model.tick, market.model.mean_depth(1)[0]
    spread = np.round((market.book.ask_price_0 - market.book.bid_price_0).to_numpy() / tick)[market.rows_at(fronts.ts)]
    inwards = np.where(fronts.side == "buy", tick, -tick)
    return {
        "A tick inside the spread": fronts.assign(price=fronts.price + inwards)[spread > 1],
        "At the mid of a wide spread": fronts.assign(price=fronts.price + inwards * (spread // 2))[spread > 3],
        "A quarter of the best queue": fronts.assign(size=queue / 4),
        "Twice the best queue": fronts.assign(size=2 * queue),
    }


def replayed_scores(market: Market, orders: pd.DataFrame) -> dict[str, float]:
    found = lob.replay_orders(market.model, market.book, orders, market.trades, 60, independent=True).to_pandas()
    found = found[found.status == "ok"]
    has_size = "size" in orders
    expected = found.expected_filled / found["size"] if has_size else found.fill_probability
    share = found.filled / found["size"] if has_size else found.wait.notna()
    value = share * found.realised_gain.fillna(0)
    return {
        "share filled: predicted": expected.mean(),
        "replayed": share.mean(),
        "value: bias": abs((found.order_value - value).mean()) / value.std(),
        "slope": np.polyfit(found.order_value, value, 1)[0],
    }


def other_order_scores(markets: list[Market]) -> pd.DataFrame:
    scores = {
        (kind, market.name): replayed_scores(market, orders)
        for market in markets
        for kind, orders in other_orders(market).items()
        if len(orders) >= FEWEST_ORDERS
    }
    by_kind = pd.DataFrame(scores).T.groupby(level=0, sort=False)
    return by_kind.mean().assign(slope=by_kind.slope.median()).rename(lambda kind: f"{kind} ({by_kind.size()[kind]})")


def main(markets: list[Market]) -> None:
    show("Fill rates by decile, pooled", deciles(markets), 3)
    show("Other orders, and the markets that have enough of them", other_order_scores(markets), 3)


if __name__ == "__main__":
    main(markets_in(sys.argv[1:], __doc__))
