"""What is peculiar to each broker's files. tests/auditing/test_layouts.py has what they share."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import lob_equilibrium_plugin as lob
from auditing.rig import BOOK, TRADES, at, audited, columns, said
from lob_equilibrium_plugin.cli.app import app
from replay.venue import MODEL
from support import quietly

PLACED, FILLED, ENDED = at(1, 6, 8)
LOCAL = FILLED.tz_convert("America/New_York")


def saved(folder, name, *lines):
    (folder / name).write_text("\n".join(lines))
    return folder / name


def fix(*fields, second=6):
    common = f"8=FIX.4.4|35=8|37=V|11=c|55=ABC|54=1|38=10|40=2|44=100|60={at(second)[0]:%Y%m%d-%H:%M:%S}"
    return "|".join([common, *fields, ""])


NEW, TRADE = fix("150=0|39=0", second=1), "17=e|150=F|39=1|31=100|32=5"


@pytest.mark.parametrize(
    ("charges", "per_unit", "warns"),
    [
        ("12=0.5|13=3", 0.1, False),
        ("12=0.1|13=1", 0.1, False),
        ("12=0.2|13=3|136=2|137=0.1|139=1|137=0.04|139=4|891=1", 0.1, False),
        ("12=10|13=3|231=50", 0.04, False),
        ("12=0.05|13=2", 0, True),
    ],
)
def test_fix_adds_up_its_charges(charges, per_unit, warns, tmp_path):
    found = audited(saved(tmp_path, "log", NEW, fix(TRADE, charges)), None)
    assert (columns(found, "fees"), said(found, "counted as zero")) == ([(pytest.approx(per_unit),)], warns)


@pytest.mark.parametrize(
    "report",
    [
        "17=s|150=I|39=1|31=100|32=5",  # a status that repeats the last fill
        "17=s|150=8|39=8|41=c",  # a replacement that is refused
        "17=s|150=6|39=6",  # a cancel that is pending
        f"43=Y|{TRADE}",
    ],
)
def test_some_fix_reports_change_nothing(report, tmp_path):
    log = saved(tmp_path, "log", NEW, fix(TRADE), fix(report, second=7), fix("150=4|39=4", second=8))
    assert columns(audited(log, None), "rested", "filled", "outcome") == [(7, 5, "cancelled")]


def test_a_bust_may_reopen_an_order(tmp_path):
    filled, bust = "17=e|150=F|39=2|31=100|32=10", "17=f|19=e|150=H|39=0|31=100|32=10"
    log = saved(tmp_path, "log", NEW, fix(filled, second=4), fix(bust, second=5), fix("150=4|39=4", second=20))
    assert columns(audited(log, None), "rested", "filled") == [(19, 0)]


def test_fix_times_are_utc_whatever_the_market_s_zone(tmp_path):
    book, trades = (each.assign(ts=pd.to_datetime(each.ts, utc=True)) for each in (BOOK, TRADES))
    log = saved(tmp_path, "log", NEW, fix(TRADE))
    found = quietly(lob.audit, MODEL, book, log, None, trades, timezone="Asia/Tokyo", clock_offset=0)
    assert columns(found, "replayed_filled") == [(5,)]


def test_a_drop_copy_of_fills_has_no_orders_to_replay(tmp_path):
    found = audited(saved(tmp_path, "log", fix(TRADE).replace("|", "^A")), None)
    assert columns(found, "status", "rested", "markout_10s") == [("known by its fills", None, pytest.approx(0.005))]


@pytest.mark.parametrize(
    ("line", "complaint"), [("8=FIX.4.4|35=D|11=c|", "no execution reports"), (NEW[:25], "OrdStatus")]
)
def test_a_fix_log_of_no_use_is_refused(line, complaint, tmp_path):
    with pytest.raises(lob.DataError, match=complaint):
        audited(saved(tmp_path, "log", line), None)


def test_a_flex_confirmation_adds_its_tax_and_has_a_multiplier(tmp_path):
    header = "CurrencyPrimary,Symbol,Multiplier,OrderID,ExecID,Date/Time,Buy/Sell,Quantity,Price,Commission,Tax"
    row = f'USD,ESH4,50,7,e.1,"{LOCAL:%Y-%m-%d, %H:%M:%S} EST",BUY,5,100,-8,-2'
    found = audited(None, saved(tmp_path, "confirms.csv", header, row))
    assert columns(found, "fees", "spread_earned") == [pytest.approx((0.04, 0.005))]


def test_an_activity_statement_gives_its_trades_and_drops_a_cancelled_one(tmp_path):
    when = f'"{LOCAL:%Y-%m-%d, %H:%M:%S}"'
    path = saved(
        tmp_path,
        "statement.csv",
        "Statement,Header,Field Name,Field Value",
        "Statement,Data,Title,Activity Statement",
        "Trades,Header,DataDiscriminator,Currency,Symbol,Date/Time,Quantity,T. Price,Proceeds,Comm/Fee,Code",
        f'Trades,Data,Order,USD,ABC,{when},"-1,000",100.01,100010,-1,C;P',
        f"Trades,Data,Order,USD,ABC,{when},5,100,-500,-1,Ca",
        f"Trades,Data,Order,USD,ABC,{when},-5,100,500,1,Ca",
        "Trades,SubTotal,,USD,ABC,,-1000,,100010,-1,",
        "Dividends,Header,Currency,Date,Amount",
        "Dividends,Data,USD,2024-01-02,3",
    )
    found = audited(None, path)
    assert columns(found, "filled", "fees", "spread_earned") == [pytest.approx((1000, 0.001, 0.005))]
    assert said(found, "whole order at its mean price")


def test_the_api_s_objects_saved_as_text_are_refused():
    with pytest.raises(lob.DataError, match="saved as text"):
        audited(None, pd.DataFrame({"contract": ["Stock()"], "execution": ["Execution(shares=5)"]}))


def test_ccxt_s_orders_may_hold_their_own_trades():
    placed, filled, ended = (time.value // 10**6 for time in (PLACED, FILLED, ENDED))
    order = {"id": "1", "timestamp": placed, "lastUpdateTimestamp": ended, "side": "buy", "price": 100.0, "amount": 10}
    trade = {"id": "9", "timestamp": filled, "price": 100.0, "amount": 5, "fee": {"cost": 0.5, "currency": None}}
    found = audited([order | {"filled": 5, "remaining": 5, "status": "canceled", "trades": [trade]}], None)
    assert columns(found, "markout_10s") == [(pytest.approx(-0.095),)]


def test_an_alpaca_bracket_s_exits_count_only_once_its_entry_has_filled():
    def order(name, filled, status, **more):
        times = {"submitted_at": str(PLACED), "updated_at": str(ENDED), "filled_avg_price": "100"}
        terms = {"side": "buy", "qty": "5", "limit_price": "100", "filled_qty": filled, "status": status}
        return {"id": name, "legs": None} | times | terms | more

    orders = [
        order(
            "a", "5", "filled", filled_at=str(FILLED), legs=[order("exit", "0", "canceled"), order("stop", "0", "held")]
        ),
        order("b", "0", "canceled", legs=[order("never sent", "0", "canceled")]),
    ]
    assert columns(audited(orders, None), "id", "rested") == [("a", 5), ("exit", 2), ("b", 7)]


def test_binance_s_history_of_orders_has_two_times_and_units(tmp_path):
    header = "Time,OrderNo,Pair,Type¹,Side,Order Price,Order Amount,Time,Executed²,Average Price,Trading total³,Status"
    placed, filled = (f"{time:%y-%m-%d %H:%M:%S}" for time in (PLACED, FILLED))
    row = f"{placed},7,1INCHUSDT,Limit,BUY,100,5.001INCH,{filled},5.001INCH,100,500USDT,FILLED"
    assert columns(audited(saved(tmp_path, "orders.csv", header, row), None), "filled", "wait") == [(5, 5)]


def test_binance_s_old_workbook_lists_the_fills_under_each_order(tmp_path):
    header = [
        "Date(UTC)",
        "OrderNo",
        "Pair",
        "Type",
        "Order Price",
        "Order Amount",
        "AvgTrading Price",
        "Filled",
        "Total",
        "status",
    ]
    rows = [
        [f"{PLACED:%Y-%m-%d %H:%M:%S}", "7", "ABCUSDT", "BUY", 100, 5, 100, 5, 500, "Filled"],
        [None, "Date(UTC)", "Trading Price", "Filled", "Total", "Fee"],
        [None, f"{FILLED:%Y-%m-%d %H:%M:%S}", 100, 5, 500, "0.005ABC"],
    ]
    pd.DataFrame(rows, columns=header).to_excel(tmp_path / "orders.xlsx", index=False)
    assert columns(audited(tmp_path / "orders.xlsx", None), "wait", "fees") == [pytest.approx((5, 0.1))]


def test_a_binance_market_order_s_price_follows_from_what_it_cost():
    order = {"orderId": 7, "price": "0", "origQty": "5", "executedQty": "5", "cummulativeQuoteQty": "500.05"}
    order |= {"type": "MARKET", "side": "BUY", "status": "FILLED", "time": PLACED.value // 10**6}
    found = audited([order | {"updateTime": order["time"]}], None)
    assert columns(found, "slippage") == [(pytest.approx(0.005),)]


def test_binance_s_futures_stream_has_its_order_in_a_record(tmp_path):
    def event(time, **fields):
        order = {"s": "ABCUSDT", "S": "BUY", "o": "LIMIT", "q": "5", "p": "100", "i": 7, "T": time.value // 10**6}
        return json.dumps({"e": "ORDER_TRADE_UPDATE", "o": order | {"l": "0", "L": "0", "t": 0} | fields})

    lines = (
        event(PLACED, x="NEW", X="NEW"),
        event(FILLED, x="TRADE", X="FILLED", l="5", L="100", t=9, n="0.5", N="USDT"),
    )
    assert columns(audited(saved(tmp_path, "user.jsonl", *lines), None), "wait", "fees") == [(5, 0.1)]


def test_inspect_knows_an_export_from_market_data(tmp_path):
    printed = CliRunner().invoke(app, ["inspect", str(saved(tmp_path, "log", NEW, fix(TRADE))), "--json"]).stdout
    assert [file["format"] for file in json.loads(printed)["files"]] == ["fix", "fix"]


def test_a_plugin_may_add_a_broker():
    class Broker:
        is_a_broker = True

        def recognizes(self, source):
            return "wann" in source.schema.names

        def read(self, source, options):
            yield "own fills", next(source.batches()).rename_columns(["ts", "price", "size"])

    plugins = lob.Plugins()
    plugins.adapters["mine"] = Broker()
    fills = pd.DataFrame({"wann": [FILLED], "preis": 100.01, "menge": -5})
    assert columns(audited(None, fills, plugins=plugins), "spread_earned") == [(pytest.approx(0.005),)]
