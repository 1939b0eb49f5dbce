"""Anyone's table: a book in wide or list columns, trades, level updates or events, under the usual spellings."""

import json
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lob_equilibrium_plugin import ReadOptions, Source
from lob_equilibrium_plugin.adapter_api.formats import (
    ACTIONS,
    CANONICAL_LEVEL,
    MAX_LEVELS,
    Batch,
    Floats,
    Ints,
    Kind,
    UnknownFormatError,
    batch_of,
    distinct,
    find_columns,
    flat,
    parse_flags,
    parse_numbers,
    plain_name,
    renamed,
    require,
    stored,
    words,
)
from lob_equilibrium_plugin.errors import DataError

TOP = ("bid_price_0", "bid_size_0", "ask_price_0", "ask_size_0")
LISTS = ("bid_prices", "bid_sizes", "ask_prices", "ask_sizes")
SHARED = ("ts", "date", "symbol", "publisher")
USED: dict[Kind, tuple[str, ...]] = {
    "book": (*SHARED, *LISTS, "bids", "asks", "halted", "status"),
    "trades": (*SHARED, "price", "size", "side", "buyer_is_maker"),
    "levels": (*SHARED, "price", "size", "side", "snapshot", "action"),
    "events": (*SHARED, "price", "size", "side", "snapshot", "action", "order_id"),
    "orders": ("ts", "side", "price"),
}
PARTITION = re.compile(r"/(symbol|ticker|publisher)=([^/]+)(?=/)")  # a column that is kept in the folders' names
BOOK_SIDES = {"bid", "bids", "ask", "asks", "offer"}
NOT_TRADING = ("halt", "auction", "pause", "suspend", "close", "preopen", "pre-open", "pre_open")


def recognizes(source: Source) -> bool:
    return bool(source.schema.names)


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    found = find_columns(source.schema.names, options.get("columns"))
    kind = _kind(source, found)
    used = {
        ours: theirs
        for ours, theirs in found.items()
        if ours in USED[kind] or (kind == "book" and CANONICAL_LEVEL.fullmatch(ours))
    }
    if kind == "levels" and "action" in used and not _words(source, used["action"]) <= ACTIONS.keys():
        del used["action"]
    if kind == "book" and all(plain_name(found.get(name, "")).startswith("trade") for name in ("price", "size")):
        used |= {name: found[name] for name in ("price", "size", "side") if name in found}
    partition = [(label.replace("ticker", "symbol"), value) for label, value in PARTITION.findall(source.name)]
    for batch in source.batches(list(used.values())):
        columns = {name: words([value], np.zeros(len(batch), np.int8)) for name, value in partition} | renamed(
            batch, used
        )
        if kind == "book":
            if "price" in columns:
                yield "trades", _trades_beside_quotes(columns, source)
            columns = _book(columns)
        elif "buyer_is_maker" in columns and "side" not in columns:
            columns["side"] = pa.array(np.where(parse_flags(columns["buyer_is_maker"]), -1, 1))
        yield kind, batch_of(columns)


def _kind(source: Source, found: Mapping[str, str]) -> Kind:
    names = source.schema.names
    if not found.keys() & {*TOP, *LISTS, "bids", "asks", "price"}:
        try:
            require(found, ("ts", *TOP) if "size" not in found else ("ts", "price"), names)
        except DataError as error:
            raise UnknownFormatError(str(error)) from None
    require(found, ("ts",), names)
    if found.keys() >= {"bids", "asks"} or found.keys() >= set(LISTS):
        return "book"
    if found.keys() >= set(TOP) or not found.keys() & {"price"}:
        require(found, TOP, names)
        return "book"
    if "queue_ahead" in found or "size" not in found:
        return "orders"
    if found.keys() >= {"action", "order_id"} and _words(source, found["action"]) - {
        "trade",
        "fill",
        "limit",
        "market",
    }:
        return "events"
    if "side" in found and _is_level_updates(source, found):
        return "levels"
    # Orders with sizes, and our own output, have the columns of trades, and often lie in the same folder.
    is_own = "fill_probability" in names or (
        "order" in source.filename.lower() and "trade" not in source.filename.lower()
    )
    return "orders" if is_own and not source.named else "trades"


def _is_level_updates(source: Source, found: Mapping[str, str]) -> bool:
    """Tell level updates from trades, which have the same columns: only a level is ever set to nothing."""
    if "snapshot" in found or ("action" in found and _words(source, found["action"]) & {"add", "update", "delete"}):
        return True
    if source.role == "trades":
        return False
    sizes = parse_numbers(next(source.batches([found["size"]])).column(0), source.decimal, lenient=True)
    on_book_sides = bool(_words(source, found["side"]) & BOOK_SIDES)
    return bool(np.count_nonzero(sizes == 0) > 0.01 * len(sizes)) or (on_book_sides and "trade" not in source.filename)


def _words(source: Source, column: str) -> set[str]:
    return {word.lower() for word in distinct(next(source.batches([column])).column(0))[0]} - {""}


def _trades_beside_quotes(columns: dict[str, pa.Array], source: Source) -> pa.RecordBatch:
    trades = batch_of({name: column for name, column in columns.items() if name in USED["trades"]})
    return trades.filter(pa.array(np.abs(parse_numbers(columns["size"], source.decimal, lenient=True)) > 0))


def _book(columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
    if "status" in columns and "halted" not in columns:
        phases, indices = distinct(columns["status"])
        columns["halted"] = pa.array(np.array([any(map(word.lower().count, NOT_TRADING)) for word in phases])[indices])
    if "bids" in columns and "asks" in columns:
        return columns | level_columns(columns["bids"], columns["asks"])
    lists = [columns.get(name, columns.get(top)) for name, top in zip(LISTS, TOP, strict=True)]
    if LISTS[0] in columns or pa.types.is_nested(columns[TOP[0]].type):
        parts = [_lists(column) for column in lists]
        return columns | _spread([(_lengths(part), parse_numbers(part.flatten())) for part in parts])
    return columns


def level_columns(
    bids: pa.Array, asks: pa.Array, parse: Callable[[pa.Array], Floats] = parse_numbers
) -> dict[str, pa.Array]:
    """Return the wide columns for two columns of lists of levels, each a (price, size) pair or a struct."""
    parts = []
    for side in map(_lists, (bids, asks)):
        parts += [(_lengths(side), parse(values)) for values in _prices_and_sizes(side.flatten())]
    return _spread(parts)


def _lists(column: pa.Array) -> pa.Array:
    column = flat(column)
    if pa.types.is_string(column.type):  # as CSV holds them
        cells = [(cell or "[]").translate(str.maketrans("'()", '"[]')) for cell in column.to_pylist()]
        column = pa.array([json.loads(cell, parse_int=float) for cell in cells])
    return pa.nulls(len(column), pa.list_(pa.null())) if pa.types.is_null(column.type) else column


def _lengths(lists: pa.Array) -> Ints:
    lengths: Ints = stored(pc.list_value_length(lists).cast(pa.int64()), np.int64)
    return lengths


def _prices_and_sizes(levels: pa.Array) -> list[pa.Array]:
    if not len(levels):
        return [pa.nulls(0, pa.float64())] * 2
    if not pa.types.is_struct(levels.type):
        return [pc.list_element(levels, index) for index in (0, 1)]
    names = [field.name for field in levels.type]
    found = find_columns(names)
    require(found, ("price", "size"), names)
    return [pc.struct_field(levels, found[name]) for name in ("price", "size")]


def _spread(parts: list[tuple[Ints, Floats]]) -> dict[str, pa.Array]:
    """Lay out the lists of bid prices, bid sizes, ask prices and ask sizes, each given as lengths and values."""
    depth = min(max(int(lengths.max(initial=1)) for lengths, _ in parts), MAX_LEVELS)
    columns = {}
    for name, (lengths, values) in zip(TOP, parts, strict=True):
        starts, padded = np.cumsum(lengths) - lengths, np.append(values, np.nan)
        for level in range(depth):
            columns[f"{name[:-1]}{level}"] = pa.array(padded[np.where(level < lengths, starts + level, -1)])
    return columns
