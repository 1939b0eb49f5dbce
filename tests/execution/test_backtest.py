"""Whole backtests of a simulated market, against `Replay`, `audit` and the pre-trade estimate."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import lob_equilibrium_plugin as lob
from support import SECOND, adapting_model, orders_at_best, quietly, real_market, simulated


@cache
def market():
    return tuple(table.to_pandas() for table in simulated())


def parents(every=70, size=5.0, horizon=60):
    book, _ = market()
    times = pd.date_range(book.ts.iloc[0] + pd.Timedelta("60.1s"), book.ts.iloc[-50], freq=f"{every}s")
    return pd.DataFrame({"ts": times, "side": np.resize(["buy", "sell"], len(times)), "size": size, "horizon": horizon})


def backtest(orders, book=None, **options):
    whole, trades = market()
    book = whole if book is None else book
    return quietly(
        lob.backtest_execution, adapting_model(), book, orders, trades[trades.ts <= book.ts.iloc[-1]], **options
    )


@cache
def compared():
    return backtest(parents(20, 1e-3), algo=["cross", "join", "peg", "model"])


def plain_loop(orders):
    """What a user would write on `Replay`, for orders that do not overlap. Yield each one's price."""
    (book, trades), replay = market(), lob.Replay(adapting_model(), time_unit="ns")
    levels = book.drop(columns="ts").to_numpy().reshape(-1, 10, 2, 2)
    feed = [(ts.value, 0, replay.on_trade, row) for ts, *row in trades[["ts", "price", "size", "side"]].to_numpy()]
    feed += [(ts.value, 1, replay.on_book, (each[:, 0], each[:, 1])) for ts, each in zip(book.ts, levels, strict=True)]
    feed.sort(key=lambda event: event[:2], reverse=True)
    for order in orders.itertuples():
        start, end, price = order.ts.value, order.ts.value + order.horizon * SECOND, None
        for now in (start, *range(start - start % (SECOND // 4) + SECOND // 4, end, SECOND // 4), end):
            while feed[-1][0] <= now:
                ts, _, take, what = feed.pop()
                take(ts, *what)
            if price and not replay.live_orders:
                break
            choice = replay.decide(order.side, order.size, *replay.live_orders, deadline=(end - now) / SECOND, ts=now)
            if choice.action != "rest" or choice.price != price:
                if replay.live_orders:
                    replay.cancel("child", ts=now)
                price = None if choice.action == "wait" else choice.price
                if choice.action == "cross":
                    break
                if price:
                    replay.place("child", order.side, price, order.size, ts=now)
        yield price


def test_the_model_algorithm_is_a_plain_loop_over_decide():
    orders = parents(size=1e-6, horizon=15)[:150]
    found = backtest(orders).parents
    assert set(found["passive_share"].to_pylist()) == {0, 1}
    np.testing.assert_allclose(found["mean_price"], list(plain_loop(orders)))


def test_a_function_that_takes_the_advice_is_the_model_algorithm():
    orders = parents(25, 150)[:100].assign(alpha=np.resize([0, 0.01, -0.01], 100))
    terms = {"slices": 2, "latency": 0.02, "taker_fee": 0.002, "risk_aversion": 0.05}
    ours, theirs = (backtest(orders, algo={"one": each}, **terms) for each in ("model", lambda order: order.advice))
    assert (ours.orders, ours.fills) == (theirs.orders, theirs.fills)


def test_joining_fills_when_replay_orders_says():
    (book, trades), done = market(), backtest(parents(), algo="join")
    children = done.orders.to_pandas().dropna(subset="price")
    replayed = quietly(lob.replay_orders, adapting_model(), book, children[["ts", "side", "price", "size"]], trades, 60)
    np.testing.assert_allclose(children.filled, replayed["filled"])
    np.testing.assert_allclose(
        (children.ended - children.ts).dt.total_seconds(), replayed.to_pandas().wait.fillna(60), atol=1e-5
    )


def test_removing_later_data_changes_no_earlier_decision():
    book, orders = market()[0], parents(40, 100, 300)
    whole, early = (backtest(orders, each, slices=3, latency=0.01).orders.to_pandas() for each in (book, book[:3000]))
    columns = ["parent_id", "ts", "price", "size"]
    assert len(early) > 300
    pd.testing.assert_frame_equal(early[columns], whole[whole.ts <= book.ts[2999]][columns])


def test_how_the_data_is_cut_into_batches_changes_nothing(monkeypatch):
    """The first rows always come as one batch, so the parents start after them. Some of them run through a night."""
    (book, trades), batches = simulated(days=3), []
    orders = orders_at_best(book[12_000:15_000], 20, size=300, horizon=600).drop(columns="price")
    pieces = pa.RecordBatchReader.from_batches(book.schema, book.to_batches(137))
    terms = {"trades": trades, "slices": 3, "latency": 0.01}
    expected = quietly(lob.backtest_execution, adapting_model(), book, orders, **terms)
    monkeypatch.setattr("lob_equilibrium_plugin.data.stream.ordering.BATCH_ROWS", 137)
    found = quietly(lob.backtest_execution, adapting_model(), pieces, orders, progress=batches.append, **terms)
    assert len(batches) > 10
    assert any("met a break" in each for each in found.warnings)
    assert found.fills == expected.fills
    np.testing.assert_allclose(found.parents["vwap_shortfall"], expected.parents["vwap_shortfall"], atol=1e-8)


def test_a_noisy_peek_at_the_later_mid_lowers_the_shortfall():
    book, orders = market()[0], parents(20, 1e-3)
    mids = (book.bid_price_0 + book.ask_price_0).to_numpy() / 2
    later, now = (mids[book.ts.searchsorted(orders.ts + pd.Timedelta(seconds=s), "right") - 1] for s in (60, 0))
    seen = later - now + np.std(later - now) * np.random.default_rng(0).normal(size=len(now))
    informed, plain = backtest(orders.assign(alpha=seen / 2)).algos, compared().algos.slice(3)
    assert informed["shortfall"][0].as_py() < plain["shortfall"][0].as_py() - 0.1


def test_the_estimates_rank_the_algorithms_as_their_shortfalls_do():
    cross, join, _, model = compared().algos.to_pylist()
    assert cross["shortfall"] == pytest.approx(cross["estimated_cost"], rel=1e-3)
    assert join["shortfall_low"] < join["estimated_cost"] < join["shortfall_high"]
    assert model["shortfall_high"] < join["shortfall"]
    assert model["estimated_cost"] < join["estimated_cost"]


def test_on_a_real_market_the_estimate_for_the_model_is_within_a_fifth_of_the_half_spread():
    folder = real_market("bme-ANA")
    book, trades = (pd.read_parquet(folder / f"{name}.parquet") for name in ("book", "trades"))
    cut = book.ts[len(book) // 2]
    model, times = quietly(lob.calibrate, book[book.ts < cut], trades[trades.ts < cut]), book.ts[book.ts > cut][::40]
    orders = pd.concat(pd.DataFrame({"ts": times, "side": side, "size": 1e-3}) for side in ("buy", "sell"))
    done = quietly(lob.backtest_execution, model, folder / "events.parquet", orders, trades, ["cross", "model"])
    cross, ours = done.algos.to_pylist()
    assert ours["estimated_cost"] == pytest.approx(ours["shortfall"], abs=0.2 * cross["shortfall"])
    assert ours["difference_high"] < 0


def test_the_comparison_is_paired_and_is_plain_data():
    done, tick = compared(), adapting_model().tick
    rows = done.parents.to_pandas().pivot(index="ts", columns="algo", values="shortfall")
    assert done.algos["difference"][2].as_py() == pytest.approx((rows.peg - rows.cross).mean() / tick)
    assert json.loads(json.dumps(done.to_dict(), allow_nan=False))["algos"][3]["algo"] == "model"
    assert "less that of cross" in done.summary()


def test_the_children_go_straight_into_an_audit():
    (book, trades), orders = market(), parents().assign(parent_id=lambda frame: "p" + frame.index.astype(str))
    done = backtest(orders, maker_fee=-0.001, latency=0.01)
    found = quietly(lob.audit, adapting_model(), book, done.orders, done.fills, trades, by="algo")
    children = found.orders.to_pandas()
    rested = children.dropna(subset="price")
    assert set(children.parent_id) == set(orders.parent_id)
    assert set(found.fills["status"].to_pylist()) == {"ok"}
    assert (found.latency, found.clock_offset) == (0, 0)
    assert np.isclose(rested.filled, rested.replayed_filled).mean() > 0.98
