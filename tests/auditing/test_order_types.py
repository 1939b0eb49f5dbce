"""What an order's type and time in force make of it."""

import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from auditing.rig import BOOK, FILLS, ORDERS, TRADES, at, audited, columns, fills_of, orders_of, said
from replay.venue import MODEL
from support import quietly

CROSSED = fills_of(("a", 1, 10)).assign(price=100.01)


@pytest.mark.parametrize("word", ["market", "MKT", "OrderType.MARKET"])
def test_a_market_order_crosses_whatever_price_its_row_has(word):
    found = audited(ORDERS.assign(type=word), FILLS)
    assert columns(found, "taken", "replayed_filled", "status") == [(5, None, "marketable")]


def with_prints(orders, fills, *prints):
    more = pd.DataFrame({"ts": at(*(second for second, _ in prints)), "price": [price for _, price in prints]})
    trades = pd.concat([TRADES, more.assign(size=1, side="buy")]).sort_values("ts")
    return quietly(lob.audit, MODEL, BOOK, orders, fills, trades, backtest=True, latency=0)


@pytest.mark.parametrize("kind", ["STOP_LOSS_LIMIT", "STP LMT", "limit"])
@pytest.mark.parametrize(
    ("prints", "expected"),
    [
        ([(3, 100.01)], ("ok", 5, 80)),
        ([(0.5, 100.01), (9, 100.01)], ("not triggered", None, None)),
    ],
)
def test_a_stop_joins_the_queue_at_its_trigger(kind, prints, expected):
    found = with_prints(ORDERS.assign(type=kind, stop_price=100.01), [], *prints)
    assert columns(found, "status", "rested", "queue_ahead") == [expected]


def test_an_order_to_take_profit_waits_for_the_other_way():
    orders = ORDERS.assign(type="TAKE_PROFIT_LIMIT", stop_price=100.0)
    assert columns(with_prints(orders, [], (2, 100.01)), "rested") == [(4,)]


@pytest.mark.parametrize(
    ("stops", "expected"), [([101, 100.01], [None, 3]), ([100.01, 101], [None, None]), ([100.0, 101], [0.5, 3.5])]
)
def test_a_stop_may_be_moved_until_it_is_triggered(stops, expected):
    orders = orders_of(("a", 1, 10, None), ("a", 4.5, 10, 8)).assign(type="stop_limit", stop_price=stops)
    assert with_prints(orders, [], (5, 100.01)).orders["rested"].to_pylist() == expected


@pytest.mark.parametrize("own", [{"type": "limit", "stop_price": 99}, {"type": "market_making"}, {"type": "stop_hunt"}])
def test_a_user_s_own_column_makes_no_stop_or_market_order(own):
    assert columns(audited(ORDERS.assign(**own)), "status", "rested") == [("ok", 7)]


def test_the_broker_s_own_time_of_the_trigger_comes_first():
    orders = ORDERS.assign(type="STOP_LIMIT", stop_price=100.01, triggered_at=at(5))
    assert columns(with_prints(orders, [], (3, 100.01)), "rested") == [(3,)]


def test_a_stop_s_slippage_is_from_the_mid_at_its_trigger():
    book = pd.concat([BOOK[:2], BOOK[2:].assign(bid_price_0=100.1, ask_price_0=100.11)])
    trades = pd.DataFrame({"ts": at(3), "price": 100.11, "size": 1, "side": "buy"})
    orders, fills = ORDERS.assign(type="stop", price=100.1), fills_of(("a", 3.01, 10)).assign(price=100.11)
    found = quietly(lob.audit, MODEL, book, orders, fills, trades)
    assert columns(found, "slippage", "wait") == [pytest.approx((0.005, 0.01))]


@pytest.mark.parametrize(
    ("terms", "status"),
    [
        ({"time_in_force": "IOC"}, "immediate or cancel"),
        ({"tif": "FillOrKill"}, "immediate or cancel"),
        ({"time_in_force": "cls"}, "auction"),
        ({"type": "LOC"}, "auction"),
        ({"type": "PEG MID"}, "pegged"),
        ({"type": "trailing_stop"}, "not triggered"),
    ],
)
def test_an_order_that_never_joins_a_queue_is_not_replayed(terms, status):
    assert columns(audited(ORDERS.assign(**terms), []), "status", "replayed_filled") == [(status, None)]


@pytest.mark.parametrize(
    ("terms", "liquidity"), [({}, "maker"), ({"tif": "IOC"}, "taker"), ({"tif": "OPG"}, "auction")]
)
def test_the_time_in_force_says_how_a_fill_traded(terms, liquidity):
    assert audited(ORDERS.assign(**terms)).fills["liquidity"].to_pylist() == [liquidity]


def test_a_post_only_order_never_took_liquidity():
    found = audited(ORDERS.assign(price=100.01, type="LIMIT_MAKER"), CROSSED)
    assert found.fills["liquidity"].to_pylist() == ["maker"]


@pytest.mark.parametrize(("terms", "rested"), [({"tif": "GTD", "expire_time": at(3)}, 2), ({"tif": "GTC"}, None)])
def test_an_order_with_no_end_expires_when_it_says(terms, rested):
    assert columns(audited(ORDERS.assign(ended=None, **terms), []), "rested") == [(rested,)]


def test_an_order_for_the_day_ends_with_it():
    ((rested,),) = columns(audited(ORDERS.assign(ended=None, tif="day"), []), "rested")
    assert rested == (ORDERS.ts[0].ceil("D") - ORDERS.ts[0]).total_seconds()


def test_an_order_may_be_sized_in_money():
    in_money = ORDERS.assign(size=None, notional=1000.1)
    crossed = audited(in_money.assign(price=None), CROSSED)
    assert columns(crossed, "outcome", "slippage") == [("filled", pytest.approx(0.005))]
    assert columns(audited(in_money.assign(notional=1000)), "outcome", "replayed_filled") == [("cancelled", 5)]


def test_an_unknown_type_is_counted():
    orders = pd.concat([ORDERS.assign(type="limit"), ORDERS.assign(order_id="b", type="twap")])
    assert said(audited(orders), "taken as limit orders: 1, with 'twap'")
    assert said(audited(ORDERS.assign(OrdType=1)), "'OrdType' is unknown")
