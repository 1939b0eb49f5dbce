"""Turn what the user names (paths, folders, globs, archives, frames) into sources that can be read repeatedly."""

from __future__ import annotations

import fnmatch
import io
import lzma
import os
import posixpath
import re
import tempfile
import weakref
import zipfile
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet as pq

from lob_equilibrium_plugin.errors import DataError, LobError, ParameterError
from lob_equilibrium_plugin.market import delimited
from lob_equilibrium_plugin.market.adapter import ReadOptions

T = TypeVar("T")

BATCH_ROWS = 1 << 15
READ_AHEAD = 2
HEAD_BYTES = 1 << 12
CODECS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zstd", b"\x04\x22\x4d\x18": "lz4"}
PARQUET, FEATHER, ARROW_STREAM, XZ = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff", b"\xfd7zXZ"
# What comes along with data in a folder or an archive.
CLUTTER = re.compile(r"(^|/)[._]|(^|/)readme[^/]*$|readme\.txt$|\.(json|md|pdf|html|log|crc|py|toml|ya?ml)$", re.I)


class Source:
    """One file or in-memory frame, as an adapter sees it."""

    def __init__(self, name: str, options: ReadOptions, locate: Callable[[str], Any] | None = None) -> None:
        self.name = name
        self.companions: list[str] = []  # the files that are read with this one, and so not again
        self.role = "book"  # what the user gave it as: "book", "trades", "orders" or "table"
        self.named = True  # False if it was only found in a folder or an archive
        self._options = options
        self._locate = locate  # opens a file of this source's folder by its name
        self.table: pa.Table | None = None

    @property
    def filename(self) -> str:
        return re.split(r"[/\\]", self.name)[-1]

    def open(self) -> IO[bytes]:
        """Open the file, decompressing it if need be."""
        if self._locate is None:
            return io.BytesIO()
        file = self._locate(self.filename)
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(XZ):
            return cast(IO[bytes], _XzFile(file))
        codec = next((codec for start, codec in CODECS.items() if magic.startswith(start)), None)
        return cast(IO[bytes], pa.CompressedInputStream(file, codec) if codec else file)

    def sibling(self, filename: str) -> Source | None:
        """Return another file of the same folder or archive that belongs with this one, if it exists."""
        if self._locate is None:
            return None
        try:
            self._locate(filename).close()
        except (FileNotFoundError, KeyError):
            return None
        self.companions.append(self.name.removesuffix(self.filename) + filename)
        return Source(self.companions[-1], self._options, self._locate)

    @cached_property
    def head(self) -> bytes:
        """The first 4,096 bytes, decompressed. A frame has none."""
        with self.open() as file:
            return bytes(file.read(HEAD_BYTES))

    @cached_property
    def schema(self) -> pa.Schema:
        """The columns of a frame or of a Parquet, Feather or text table; empty for anything else."""
        if self.table is not None:
            return self.table.schema
        if self.head.startswith((PARQUET, FEATHER, ARROW_STREAM)):
            with self._reader() as reader:
                return reader.schema_arrow if self.head.startswith(PARQUET) else reader.schema
        return pa.schema([(name, pa.string()) for name in self.dialect.names] if self.dialect else [])

    @cached_property
    def dialect(self) -> delimited.Dialect | None:
        """The layout of a text table, and None for anything else."""
        if self.head.startswith((PARQUET, FEATHER, ARROW_STREAM)):
            return None
        with self.open() as file:
            return delimited.sniff(bytes(file.read(delimited.SAMPLE_BYTES)), self._options)

    @property
    def decimal(self) -> str:
        """The decimal mark of the numbers that are held as text."""
        if self.dialect is None:
            return self._options.get("decimal", ".")
        if self.dialect.decimal is None:
            raise DataError("the comma in numbers like 1,234 may mark decimals or thousands. Say which with --decimal.")
        return self.dialect.decimal

    def batches(self, columns: Sequence[str] | None = None, *, verbatim: bool = False) -> Iterator[pa.RecordBatch]:
        """Yield a table's rows. Those of a text file are text, and an empty table yields one empty batch."""
        names = list(dict.fromkeys(columns)) if columns else None
        empty = True
        stored = self._stored_batches(names, verbatim)
        # Detection takes only the first batch, so no thread is started until a second is wanted.
        for batch in chain(islice(stored, 1), read_ahead(stored)):
            for start in range(0, len(batch), BATCH_ROWS):
                empty = False
                yield (batch.select(names) if names else batch).slice(start, BATCH_ROWS)
        if empty:
            fields = [self.schema.field(name) for name in names] if names else list(self.schema)
            yield pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in fields], schema=pa.schema(fields))

    def _stored_batches(self, names: list[str] | None, verbatim: bool) -> Generator[pa.RecordBatch, None, None]:
        if self.table is not None:
            for start in range(0, len(self.table), BATCH_ROWS):
                yield from self.table.slice(start, BATCH_ROWS).combine_chunks().to_batches()
        elif self.dialect:
            with self.open() as file:
                yield from delimited.read_text(file, self.dialect, verbatim=verbatim)
        else:
            with self._reader() as reader:
                for batch in self._binary_batches(reader, names):
                    batch.validate(full=not self.head.startswith(PARQUET))  # Arrow trusts a file's offsets
                    yield batch

    def _binary_batches(self, reader: Any, names: list[str] | None) -> Iterator[pa.RecordBatch]:
        if self.head.startswith(PARQUET):
            # On batches this small, Arrow's threads cost more than they save unless there are cores to spare.
            yield from reader.iter_batches(BATCH_ROWS, columns=names, use_threads=pa.cpu_count() > 4)
        elif self.head.startswith(FEATHER):
            yield from map(reader.get_batch, range(reader.num_record_batches))
        else:
            yield from reader

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        with self.open() as file:
            seekable = file if isinstance(file, pa.NativeFile) and file.seekable() else pa.BufferReader(file.read())
            if self.head.startswith(PARQUET):
                yield pq.ParquetFile(seekable, pre_buffer=False, buffer_size=1 << 18)
            else:
                yield pa.ipc.open_file(seekable) if self.head.startswith(FEATHER) else pa.ipc.open_stream(seekable)


class _XzFile(lzma.LZMAFile):
    """An xz stream that closes the file under it."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        weakref.finalize(self, file.close)


def read_ahead(items: Generator[T, None, None]) -> Generator[T, None, None]:
    """Yield items while a thread makes the next. Arrow, NumPy and our kernels all release the interpreter's lock."""
    with closing(items), ThreadPoolExecutor(1) as thread:
        coming = deque(thread.submit(next, items, None) for _ in range(READ_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, items, None))
            yield item


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Report whatever goes wrong while reading as a DataError that names the input."""
    try:
        yield
    except DataError as error:
        if str(error).startswith("Cannot read "):
            raise
        raise DataError(f"Cannot read {name}: {error}") from error
    except LobError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        reason = "there is no such file" if isinstance(error, FileNotFoundError) else "permission is denied"
        raise DataError(f"Cannot read {name}: {reason}. Check the path.") from error
    except Exception as error:  # decoders raise all sorts on damaged bytes
        detail = ascii(str(error).partition("\n")[0][:200])[1:-1].rstrip(".") or type(error).__name__
        raise DataError(f"Cannot read {name}: {detail}. If it is cut short or damaged, fetch it again.") from error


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
