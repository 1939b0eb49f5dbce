"""What tracking and valuing orders adds to a run of hftbacktest and of Nautilus 1.231, on a simulated market.

Needs both extras. Times are CPU seconds, the best of a few runs that alternate with the baseline's.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from hftbacktest import GTX, LIMIT, TRADE_EVENT, BacktestAsset, HashMapMarketDepthBacktest
from hftbacktest.types import BUY_EVENT

import lob_equilibrium_plugin as lob
from lob_equilibrium_adapters import hftbacktest, nautilus
from lob_equilibrium_adapters.nautilus.compat import data, enums

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import example_market
import nautilus_backtest as nt

TICK, SIZE = 0.01, 100.0
CHURN = 60  # changes of one level between two of the simulator's events
NAUTILUS_EVENTS = 60_000
REPEATS = 5
NOTHING, TRACKING, ORDER_VALUE, QUEUE_VALUE, WHOLE_ROW = range(5)


@cache
def simulated() -> tuple[lob.Model, pd.DataFrame, pd.DataFrame]:
    """The simulator has only trades and price moves, so add the orders that come and go, most near the best prices."""
    book, trades = example_market.simulated()
    random, timestamps = np.random.default_rng(0), book.ts.astype("int64").to_numpy()
    busy = book.iloc[:-1].loc[np.repeat(book.index[:-1], CHURN)].reset_index(drop=True)
    step = np.tile(np.arange(CHURN), len(book) - 1)
    busy["ts"] += pd.to_timedelta(step * np.repeat(np.diff(timestamps) // CHURN, CHURN))
    columns = list(busy.filter(like="size").columns)  # bid and ask in turn, from the best
    changes = np.zeros((len(busy), len(columns)))
    level = 2 * np.minimum(random.geometric(0.35, len(busy)) - 1, 9) + random.integers(0, 2, len(busy))
    changes[np.arange(len(busy)), level] = (step > 0) * random.choice([-20, -10, -5, 5, 10, 20], len(busy))
    drift = changes.reshape(-1, CHURN, len(columns)).cumsum(axis=1).reshape(changes.shape)
    busy[columns] = np.abs(busy[columns] + drift) + 1
    # A model does not adapt to the data that it was calibrated on, so it is calibrated on a copy of the day before.
    day_before = (frame.assign(ts=frame.ts - pd.Timedelta(days=1)) for frame in (busy, trades))
    with warnings.catch_warnings(action="ignore", category=lob.LobWarning):
        return lob.calibrate(*day_before), busy, trades


@cache
def simulated_events() -> np.ndarray:
    return hftbacktest.to_events(*simulated()[1:], tick=TICK)


def best_times(*runs: Callable[[], float]) -> tuple[float, ...]:
    return tuple(np.min([[run() for run in runs] for _ in range(REPEATS + 1)][1:], axis=0).tolist())


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


@numba.njit
def keep_quoting(hbt, valuer, question):
    """Keep one order at each best price, and ask `question` about both after every feed event."""
    bid, ask, total = 0, 1, 0.0
    while hbt.wait_next_feed(False, 10**12) == 2:
        depth, orders = hbt.depth(0), hbt.orders(0)
        order = orders.get(bid)
        if order is None or not order.cancellable or order.price_tick != depth.best_bid_tick:
            hbt.cancel(0, bid, False)
            bid += 2
            hbt.submit_buy_order(0, bid, depth.best_bid, SIZE, GTX, LIMIT, True)
            hbt.clear_inactive_orders(0)
        order = orders.get(ask)
        if order is None or not order.cancellable or order.price_tick != depth.best_ask_tick:
            hbt.cancel(0, ask, False)
            ask += 2
            hbt.submit_sell_order(0, ask, depth.best_ask, SIZE, GTX, LIMIT, True)
            hbt.clear_inactive_orders(0)
        if question == NOTHING:
            hbt.clear_last_trades(0)
            continue
        valuer.update()
        if question == ORDER_VALUE:
            total += valuer.order_value(bid) + valuer.order_value(ask)
        elif question == QUEUE_VALUE:
            total += valuer.queue_value(bid) + valuer.queue_value(ask)
        elif question == WHOLE_ROW:
            total += valuer.value(bid).order_value + valuer.value(ask).order_value
    return total


def run_hftbacktest(question: int, max_age: float) -> float:
    asset = BacktestAsset().data([simulated_events()]).linear_asset(1.0).constant_order_latency(0, 0)
    asset = asset.power_prob_queue_model(3.0).no_partial_fill_exchange().last_trades_capacity(100)
    hbt = HashMapMarketDepthBacktest([asset.tick_size(TICK).lot_size(1.0)])
    valuer = hftbacktest.attach(hbt, simulated()[0], max_age=max_age)
    seconds = cpu_seconds(lambda: keep_quoting(hbt, valuer, question))
    hbt.close()
    return seconds


def measure_hftbacktest(question: int = ORDER_VALUE, max_age: float = 0.0) -> tuple[float, float]:
    """Return the seconds with `update` and each order's `order_value` on every feed event, and those without."""
    return best_times(lambda: run_hftbacktest(question, max_age), lambda: run_hftbacktest(NOTHING, 0.0))


def level_deltas(instrument: object, events: np.ndarray) -> list[object]:
    events, deltas = events[events["ev"] & 0xFF != TRADE_EVENT], []
    ends = np.r_[np.diff(events["exch_ts"]) > 0, True].tolist()
    for (flags, ts, price, size), last in zip(events[["ev", "exch_ts", "px", "qty"]].tolist(), ends, strict=True):
        side = nt.OrderSide.BUY if flags & BUY_EVENT else nt.OrderSide.SELL
        order = data.BookOrder(side, instrument.make_price(price), nt.nt.Quantity(size, instrument.size_precision), 0)
        action = enums.BookAction.UPDATE if size else enums.BookAction.DELETE
        deltas.append(data.OrderBookDelta(instrument.id, action, order, 128 * last, 0, ts, ts))
    return deltas


class Ladder(nt.Strategy):
    """Keeps ten orders live: each one that fills is replaced, one to five ticks behind the best price."""

    def prepare(self, instrument: object, first_book: int) -> "Ladder":
        self.instrument, self.first_book, self.rungs = instrument, first_book, {}
        return self

    def on_start(self) -> None:
        self.clock.set_time_alert_ns("start", self.first_book + 1, self.place_all)

    def place_all(self, _: object) -> None:
        for rung in (*range(-5, 0), *range(1, 6)):
            self.place(rung)

    def place(self, rung: int) -> None:
        book, side = simulated()[1], "bid" if rung < 0 else "ask"
        best = book[f"{side}_price_0"].array[book.ts.array.asi8.searchsorted(self.clock.timestamp_ns(), "right") - 1]
        terms = self.instrument.make_qty(SIZE), self.instrument.make_price(best + rung * TICK)
        order = self.order_factory.limit(
            self.instrument.id, nt.OrderSide.BUY if rung < 0 else nt.OrderSide.SELL, *terms
        )
        self.rungs[order.client_order_id] = rung
        self.submit_order(order)

    def on_order_filled(self, fill: object) -> None:
        if self.cache.order(fill.client_order_id).is_closed:
            self.place(self.rungs.pop(fill.client_order_id))


def empty_actor(instrument: object) -> object:
    from nautilus_trader.common.actor import Actor

    class Empty(Actor):
        def on_start(self) -> None:
            self.subscribe_order_book_deltas(instrument.id, managed=False)
            self.subscribe_order_book_depth(instrument.id, managed=False)
            self.subscribe_trade_ticks(instrument.id)

        def on_order_book_deltas(self, _: object) -> None:
            pass

        on_order_book_depth = on_trade_tick = on_order_book_deltas

    return Empty()


def measure_nautilus(frames: bool = False) -> tuple[float, float]:
    """Return the seconds with ten orders tracked, and with an actor that takes the same data and does nothing.

    The book comes as single level updates, or as ten-level `frames`.
    """
    (model, book, trades), instrument = simulated(), nt.new_instrument(TICK, 2, 0)
    if frames:
        updates = nautilus.to_data(instrument, book[: NAUTILUS_EVENTS // 4])[1]
    else:
        updates = level_deltas(instrument, simulated_events()[:NAUTILUS_EVENTS])
    prints = [each for each in nautilus.to_data(instrument, book, trades)[0] if each.ts_init <= updates[-1].ts_init]

    def run(tracked: bool) -> float:
        engine = nt.new_engine()
        if tracked:
            nautilus.attach(engine, {instrument.id: model}, **nt.VENUE)
        else:
            engine.add_venue(instrument.id.venue, **nt.VENUE)
            engine.add_actor(empty_actor(instrument))
        engine.add_instrument(instrument)
        engine.add_data(prints)
        engine.add_data(updates)
        engine.add_strategy(Ladder().prepare(instrument, updates[0].ts_init))
        seconds = cpu_seconds(engine.run)
        engine.dispose()
        return seconds

    with warnings.catch_warnings(action="ignore"):  # the host's use of pandas
        return best_times(lambda: run(True), lambda: run(False))


def main() -> None:
    events = simulated_events()
    timestamps, traded = len(np.unique(events["exch_ts"])), np.mean(events["ev"] & 0xFF == TRADE_EVENT)
    print(f"Simulated: {len(events):,} events at {timestamps:,} timestamps; {traded:.1%} are trades.")
    cases = {
        "hftbacktest, order_value": measure_hftbacktest,
        "hftbacktest, order_value, max_age=0.1": lambda: measure_hftbacktest(max_age=0.1),
        "hftbacktest, update alone": lambda: measure_hftbacktest(TRACKING),
        "hftbacktest, queue_value": lambda: measure_hftbacktest(QUEUE_VALUE),
        "hftbacktest, the whole row": lambda: measure_hftbacktest(WHOLE_ROW),
        "Nautilus, level updates": measure_nautilus,
        "Nautilus, ten-level frames": lambda: measure_nautilus(frames=True),
    }
    for name, measure in cases.items():
        seconds, baseline = measure()
        print(f"{name:<40}{seconds:.3f} s against {baseline:.3f} s: {seconds / baseline:.2f} times", flush=True)


if __name__ == "__main__":
    main()
