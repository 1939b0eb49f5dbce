"""Turn an adapter's Arrow batches into arrays, still in price units and in the file's order."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, SIZE, TRADE
from lob_equilibrium_plugin.book.rebuild.events import ACTIONS, EVENT, Action
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints, Records, joined
from lob_equilibrium_plugin.data.adapter import Kind
from lob_equilibrium_plugin.data.parse.column_names import MAX_LEVELS, require
from lob_equilibrium_plugin.data.parse.timestamps import NO_TIME, Clock
from lob_equilibrium_plugin.data.parse.values import (
    CellError,
    distinct,
    flat,
    parse_flags,
    parse_numbers,
    parse_sides,
    parse_words,
    stored,
)
from lob_equilibrium_plugin.errors import DataError

T = TypeVar("T")


@dataclass(frozen=True)
class RawBatch:
    """Stamped rows of one kind, which run along the last axis of every array."""

    ts: Ints
    values: Records  # levels for a book, TRADE or EVENT records otherwise
    flag: Bools  # a book row is halted; an event ends its message

    def __len__(self) -> int:
        return len(self.ts)

    def __getitem__(self, rows: slice | Ints) -> RawBatch:
        values = self.values[..., rows] if isinstance(rows, slice) else self.values.take(rows, axis=-1)
        return RawBatch(self.ts[rows], values, self.flag[rows])

    @staticmethod
    def join(parts: Sequence[RawBatch]) -> RawBatch:
        if len(parts) == 1:
            return parts[0]
        ts, values, flags = ([getattr(part, name) for part in parts] for name in ("ts", "values", "flag"))
        all_values = joined(values) if values[0].dtype.names else np.concatenate(values, -1)
        return RawBatch(np.concatenate(ts), all_values, np.concatenate(flags))

    @staticmethod
    def of(records: Records) -> RawBatch:
        return RawBatch(records["ts"].copy(), records, np.ones(len(records), np.bool_))


def depth_of(names: Sequence[str]) -> int:
    return next((level for level in range(MAX_LEVELS) if f"bid_price_{level}" not in names), MAX_LEVELS)


class Decoder:
    """Decodes one source's batches of one kind, in turn."""

    def __init__(self, kind: Kind, clock: Clock, decimal: str, price_scale: float, depth: int | None) -> None:
        self.clock = clock
        self._kind, self._decimal, self._price_scale, self._depth = kind, decimal, price_scale, depth
        self._rows_before = 0
        self._in_snapshot = False

    def decode(self, batch: pa.RecordBatch, chosen: Ints | None) -> RawBatch:
        """Decode the `chosen` rows of a batch, or all."""
        self._batch, self._chosen = batch if chosen is None else batch.take(chosen), chosen
        self._names = batch.schema.names
        ts = self._column("ts", lambda column: self.clock.read(column, self._optional("date")))
        rows = (
            self._book(ts) if self._kind == "book" else self._trades(ts) if self._kind == "trades" else self._events(ts)
        )
        self._rows_before += len(batch)
        return rows

    def _optional(self, name: str) -> pa.Array | None:
        return self._batch.column(name) if name in self._names else None

    def _column(self, name: str, parse: Callable[[pa.Array], T]) -> T:
        if name not in self._names:
            require({}, [name], self._names)
        try:
            return parse(self._batch.column(name))
        except CellError as error:
            error.row = error.row if self._chosen is None else int(self._chosen[error.row])
            raise error.located(name, self._rows_before) from error
        except DataError as error:
            raise DataError(f"in column {name!r}, {error}") from error

    def _numbers(self, name: str) -> Floats:
        values = self._column(name, lambda column: parse_numbers(column, self._decimal))
        return values / self._price_scale if self._price_scale != 1 and "price" in name else values

    def _flags(self, name: str, default: bool) -> Bools:
        return self._column(name, parse_flags) if name in self._names else np.full(len(self._batch), default)

    def _signs(self) -> Ints:
        return self._column("side", lambda column: parse_sides(column, lenient=False))

    def _book(self, ts: Ints) -> RawBatch:
        own = max(depth_of(self._names), 1)
        levels = np.empty((2, 2, self._depth or own, len(ts)))
        levels[:, :, own:] = np.nan
        for level in range(min(own, levels.shape[2])):
            for side, name in ((BID, "bid"), (ASK, "ask")):
                levels[side, PRICE, level] = self._numbers(f"{name}_price_{level}")
                levels[side, SIZE, level] = self._numbers(f"{name}_size_{level}")
        if "before_trades" in self._names:  # on equal stamps the trades would come first
            ts = ts - (self._flags("before_trades", False) & (ts != NO_TIME))
        return RawBatch(ts, levels, self._flags("halted", False))

    def _trades(self, ts: Ints) -> RawBatch:
        trades = np.zeros(len(ts), TRADE)
        trades["ts"], trades["price"], trades["size"] = ts, self._numbers("price"), self._numbers("size")
        trades["sign"] = self._signs() if "side" in self._names else 0
        if "side" not in self._names and (trades["size"] < 0).any():  # some venues sign the size of a sale
            trades["sign"], trades["size"] = np.where(trades["size"] < 0, -1, 1), np.abs(trades["size"])
        return RawBatch.of(trades)

    def _events(self, ts: Ints) -> RawBatch:
        events = np.zeros(len(ts), EVENT)
        events["ts"], events["price"], events["size"] = ts, self._numbers("price"), self._numbers("size")
        events["sign"] = self._signs()
        if self._kind == "events":
            events["action"], events["order_id"] = self._column("action", _actions), self._column("order_id", _ids)
        else:
            actions = self._column("action", _actions) if "action" in self._names else np.full(len(ts), Action.LEVEL)
            events["size"][np.isin(actions, (Action.CANCEL, Action.DELETE))] = 0
            events["action"] = np.where(actions == Action.FILL, Action.TRADE, actions)
            events["sign"][actions == Action.FILL] *= -1
            events["action"][events["action"] <= Action.DELETE] = Action.LEVEL
        return self._cleared_before_snapshots(RawBatch(ts, events, self._flags("last", True)))

    def _cleared_before_snapshots(self, rows: RawBatch) -> RawBatch:
        if "snapshot" not in self._names or not len(rows):
            return rows
        snapshot = self._flags("snapshot", False)
        starts = np.flatnonzero(snapshot & ~np.append(self._in_snapshot, snapshot[:-1]))
        self._in_snapshot = bool(snapshot[-1])
        rows = rows[np.insert(np.arange(len(rows)), starts, starts)]
        clears = starts + np.arange(len(starts))
        rows.values["action"][clears], rows.values["sign"][clears] = Action.CLEAR, 0
        rows.values["price"][clears] = np.nan
        return rows


def _actions(column: pa.Array) -> Ints:
    return parse_words(
        column, ACTIONS.get, "is not an action. Write add, cancel, fill, modify, delete, trade or clear."
    )


def _ids(column: Any) -> Ints:
    column = flat(column)
    try:
        ids: Ints = stored(column.cast(pa.int64(), safe=not pa.types.is_integer(column.type)), np.int64)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        words, indices = distinct(column)
        ids = np.array([order_number(word) for word in words], np.int64)[indices]
    return ids


def order_number(word: str) -> int:
    """Return an order's id as 64 bits, the same in every batch and every process."""
    if word.isascii() and word.removeprefix("-").isdigit() and -(2**63) <= (number := int(word[:30])) < 2**64:
        return number - 2**64 if number >= 2**63 else number  # as a column of uint64 is read
    return int.from_bytes(hashlib.blake2b(word.encode(), digest_size=8).digest(), signed=True) if word else 0
