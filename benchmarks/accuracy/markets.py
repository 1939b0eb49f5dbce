"""The markets that accuracy is measured on, and the tables that report it.

A market is a folder with book.parquet and trades.parquet, as `lob-eq inspect -o FOLDER` writes them. Order events may
be in events.parquet. True outcomes are taken from probes.parquet if it is there, and otherwise worked out by truth.py.
"""

import sys
import warnings
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import lob_equilibrium_plugin as lob
import truth

ORDER = ["ts", "side", "price", "queue_ahead"]  # all that the product is told of a probe


class Market:
    """The first half of its probes' time calibrates, and the second is scored."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, folder.name
        self.book, self.trades = (pd.read_parquet(folder / f"{name}.parquet") for name in ("book", "trades"))
        # A row with no best prices marks one that was left out. Every score needs a mid, so the one before stands.
        self.book = self.book.dropna(subset=["bid_price_0", "ask_price_0"], ignore_index=True)
        self.tick = float(f"{np.diff(np.unique(self.book.bid_price_0.round(9))).min():.6g}")
        self.mid = (self.book.bid_price_0 + self.book.ask_price_0).to_numpy() / 2
        self.events = next(folder.glob("events.parquet"), None)
        self.all_probes = self._read_probes()
        self.cut = self.all_probes.ts.sort_values().iloc[len(self.all_probes) // 2]
        self.is_later = (self.all_probes.ts > self.cut).to_numpy()
        self.probes = self.all_probes[self.is_later]

    @property
    def first_half(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self.book[self.book.ts <= self.cut], self.trades[self.trades.ts <= self.cut]

    @cached_property
    def model(self) -> lob.Model:
        return lob.calibrate(*self.first_half)

    def rows_at(self, ts: pd.Series) -> np.ndarray:
        return np.searchsorted(truth.nanoseconds(self.book.ts), truth.nanoseconds(ts), "right") - 1

    def _read_probes(self) -> pd.DataFrame:
        if (file := self.folder / "probes.parquet").exists():
            return pd.read_parquet(file)
        return truth.probes_of(self.book, self.trades, self.events and pd.read_parquet(self.events), self.tick)


def markets_in(paths: list[str], usage: str | None) -> list[Market]:
    """Each path is a market, or a folder of them."""
    books = [
        book for path in map(Path, paths) for pattern in ("", "*/") for book in path.glob(f"{pattern}book.parquet")
    ]
    if not books:
        sys.exit(f"No folder with a book.parquet was named.\n\n{usage}\n{__doc__}")
    warnings.simplefilter("ignore", lob.LobWarning)
    return [Market(book.parent) for book in sorted(books)]


def show(title: str, table: pd.DataFrame, digits: int) -> None:
    def cell(value: str | float) -> str:
        return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:z.{digits}f}"

    lines = [["", *table.columns], ["---", *["--:"] * table.shape[1]]]
    lines += [[str(name), *row] for name, row in table.map(cell).iterrows()]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
