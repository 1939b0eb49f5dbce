"""Print the tables of docs/accuracy.md on execution algorithms, from backtests of each market's later half.

    python benchmarks/accuracy/execution.py MARKETS...

Where a market has order events, the queues are the true ones.
"""

import sys

import numpy as np
import pandas as pd

import lob_equilibrium_plugin as lob
from markets import ORDER, Market, markets_in, show

STARTS, LATENCY, PEEK_NOISE = 600, 0.01, 2.0  # the last is in standard deviations of the move that is peeked at


def parents_of(market: Market, horizon: int, queues: float = 1e-6) -> pd.DataFrame:
    """Return a buy and a sale at each of some times, with a book until the end of their horizon."""
    times = market.probes.ts.drop_duplicates().sort_values()
    times = times[:: max(2, len(times) // STARTS + 1)]
    ends = times + pd.Timedelta(seconds=horizon)
    breaks = (market.book.ts.diff().shift(-1).dt.total_seconds().fillna(np.inf) > 600).cumsum().to_numpy()
    times = times[breaks[market.rows_at(ends)] == breaks[market.rows_at(times)]]
    orders = pd.DataFrame({"ts": times, "size": queues * market.model.mean_depth(1)[0], "horizon": horizon})
    return pd.concat([orders.assign(side=side) for side in ("buy", "sell")], ignore_index=True)


def peek(market: Market, parents: pd.DataFrame) -> np.ndarray:
    """Return the mid's expected move over the horizon, for someone who has seen that move through noise."""
    ends = parents.ts + pd.to_timedelta(parents.horizon, "s")
    move = market.mid[market.rows_at(ends)] - market.mid[market.rows_at(parents.ts)]
    seen = move + PEEK_NOISE * move.std() * np.random.default_rng(0).normal(size=len(move))
    return seen / (1 + PEEK_NOISE**2)


def backtest(market: Market, parents: pd.DataFrame, algo: str | list[str]) -> lob.Backtest:
    book = market.events or market.book
    return lob.backtest_execution(market.model, book, parents, market.trades, algo, latency=LATENCY)


def scores(market: Market) -> dict[str, float | str]:
    """Costs are in half spreads."""
    parents = parents_of(market, 60)
    half_spread = (market.book.ask_price_0 - market.book.bid_price_0)[market.rows_at(parents.ts)].mean() / 2
    in_ticks = half_spread / market.model.tick
    done = backtest(market, parents, ["peg", "cross", "join", "model"])
    algos, rows = done.algos.to_pandas().set_index("algo").astype(float) / in_ticks, done.parents.to_pandas()
    ours, rows = algos.loc["model"], rows[rows.algo == "model"]
    (informed,) = backtest(market, parents.assign(alpha=peek(market, parents)), "model").algos.to_pylist()
    (patient,) = backtest(market, parents_of(market, 600), "model").algos.to_pylist()
    spaced = parents_of(market, 60, 2.0).sort_values("ts")
    spaced = spaced[~spaced.ts.dt.floor("2min").to_frame().assign(side=spaced.side).duplicated()]
    (large,) = backtest(market, spaced, "model").algos.to_pylist()
    return {
        "Half spread, ticks": in_ticks,
        **algos.shortfall[["cross", "join", "peg", "model"]],
        "model less peg": f"{ours.difference:z.2f} ({ours.difference_low:z.2f} to {ours.difference_high:z.2f})",
        "With a peek": informed["shortfall"] / in_ticks,
        "Estimate": ours.estimated_cost,
        "Risk": np.sqrt((rows.estimated_std**2).mean()) / (rows.shortfall - rows.estimated_cost).std(),
        "Two queues: model": large["shortfall"] / in_ticks,
        "Two queues: estimate": large["estimated_cost"] / in_ticks,
        "600 s: model": patient["shortfall"] / in_ticks,
        "600 s: estimate": patient["estimated_cost"] / in_ticks,
    }


def slopes_of_alpha(market: Market) -> dict[str, float]:
    """Regress the probes' true fills on what a peek does to their probability. It is 1 if that is the right amount."""
    orders, slopes = market.probes[ORDER], {}
    for horizon in (10, 60):
        plain, informed = (
            lob.value_orders(market.model, market.book, each, market.trades, horizon)["fill_probability"].to_numpy()
            for each in (orders, orders.assign(alpha=peek(market, orders.assign(horizon=horizon))))
        )
        shift, surprise = informed - plain, (market.probes.wait <= horizon).to_numpy() - plain
        for position in ("front", "back"):
            used = np.isfinite(shift) & (market.probes.position == position) & (market.probes.level == 0)
            if used.any():
                slopes[f"{position}, {horizon} s"] = np.polyfit(shift[used], surprise[used], 1)[0]
    return slopes


if __name__ == "__main__":
    markets = sorted(markets_in(sys.argv[1:], __doc__), key=lambda market: not market.events)
    show("Shortfall, in half spreads", pd.DataFrame({each.name: scores(each) for each in markets}).T, 2)
    slopes = pd.DataFrame(map(slopes_of_alpha, markets))
    show("Real over predicted effect of alpha on fills: quantiles over markets", slopes.quantile([0, 0.5, 1]), 2)
