"""Write a table of results, whole or not at all."""

import os
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from lob_equilibrium_plugin.errors import ParameterError
from lob_equilibrium_plugin.files import atomic_path
from lob_equilibrium_plugin.market.columns import NUMBER, flat

SUFFIXES = (".parquet", ".feather", ".csv")
FORMULA = r"^\s*[=+\-@]|^[\t\r]"


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a name that `write_table` would, before any long work."""
    target = Path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise ParameterError(f"Cannot write {target}: its name must end in one of {', '.join(SUFFIXES)}.")
    if target.is_dir():
        raise ParameterError(f"Cannot write {target}: it is a folder. Name a file.")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise ParameterError(f"Cannot write {target}. Name a file in a folder that exists and is writable.")


def write_table(table: pa.Table, path: str | os.PathLike[str]) -> None:
    """Write Parquet, Feather or CSV, as the name's extension says."""
    check_writable(path)
    try:
        with atomic_path(path) as scratch:
            _write(table, scratch, Path(path).suffix.lower())
    except pa.ArrowException as error:
        raise ParameterError(f"Cannot write {path}: {error} Drop that column, or choose another format.") from error


def _write(table: pa.Table, path: Path, suffix: str) -> None:
    if suffix == ".parquet":
        pq.write_table(table, path)
    elif suffix == ".feather":
        with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, table.schema) as writer:
            writer.write_table(table.unify_dictionaries())
    else:
        names = _defused(pa.array(table.column_names, pa.string())).to_pylist()
        pyarrow.csv.write_csv(pa.table([_csv_column(column) for column in table.columns], names), str(path))


def _csv_column(chunks: pa.ChunkedArray) -> pa.Array:
    column = flat(chunks)
    if pa.types.is_nested(column.type) or "binary" in str(column.type) or isinstance(column, pa.ExtensionArray):
        column = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], pa.string())
    return _defused(column) if pa.types.is_string(column.type) else column


def _defused(text: pa.Array) -> pa.Array:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = pc.and_not(pc.match_substring_regex(text, FORMULA), pc.match_substring_regex(text, NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
