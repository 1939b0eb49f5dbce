"""Merge a market's book and trades in time, rebuilding the book where it comes as events."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from lob_equilibrium_plugin.book.batch import REMOVAL, TRADE
from lob_equilibrium_plugin.book.rebuild.builder import DEPTH, BookBuilder
from lob_equilibrium_plugin.compiled import Records
from lob_equilibrium_plugin.data.adapter import Kind, Reader
from lob_equilibrium_plugin.data.parse.decode import RawBatch
from lob_equilibrium_plugin.data.stream.inputs import LABELS, File, Input
from lob_equilibrium_plugin.data.stream.ordering import (
    OutOfOrderError,
    by_time,
    in_order,
    sorted_whole,
    whole_messages,
    whole_snapshots,
)
from lob_equilibrium_plugin.errors import DataError


@dataclass(frozen=True)
class MergedBatch:
    """What becomes a batch once it is cleaned. Prices are still in price units."""

    book: RawBatch
    until: int  # its last stamp, which may be that of an event that changed no top level
    trades: Records
    removals: Records | None = None


class Market:
    """The files of one market, ready to be streamed any number of times."""

    def __init__(self, book: object, trades: object, reader: Reader) -> None:
        self.book = Input.open(book, reader, "book")
        self.book_files = self.book.book_files()
        self.zone = self.book.zone
        self.trades = self.book if trades is None else Input.open(trades, reader, "trades", self.zone)
        if self.zone is None and self.trades.zone not in (None, "UTC"):  # the book's bare stamps are local too
            self.zone = self.book.zone = self.trades.zone
        self.trade_files = self.trades.trade_files()
        if trades is not None and not self.trade_files:
            self.trade_files = [file for file in self.trades.files if file.kind != "orders"]
            if not self.trade_files:
                raise DataError(
                    f"There are no trades in {self.trades.name}. They need the columns ts, price and size: "
                    "name yours with --column, as in --column size=NAME."
                )
        self.kind = self.book_files[0].kind
        self.depth = max(file.depth for file in self.book_files) if self.kind == "book" else DEPTH

    @property
    def notes(self) -> list[str]:
        notes = self.book.notes + self.trades.notes
        for label in LABELS:
            ours, theirs = (each.selection.seen[label] for each in (self.book, self.trades))
            if len(ours) == len(theirs) == 1 and ours != theirs:
                notes.append(f"The book's {label} is {min(ours)}, but that of the trades is {min(theirs)}.")
        return notes


class Merge:
    """One pass over a market."""

    def __init__(self, market: Market, *, removals: bool, sort_first: bool) -> None:
        self._market, self._sort_first = market, sort_first
        self._removals = removals and market.kind == "events"
        self._waiting: list[RawBatch] = []  # trades that were read, but not yet handed on
        self._released = np.iinfo(np.int64).min
        self.notes: list[str] = []
        market.book.untimed.clear()
        market.trades.untimed.clear()

    def __iter__(self) -> Generator[MergedBatch, None, None]:
        market = self._market
        separate = self._separate_trades()
        own = None if market.trade_files else self._wait
        for merged in self._merged_batches(market.book, market.book_files, own, self._removals):
            if own:
                self._wait(RawBatch.of(merged.trades))
            while not (self._waiting and self._waiting[-1].ts[-1] > merged.until):
                if (trades := next(separate, None)) is None:
                    break
                self._wait(trades)
            yield replace(merged, trades=self._release(merged.until))
        empty = RawBatch(np.empty(0, np.int64), np.empty((2, 2, market.depth, 0)), np.empty(0, np.bool_))
        for trades in chain([by_time(RawBatch.join(self._waiting))] if self._waiting else [], separate):
            yield MergedBatch(
                empty, int(trades.ts[-1]), trades.values, np.empty(0, REMOVAL) if self._removals else None
            )

    def _wait(self, trades: RawBatch) -> None:
        if len(trades):
            if trades.ts.min() <= self._released:
                raise OutOfOrderError
            self._waiting.append(trades)

    def _release(self, until: int) -> Records:
        self._released = until
        if not self._waiting:
            return np.empty(0, TRADE)
        trades = by_time(RawBatch.join(self._waiting))
        count = int(np.searchsorted(trades.ts, until, "right"))
        self._waiting = [trades[count:]] if count < len(trades) else []
        return trades.values[:count]

    def _separate_trades(self) -> Iterator[RawBatch]:
        given, files = self._market.trades, self._market.trade_files
        if files and files[0].kind in ("events", "levels"):
            found = (RawBatch.of(merged.trades) for merged in self._merged_batches(given, files, None, False))
            return (trades for trades in found if len(trades))
        return self._ordered([given.rows(file, "trades", 1, None) for file in files])

    def _ordered(self, files: list[Iterator[RawBatch]]) -> Iterator[RawBatch]:
        return sorted_whole(files) if self._sort_first else in_order(chain.from_iterable(files))

    def _merged_batches(
        self, given: Input, files: list[File], on_trades: Callable[[RawBatch], None] | None, removals: bool
    ) -> Iterator[MergedBatch]:
        kind: Kind = files[0].kind
        streams = [given.rows(file, kind, self._market.depth, on_trades) for file in files]
        if kind == "book":
            for rows in self._ordered(streams):
                yield MergedBatch(_last_of_each_stamp(rows), int(rows.ts[-1]), np.empty(0, TRADE))
            return
        builder = BookBuilder(removals=removals)
        for rows in self._ordered([whole_snapshots(whole_messages(stream)) for stream in streams]):
            built = builder.rebuild(rows.values)
            book = RawBatch(built.ts, built.levels, built.halted)
            yield MergedBatch(book, int(rows.ts[-1]), built.trades, built.removals if removals else None)
        self.notes += builder.notes


def _last_of_each_stamp(rows: RawBatch) -> RawBatch:
    last = np.append(rows.ts[1:] != rows.ts[:-1], True)
    return rows if last.all() else rows[np.flatnonzero(last)]
