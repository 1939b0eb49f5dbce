"""Make a table of records, as an API returns them: JSON objects, dicts, or a client library's own objects."""

import datetime
import io
import json
from collections.abc import Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from numbers import Number
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.data.sources.json_lines import encoding_of, json_lines
from lob_equilibrium_plugin.errors import DataError

_DEEPEST = 4  # levels of records within records; an object may refer back to its owner
_WRAPPERS, _MOST_IN_A_WRAPPER = ("data", "result", "list", "event", "orders", "fills", "trades"), 5  # keys
_NOT_ARROW = pa.ArrowException, OverflowError, TypeError


def is_record(value: object) -> bool:
    """A dict of lists is a table, and not one of its rows."""
    if isinstance(value, Mapping):
        return not all(isinstance(each, Sized) and not isinstance(each, str | Mapping) for each in value.values())
    is_a_model = any(hasattr(type(value), mark) for mark in ("_asdict", "model_fields"))
    return is_a_model or is_dataclass(value) or isinstance(value, SimpleNamespace)


def records_table(records: Sequence[Any]) -> pa.Table:
    rows = [unwrapped(each if isinstance(each, Mapping) else _plain(each)) for each in records]
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({str(name): column_of([row.get(name) for row in rows]) for name in names})


def unwrapped(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """An object that was saved as JSON may be wrapped in the name of its class, as in {"Trade": {...}}."""
    name, inner = next(iter(record.items())) if len(record) == 1 else ("", None)
    return inner if isinstance(inner, Mapping) and str(name)[:1].isupper() else record


def column_of(values: Any) -> pa.Array:
    """Objects become records. A column of mixed types, as when one cell holds a note, becomes text."""
    with suppress(*_NOT_ARROW):
        if "uuid" not in str((column := pa.array(values, from_pandas=True)).type):  # as text, it can join other ids
            return column
    plain = [_plain(each) for each in values]
    with suppress(*_NOT_ARROW):
        return pa.array(plain, from_pandas=True)
    if all(each is None or isinstance(each, dict) for each in plain):
        return records_table([each or {} for each in plain]).to_struct_array()
    return pa.array([None if each is None else str(each) for each in plain], pa.string())


def json_table(stream: IO[bytes], head: bytes) -> pa.Table:
    """Read a list of objects, an object that wraps such a list, or one object on each line."""
    data = stream.read()
    try:
        documents = [json.loads(data.decode(encoding_of(head)))]
    except ValueError:
        documents = [line.message for line in json_lines(io.BytesIO(data), head)]
    if None in documents or not documents:
        raise DataError("it is not valid JSON. If it is truncated or damaged, fetch it again.")
    return records_table([record for document in documents for record in _records_in(document)])


def _records_in(document: Any) -> list[Any]:
    if isinstance(document, list):
        return [record for each in document for record in _records_in(each)]
    if not isinstance(document, dict):
        raise DataError("it is JSON, but not a list of objects. Give one object for each order or fill.")
    wrapped = [document[key] for key in _WRAPPERS if isinstance(document.get(key), dict | list)]
    return _records_in(wrapped[0]) if wrapped and len(document) <= _MOST_IN_A_WRAPPER else [document]


def _fields_of(record: Any) -> Mapping[Any, Any]:
    if is_dataclass(record):
        return {field.name: getattr(record, field.name, None) for field in fields(record)}
    if isinstance(record, Mapping):
        return record
    return dict(record._asdict() if hasattr(record, "_asdict") else vars(record))


def _plain(value: Any, depth: int = 0) -> Any:
    import pandas as pd

    if isinstance(value, Enum):
        return value.value if isinstance(value.value, str) else value.name
    if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and np.isnan(value)):
        return None
    if isinstance(value, str | Number | np.generic | datetime.date):
        return value
    if depth < _DEEPEST and (isinstance(value, Mapping) or is_record(value)):
        return {str(name): _plain(each, depth + 1) for name, each in _fields_of(value).items()} or None
    if depth < _DEEPEST and isinstance(value, list | tuple):
        return [_plain(each, depth + 1) for each in value]
    return str(value)
