"""Feeds that are true, but not tidy: late trades, stray prints, one side, gaps."""

import math

import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from replay.feeds import EVENT_COLUMNS, merged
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


def test_a_late_trade_counts_once_on_a_feed_whose_trades_had_come_first():
    replay = started()
    for second in range(1, 21):
        replay.on_trade(at(second), 10.02, 1, "buy")
        replay.on_level(at(second), "sell", 10.02, 300 - second)
    replay.on_level(at(30), "buy", 10.0, 40)
    assert (replay.on_trade(at(30.001), 10.0, 60, "sell"), ahead(replay)) == ([], 40)


def sale(prints, book_after, lag, price=10.0, book=None, **order):
    """Return what an order fills from one market order, in a replay and from files."""
    book = book or (bids(), ASKS)
    rows = [(0, *book), (2, *book_after), (9, *book_after)]
    trades = [(at(2 + lag), "on_trade", each) for each in prints]
    replay = lob.Replay(published())
    replay.on_book(at(0), *book)
    replay.place("ours", "buy", price, 1000, ts=at(1), **order)
    for ts, method, arguments in merged(trades, [(at(2), "on_book", book_after)]):
        getattr(replay, method)(ts, *arguments)
    table = pd.DataFrame([(ts, *each) for ts, _, each in trades], columns=["ts", "price", "size", "side"])
    orders = pd.DataFrame([{"ts": at(1), "side": "buy", "price": price, "size": 1000, **order}])
    from_files = quietly(lob.replay_orders, published(), book_frame(rows), orders, table)
    return replay.log()["filled"][0].as_py(), from_files["filled"][0].as_py()


@pytest.mark.parametrize("lag", [0, 0.001])
def test_a_sale_that_takes_our_level_and_rests_there_fills_only_what_it_rests(lag):
    assert sale([(10.0, 100, "sell")], ([(9.98, 150)], [(10.0, 30), *ASKS]), lag) == (30, 30)


@pytest.mark.parametrize("lag", [0, 0.001])
@pytest.mark.parametrize("side", [None, "unknown", ""])
def test_a_trade_without_a_side_met_the_level_that_it_took(side, lag):
    assert sale([(10.0, 100, side)], ([(9.90, 150)], ASKS), lag, queue_ahead=60) == (40, 40)


def test_a_trade_without_a_side_at_a_price_limit_met_the_only_side():
    assert sale([(10.0, 130, None)], ([(10.0, 5)], []), 0, book=([(10.0, 100)], [])) == (30, 30)


@pytest.mark.parametrize("lag", [0, 0.001])
def test_a_sweep_counts_once_far_from_the_best_price(lag):
    ladder = [(round(10 - 0.02 * rank, 2), 100) for rank in range(8)]
    prints = [(*level, "sell") for level in (*ladder[:6], (9.88, 60))]
    assert sale(prints, ([(9.88, 40), ladder[7]], ASKS), lag, 9.88, (ladder, ASKS)) == (0, 0)


@pytest.mark.parametrize("prints", [[(10.0, 100), (9.98, 170)], [(9.98, 270)]])
@pytest.mark.parametrize(("price", "filled"), [(10.0, 170), (9.98, 20)])
def test_a_sweep_fills_the_same_printed_by_level_or_once_at_its_last_price(prints, price, filled):
    assert sale([(*each, "sell") for each in prints], ([(9.9, 5)], ASKS), 0, price) == (filled, filled)


def test_an_update_between_a_trade_and_its_own_does_not_count_it_twice():
    replay = started(cancel_rule="pro_rata")
    replay.on_level(at(1), "buy", 10.0, 400)
    replay.on_trade(at(2), 10.0, 60, "sell")
    replay.on_level(at(2), "sell", 10.02, 301)
    replay.on_level(at(2), "buy", 10.0, 340)
    assert ahead(replay) == 40


@pytest.mark.parametrize("bad_side", [[], [(10.0, math.nan), *ASKS]])
def test_a_quote_that_is_missing_for_one_row_does_not_fill_again(bad_side):
    replay, offer = started(size=10_000), [(10.0, 50), *ASKS]
    for second, asks in enumerate([offer, bad_side, offer], 1):
        replay.on_book(at(second), [(9.98, 150)], asks)
    assert replay.log()["filled"].to_pylist() == [50]


@pytest.mark.parametrize(
    ("rank", "level"), [(0, (10.0, math.nan)), (0, (10.0, -1)), (1, (9.98, math.inf)), (1, (math.nan, 9)), (1, (0, 9))]
)
def test_a_level_that_cannot_be_read_is_not_taken_to_be_empty(rank, level):
    good = [(10.0, 100), (9.98, 100), (9.96, 100)]
    rows = [(0, good, ASKS), (2, [*good[:rank], level, *good[rank + 1 :]], ASKS), (3, good, ASKS), (9, good, ASKS)]
    price, replay = good[rank][0], lob.Replay(published())
    for second, *sides in rows:
        quietly(replay.on_book, at(second), *sides)
        if not second:
            replay.place("ours", "buy", price, 10)
    trade = {"ts": [at(4)], "price": [price], "size": [90], "side": ["sell"]}
    order = {"ts": [at(1)], "side": ["buy"], "price": [price], "size": [10]}
    from_files = quietly(lob.replay_orders, published(), book_frame(rows), order, trade)
    assert (ahead(replay), from_files["filled"][0].as_py()) == (100, 0)


def by_events(rows):
    """Return what an order behind the first 100 fills, in a replay and from a file."""
    rows = [(0, "add", 1, "buy", 10.0, 100), (0, "add", 2, "sell", 10.02, 50), (2, "add", 3, "buy", 10.0, 400), *rows]
    events, replay = [(at(seconds), *row) for seconds, *row in rows], lob.Replay(published())
    for number, event in enumerate(events):
        if number == 2:
            replay.place("ours", "buy", 10.0, 1000, ts=at(1))
        replay.on_event(*event)
    order = {"ts": [at(1)], "side": ["buy"], "price": [10.0], "size": [1000]}
    from_files = quietly(lob.replay_orders, published(), pd.DataFrame(events, columns=EVENT_COLUMNS), order)
    return replay.log()["filled"][0].as_py(), from_files["filled"][0].as_py()


@pytest.mark.parametrize(("delay", "step"), [(0, 0), (0, 1e-6), (1, 0), (1, 1e-6)])
@pytest.mark.parametrize("first_has_left", [False, True])
def test_a_snapshot_may_come_after_its_clear_and_row_by_row(first_has_left, delay, step):
    orders = [(2, "sell", 10.02, 50), (1, "buy", 10.0, 100), (3, "buy", 10.0, 400)]
    orders = [order for order in orders if order[0] != 1 or not first_has_left]
    resent = [(3 + delay + step * number, "add", *order) for number, order in enumerate(orders)]
    execution = (6, "fill", 3 if first_has_left else 1, "buy", 10.0, 30)
    assert by_events([(3, "clear", 0, None, None, None), *resent, execution]) == (30 * first_has_left,) * 2


@pytest.mark.parametrize("lag", [0, 0.001])
def test_a_print_and_the_feeds_first_fills_are_one_execution(lag):
    fills = [(3 + lag, "fill", 1, "buy", 10.0, 100), (3 + lag, "fill", 3, "buy", 10.0, 30)]
    assert by_events([(3, "trade", 0, "sell", 10.0, 130), *fills]) == (30, 30)


def test_in_a_file_too_what_lies_past_a_snapshot_stays_unknown():
    rows = [
        (0, side, round(10.01 + sign * (0.01 + 0.02 * rank), 2), 1000, True)
        for side, sign in (("buy", -1), ("sell", 1))
        for rank in range(10)
    ]
    rows += [(2, "buy", 10.0, 0, False), (3, "buy", 9.8, 1000, False), (9, "sell", 10.02, 1, False)]
    levels = pd.DataFrame(
        [(at(seconds), *row) for seconds, *row in rows], columns=["ts", "side", "price", "size", "snapshot"]
    )
    order, trade = (
        {"ts": [at(second)], "side": [side], "price": [9.8], "size": [10]} for second, side in ((1, "buy"), (4, "sell"))
    )
    assert quietly(lob.replay_orders, published(), levels, order, trade)["filled"].to_pylist() == [0]
