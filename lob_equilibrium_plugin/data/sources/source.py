"""One file or frame, whatever its container and compression, which can be read any number of times."""

from __future__ import annotations

import io
import lzma
import re
import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, islice
from typing import IO, Any, cast

import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet as pq

from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.data.sources import csv
from lob_equilibrium_plugin.data.sources.json_lines import is_json
from lob_equilibrium_plugin.data.sources.workbook import is_workbook, sheet_as_csv
from lob_equilibrium_plugin.errors import DataError, LobError
from lob_equilibrium_plugin.threads import read_ahead

BATCH_ROWS = 32_840  # not a power of two, or all the levels of one book row would compete for one cache line
HEAD_BYTES = 1 << 12
CODECS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zstd", b"\x04\x22\x4d\x18": "lz4"}
PARQUET, FEATHER, ARROW_STREAM, XZ = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff", b"\xfd7zXZ"
_XML = re.compile(rb"\W*?<(\?xml|\w+ \w+=)")


class Source:
    """One file or in-memory frame, as it is passed to an adapter.

    Attributes
    ----------
    name
        The path, as the user gave it.
    """

    def __init__(self, name: str, options: ReadOptions, locate: Callable[[str], Any] | None = None) -> None:
        self.name = name
        self.companions: list[str] = []  # files that are read with this one, and so not on their own
        self.role = "book"  # what the user gave it as: "book", "trades", "orders", "fills" or "table"
        self.named = True  # False if it was only found in a folder or an archive
        self._options = options
        self._locate = locate  # opens a file of this source's folder by its name
        self.table: pa.Table | None = None
        self._sheet = b""  # of a workbook, as CSV

    @property
    def filename(self) -> str:
        """The last part of the path."""
        return re.split(r"[/\\]", self.name)[-1]

    def open(self) -> IO[bytes]:
        """Open the file, decompressing it if need be. A workbook opens as CSV.

        Returns
        -------
        IO[bytes]
            The complete file. For a frame, the stream is empty.
        """
        if self._locate is None:
            return io.BytesIO()
        file = self._locate(self.filename)
        magic = file.read(8)
        file.seek(0)
        if is_workbook(self.filename, magic):
            with file:
                self._sheet = self._sheet or sheet_as_csv(file, self.name, self.role)
            return io.BytesIO(self._sheet)
        if magic.startswith(XZ):
            return cast(IO[bytes], _XzFile(file))
        codec = next((codec for start, codec in CODECS.items() if magic.startswith(start)), None)
        return cast(IO[bytes], pa.CompressedInputStream(file, codec) if codec else file)

    def sibling(self, filename: str) -> Source | None:
        """Find another file of the same folder or archive that belongs with this one. It is then not read on its own.

        Parameters
        ----------
        filename
            The last part of its path.

        Returns
        -------
        Source or None
            None if there is no such file.
        """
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
    def dialect(self) -> csv.Dialect | None:
        """The layout of a text table, and None for anything else."""
        if self.head.startswith((PARQUET, FEATHER, ARROW_STREAM)) or _XML.match(self.head) or is_json(self.head):
            return None
        with self.open() as file:
            return csv.sniff(bytes(file.read(csv.SAMPLE_BYTES)), self._options)

    @property
    def decimal(self) -> str:
        """The decimal mark of the numbers that are held as text."""
        if self.dialect is None:
            return self._options.get("decimal", ".")
        if self.dialect.decimal is None:
            raise DataError("the comma in numbers like 1,234 may mark decimals or thousands. Say which with --decimal.")
        return self.dialect.decimal

    def batches(self, columns: Sequence[str] | None = None, *, verbatim: bool = False) -> Iterator[pa.RecordBatch]:
        """Read a frame, or a Parquet, Feather or text table.

        Parameters
        ----------
        columns
            By default, all.
        verbatim
            Whether text must decode exactly and short rows are kept, as for a table that is returned to the user.

        Yields
        ------
        pyarrow.RecordBatch
            The columns of a text file are text, and an empty table yields one empty batch.
        """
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
                yield from csv.read_text(file, self.dialect, verbatim=verbatim)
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


@contextmanager
def naming_source(name: str) -> Iterator[None]:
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
    except Exception as error:  # decoders raise many types of exception on damaged bytes
        detail = ascii(str(error).partition("\n")[0][:200])[1:-1].rstrip(".") or type(error).__name__
        raise DataError(f"Cannot read {name}: {detail}. If it is truncated or damaged, fetch it again.") from error
