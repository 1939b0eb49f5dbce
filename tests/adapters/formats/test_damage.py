"""A damaged file gives a result or our own error: never a crash, a hang or a stray warning."""

import random

import numpy as np
import pytest

from adapters.formats import vendor_files as write
from data.samples import make_book, make_trades, orders_in, scanned
from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.errors import DataError, LobError

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.filterwarnings("ignore::UserWarning")]

COPIES = 60
BOOK = make_book(30, depth=2)
JUNK = [
    b"",
    b"-1",
    b"0",
    b"1e308",
    b"-1e308",
    b"1e-320",
    b"nan",
    b"inf",
    b"9" * 25,
    b'"',
    b"\xff\xfe",
    b"1,2",
    b"0001-01-01",
]


def saved(frame, name, **options):
    def save(folder):
        getattr(frame, f"to_{name.split('.')[1]}")(folder / name, **options)
        return folder / name

    return save


WRITERS = {
    "csv": saved(BOOK, "book.csv", index=False),
    "gzip": saved(BOOK, "book.csv.gz"),
    "parquet": saved(BOOK, "book.parquet", compression=None),
    "feather": saved(BOOK.assign(symbol="A"), "book.feather", compression="uncompressed"),
    "dbn": write.databento_mbo,
    "zstd dbn": lambda folder: write.databento_mbo(folder, name="mbo.dbn.zst"),
    "lobster": write.lobster,
    "lobster messages": lambda folder: write.lobster(folder, orderbook=None),
    "lobster zip": write.lobster_zip,
    "tardis": lambda folder: write.tardis(folder / "l2.csv", "is_snapshot,side,price,amount", write.L2),
    "hftbacktest": write.hftbacktest,
    "nautilus": write.nautilus_quotes,
}


def damaged(data, generator):
    start, kind = generator.randrange(len(data)), generator.randrange(5)
    if kind == 0:
        return data[:start]
    if kind == 1:
        return data[:start] + data[start + generator.randint(1, 40) :]
    if kind == 2:
        return data[:start] + generator.randbytes(8) + data[start + 8 :]
    if kind == 3:
        return data[:start] + bytes([data[start] ^ 1 << generator.randrange(8)]) + data[start + 1 :]
    cells = data.split(b",")
    cells[generator.randrange(len(cells))] = generator.choice(JUNK)
    return b",".join(cells)


def outcomes(path, read):
    """Yield the results for damaged copies of a file, checking that each refusal is ours."""
    data, refusals = path.read_bytes(), []
    for seed in range(COPIES):
        path.write_bytes(damaged(data, random.Random(seed)))
        try:
            yield read(path)
        except LobError as error:
            refusals.append(error)
    assert refusals
    assert all(isinstance(error, DataError) and path.name in str(error) for error in refusals), refusals


def assert_keeps_its_promises(found):
    if found.batches:
        best = found.levels[:, PRICE, 0][:, found.status == Status.OK]
        assert (np.diff(found.ts) > 0).all()
        assert ((best[BID] > 0) & (best[BID] < best[ASK]) & (best == np.rint(best))).all()
        assert np.isin(found.trades["sign"], (-1, 1)).all()


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_book(name, tmp_path):
    for found in outcomes(WRITERS[name](tmp_path), lambda path: scanned(path, removals=True)):
        assert_keeps_its_promises(found)


def test_damaged_trades(tmp_path):
    for found in outcomes(
        saved(make_trades(BOOK), "trades.csv", index=False)(tmp_path), lambda path: scanned(BOOK, path)
    ):
        assert_keeps_its_promises(found)


@pytest.mark.parametrize("name", ["orders.csv", "orders.parquet"])
def test_damaged_orders(name, tmp_path):
    for orders in outcomes(saved(make_trades(BOOK), name, index=False)(tmp_path), orders_in):
        assert len(orders.valid) == len(orders.table)
        assert np.isfinite(orders.price).all()
