"""The unified orders and trades of ccxt, for any exchange that it supports. A charge is positive."""

from collections.abc import Iterator

import pyarrow as pa

from lob_equilibrium_adapters.formats.brokers import tables
from lob_equilibrium_adapters.formats.brokers.tables import described, with_column
from lob_equilibrium_plugin import ReadOptions, Source
from lob_equilibrium_plugin.adapter_api.formats import Batch, column_of, whole_table

_ORDERS = {"id", "timestamp", "amount", "filled", "remaining"}
_FILLS = {"id", "timestamp", "amount", "order", "takerormaker"}
_OF_BOTH = {"ts": "timestamp", "size": "amount", "price": "price"}


def recognizes(source: Source) -> bool:
    return tables.names_in(source) >= _ORDERS or tables.names_in(source) >= _FILLS


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    table = whole_table(source)
    fee = tables.column_named(table, "feecost", "fee", "fees")
    if {"fee", "fees"} <= set(table.column_names) and fee == "fee":
        table, fee = with_column(table, "fees", _all_fees(table)), "fees"
    columns = _OF_BOTH | ({"fee": f"+{fee}"} if fee else {})
    yield described("own orders" if tables.names_in(source) >= _ORDERS else "own fills", table, columns, "UTC")


def _all_fees(table: pa.Table) -> pa.Array:
    """`fees` lists `fee` again, with any others, but some exchanges leave it empty."""
    pairs = zip(table["fee"].to_pylist(), table["fees"].to_pylist(), strict=True)
    return column_of(
        [every if every and every != "[]" else [own] if isinstance(own, dict) else own for own, every in pairs]
    )
