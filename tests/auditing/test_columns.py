"""Where two columns could serve, the right one is taken, and the user is told which."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import lob_equilibrium_plugin as lob
from auditing.rig import FILLS, ORDERS, at, audited, columns, fills_of, said
from lob_equilibrium_plugin.cli.app import app

TWO = fills_of(("a", 4, 2), ("a", 6, 5)).drop(columns="size")


@pytest.mark.parametrize(
    ("sizes", "orders", "chosen"),
    [
        ({"qty": [2, 5], "cum_qty": [2, 7]}, ORDERS, "size is 'qty'"),
        ({"shares": [2, 5], "filled": [2, 7]}, ORDERS, "size is 'shares'"),
        ({"cumQty": [2, 7]}, ORDERS, "'cumQty' is a running total"),
        ({"quantity": 10, "cumQty": [2, 7]}, ORDERS, "'cumQty' is a running total"),
        ({"filled": [2, 7]}, ORDERS.assign(filled=7), "'filled' is a running total"),
        ({"quantity": 10, "filled": [2, 5]}, ORDERS, "size is 'filled'"),
        ({"quantity": 10, "shares": [2, 5]}, ORDERS, "size is 'shares'"),
        ({"quantity": 10, "execution_quantity": [2, 5]}, ORDERS, "size is 'execution_quantity'"),
        ({"amount": [200, 500], "volume": [2, 5]}, ORDERS, "size is 'volume'"),
    ],
)
def test_the_sizes_are_those_that_add_up(sizes, orders, chosen):
    found = audited(orders, TWO.assign(**sizes))
    assert (columns(found, "filled"), said(found, chosen)) == ([(7,)], True)


def test_a_running_total_is_known_though_most_orders_have_one_fill():
    fills = fills_of(*((f"o{number}", 4, 3) for number in range(30)), ("a", 4, 2), ("a", 6, 5)).assign(side="buy")
    assert audited(None, fills.assign(filled=[3] * 30 + [2, 7])).orders["filled"].to_pylist()[-1] == 7


def test_an_unclear_date_is_not_passed_over_for_another_column():
    with pytest.raises(lob.DataError, match="--day-first"):
        audited(fills=FILLS.assign(ts="01/02/2024 10:00:00", update_time=at(6)))


def test_a_flag_may_say_that_a_size_is_in_money():
    found = audited(ORDERS.assign(size=700, tgtCcy="quote_ccy"), TWO.assign(size=[2, 500], size_in_quote=[False, True]))
    assert columns(found, "filled", "outcome") == [(7, "filled")]


def test_a_vague_column_is_a_symbol_only_if_it_holds_one():
    orders = pd.concat([ORDERS, ORDERS.assign(order_id="b")])
    assert len(audited(orders.assign(market=["NYSE", "ARCA"])).orders) == 2
    assert len(audited(orders.assign(coin=["SOL", "BTC"]), symbol="SOL").orders) == 1


def test_a_running_mean_price_gives_each_fill_s_own():
    fills = TWO.drop(columns="price").assign(cumQty=[2, 7], avgPx=[99.99, (2 * 99.99 + 5 * 100) / 7])
    assert audited(fills=fills).fills["spread_earned"].to_pylist() == pytest.approx([0.015, 0.005])


@pytest.mark.parametrize("name", ["average", "filled_avg_price", "AvgPx"])
@pytest.mark.parametrize("as_fills", [False, True])
def test_a_limit_is_not_taken_for_the_price_that_an_order_got(name, as_fills):
    orders = ORDERS.assign(price=100.05, ended=ORDERS.ts, filled=10, **{name: 100.01})
    assert columns(audited(orders, orders if as_fills else None), "slippage") == [(pytest.approx(0.005),)]


def test_a_limit_that_has_to_stand_for_the_price_of_a_crossing_draws_a_warning():
    assert said(audited(ORDERS.assign(price=100.05, ended=ORDERS.ts, filled=10), None), "priced at their limits")


def test_the_ids_are_those_that_join():
    orders = ORDERS.assign(order_id="mine", id="a")
    found = audited(orders, FILLS.assign(id="fill"))
    assert (columns(found, "filled"), said(found, "order_id is 'id' and not 'order_id'")) == ([(5,)], True)


def test_an_order_s_time_is_not_taken_for_its_fill_s():
    fills = fills_of(("a", 1, 10)).assign(update_time=at(6))
    found = audited(fills=fills)
    assert (columns(found, "wait"), said(found, "ts is 'update_time'")) == ([(5,)], True)


def test_orders_and_fills_have_names_of_their_own():
    orders = ORDERS.rename(columns={"ts": "one", "ended": "two"})
    fills = fills_of(("a", 6, 10)).rename(columns={"ts": "two"}).assign(one=orders.one)
    found = audited(orders, fills, order_columns={"ts": "one", "ended": "two"}, fill_columns={"ts": "two"})
    assert columns(found, "wait") == [(5,)]


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"order_columns": {"when": "ts"}}, "not one of our columns of orders"),
        ({"fill_columns": {"ts": "when"}}, "no column named 'when'"),
        ({"fill_columns": ["ts"]}, "must map our names"),
        ({"fills": FILLS.drop(columns="price")}, "--fill-column price=NAME"),
        ({"orders": None, "fills": None}, "Give the orders, the fills, or both"),
        ({"orders": None}, "no column for side"),
        ({"orders": ORDERS.assign(symbol="XYZ"), "symbol": "ABC"}, "no orders in ABC, but only in XYZ"),
        ({"multiplier": 0}, "multiplier must be positive"),
    ],
)
def test_bad_names_are_refused(keywords, complaint):
    with pytest.raises(lob.LobError, match=complaint):
        audited(**keywords)


@pytest.mark.parametrize("name", ["ABCUSDT", "abc/usdt", "ABC/USDT:USDT", "ABC-USDT-SWAP", "ABCUSDT.BINANCE"])
def test_other_symbols_are_left_out_and_counted(name):
    orders, fills = (pd.concat([each.assign(symbol=name), each.assign(symbol="XYZ")]) for each in (ORDERS, FILLS))
    found = audited(orders, fills, symbol="ABCUSDT")
    assert (columns(found, "filled"), found.reconciled["rows of other symbols left out"]) == ([(5,)], 2)
    assert not said(found, "invalid")


@pytest.mark.parametrize("sides", [{"side": ["Buy to open", "SELL"], "size": [5, 2]}, {"size": [5, -2]}])
def test_fills_alone_give_what_they_earned(sides):
    fills = pd.DataFrame({"ts": at(4, 6), "price": 100.0, "desk": ["x", "y"], **sides})
    found = audited(None, fills, by="desk")
    assert found.fills["liquidity"].to_pylist() == ["maker", "taker"]
    assert columns(found, "markout_10s", "slippage", "rested") == [
        (pytest.approx(0.005), None, None),
        (pytest.approx(-0.005), pytest.approx(0.005), None),
    ]
    assert found.tables["groups"]["group"].to_pylist() == ["x", "y"]


def test_a_user_s_text_cannot_command_the_terminal():
    text = str(audited(ORDERS.assign(desk="\x1b[31mred"), by="desk").summary())
    assert ("\x1b" in text, "\\x1b[31mred" in text) == (False, True)


def test_inspect_shows_how_orders_and_fills_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ORDERS.assign(order_id="mine", id="a", note="").to_csv("orders.csv", index=False)
    TWO.assign(qty=[2, 5], cum_qty=[2, 7]).to_csv("fills.csv", index=False)
    command = ["inspect", "--orders", "orders.csv", "--fills", "fills.csv"]
    printed, found = (CliRunner().invoke(app, command + flags).stdout for flags in ([], ["--json"]))
    of_orders, of_fills = (found := json.loads(found))["files"]
    assert (of_orders["columns"]["orders"]["order_id"], of_fills["columns"]["fills"]["size"]) == ("id", "qty")
    assert (of_orders["unread"], found["orders: cancelled"], found["fills: ok"]) == (["order_id", "note"], 1, 2)
    assert all(words in printed for words in ("size=qty", "The first fills, as read", "it is the one that adds up"))
