"""Orders and fills as people keep them: amended, mistaken, and under other names."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import lob_equilibrium_plugin as lob
from replay.venue import MODEL
from support import SECOND, T0, book_frame, quietly

# Our 10 join 50 at 1 s, and 20 more come behind. Sales of 30 and 25 then reach half of ours.
SIZES = {0: 50, 1: 60, 2: 80, 4: 50, 6: 25, 99: 25}
BOOK = book_frame([(second, [(100.0, size)], [(100.01, 40)]) for second, size in SIZES.items()])


def at(*seconds):
    return pd.to_datetime(pd.array([second and T0 + round(second * SECOND) for second in seconds], "Int64"), utc=True)


TRADES = pd.DataFrame({"ts": at(4, 6), "price": 100.0, "size": [30, 25], "side": "sell"})


def orders_of(*rows):
    """Take each one's id, second, size and last second."""
    ids, starts, sizes, ends = zip(*rows, strict=True)
    columns = {"order_id": ids, "ts": at(*starts), "side": "buy", "price": 100.0, "size": sizes, "ended": at(*ends)}
    return pd.DataFrame(columns)


def fills_of(*rows):
    ids, seconds, sizes = zip(*rows, strict=True)
    return pd.DataFrame({"order_id": ids, "ts": at(*seconds), "price": 100.0, "size": sizes})


ORDERS, FILLS = orders_of(("a", 1, 10, 8)), fills_of(("a", 6, 5))


def audited(orders=ORDERS, fills=FILLS, **keywords):
    return quietly(lob.audit, MODEL, BOOK, orders, fills, TRADES, **keywords)


def columns(audit, *names):
    return [tuple(row.values()) for row in audit.orders.select(names).to_pylist()]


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


@pytest.mark.parametrize(
    ("fees", "per_unit", "said"),
    [
        ({"commission": 0.5, "commissionAsset": "USDT", "symbol": "BTCUSDT"}, 0.1, ""),
        ({"commission": 0.5, "commissionAsset": "BTC", "symbol": "ETHUSDT"}, 0, "counted as zero"),
        ({"fee": "0.5 BNB", "currency": "USDT"}, 0, "counted as zero"),
        ({"fee": "0.5 BNB"}, 0.1, "Fees in BNB were assumed"),
        ({"fees": 0.5, "IBCommission": -1}, 0.1, "'IBCommission' was not read"),
    ],
)
def test_fees_in_another_currency_or_column_are_told_of(fees, per_unit, said):
    found = audited(fills=FILLS.assign(**fees))
    of_fees = [warning for warning in found.warnings if "fee" in warning.lower()]
    assert (columns(found, "fees"), [said in warning for warning in of_fees]) == ([(per_unit,)], [True] * bool(said))


@pytest.mark.parametrize("marks", [{}, {"isMaker": False}])
def test_an_order_that_is_slow_to_arrive_still_crosses(marks):
    found = audited(ORDERS.assign(price=100.01), fills_of(("a", 1.3, 10)).assign(price=100.01, **marks))
    assert columns(found, "taken", "slippage") == [pytest.approx((10, 0.005))]
