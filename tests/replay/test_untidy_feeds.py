"""Feeds that are true, but not tidy: late trades, stray prints, one side, gaps."""

import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from replay.feeds import EVENT_COLUMNS
from replay.scenes import ASKS, ahead, at, bids, overtaken, started
from support import book_frame, published, quietly, real_market, real_model


@pytest.mark.parametrize("lag", [0, 0.001, 0.02])
def test_a_trade_counts_once_though_its_update_came_first(lag):
    book = book_frame([(0, bids(500), ASKS), (2, bids(200), ASKS), (30, bids(200), ASKS)])
    trades = {"ts": [at(2 + lag), at(5)], "price": [10.0] * 2, "size": [300, 230], "side": ["sell"] * 2}
    order = {"ts": [at(1)], "side": ["buy"], "price": [10.0], "size": [100]}
    assert lob.replay_orders(published(), book, order, trades)["filled"].to_pylist() == [30]


def test_a_late_trade_does_not_move_an_order_that_came_after_its_update():
    replay = lob.Replay(published())
    replay.on_book(at(0), bids(500), ASKS)
    replay.on_book(at(1), bids(200), ASKS)
    replay.place("ours", "buy", 10.0, 20, ts=at(1.001))
    assert (replay.on_trade(at(1.002), 10.0, 300, "sell"), ahead(replay)) == ([], 200)


def test_a_late_trade_counts_once_after_many_other_falls():
    replay = started(cancel_rule="pro_rata")
    for step, size in enumerate(range(40, 28, -1)):
        replay.on_book(at(1 + step / 1000), bids(size), ASKS)
    assert replay.on_trade(at(1.02), 10.0, 71, "sell") == []
    assert ahead(replay) == 29


def test_a_cancel_and_a_trade_of_the_same_size_both_count_if_the_book_shows_both():
    replay = started()
    replay.on_book(at(1), bids(60), ASKS)
    replay.on_trade(at(1.001), 10.0, 40, "sell")
    replay.on_book(at(1.001), bids(20), ASKS)
    assert ahead(replay) == 20


def delayed(trades, seconds):
    return trades.assign(ts=trades.ts + pd.Timedelta(seconds, "s"))


@pytest.mark.parametrize("lag", [0, 0.02])
def test_calibration_measures_the_lag_and_the_model_file_keeps_it(lag, tmp_path):
    book, trades = (pd.read_parquet(real_market("sse-600961") / f"{kind}.parquet") for kind in ("book", "trades"))
    model = quietly(lob.calibrate, book, delayed(trades, lag))
    model.save(tmp_path / "model.json")
    assert lob.load(tmp_path / "model.json").trade_lag == model.trade_lag == pytest.approx(lag, rel=0.1)


@pytest.mark.parametrize("name", ["cme-ESH4", "sse-600961"])
def test_late_trades_barely_move_the_share_filled_on_real_markets(name):
    book, trades = (pd.read_parquet(real_market(name) / f"{kind}.parquet") for kind in ("book", "trades"))
    orders = pd.read_parquet(real_market(name) / "probes.parquet").query("position == 'back'")[["ts", "side", "price"]]
    prompt, *late = (
        quietly(lob.replay_orders, real_model(name), book, orders, delayed(trades, lag)).to_pandas().wait.notna().mean()
        for lag in (0, 0.001, 0.02)
    )
    assert late == pytest.approx([prompt] * 2, abs=0.005)


def test_a_trade_row_and_its_cancels_fill_as_a_table_of_trades_does():
    rows = [(0, "add", 1, "buy", 10.0, 100), (0, "add", 2, "sell", 10.02, 100), (2, "add", 3, "buy", 10.0, 500)]
    rows += [(3, "trade", 0, "sell", 10.0, 130), (3, "cancel", 1, "buy", 10.0, 100), (3, "cancel", 3, "buy", 10.0, 30)]
    events = pd.DataFrame([(at(seconds), *row) for seconds, *row in rows], columns=EVENT_COLUMNS)
    order, is_trade = {"ts": [at(1)], "side": ["buy"], "price": [10.0], "size": [50]}, events.action == "trade"
    apart = lob.replay_orders(published(), events[~is_trade], order, events[is_trade][["ts", "price", "size", "side"]])
    assert apart["filled"].to_pylist() == lob.replay_orders(published(), events, order)["filled"].to_pylist() == [30]


@pytest.mark.parametrize("price", [9.0, 9.98])
def test_a_print_past_our_price_leaves_the_queue_that_the_book_still_shows(price):
    replay = overtaken()
    replay.on_trade(at(1), price, 1, "sell")
    replay.on_book(at(2), bids(250), ASKS)
    assert ahead(replay) == 100


def test_a_queue_at_a_price_limit_moves_and_fills():
    replay, fills = lob.Replay(published()), []
    replay.on_book(at(0), [(11.0, 1000)], [])
    replay.place("ours", "buy", 11.0, 300)
    for second, level in ((1, 600), (2, 5200), (3, 4800)):
        fills += replay.on_trade(at(second), 11.0, 400, "sell") + replay.on_book(at(second), [(11.0, level)], [])
    assert [(fill.ts, fill.quantity) for fill in fills] == [(at(3), 200)]


def test_what_lies_past_a_snapshot_stays_unknown_when_the_best_level_goes():
    replay = started(depth=2)
    replay.place("deep", "buy", 9.96, 10)
    replay.on_level(at(1), "buy", 10.00, 0)
    replay.on_level(at(2), "buy", 9.96, 1000)
    assert ahead(replay, "deep") == 1000


def test_a_quote_that_stays_at_our_price_fills_only_once():
    replay = started(size=10_000)
    offers = [50, 50, 20, 45]
    fills = [replay.on_book(at(1 + i), [(9.98, 150 + i)], [(10.0, size), *ASKS]) for i, size in enumerate(offers)]
    assert [sum(fill.quantity for fill in each) for each in fills] == [50, 0, 0, 25]


def test_a_snapshot_whose_ids_are_all_new_keeps_the_place():
    replay = lob.Replay(published())
    for key, side, price, size in [(1, "buy", 10.0, 100), (2, "sell", 10.02, 50)]:
        replay.on_event(at(0), "add", key, side, price, size)
    replay.place("ours", "buy", 10.0, 10)
    replay.on_event(at(1), "add", 3, "buy", 10.0, 400)
    replay.on_clear(at(2))
    for key, side, price, size in [(11, "buy", 10.0, 100), (12, "buy", 10.0, 400), (13, "sell", 10.02, 50)]:
        replay.on_event(at(2), "add", key, side, price, size)
    assert replay.value("ours", ts=at(3)).queue_ahead == 100
