"""Open the files of a user's history: through a broker's description where one fits, and else as plain tables."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from lob_equilibrium_plugin.data.adapter import Reader
from lob_equilibrium_plugin.data.layout import Layout
from lob_equilibrium_plugin.data.sheet import whole_table
from lob_equilibrium_plugin.data.sources.find import expand
from lob_equilibrium_plugin.data.sources.json_lines import is_json
from lob_equilibrium_plugin.data.sources.records import json_table
from lob_equilibrium_plugin.data.sources.source import Source, naming_source
from lob_equilibrium_plugin.errors import DataError

PLAIN_TABLE = "table"
_ROLES = ("orders", "fills")


@dataclass(frozen=True, eq=False)
class Export:
    """One source, and the tables that it holds for each role. A plain table may be read in either."""

    source: Source
    format: str
    tables: Mapping[str, pa.Table]
    layouts: Mapping[str, Layout]


def exports_in(given: object, reader: Reader, role: str) -> list[Export]:
    if given is None or (isinstance(given, list | tuple) and not given):
        return []
    exports = []
    for source in expand(given, reader.options, role):
        with naming_source(source.name):
            exports.append(_export(source, reader))
    return exports


def is_an_export(given: object, reader: Reader) -> bool:
    """Say whether the first of some files is a broker's. It may be market data, so little of it is read."""
    with suppress(DataError), naming_source("the file"):
        source = expand(given, reader.options, "orders")[0]
        if is_json(source.head) and not any(each.recognizes(source) for each in reader.adapters.values()):
            return _export(source, reader).format != PLAIN_TABLE
        return any(broker.recognizes(source) for broker in reader.brokers.values())
    return False


def _export(source: Source, reader: Reader) -> Export:
    if source.table is None and (is_json(source.head) or source.head.strip() == b"[]"):
        with source.open() as file:
            source.table = json_table(file, source.head)
    for name, broker in reader.brokers.items():
        if broker.recognizes(source):
            batches = {kind.removeprefix("own "): batch for kind, batch in broker.read(source, reader.options)}
            tables = {role: pa.table(batch).replace_schema_metadata() for role, batch in batches.items()}
            return Export(source, name, tables, {role: Layout.of(batch) for role, batch in batches.items()})
    if source.table is None and not source.schema.names:
        reader.format_of(source)  # this says why, if no adapter can read it
        raise DataError(f"it holds market data, not {source.role}. Check the order of the arguments.")
    table = whole_table(source)
    return Export(source, PLAIN_TABLE, dict.fromkeys(_ROLES, table), dict.fromkeys(_ROLES, Layout()))
