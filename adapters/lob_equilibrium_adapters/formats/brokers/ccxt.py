"""The unified orders and trades of ccxt, for any exchange that it supports. A charge is positive."""

from collections.abc import Iterator

import pyarrow as pa

from lob_equilibrium_adapters.formats.brokers import tables
from lob_equilibrium_adapters.formats.brokers.tables import described, with_column
from lob_equilibrium_plugin import ReadOptions, Source
from lob_equilibrium_plugin.adapter_api.formats import Batch, Kind, column_of, records_table, whole_table

_ORDERS = {"id", "timestamp", "amount", "filled", "remaining"}
_FILLS = {"id", "timestamp", "amount", "order", "takerormaker"}
_OF_BOTH = {"ts": "timestamp", "size": "amount", "price": "price", "value": "cost"}


def recognizes(source: Source) -> bool:
    return tables.names_in(source) >= _ORDERS or tables.names_in(source) >= _FILLS


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    table, are_orders = whole_table(source), tables.names_in(source) >= _ORDERS
    yield _described("own orders" if are_orders else "own fills", table)
    if are_orders and "trades" in table.column_names and pa.types.is_list(table["trades"].type):
        orders = table.select(["id", "filled", "trades"]).to_pylist()
        fills = [trade | {"order": order["id"]} for order in orders for trade in order["trades"] or ()]
        if fills and all(order["trades"] or not order["filled"] for order in orders):
            yield _described("own fills", records_table(fills))


def _described(kind: Kind, table: pa.Table) -> Batch:
    fee = tables.column_named(table, "feecost", "fee", "fees")
    if {"fee", "fees"} <= set(table.column_names) and fee == "fee":
        table, fee = with_column(table, "fees", _all_fees(table)), "fees"
    return described(kind, table, _OF_BOTH | ({"fee": f"+{fee}"} if fee else {}), "UTC")


def _all_fees(table: pa.Table) -> pa.Array:
    """`fees` lists `fee` again, with any others, but some exchanges leave it empty."""
    pairs = zip(table["fee"].to_pylist(), table["fees"].to_pylist(), strict=True)
    return column_of(
        [every if every and every != "[]" else [own] if isinstance(own, dict) else own for own, every in pairs]
    )
