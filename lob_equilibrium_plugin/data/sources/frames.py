"""Take a frame, or a stream of them, as a source."""

import io
import os
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.data.sources.records import column_of, records_table
from lob_equilibrium_plugin.data.sources.source import Source
from lob_equilibrium_plugin.errors import ParameterError


def frame_source(frame: Any, options: ReadOptions, name: str) -> Source:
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
        return records_table(frame)
    return pa.table(frame) if isinstance(frame, dict | pa.RecordBatch) else None


def _from_pandas(frame: Any) -> pa.Table:
    if (any(frame.index.names) or frame.index.dtype.kind == "M") and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    columns = [column_of(column) for _, column in frame.items()]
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
