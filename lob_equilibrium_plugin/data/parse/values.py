"""Read Arrow columns, of whatever type they came in, as NumPy arrays."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lob_equilibrium_plugin.checks import SIDES, plain_side
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints
from lob_equilibrium_plugin.errors import DataError

BLANKS = ("", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n")
NO_SIDE = ("unknown", "n", "u", "0", "no_aggressor", "no_order_side", *BLANKS)
TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1"), 1),
    **dict.fromkeys(("false", "f", "no", "n", "0", *BLANKS), 0),
}
NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:inf|infinity))$"


class CellError(DataError):
    """A cell that cannot be read. A caller that knows the column and the row offset adds them with `located`."""

    def __init__(self, column: pa.Array, row: int, complaint: str) -> None:
        super().__init__(f"{str(column[row])[:60]!r} {complaint}")
        self.row = row

    def located(self, column: str, rows_before: int = 0) -> DataError:
        return DataError(f"in column {column!r}, row {rows_before + self.row + 1}, {self}")


def flat(column: Any) -> pa.Array:
    """Return a column as one array of plain values."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    elif not isinstance(column, pa.Array):
        column = pa.array(column, from_pandas=True)
    if pa.types.is_dictionary(column.type):
        column = flat(column.dictionary).take(column.indices)
    if pa.types.is_string_view(column.type):
        column = pa.array(column.to_pylist(), pa.string())  # Arrow 17 cannot cast it
    return column.cast(pa.string()) if pa.types.is_large_string(column.type) else column


def stored(column: pa.Array, dtype: type, missing: float = 0) -> Any:
    """Return a fixed-width column's values. Unlike Arrow's `to_numpy`, this does not import pandas."""
    if not len(column):
        return np.empty(0, dtype)
    values: Any = np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * np.dtype(dtype).itemsize)
    return np.where(mask(column.is_valid()), values, missing) if column.null_count else values


def mask(column: pa.Array) -> Bools:
    """Return a boolean column's values, with False for null."""
    values: Bools = stored(column.cast(pa.uint8()), np.uint8).astype(np.bool_)
    return values


def trimmed(text: pa.Array) -> pa.Array:
    """Strip spaces and a spreadsheet's quoting from text, and turn the words for "nothing" into null."""
    if pc.string_is_ascii(text).false_count:  # full-width digits and unusual spaces
        text = pc.utf8_normalize(text, "NFKC")
    text = pc.utf8_trim(text, " \t\u200b\ufeff'\"=")
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(BLANKS)), None, text)


def tidy_numbers(text: pa.Array, decimal: str) -> pa.Array:
    """Rewrite numbers with a decimal point and a leading minus, and without currency signs or thousands separators."""
    text = pc.replace_substring(trimmed(text), "\u2212", "-")
    text = pc.replace_substring_regex(text, r"^\(([^-]+)\)$|^([^-]+)-$", r"-\1\2")  # as accountants write a negative
    text = pc.replace_substring_regex(text, r"^(-?)[$€£¥] ?| ?[$€£¥]$", r"\1")
    separator = f"[{',' if decimal == '.' else '.'} '\u2019]"
    grouped = pc.match_substring_regex(text, rf"^[-+]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{decimal}]\d*)?$")
    text = pc.if_else(grouped, pc.replace_substring_regex(text, separator, ""), text)
    return pc.replace_substring(text, decimal, ".")


def parse_numbers(column: Any, decimal: str = ".", *, lenient: bool = False) -> Floats:
    """Return float64 values, with NaN for an empty cell and, if `lenient`, for one that is not a number."""
    column = flat(column)
    if pa.types.is_string(column.type):
        column = _text_numbers(column, decimal, lenient)
    elif pa.types.is_temporal(column.type) or pa.types.is_nested(column.type) or "binary" in str(column.type):
        raise DataError(f"expected numbers, but found {column.type}. Name the right column with --column.")
    values: Floats = stored(column if column.type == pa.float64() else column.cast("f8", False), np.float64, np.nan)
    return values


def _text_numbers(text: pa.Array, decimal: str, lenient: bool) -> pa.Array:
    if decimal == ".":
        try:
            return text.cast(pa.float64())
        except pa.ArrowInvalid:
            pass
    plain = tidy_numbers(text, decimal)
    readable = pc.match_substring_regex(plain, NUMBER)
    if readable.false_count and not lenient:
        row = int(mask(pc.invert(readable)).argmax())
        raise CellError(text, row, "is not a number. Correct the cell, or give the decimal mark with --decimal.")
    return pc.if_else(readable, plain, None).cast(pa.float64())


def distinct(column: Any) -> tuple[list[str], Ints]:
    """Return a column's distinct values as text, ending with "" for null, and each row's index among them."""
    if not (isinstance(column, pa.Array) and pa.types.is_dictionary(column.type)):
        column = flat(column)
        column = (column.cast(pa.string()) if pa.types.is_null(column.type) else column).dictionary_encode()
    values = [as_word(value) for value in column.dictionary.to_pylist()]
    return [*values, ""], stored(column.indices.cast(pa.int32()), np.int32, len(values))


def as_word(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip(" \t\xa0\u200b'\"")


def parse_words(column: Any, meaning: Callable[[str], int | None], complaint: str | None) -> Ints:
    """Return each row's `meaning`. An unknown word raises `complaint`, or gives 0 if `complaint` is None."""
    spellings, indices = distinct(column)
    meanings = [meaning(unicodedata.normalize("NFKC", word).lower().replace("\u2212", "-")) for word in spellings]
    if complaint and (unknown := np.array([each is None for each in meanings])[indices]).any():
        raise CellError(flat(column), int(unknown.argmax()), complaint)
    return np.array([each or 0 for each in meanings], np.int64)[indices]


def parse_sides(column: Any, *, lenient: bool = True) -> Ints:
    """Return 1 for a buy or bid and -1 for a sell or ask; 0 for none and, if `lenient`, for any other word."""
    return parse_words(column, _side, None if lenient else "is not a side. Write buy or sell, B or S, or 1 or -1.")


def _side(word: str) -> int | None:
    return 0 if plain_side(word) in NO_SIDE else SIDES.get(plain_side(word))


def parse_flags(column: Any) -> Bools:
    return parse_words(column, TRUTHS.get, "is neither true nor false. Correct the cell.").astype(np.bool_)


def renamed(batch: pa.RecordBatch, found: Mapping[str, str]) -> dict[str, pa.Array]:
    """Return a batch's columns by canonical name."""
    return {ours: batch.column(theirs) for ours, theirs in found.items()}


def words(choices: Sequence[str | None], indices: Ints | Bools) -> pa.Array:
    """Return the column of `choices[index]` for each index. Building it from buffers avoids importing pandas."""
    texts = [(word or "").encode() for word in choices]
    known = np.packbits([word is not None for word in choices], bitorder="little")
    buffers = known, np.cumsum([0, *map(len, texts)], dtype=np.int32), b"".join(texts)
    dictionary = pa.Array.from_buffers(pa.string(), len(texts), list(map(pa.py_buffer, buffers)))
    codes = pa.Array.from_buffers(pa.int32(), len(indices), [None, pa.py_buffer(indices.astype(np.int32))])
    return pa.DictionaryArray.from_arrays(codes, dictionary)


def batch_of(columns: Mapping[str, Any], rows: Bools | None = None) -> pa.RecordBatch:
    """Return a batch of Arrow or NumPy columns, or some of its rows."""
    arrays = [column if isinstance(column, pa.Array) else pa.array(column) for column in columns.values()]
    batch = pa.RecordBatch.from_arrays(arrays, names=list(columns))
    return batch if rows is None or rows.all() else batch.filter(pa.array(rows))


def constant(word: str, count: int) -> pa.Array:
    return words([word], np.zeros(count, np.int8))


def holds(column: Any, test: Callable[[str], object]) -> Bools:
    """Say which rows' words pass a test, which is run once for each distinct word. Null is the empty word."""
    spellings, indices = distinct(column)
    return np.array([bool(test(word)) for word in spellings])[indices]


def reworded(column: Any, meaning: Callable[[str], str]) -> pa.Array:
    """Replace each row's word with its `meaning`, which is computed once for each distinct word."""
    spellings, indices = distinct(column)
    return words([meaning(word) for word in spellings], indices)
