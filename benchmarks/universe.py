"""Calibrate 103 symbols, simulated from the paper's fits, serially, on local processes and on a Dask cluster.

It exits with an error unless every symbol gets a model, and the three ways give the same bytes.
"""

import argparse
import csv
import tempfile
import time
from pathlib import Path
from statistics import median

import pyarrow.compute as pc
import pyarrow.parquet as pq
from distributed import LocalCluster

import lob_equilibrium_plugin as lob

FITS = Path(__file__).parents[1] / "tests" / "reference" / "paper_fits.csv"
PARAMETERS = ("tick", "jump_rate", "stability", "jump_scale", "half_spread", "noise_sigma")
DAYS, SESSION = 2, 30_600  # seconds, as in Paris


def published_models() -> dict[str, lob.Model]:
    with FITS.open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["period"] == "1"]
    return {
        row["company"]: lob.Model.from_parameters(**{name: float(row[name]) for name in PARAMETERS}) for row in rows
    }


def write_markets(models: dict[str, lob.Model], folder: Path) -> int:
    """Write a book and a trade file for each symbol and day, and return the number of book rows."""
    rows = 0
    for seed, (symbol, model) in enumerate(models.items()):
        market = lob.simulate(model, SESSION, days=DAYS, seed=seed)
        rows += len(market.book)
        (folder / symbol).mkdir(parents=True)
        for kind, table in market._asdict().items():
            dates = pc.cast(table["ts"], "date32")
            for date in pc.unique(dates):
                pq.write_table(table.filter(pc.equal(dates, date)), folder / symbol / f"{date}-{kind}.parquet")
    return rows


def timed(label: str, inputs: Path, output: Path, **options: object) -> tuple[dict[str, bytes], list[dict]]:
    start = time.perf_counter()
    summary = lob.calibrate_universe(inputs, output, **options).to_pylist()
    models = {row["symbol"]: (output / row["model"]).read_bytes() for row in summary if row["model"]}
    print(f"{label}: {len(models)} models in {time.perf_counter() - start:.1f} s", flush=True)
    for row in summary:
        if row["status"] == "failed":
            print(f"  {row['symbol']} failed: {row['notes']}")
    return models, summary


def check(method: str, workers: int, folder: Path) -> bool:
    published, inputs = published_models(), folder / "markets"
    rows = write_markets(published, inputs)
    print(f"{len(published)} simulated symbols, {DAYS} days each, {rows:,} book rows, {method} method", flush=True)
    serial, summary = timed("Serial", inputs, folder / "serial", method=method, workers=1)
    local, _ = timed(f"{workers} processes", inputs, folder / "local", method=method, workers=workers)
    health = {"dashboard_address": "127.0.0.1:0"}  # even with no dashboard, its health page would take port 8787
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": health}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **loopback) as cluster:
        options = {"method": method, "scheduler": cluster.scheduler_address}
        dask, _ = timed(f"Dask, {workers} workers", inputs, folder / "dask", **options)
    timed("Rerun, with nothing changed", inputs, folder / "serial", method=method)
    same = sum(serial[symbol] == local.get(symbol) == dask.get(symbol) for symbol in serial)
    print(f"The same to the byte, all three ways: {same} of {len(published)}")
    for name in PARAMETERS:
        errors = [abs(row[name] / getattr(published[row["symbol"]], name) - 1) for row in summary if row["model"]]
        print(f"  {name} against the published one: median error {median(errors):.1%}, worst {max(errors):.1%}")
    return same == len(published)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="flow", choices=("flow", "paper"))
    parser.add_argument("--workers", default=2, type=int)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(0 if check(arguments.method, arguments.workers, Path(scratch)) else 1)
