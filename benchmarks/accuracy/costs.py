"""Print the tables of docs/accuracy.md on costs: crossing, tactics and impact.

    python benchmarks/accuracy/costs.py MARKETS...

Where a market has order events, fills come from the true queues.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.cost.impact import Impact, displacement
from lob_equilibrium_plugin.valuation.outlook import conditions_at, times_of_day
from markets import Market, markets_in, show

QUEUES = (0.1, 1, 5)
HORIZON, ORDER_QUEUES, EVERY = 60, 0.25, 20
BLOCK, RESAMPLES = "5min", 2000


def walk(market: Market, side: str, size: np.ndarray | float, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return the cost against the mid of crossing each book. What ten levels cannot hold pays the last one's price."""
    prices, sizes = (market.book.filter(like=f"{side}_{field}").to_numpy()[rows] for field in ("price", "size"))
    size = np.maximum(np.reshape(size, (-1, 1)), 1e-9)
    taken = np.diff(np.minimum(np.nan_to_num(sizes).cumsum(axis=1), size), prepend=0)
    away, left = np.abs(prices - market.mid[rows, None]), size[:, 0] - taken.sum(axis=1)
    return (np.nansum(taken * away, axis=1) + left * np.nanmax(away, axis=1)) / size[:, 0]


def crossing_errors(market: Market) -> dict[str, float]:
    """Return the error in % of the cost with no book, against walking the real books, for sizes in best queues."""
    stood = market.book.ts.diff().shift(-1).dt.total_seconds()
    errors = {}
    for half, is_later in (("Own half", False), ("Later half", True)):
        weights = stood.where((stood < 600) & ((market.book.ts > market.cut) == is_later), 0).to_numpy()
        for queues in QUEUES:
            size = queues * market.model.mean_depth(1)[0]
            real = np.average((walk(market, "bid", size) + walk(market, "ask", size)) / 2, weights=weights)
            orders = orders_of(market, size) if is_later else pd.DataFrame({"side": ["buy"], "size": size})
            expected = lob.estimate_costs(market.model, orders)["immediate_cost"].to_numpy().mean()
            errors[f"{half}: {queues:g}"] = 100 * (expected / real - 1)
    return errors


def orders_of(market: Market, size: float) -> pd.DataFrame:
    """Return a buy and a sale at regular times in the later half."""
    timestamps = market.probes.ts.drop_duplicates()[:: EVERY // 5]
    return pd.concat(pd.DataFrame({"ts": timestamps, "side": side, "size": size}) for side in ("buy", "sell"))


def realised_cost(market: Market, orders: pd.DataFrame, crossed: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Cross a share of each order, rest the remainder, and cross what is left of it at the horizon. In ticks."""
    buy, start = (orders.side == "buy").to_numpy(), market.rows_at(orders.ts)
    end, sign = market.rows_at(orders.ts + pd.Timedelta(HORIZON, "s")), np.where(buy, 1, -1)
    best = np.where(buy, market.book.bid_price_0.to_numpy()[start], market.book.ask_price_0.to_numpy()[start])
    size, price = orders["size"].to_numpy(), best - sign * level * market.model.tick
    resting = orders.assign(price=price, size=size * (1 - crossed))
    book, trades = (market.events, None) if market.events else (market.book, market.trades)
    filled = lob.replay_orders(market.model, book, resting, trades, HORIZON, independent=True)["filled"].to_numpy()
    left = size * (1 - crossed) - filled

    def cross(amount: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return amount * np.where(buy, walk(market, "ask", amount, rows), walk(market, "bid", amount, rows))

    moved = sign * (filled * price + left * market.mid[end] - (filled + left) * market.mid[start])
    return (cross(size * crossed, start) + moved + cross(left, end)) / size / market.model.tick


def tactics(market: Market) -> dict[str, float | str]:
    """Plan each order on the live book, and replay the plan beside always joining and always crossing."""
    orders = orders_of(market, ORDER_QUEUES * market.model.mean_depth(1)[0])
    plans = lob.estimate_costs(market.model, orders, HORIZON, book=market.book, trades=market.trades).to_pandas()
    zero = np.zeros(len(orders))
    joining, crossing = realised_cost(market, orders, zero, zero), realised_cost(market, orders, zero + 1, zero)
    best = realised_cost(market, orders, plans.static_crossed_share.to_numpy(), plans.static_level.fillna(0).to_numpy())
    mean, std = (plans[f"passive_{name}"].to_numpy() / market.model.tick for name in ("cost", "std"))
    return {
        "Joining: predicted": np.nanmean(mean),
        "replayed": np.nanmean(joining),
        "Risk": np.sqrt(np.nanmean(std**2) / np.nanmean((joining - mean) ** 2)),
        "`static`": np.nanmean(best),
        "less joining": with_interval(orders.ts, best - joining),
        "less crossing": with_interval(orders.ts, best - crossing),
    }


def with_interval(ts: pd.Series, values: np.ndarray) -> str:
    """Write the mean with its 95% interval, from resampling blocks of time."""
    blocks = pd.Series(values).groupby(ts.dt.floor(BLOCK).to_numpy()).agg(["sum", "count"]).to_numpy()
    sums, counts = np.random.default_rng(0).choice(blocks, (RESAMPLES, len(blocks))).sum(axis=1).T
    return "{:.2f} ({:.2f} to {:.2f})".format(np.nanmean(values), *np.quantile(sums / counts, [0.025, 0.975]))


def predicted_moves(model: lob.Model, starts: pd.Series, volumes: np.ndarray) -> np.ndarray:
    """Return, in price units, the lasting displacement after each volume: the last column of a one-slice schedule."""
    times = times_of_day(model, starts.astype("int64").to_numpy())
    impact = Impact.of(model, conditions_at(model, times + 30), volumes.max())
    _, (at_the_end,) = displacement(impact.lasting_layers, volumes[None], np.zeros(1))
    return at_the_end * model.tick


def impact_ratios(market: Market) -> dict[str, float]:
    """Return the mid's mean move along each minute's net volume in the later half, over the predicted move."""
    starts, trades = market.probes.ts.drop_duplicates(), market.trades
    bought = np.r_[0, np.cumsum(np.where(trades.side == "buy", 1, -1) * trades["size"])]
    before, after = (np.searchsorted(trades.ts, starts + pd.Timedelta(wait, "s"), "right") for wait in (0, 60))
    net = bought[after] - bought[before]
    is_large = np.abs(net) > np.quantile(np.abs(net[net != 0]), 0.8)

    def ratio(model: lob.Model, seconds: int = 10, minutes: np.ndarray | slice = slice(None)) -> float:
        moves = (
            market.mid[market.rows_at(starts + pd.Timedelta(60 + seconds, "s"))] - market.mid[market.rows_at(starts)]
        )
        return (np.sign(net) * moves)[minutes].sum() / predicted_moves(model, starts, np.abs(net))[minutes].sum()

    model = market.model
    return {
        "10 s later": ratio(model),
        "5 minutes later": ratio(model, seconds=300),
        "Largest fifth of minutes": ratio(model, minutes=is_large),
        "The rest": ratio(model, minutes=~is_large),
        "The equilibrium's, 10 s later": ratio(
            replace(model, cost_fit=replace(model.cost_fit, impact=None, impact_law=None))
        ),
    }


def main(markets: list[Market]) -> None:
    deep = [market for market in markets if market.book.filter(like="bid_price_1").notna().any(axis=None)]
    if len(deep) < len(markets):
        print("Markets with only their best quotes are left out of the table of crossing.", file=sys.stderr)
    if deep:
        errors = pd.DataFrame({each.name: crossing_errors(each) for each in deep})
        show("Crossing with no book: error in %", errors.T, 0)
    show("Tactics, in ticks", pd.DataFrame({each.name: tactics(each) for each in markets}).T, 2)
    ratios = pd.DataFrame({each.name: impact_ratios(each) for each in markets})
    quartiles = ratios.quantile([0.25, 0.5, 0.75], axis=1).set_axis(["Lower quartile", "Median", "Upper quartile"])
    show("Impact: realised over predicted", pd.concat([ratios.T, quartiles]), 2)


if __name__ == "__main__":
    main(markets_in(sys.argv[1:], __doc__))
