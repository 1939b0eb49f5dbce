"""Valuing orders: in bulk, one at a time, and from the command line."""

import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pluggy
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.interpolate import RegularGridInterpolator

import lob_equilibrium_plugin as lob
import releases
from calibration import MEDIUM

NOTES: list[str] = []
COMMAND = [sys.executable, "-m", "lob_equilibrium_plugin"]
ONE_COST = """
import sys, timeit, lob_equilibrium_plugin as lob
model = lob.load(sys.argv[1])
print(min(timeit.repeat(lambda: lob.estimate_cost(model, "buy", 10), number=20, repeat=15)) / 20)
"""


@cache
def market() -> tuple[lob.Model, pa.Table, pa.Table]:
    """The model is of the same market a month earlier, so that it adapts."""
    book, trades = lob.simulate(lob.Model.from_parameters(**MEDIUM, noise_sigma=272.9), days=10)
    earlier = (frame.assign(ts=frame.ts - pd.Timedelta(days=30)) for frame in (book.to_pandas(), trades.to_pandas()))
    return lob.calibrate(*earlier), book, trades


def best_time(work: Callable[[], object], repeat: int = 5, number: int = 1) -> float:
    return min(timeit.repeat(work, repeat=repeat, number=number)) / number


def random_orders(book: pa.Table, count: int) -> pa.Table:
    """Orders in time order, each at its own timestamp, anywhere in the first three queues of either side."""
    random = np.random.default_rng(0)
    rows, buys = np.sort(random.integers(len(book) - 1, size=count)), random.random(count) < 0.5
    timestamps, behind = book["ts"].cast(pa.int64()).to_numpy(), 0.01 * random.integers(3, size=count)
    ts = np.sort(
        timestamps[rows] + (np.minimum(np.diff(timestamps), 10**10)[rows] * random.random(count)).astype(np.int64)
    )
    price = np.where(buys, book["bid_price_0"].to_numpy()[rows] - behind, book["ask_price_0"].to_numpy()[rows] + behind)
    columns = {"side": np.where(buys, "buy", "sell"), "price": price, "queue_ahead": random.uniform(0, 150, count)}
    return pa.table({"ts": pa.array(ts, pa.timestamp("ns", "UTC")), **columns})


def measure_orders() -> tuple[float, float]:
    """The baseline reads one number per order from a grid the shape of our own table."""
    model, book, trades = market()
    orders, tenth = random_orders(book, 2_000_000), random_orders(book, 200_000)
    ours, few = (best_time(lambda each=each: lob.value_orders(model, book, each, trades)) for each in (orders, tenth))
    NOTES.append(f"`value_orders`, 0.2 and 2 million orders: {few:.2f} and {ours:.2f} s.")
    table = model.valuer.table(sized=False)[0, ..., 0].astype(float)
    look_up = RegularGridInterpolator([np.linspace(0, 1, nodes) for nodes in table.shape], table)
    points = np.random.default_rng(0).random((len(orders), 3))
    return ours, best_time(lambda: look_up(points))


def measure_costs() -> tuple[float, float]:
    """Both read one day's data and follow its market, for the same orders."""
    model, book, trades = market()
    book, trades = book[: len(book) // 10], trades[: len(trades) // 10]
    orders = random_orders(book, 20_000)
    orders = orders.append_column("size", [np.random.default_rng(0).uniform(1, 100, len(orders))])
    ours = best_time(lambda: lob.estimate_costs(model, orders, book=book, trades=trades))
    return ours, best_time(lambda: lob.value_orders(model, book, orders, trades, 60))


def measure_one_cost() -> tuple[float, float]:
    """One small order with no book, against the release before impact was concave. Each is the best of three runs."""
    model = releases.ROOT / "tests/reference/format2_flow.json"
    with tempfile.TemporaryDirectory() as scratch:
        sources = releases.sources("f3d3cd3", Path(scratch))
        runs = [
            [float(releases.run(ONE_COST, source, Path(scratch, name), [model])) for name, source in sources.items()]
            for _ in range(3)
        ]
    return tuple(np.min(runs, axis=0))


def measure_plan() -> tuple[float, float]:
    """The optimal schedule for 5% of a day's volume, in a slice a minute, against one small order in one slice."""
    model = market()[0]
    size = 0.05 * 23_400 * model.evidence.volume_rate
    ours = best_time(lambda: lob.estimate_cost(model, "buy", size, 23_400, schedule="optimal", risk_aversion=0.2))
    return ours, best_time(lambda: lob.estimate_cost(model, "buy", 10))


def measure_audit() -> tuple[float, float]:
    """The orders are those of a backtest, which rest for 10 s. Their latency, clock and rule are left to be found."""
    model, book, trades = market()
    orders = random_orders(book, 100_000).drop_columns("queue_ahead").to_pandas().assign(size=10.0)
    orders = orders.rename_axis("order_id").reset_index()
    replayed = lob.replay_orders(model, book, orders, trades).to_pandas()
    ended = orders.ts + pd.to_timedelta(replayed.wait.fillna(10), "s")
    fills = orders.assign(ts=ended, size=replayed.filled)[replayed.filled > 0]
    ours = best_time(lambda: lob.audit(model, book, orders.assign(ended=ended), fills, trades, backtest=True), 2)
    return ours, best_time(lambda: lob.replay_orders(model, book, orders, trades), 3)


def measure_backtest() -> tuple[float, float]:
    """Parents of five minutes, in five slices and with latency, all through one day."""
    model, book, trades = market()
    book, trades = book[: len(book) // 10], trades[: len(trades) // 10]
    parents = random_orders(book[:-100], 1000).select(["ts", "side"]).to_pandas().assign(size=50.0, horizon=300)

    def backtest() -> lob.Backtest:
        return lob.backtest_execution(model, book, parents, trades, slices=5, latency=0.01)

    children = backtest().orders.to_pandas().dropna(subset="price")[["ts", "side", "price", "size"]]
    NOTES.append(f"The backtest has {len(children):,} resting children, on {len(book):,} rows.")
    return best_time(backtest, 3), best_time(lambda: lob.replay_orders(model, book, children, trades, 60))


def replay_with_an_order() -> lob.Replay:
    replay = lob.Replay(market()[0])
    replay.on_book(10**18, [(100.00, 300), (99.99, 200)], [(100.02, 100), (100.03, 200)])
    replay.place("ours", "buy", 100.00, 100, queue_ahead=120)
    return replay


def measure_decide() -> tuple[float, float]:
    replay = replay_with_an_order()
    ours = best_time(lambda: replay.decide("buy", order_id="ours", deadline=60, latency=0.01), 15, 5000)
    return ours, best_time(lambda: replay.value("ours"), 15, 10_000)


def measure_replay_value() -> tuple[float, float]:
    replay = replay_with_an_order()

    class Plugin:
        @pluggy.HookimplMarker("baseline")
        def value(self, order_id: str) -> str:
            return order_id

    manager = pluggy.PluginManager("baseline")
    manager.register(Plugin())
    hook = manager.hook.value
    return best_time(lambda: replay.value("ours"), 15, 10_000), best_time(lambda: hook(order_id="ours"), 15, 10_000)


def command_time(words: list[str], folder: str = ".") -> float:
    return best_time(lambda: subprocess.run(words, cwd=folder, check=True, capture_output=True))


@cache
def import_time() -> float:
    return command_time([sys.executable, "-c", "import numba, pyarrow.parquet, pandas, scipy.special"])


def measure_command() -> tuple[float, float]:
    model, book, trades = market()
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.json"))
        tables = {"book": book[:5000], "trades": trades[:4000], "orders": random_orders(book[:5000], 1000)}
        for name, table in tables.items():
            pq.write_table(table, Path(folder, f"{name}.parquet"))
        words = "value model.json book.parquet --trades trades.parquet --orders orders.parquet -o out.parquet"
        return command_time([*COMMAND, *words.split()], folder), import_time()


def measure_help() -> tuple[float, float]:
    return command_time([*COMMAND, "--help"]), import_time()
