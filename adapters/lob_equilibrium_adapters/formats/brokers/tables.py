"""What the brokers' descriptions share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from lob_equilibrium_plugin import Source
from lob_equilibrium_plugin.adapter_api.formats import Batch, Kind, Layout, distinct, encoding_of, flat, plain_name


def names_in(source: Source) -> set[str]:
    return set(map(plain_name, source.schema.names))


def head_of(source: Source) -> str:
    return source.head.decode(encoding_of(source.head), errors="replace")


def text_of(source: Source) -> str:
    with source.open() as file:
        return file.read().decode(encoding_of(source.head), errors="replace")


def described(
    kind: Kind, table: pa.Table, columns: Mapping[str, str], zone: str | None = None, notes: Sequence[str] = ()
) -> Batch:
    """`columns` settles the fields that the common names would miss or mistake, where the table has them."""
    batch = pa.RecordBatch.from_arrays([flat(column) for column in table.columns], table.column_names)
    return kind, Layout(columns, zone, notes=notes).on(batch)


def column_named(table: pa.Table, *spellings: str) -> str | None:
    spelled = {plain_name(name): name for name in reversed(table.column_names)}
    return next((spelled[each] for each in spellings if each in spelled), None)


def words_in(table: pa.Table, *spellings: str) -> list[str]:
    """Return the cells of the first column with one of these names, as text; all "" if there is none."""
    if (name := column_named(table, *spellings)) is None:
        return [""] * len(table)
    words, indices = distinct(table[name])
    return [words[index] for index in indices.tolist()]


def with_column(table: pa.Table, name: str, values: Any) -> pa.Table:
    column = values if isinstance(values, pa.Array) else pa.array([each or None for each in values], pa.string())
    names = table.column_names
    return table.set_column(names.index(name), name, column) if name in names else table.append_column(name, column)


def rows_where(table: pa.Table, keep: Iterable[object]) -> pa.Table:
    return table.filter(pa.array(list(map(bool, keep)), pa.bool_()))


def flattened(table: pa.Table) -> pa.Table:
    """Give each field of a record a column of its own, named as in `order.qty`."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def charges(rows: Iterable[Iterable[tuple[object, str]]]) -> pa.Array:
    """Return a column of fees, from the amounts and currencies of each row's charges."""
    cells = [[{"cost": str(amount), "currency": currency} for amount, currency in row if amount] for row in rows]
    return pa.array(cells, pa.list_(pa.struct({"cost": pa.string(), "currency": pa.string()})))
