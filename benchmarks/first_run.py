"""A calibration and a valuation in a new process, against the first release: with nothing compiled, and again.

    python benchmarks/first_run.py [MARKET_FOLDER]

A folder holds book.parquet, trades.parquet and probes.parquet, the orders. Without one, a day is simulated, and the
orders are those of the next day, so that the model adapts. The release is taken from git's history.
"""

import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import lob_equilibrium_plugin as lob
import releases
from calibration import BUSY
from valuation import random_orders

RELEASE = "5e9ea0e"
WORK = """
import sys, lob_equilibrium_plugin as lob
book, trades, later_book, later_trades, orders = sys.argv[1:]
lob.value_orders(lob.calibrate(book, trades), later_book, orders, later_trades)
"""


def simulated_files(folder: Path) -> list[Path]:
    model = lob.Model.from_parameters(**BUSY, noise_sigma=2713.1)
    later = [table.to_pandas() for table in lob.simulate(model, seed=1)]
    later = [pa.Table.from_pandas(frame.assign(ts=frame.ts + pd.Timedelta(days=1))) for frame in later]
    tables = [*lob.simulate(model), *later, random_orders(later[0], 9000)]
    files = [folder / f"{index}.parquet" for index in range(len(tables))]
    for table, file in zip(tables, files, strict=True):
        pq.write_table(table, file)
    return files


def seconds(source: Path, compiled: Path, files: list[Path]) -> float:
    start = time.perf_counter()
    releases.run(WORK, source, compiled, files)
    return time.perf_counter() - start


@cache
def measure(market: Path | None = None) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return our seconds and the release's, with nothing compiled and then the best of three more."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, names = Path(scratch), ("book", "trades", "book", "trades", "probes")
        files = [market / f"{name}.parquet" for name in names] if market else simulated_files(folder)
        sources = releases.sources(RELEASE, folder)
        first, *again = ([seconds(each, folder / name, files) for name, each in sources.items()] for _ in range(4))
    return tuple(first), tuple(map(min, zip(*again, strict=True)))


if __name__ == "__main__":
    for label, (ours, theirs) in zip(("First run", "Again"), measure(*map(Path, sys.argv[1:])), strict=True):
        print(f"{label}: {ours:.1f} s against {theirs:.1f} s, {ours / theirs:.2f} times")
