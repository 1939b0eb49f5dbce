"""Turn what the user names (paths, folders, globs, archives, frames) into sources that can be read repeatedly."""

import fnmatch
import io
import os
import posixpath
import re
import tempfile
import weakref
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any, cast
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.fs

from lob_equilibrium_plugin.errors import DataError, ParameterError
from lob_equilibrium_plugin.market.adapter import ReadOptions
from lob_equilibrium_plugin.market.sources import Source, blaming

# What comes along with data in a folder or an archive.
CLUTTER = re.compile(r"(^|/)[._]|(^|/)readme[^/]*$|readme\.txt$|\.(json|md|pdf|html|log|crc|py|toml|ya?ml)$", re.I)


def expand(given: object, options: ReadOptions, role: str) -> list[Source]:
    """Return the sources in a path, URI, folder, glob, archive or frame, or in a list of those."""
    if isinstance(given, list | tuple) and not (given and isinstance(given[0], Mapping) and _is_row(given[0])):
        if not given:
            raise ParameterError(f"Nothing was given as the {role}. Name at least one file.")
        found = [source for each in given for source in expand(each, options, role)]
        return list({_identity(source): source for source in found}.values())
    if isinstance(given, str | os.PathLike):
        with blaming(os.fspath(given)):
            sources = _files(os.fspath(given), options)
    else:
        with blaming(f"the {role} frame"):
            sources = [_frame(given, options, f"the {role} frame")]
    for source in sources:
        source.role = role
    return sources


def _is_row(values: Mapping[str, object]) -> bool:
    return all(np.ndim(cast(Any, value)) == 0 for value in values.values())


def _identity(source: Source) -> object:
    """Tell sources apart, so that a file named twice is read once."""
    if source.name == f"the {source.role} frame":
        return source
    return source.name if "://" in source.name else str(Path(source.name).resolve())


def _files(name: str, options: ReadOptions) -> list[Source]:
    if "://" in name:
        filesystem, path = pyarrow.fs.FileSystem.from_uri(name)
        name = unquote(name.partition("?")[0])  # a query sets up the filesystem, and is no part of a file's name
    else:
        filesystem, path = pyarrow.fs.LocalFileSystem(), Path(name).expanduser().absolute().as_posix()
    kind = filesystem.get_file_info(path).type
    if kind == pyarrow.fs.FileType.File:
        return _unpacked(Source(name, options, partial(_open, filesystem, posixpath.dirname(path))), options)
    if kind == pyarrow.fs.FileType.Unknown:
        raise DataError("it is a pipe or a device, which cannot be read twice. Save the data to a file first.")
    folder, found = (
        (path, _walk(filesystem, path)) if kind == pyarrow.fs.FileType.Directory else _glob(filesystem, path)
    )
    if not found:
        raise DataError("it holds no data files. Check the path.")
    shown = name if folder == path else re.split(r"[/\\]?[^/\\]*[*?\[]", name)[0] or "."
    sources = []
    for file in found:
        locate = partial(_open, filesystem, posixpath.dirname(posixpath.join(folder, file)))
        sources += _unpacked(Source(f"{shown.rstrip('/')}/{file}", options, locate), options)
    for source in sources:
        source.named = False
    return sources


def _open(filesystem: pyarrow.fs.FileSystem, folder: str, filename: str) -> pa.NativeFile:
    return filesystem.open_input_file(posixpath.join(folder, filename))


def _walk(filesystem: pyarrow.fs.FileSystem, folder: str, recursive: bool = True) -> list[str]:
    entries = filesystem.get_file_info(pyarrow.fs.FileSelector(folder, recursive=recursive, allow_not_found=True))
    names = (entry.path.removeprefix(folder.rstrip("/")).lstrip("/") for entry in entries if entry.is_file)
    return sorted(name for name in names if not CLUTTER.search(name))


def _glob(filesystem: pyarrow.fs.FileSystem, pattern: str) -> tuple[str, list[str]]:
    wildcard = re.search(r"[^/]*[*?\[]", pattern)
    if wildcard is None:
        raise FileNotFoundError(pattern)
    folder, rest = pattern[: wildcard.start()], pattern[wildcard.start() :]
    names = _walk(filesystem, folder, recursive="/" in rest or "**" in rest)
    if "**" in rest:
        return folder, [name for name in names if fnmatch.fnmatch(name, rest.replace("**/", "*"))]
    return folder, [name for name in fnmatch.filter(names, rest) if name.count("/") == rest.count("/")]


def _unpacked(source: Source, options: ReadOptions) -> list[Source]:
    if not source.name.lower().endswith(".zip"):
        return [source]
    with blaming(source.name), source.open() as file, zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not CLUTTER.search(name)]
    if not names:
        raise DataError("it holds no data files. Check the archive.")
    members = [
        Source(f"{source.name}/{name}", options, partial(_open_member, source, posixpath.dirname(name)))
        for name in sorted(names)
    ]
    for member in members:
        member.named = len(members) == 1
    return members


def _open_member(archive: Source, folder: str, filename: str) -> IO[bytes]:
    with zipfile.ZipFile(archive.open()) as opened:
        return opened.open(posixpath.join(folder, filename))


def _frame(frame: Any, options: ReadOptions, name: str) -> Source:
    source = Source(name, options)
    source.table = _as_table(frame)
    if source.table is not None:
        return source
    if hasattr(frame, "scanner"):  # an Arrow dataset
        frame = frame.scanner().to_reader()
    if hasattr(frame, "__arrow_c_stream__"):
        reader = frame if isinstance(frame, pa.RecordBatchReader) else pa.RecordBatchReader.from_stream(frame)
        return _spooled(iter(reader), reader.schema, options, name)
    if isinstance(frame, Iterator) and not isinstance(frame, io.IOBase):
        return _spooled(frame, None, options, name)
    raise ParameterError(f"Expected a path or an Arrow, pandas or polars table as {name}, got {type(frame).__name__}.")


def _as_table(frame: Any) -> pa.Table | None:
    library = type(frame).__module__.partition(".")[0]
    if isinstance(frame, pa.Table):
        return frame
    if library == "polars":
        return (frame.collect() if hasattr(frame, "collect") else frame).to_arrow()
    if hasattr(frame, "reset_index") and hasattr(frame, "columns"):
        return _from_pandas(frame)
    if isinstance(frame, np.ndarray) and frame.dtype.names:
        return pa.table({name: frame[name] for name in frame.dtype.names})
    if isinstance(frame, list | tuple):
        return pa.Table.from_struct_array(pa.array(frame))
    return pa.table(frame) if isinstance(frame, dict | pa.RecordBatch) else None


def _from_pandas(frame: Any) -> pa.Table:
    if (any(frame.index.names) or frame.index.dtype.kind == "M") and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # mixed types, as when one cell holds a remark
            columns.append(pa.array(column.astype("string"), from_pandas=True))
    return pa.table(columns, names=[str(name) for name in frame.columns])


def _spooled(pieces: Iterator[Any], schema: pa.Schema | None, options: ReadOptions, name: str) -> Source:
    """Save a stream to a scratch file, as it can be read only once and may not fit in memory."""
    handle, path = tempfile.mkstemp(suffix=".arrows")
    os.close(handle)
    source = Source(name, options, lambda _: pa.OSFile(path))
    weakref.finalize(source, Path(path).unlink, missing_ok=True)
    with pa.OSFile(path, "wb") as file:
        writer = pa.ipc.new_stream(file, schema) if schema else None
        for piece in pieces:
            table = _as_table(piece)
            if table is None:
                raise ParameterError(f"Expected tables in the stream given as {name}, got {type(piece).__name__}.")
            schema = schema or table.schema
            writer = writer or pa.ipc.new_stream(file, schema)
            writer.write_table(table if table.schema == schema else table.cast(schema))
        if writer:
            writer.close()
    return source
