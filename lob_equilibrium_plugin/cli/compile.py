"""The command that compiles every kernel ahead, by doing a little of each kind of work on a simulated market."""

import time
import warnings
from typing import Any

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.cli.demo import published_model
from lob_equilibrium_plugin.cli.output import progress_bar


def compile() -> None:
    """Compile for this machine now, as for a Docker image or a cluster, so that no later run waits."""
    start = time.perf_counter()
    with progress_bar("Compiling"), warnings.catch_warnings(action="ignore", category=lob.LobWarning):
        book, trades = (table.to_pandas() for table in lob.simulate(published_model(), 3600))
        half = len(book) // 2
        model = lob.calibrate(book[:half], trades[trades.ts < book.ts[half]])
        _use_tables(model, book, trades)
        _use_events(model, book)
        _use_replay(model)
    print(f"Compiled in {time.perf_counter() - start:.0f} s.")


def _use_tables(model: "lob.Model", book: Any, trades: Any) -> None:
    orders = book[::9].assign(side="buy", price=book.bid_price_0, size=1.0, order_id=book.index[::9])
    orders = orders[["order_id", "ts", "side", "price", "size"]]
    lob.value_orders(model, book, orders, trades, wait_quantiles=[0.9])
    lob.replay_orders(model, book, orders, trades)
    lob.estimate_costs(model, orders, book=book, trades=trades)
    lob.estimate_cost(model, "buy", 1.0, slices=3, schedule="optimal")
    lob.backtest_execution(model, book, orders, trades, ["cross", "model"])
    lob.validate(model, book, trades)
    lob.audit(model, book, orders.assign(ended=orders.ts), orders, trades)


def _use_events(model: "lob.Model", book: Any) -> None:
    """The book has a missing level, and the events outgrow the builder's first arrays and are then sent again."""
    lob.read(book.assign(bid_price_1=float("nan")))
    adds = book[["ts"]].sample(2000, replace=True, random_state=0).sort_values("ts", ignore_index=True)
    events = adds.assign(action="add", order_id=adds.index + 1, side=["buy", "sell"] * 1000, size=1.0)
    events["price"] = [100.0, 100.0 + model.tick] * 1000
    events.loc[1500, ["action", "side"]] = "clear", None
    lob.replay_orders(model, events, events.loc[[9], ["ts", "side", "price"]])


def _use_replay(model: "lob.Model") -> None:
    replay, ts, ask = lob.Replay(model), 10**18, 100 + model.tick
    replay.on_book(ts, [(100, 5)], [(ask, 5)])
    replay.place("order", "buy", 100, 1)
    replay.on_level(ts + 1, "buy", 100, 3)
    replay.on_book(ts + 10**12, [(100, 3)], [(ask, 5)])  # a bad timestamp, from which the clock comes back
    replay.on_trade(ts + 2, 100, 3.5, "sell")  # a fill, to be marked out
    replay.compare("order")
    replay.decide("buy", order_id="order", deadline=10)
    for later in (ts + 10**10, ts + 2 * 10**10):  # two snapshots of orders, each known to be complete only afterwards
        replay.on_clear(later)
        replay.on_event(later, "add", 1, "buy", 100, 5)
        replay.on_event(later, "add", 2, "sell", ask, 5)
        replay.on_trade(later + 10**9, 100, 1, "sell")
