"""Interactive Brokers' API: executions, and the `Fill` and `Trade` objects of ib_async and ib_insync."""

import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from lob_equilibrium_adapters.formats.brokers import tables
from lob_equilibrium_adapters.formats.brokers.tables import column_named, described, with_column, words_in
from lob_equilibrium_plugin import ReadOptions, Source
from lob_equilibrium_plugin.adapter_api.formats import (
    Batch,
    column_of,
    flat,
    plain_name,
    records_table,
    unwrapped,
    whole_table,
)
from lob_equilibrium_plugin.errors import DataError

_MARKS = {"execid", "shares"}, {"execution", "contract"}, {"order", "orderstatus", "log"}, {"lmtprice", "totalquantity"}
_PARTS = ("execution", "order", "orderstatus", "commissionreport", "contract")  # where names clash, the first has it
_EXECUTION_ID = re.compile(r"(\w+\.\w+(?:\.\w+)+)\.(\d\d)")  # a correction has a higher number after the last dot
_OF_FILLS = {"price": "price", "size": "shares", "trade_id": "execId", "liquidity": "lastLiquidity"}
_OF_ORDERS = {"stop_price": "stopPrice", "filled": "filled", "size": "totalQuantity", "side": "action", "ts": "placed"}
_MODIFIED = (
    "The API keeps only the last price and size of an order that was modified, so these are replayed wrongly: {:,}."
)


def recognizes(source: Source) -> bool:
    names = {plain_name(name.rpartition(".")[2]) for name in source.schema.names}
    return any(marks <= names for marks in _MARKS)


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    table = whole_table(source)
    if any(pa.types.is_string(flat(table[name]).type) for name in {"execution", "order"} & set(table.column_names)):
        raise DataError("its cells are objects that were saved as text. Give the objects, or a table of their fields.")
    table = _with_fields_as_columns(table)
    if not column_named(table, "totalquantity"):
        yield _fills(table)
    elif "fills" not in table.column_names:
        yield _orders(table)
    else:
        yield _orders(table.drop_columns("fills"))
        if fills := [each for own in table["fills"].to_pylist() for each in own or ()]:
            yield _fills(_with_fields_as_columns(records_table(fills)))


def _fills(fills: pa.Table) -> Batch:
    ids = [_EXECUTION_ID.fullmatch(word) for word in words_in(fills, "execid")]
    originals = [f"{match[1]}.01" if match and match[2] != "01" else "" for match in ids]
    columns = _OF_FILLS | _of_both(fills)
    if any(originals):
        fills = with_column(fills, "origExecId", originals)
        fills = with_column(fills, "kind", ["correction" if each else "" for each in originals])
    if fees := column_named(fills, "commission", "commissionandfees"):
        columns["fee"] = f"+{fees}"
    return described("own fills", fills, columns | {"refers_to": "origExecId"})


def _orders(orders: pa.Table) -> Batch:
    """`auxPrice` is a trigger for some types, and an offset for others. An order's times are only in its log."""
    terms = zip(words_in(orders, "ordertype"), words_in(orders, "auxprice"), strict=True)
    orders = with_column(orders, "stopPrice", [price if re.match("STP|[ML]IT", kind) else "" for kind, price in terms])
    if name := column_named(orders, "permid"):  # it is 0 until the order has been accepted
        orders = with_column(orders, name, ["" if word == "0" else word for word in words_in(orders, "permid")])
    modified = 0
    if "log" in orders.column_names:
        logs: list[Any] = [list(map(unwrapped, log or [{}])) for log in orders["log"].to_pylist()]
        orders = with_column(orders, "placed", column_of([log[0].get("time") for log in logs]))
        orders = with_column(orders, "updated", column_of([log[-1].get("time") for log in logs])).drop_columns("log")
        modified = sum(any("Modif" in str(entry.get("message")) for entry in log) for log in logs)
    notes = [_MODIFIED.format(modified)] if modified else []
    return described("own orders", orders, _OF_ORDERS | _of_both(orders), notes=notes)


def _of_both(table: pa.Table) -> dict[str, str]:
    """A `symbol` is shared by every expiry and option. A `parentId` is that of a bracket's entry, and is no parent."""
    has_local_symbols = all(words_in(table, "localsymbol"))
    return {
        "symbol": "localSymbol" if has_local_symbols else "symbol",
        "parent_id": "" if "parent_id" not in table.column_names else "parent_id",
    }


def _with_fields_as_columns(table: pa.Table) -> pa.Table:
    """A fill's own `time` is when it was received, so the execution's comes first."""
    table = tables.flattened(table)

    def rank(name: str) -> int:
        return _PARTS.index(part) if (part := plain_name(name.partition(".")[0])) in _PARTS else len(_PARTS)

    columns: dict[str, pa.ChunkedArray] = {}
    for name in sorted(table.column_names, key=rank):
        field = name.rpartition(".")[2]
        is_of_the_fee = field == "currency" and plain_name(name).startswith("commissionreport")
        columns.setdefault("commissionCurrency" if is_of_the_fee else field, table[name])
    return pa.table(columns)
