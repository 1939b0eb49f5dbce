"""Binance's orders and fills, spot and USD-M: from its API, its user stream, and its website's downloads."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from lob_equilibrium_adapters.formats.brokers import tables
from lob_equilibrium_adapters.formats.brokers.tables import column_named, described, rows_where, with_column, words_in
from lob_equilibrium_plugin import ReadOptions, Source
from lob_equilibrium_plugin.adapter_api.formats import (
    Batch,
    flat,
    holds,
    parse_numbers,
    plain_name,
    records_table,
    whole_table,
    zone_in,
)

_API_ORDERS, _API_FILLS = {"origqty", "executedqty"}, {"commissionasset", "orderid", "qty", "time"}
_SAVED_ORDERS = {"orderprice", "orderamount"}, {"executedamount", "executedquoteamount"}
_SAVED_FILLS = {"pair", "executed", "amount", "fee"}, {"market", "amount", "total", "feecoin"}, {"realizedprofit"}
# The stream's keys differ only by case.
_STREAM = {
    **{"T": "time", "s": "symbol", "i": "orderId", "c": "clientOrderId", "S": "side", "o": "type", "ot": "origType"},
    **{"f": "timeInForce", "q": "origQty", "p": "price", "P": "stopPrice", "sp": "stopPrice", "Q": "quoteOrderQty"},
    **{"x": "execType", "X": "status", "l": "lastQty", "L": "lastPx", "z": "cumQty", "t": "tradeId"},
    **{"n": "commission", "N": "commissionAsset", "m": "isMaker"},
}
_OF_ORDERS = ("executionreport", "ordertradeupdate")  # among its events
_TIME = re.compile(r"(date|time)\s*(\(.*\))?", re.I)
_SHORT_YEAR = re.compile(r"^(?=\d\d-\d\d-\d\d )")


def recognizes(source: Source) -> bool:
    names = tables.names_in(source)
    return _is_a_stream(source) or any(
        marks <= names for marks in (_API_ORDERS, _API_FILLS, *_SAVED_ORDERS, *_SAVED_FILLS)
    )


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    table, names = whole_table(source), tables.names_in(source)
    if _is_a_stream(source):
        yield from _from_the_stream(table)
    elif names >= _API_ORDERS:
        yield described("own orders", _with_mean_prices(table, source.decimal), {"ts": "time"}, "UTC")
    elif names >= _API_FILLS:
        # A future's commission has been documented with either sign, so there the data decides.
        fee = "+commission" if "isbuyer" in names else "commission"
        yield described("own fills", table, {"size": "qty", "trade_id": "id", "fee": fee}, "UTC")
    else:
        yield from _from_a_download(table, any(marks <= names for marks in _SAVED_ORDERS), zone_in(source.filename))


def _is_a_stream(source: Source) -> bool:
    names = set(source.schema.names)
    return {"e", "X", "i", "S"} <= names or ({"e", "o"} <= names and pa.types.is_struct(source.schema.field("o").type))


def _from_the_stream(events: pa.Table) -> Iterator[Batch]:
    events = rows_where(events, holds(events["e"], lambda word: plain_name(word) in _OF_ORDERS))
    if pa.types.is_struct(events["o"].type):  # a future's fields are in a record of their own
        events = pa.Table.from_struct_array(events["o"])
    reports = pa.table({name: events[key] for key, name in _STREAM.items() if key in events.column_names})
    fills = rows_where(reports, (word in ("TRADE", "CALCULATED") for word in words_in(reports, "exectype")))
    yield described("own orders", reports, {"order_id": "orderId"}, "UTC")
    yield described("own fills", fills, {"price": "lastPx", "size": "lastQty", "kind": ""}, "UTC")


def _with_mean_prices(orders: pa.Table, decimal: str) -> pa.Table:
    if column_named(orders, "avgprice") or not (paid := column_named(orders, "cummulativequoteqty")):
        return orders
    money, filled = (
        parse_numbers(orders[name], decimal, lenient=True) for name in (paid, column_named(orders, "executedqty"))
    )
    means = np.divide(money, filled, out=np.full(len(orders), np.nan), where=(filled > 0) & (money > 0))
    return with_column(orders, "avgPrice", pa.array(means.round(10), from_pandas=True))


def _from_a_download(table: pa.Table, is_of_orders: bool, zone: str | None) -> Iterator[Batch]:
    """An order's first time is when it was placed, and any second is its last update. Years may have two digits."""
    times = [name for name in table.column_names if _TIME.fullmatch(name) or name == "Update Time"]
    for name in [name for name in times if pa.types.is_string(flat(table[name]).type)]:
        table = with_column(table, name, [_SHORT_YEAR.sub("20", cell or "") for cell in table[name].to_pylist()])
    columns = dict(zip(("ts", "updated"), times, strict=False))
    zone = next(filter(None, map(zone_in, times)), zone or "UTC")
    if not is_of_orders:
        yield described("own fills", table, columns | {"fee": "+Fee"}, zone)
        return
    is_an_order = [bool(cell) for cell in table[0].to_pylist()]
    if all(is_an_order):
        yield described("own orders", table, columns, zone)
        return
    orders = (
        table if column_named(table, "orderno") else with_column(table, "OrderNo", map(str, range(1, len(table) + 1)))
    )
    yield described("own orders", rows_where(orders, is_an_order), columns, zone)
    yield described(
        "own fills",
        _fills_under(orders, is_an_order),
        {"size": "Filled", "price": "Trading Price", "fee": "+Fee", "value": ""},
        zone,
    )


def _fills_under(table: pa.Table, is_an_order: list[bool]) -> pa.Table:
    """An old workbook lists each order's fills under it, one column in, and with a header of their own."""
    fills, header, order = [], list[str](), dict[str, str]()
    own = zip(words_in(table, "orderno"), words_in(table, "pair"), strict=True)
    for row, is_new, (number, pair) in zip(table.to_pylist(), is_an_order, own, strict=True):
        cells = [None if cell is None else str(cell) for cell in row.values()]
        if is_new:
            order = {"OrderNo": number, "Pair": pair}
        elif "Trading Price" in cells:
            header = [cell or "" for cell in cells]
        else:
            fills.append(order | {name: cell or "" for name, cell in zip(header, cells, strict=False) if name})
    return records_table(fills)
