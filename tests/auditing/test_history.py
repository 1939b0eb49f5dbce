"""Orders and fills as people keep them: amended, mistaken, and under other names."""

import numpy as np
import pyarrow as pa
import pytest

import lob_equilibrium_plugin as lob
from auditing.rig import BOOK, FILLS, ORDERS, SIZES, TRADES, audited, columns, fills_of, orders_of, said
from replay.venue import MODEL
from support import SECOND, T0, quietly


def test_an_order_s_own_volume_is_ahead_of_it_only_if_it_is_said_not_to_be_its_own():
    assert columns(audited(), "queue_ahead", "replayed_filled", "filled", "outcome") == [(50, 5, 5, "cancelled")]
    assert columns(audited(backtest=True), "queue_ahead", "replayed_filled") == [(60, 0)]


@pytest.mark.parametrize(("ended", "filled", "outcome"), [(5, 0, "cancelled"), (None, 5, "live")])
def test_an_order_is_replayed_for_as_long_as_it_rested(ended, filled, outcome):
    assert columns(audited(orders_of(("a", 1, 10, ended)), []), "replayed_filled", "outcome") == [(filled, outcome)]


def test_an_amendment_that_only_shrinks_keeps_its_place():
    found = audited(orders_of(("a", 1, 10, None), ("a", 3, 8, 8)))
    assert columns(found, "replayed_filled", "filled", "status") == [(5, 5, "ok"), (None, None, "amended in place")]


def test_an_amendment_that_grows_is_a_new_order():
    found = audited(orders_of(("a", 1, 10, None), ("a", 3, 12, 8)))
    assert columns(found, "rested", "replayed_filled", "filled", "outcome") == [
        (2, 0, 0, "amended"),
        (5, 0, 5, "cancelled"),
    ]


def test_an_id_may_be_used_again():
    found = audited(orders_of(("a", 0.5, 10, 0.7), ("a", 1, 10, 8)))
    assert columns(found, "filled", "outcome") == [(0, "cancelled"), (5, "cancelled")]


@pytest.mark.parametrize(
    ("orders", "fills", "status"),
    [
        (ORDERS, fills_of(("a", 4, 9), ("a", 6, 5)), "overfilled"),
        (ORDERS, fills_of(("a", 0.5, 5)), "filled before it was placed"),
        (orders_of(("a", 3, 10, 2)), [], "ended before it was placed"),
        (ORDERS, fills_of(("a", 60, 5)), "filled long after it ended"),
        (ORDERS.assign(size=0), [], "invalid order"),
    ],
)
def test_what_cannot_be_has_a_status_and_a_warning(orders, fills, status):
    found = audited(orders, fills)
    assert (columns(found, "status"), status in str(found.warnings)) == ([(status,)], True)


def test_a_fill_with_no_order_is_told_of():
    found = audited(fills=fills_of(("a", 6, 5), ("b", 6, 5)))
    assert found.fills["status"].to_pylist() == ["ok", "no such order"]
    assert "The first is for order 'b'" in str(found.warnings)


def test_the_typical_spellings_and_a_csv_file_give_the_same(tmp_path):
    names = {"order_id": "ClOrdID", "ts": "Sent At", "price": "Px", "size": "Qty", "ended": "Closed At"}
    ORDERS.rename(columns=names).to_csv(tmp_path / "orders.csv", sep=";", decimal=",", index=False)
    names = {"order_id": "ClOrdID", "ts": "TransactTime", "price": "LastPx", "size": "LastQty"}
    FILLS.rename(columns=names).assign(Commission=0.05, OrderQty=10).to_csv(tmp_path / "fills.csv")
    found = audited(tmp_path / "orders.csv", tmp_path / "fills.csv")
    assert columns(found, "replayed_filled", "filled", "fees", "markout_10s") == [pytest.approx((5, 5, 0.01, -0.005))]


def test_ids_match_though_one_table_has_them_as_floats():
    found = audited(ORDERS.assign(order_id=12345678901), FILLS.assign(order_id=12345678901.0))
    assert columns(found, "filled") == [(5,)]


def test_the_log_of_a_replay_needs_no_fills():
    replay = lob.Replay(MODEL, keep_log=True)
    for second, size in SIZES.items():
        if second in (4, 6):
            replay.on_trade(T0 + second * SECOND, 100.0, TRADES["size"][second // 2 - 2], "sell")
        replay.on_book(T0 + second * SECOND, [(100.0, size)], [(100.01, 40)])
        if second == 0:
            replay.place("a", "buy", 100.0, 5)
    found = audited(replay.log(), None)
    assert columns(found, "replayed_filled", "replayed_wait", "markout_10s") == [pytest.approx((5, 6, 0.005))]
    assert "from a backtest" in found.notes[0]


def test_a_stream_of_the_market_may_be_read_more_than_once():
    stream = iter(pa.Table.from_pandas(BOOK).to_batches(2))
    assert quietly(lob.audit, MODEL, stream, ORDERS, FILLS, TRADES).orders.equals(audited().orders)


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"orders": ORDERS.drop(columns="ended")}, "no column for ended"),
        ({"orders": ORDERS[:0]}, "holds no orders"),
        ({"fills": FILLS.drop(columns="order_id")}, "no column for order_id"),
        ({"fills": None}, "Give the fills"),
        ({"by": "desk"}, "no column of the orders named 'desk'"),
        ({"latency": -1}, "latency, in seconds"),
        ({"clock_offset": np.nan}, "clock_offset, in seconds"),
        ({"cancel_rule": "fifo"}, "no cancellation rule"),
    ],
)
def test_bad_input_is_named(keywords, complaint):
    with pytest.raises(lob.LobError, match=complaint):
        audited(**keywords)


@pytest.mark.parametrize(
    ("size", "fills", "expected"),
    [
        (2, [("a", 2, 6)], [(6, "cancelled"), (None, None)]),  # what is left
        (6, [("a", 2, 6)], [(6, "filled"), (None, None)]),
        (12, [("a", 2, 3), ("a", 6, 9)], [(3, "amended"), (9, "filled")]),  # the total
        (12, [("a", 2, 3), ("a", 6, 11)], [(3, "amended"), (11, "cancelled")]),
    ],
)
def test_an_amendment_after_a_fill_gives_the_total_or_what_is_left(size, fills, expected):
    found = audited(orders_of(("a", 1, 10, None), ("a", 3, size, 8)), fills_of(*fills))
    assert columns(found, "filled", "outcome") == expected


def test_a_copy_of_a_row_does_not_revive_its_order():
    assert columns(audited(orders_of(("a", 1, 10, 8), ("a", 1, 10, None))), "outcome")[0] == ("cancelled",)


@pytest.mark.parametrize(
    ("word", "status"), [("REJECTED", "rejected"), ("Canceled", "closed with no time"), ("NEW", "ok")]
)
def test_an_order_that_is_not_live_does_not_rest_for_ever(word, status):
    found = audited(orders_of(("a", 1, 10, None)).assign(status=word), [])
    assert columns(found, "status", "replayed_filled") == [(status, 5 if status == "ok" else None)]


def test_a_zero_stands_for_no_end():
    orders = ORDERS.assign(ts=(T0 + SECOND) // 10**6, ended=0)
    assert columns(audited(orders), "outcome") == [("live",)]


def test_orders_go_by_the_id_that_their_fills_have():
    found = audited(ORDERS.assign(order_id="x", ClOrdID="a"), FILLS.rename(columns={"order_id": "ClOrdID"}))
    assert columns(found, "filled") == [(5,)]


@pytest.mark.parametrize("marks", [{}, {"isMaker": False}])
def test_an_order_that_is_slow_to_arrive_still_crosses(marks):
    found = audited(ORDERS.assign(price=100.01), fills_of(("a", 1.3, 10)).assign(price=100.01, **marks))
    assert columns(found, "taken", "slippage") == [pytest.approx((10, 0.005))]


def statuses(found):
    return found.fills["status"].to_pylist()


TWO = fills_of(("a", 4, 2), ("a", 6, 5))


@pytest.mark.parametrize(
    ("fills", "filled", "expected"),
    [
        (fills_of(("a", 6, 5), ("a", 7, 5)).assign(trade_id=1), 5, ["ok", "repeated"]),
        (fills_of(("a", 4, 2), ("a", 5, 2), ("a", 6, 5)).assign(trade_id=1), 9, ["ok"] * 3),
        (fills_of(("a", 6, 5), ("a", 7, 5)).assign(id="a"), 10, ["ok", "ok"]),
        (fills_of(("a", 6, 5), ("a", 6, 4)).assign(trade_id=1, status=["corrected", "ok"]), 4, ["corrected", "ok"]),
        (TWO.assign(trade_id=[1, 2], corrects=[None, 1]), 5, ["corrected", "ok"]),
        (TWO.assign(trade_id=[1, 2], busted=[False, True]), 2, ["ok", "bust"]),
        (TWO.assign(status=["FAILED", "Filled"]), 5, ["ok"]),
        (TWO.assign(status=["Submitted", "Filled"]), 5, ["ok"]),
        (TWO.assign(trade_type=["entry", "reversal"]), 7, ["ok", "ok"]),
        (fills_of(("a", 6, 5), ("a", 6, 5)).assign(trade_id=[1, 2]), 10, ["ok", "ok"]),
        (fills_of(("a", 6, 5), ("a", 6, 5)), 10, ["ok", "ok"]),
        (fills_of(("a", 6, 5), ("a", 6, 5)).assign(cum_qty=5), 5, ["ok", "repeated"]),
        (fills_of(("a", 6, 5), ("a", 6, 5)).assign(trade_id=[8.1e18, 8.1e18]), 10, ["ok", "ok"]),
        (fills_of(("a", 6, 5), ("a", 70, -5)), 0, ["busted", "bust"]),
        (TWO.assign(trade_id=[1, 2], status=["filled", "busted"]), 2, ["ok", "bust"]),
        (TWO.assign(trade_id=1, status=["filled", "cancelled"]), 0, ["busted", "bust"]),
        (TWO.assign(trade_id=[1, 2], exec_ref_id=[None, 1], type=["Trade", "TradeCorrect"]), 5, ["corrected", "ok"]),
        (TWO.assign(side=["buy", "sell"]), 2, ["ok", "wrong side"]),
        (TWO.assign(type=["Funding", "Trade"]), 5, ["ok"]),
    ],
)
def test_each_trade_counts_once_and_as_it_stands(fills, filled, expected):
    found = audited(fills=fills)
    assert (columns(found, "filled"), statuses(found)) == ([(filled,)], expected)


@pytest.mark.parametrize(("sizes", "filled"), [([-2, -5], 7), ([-5, 5], 0), ([5, -5], 0)])
def test_a_sale_may_be_negative_and_its_bust_positive(sizes, filled):
    found = audited(ORDERS.assign(side="sell", price=100.01), TWO.assign(size=sizes, price=100.01))
    assert columns(found, "filled") == [(filled,)]


def test_a_correction_of_a_correction_keeps_the_time_of_the_trade():
    fills = fills_of(("a", 90, 10), ("a", 80, 7), ("a", 6, 5))
    found = audited(fills=fills.assign(ExecID=["z", "y", "x"], ExecRefID=["y", "x", None], type=["correct"] * 2 + [""]))
    assert (columns(found, "filled", "wait"), statuses(found)) == ([(10, 5)], ["ok", "corrected", "corrected"])


def test_a_busted_trade_that_is_booked_again_under_its_id_stands_with_its_fee():
    fills = fills_of(("a", 6, 5), ("a", 6, -5), ("a", 6, 5))
    found = audited(fills=fills.assign(TradeID=[1, None, 1], OrigTradeID=[0, 1, 0], fee=[0.5, 0, 0]))
    assert columns(found, "filled", "fees") == [(5, 0.1)]


@pytest.mark.parametrize(
    ("fills", "words"),
    [
        (fills_of(("a", 4, 2), ("a", 6, -5)), "match no fill"),
        (TWO.assign(type=["Trade", "Correction"]), "name no earlier fill"),
        (TWO.assign(status="Canceled"), "If they were busted"),
        (TWO.assign(side="sell"), "the aggressor's"),
        (TWO.assign(trade_id=1), "They all count"),
        (TWO.assign(trade_id=1, size=2), "count once"),
        (TWO.assign(price=[100.0, 50.0]), "from the market's price"),
    ],
)
def test_what_cannot_be_reconciled_is_told_of(fills, words):
    assert said(audited(fills=fills), words)
    assert not said(audited(fills=TWO), words)


@pytest.mark.parametrize(
    ("orders", "fills", "status"),
    [
        (ORDERS, FILLS.assign(price=100.01), "filled beyond its limit"),
        (ORDERS.assign(filled=7), FILLS, "fills do not add up"),
        (ORDERS.assign(status="FILLED"), FILLS, "fills do not add up"),
        (ORDERS.assign(filled=2, status="CANCELED"), FILLS, "fills do not add up"),
        (ORDERS.assign(filled=5, status="CANCELED"), FILLS, "ok"),
        (ORDERS.assign(filled=5), fills_of(("a", 6, 5), ("a", 7, -5)), "ok"),
    ],
)
def test_fills_that_the_order_could_not_have_had_mark_it(orders, fills, status):
    assert columns(audited(orders, fills), "status") == [(status,)]


@pytest.mark.parametrize("link", [{"replaces": [None, "a"]}, {"replaced_by": ["b", None]}])
@pytest.mark.parametrize(
    ("size", "expected"), [(8, [(7, 5, "cancelled"), (None,) * 3]), (12, [(2, 0, "amended"), (5, 0, "cancelled")])]
)
def test_a_replacement_under_a_new_id_is_an_amendment(link, size, expected):
    found = audited(orders_of(("a", 1, 10, None), ("b", 3, size, 8)).assign(**link), fills_of(("b", 6, 5)))
    assert columns(found, "rested", "replayed_filled", "outcome") == expected


@pytest.mark.parametrize(
    "lose",
    [float, lambda number: f"{number:.5E}", lambda number: str(number)[:15] + "0000"],
    ids=["float", "exponent", "spreadsheet"],
)
def test_ids_that_lost_digits_merge_no_orders_and_still_find_their_fills(lose):
    ids = [8_123_456_789_012_345_001, 8_123_456_789_012_345_002]
    orders = orders_of((lose(ids[0]), 1, 10, 8), (lose(ids[1]), 2, 10, 8)).assign(price=[100.0, 99.99])
    found = audited(orders, fills_of((ids[0], 6, 5)))
    assert (columns(found, "rested", "filled"), said(found, "lost digits")) == ([(7, 5), (6, 0)], True)


def test_a_fee_that_only_a_later_copy_has_is_kept():
    fills = fills_of(("a", 6, 5), ("a", 6, 5)).assign(trade_id=1, fee=[None, 0.5])
    assert columns(audited(fills=fills), "fees") == [(0.1,)]


def test_totals_that_may_span_a_replacement_draw_a_warning():
    orders = orders_of(("a", 1, 10, None), ("b", 3, 12, 8)).assign(replaces=[None, "a"])
    assert [said(audited(orders.assign(filled=[5, then]), None), "may include") for then in (5, 2)] == [True, False]


def test_files_whose_columns_differ_in_type_are_joined(tmp_path):
    ORDERS.assign(note=1).to_csv(tmp_path / "first.csv")
    orders_of((7, 2, 10, None)).assign(note="live").to_csv(tmp_path / "second.csv")
    assert columns(audited(tmp_path), "outcome", "note") == [("cancelled", "1"), ("live", "live")]


def test_a_table_of_events_gives_one_order_for_each_id():
    events = orders_of(("a", 1, 10, None), ("a", 6, 10, None), ("a", 8, 10, None)).drop(columns="ended")
    found = audited(events.assign(status=["New", "PartiallyFilled", "Canceled"], filled=[0, 5, 5]), None)
    assert columns(found, "rested", "filled", "outcome", "markout_10s") == [(7, 5, "cancelled", pytest.approx(0.005))]


def test_an_order_with_one_row_and_one_time_is_not_taken_to_end_as_it_began():
    found = audited(ORDERS.drop(columns="ended").assign(status="Canceled"))
    assert columns(found, "status", "rested") == [("closed with no time", None)]
