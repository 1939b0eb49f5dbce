"""Models, books and real data that many tests share."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lob_equilibrium_plugin as lob

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
VALUES = json.loads((REFERENCE / "values.json").read_text())
FITS = pd.read_csv(REFERENCE / "paper_fits.csv")
PARAMETERS = ["tick", "jump_rate", "stability", "jump_scale", "half_spread", "noise_sigma"]
STOCKS = {"large": VALUES[0], "medium": VALUES[1], "small": VALUES[3]}  # by tick size
SECOND = 10**9
T0 = 1_700_000_000 * SECOND


@cache
def published(size="medium"):
    return lob.Model.from_parameters(**STOCKS[size]["parameters"])


@cache
def simulated(size="medium", days=1, seed=0):
    return lob.simulate(published(size), days=days, seed=seed)


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lob.LobWarning)
        return function(*arguments, **keywords)


def earlier(frame, days=30):
    """The simulator always starts on the same day, and a model does not adapt to the times that it was fitted to."""
    frame = frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()
    return frame.assign(ts=frame.ts - pd.Timedelta(days=days))


@cache
def adapting_model():
    """A flow model of the simulated market, to which any simulated data is new."""
    return quietly(lob.calibrate, *map(earlier, simulated(days=5, seed=9)))


def saved_flow_model():
    return lob.load(REFERENCE / "format1_flow.json")


def real_market(name):
    folder = ROOT.parent / "shared" / "data" / "markets" / name
    if not folder.is_dir():
        pytest.skip("the real markets, which cannot be redistributed, are not beside this checkout")
    return folder


@cache
def real_model(name):
    return quietly(lob.calibrate, real_market(name) / "book.parquet", real_market(name) / "trades.parquet")


def book_frame(rows):
    """Make a book from (seconds, bids, asks), where each side is a list of (price, size)."""
    depth = max(len(side) for _, *sides in rows for side in sides)
    records = []
    for seconds, *sides in rows:
        record = {"ts": T0 + round(seconds * SECOND)}
        for level in range(depth):
            for name, side in zip(("bid", "ask"), sides, strict=True):
                pair = side[level] if level < len(side) else (np.nan, np.nan)
                record[f"{name}_price_{level}"], record[f"{name}_size_{level}"] = pair
        records.append(record)
    return pd.DataFrame(records)


def orders_at_best(book, every, side="buy", **columns):
    """Place an order at the best price just after every `every`th row of a book."""
    rows = (book if isinstance(book, pd.DataFrame) else book.to_pandas()).iloc[::every]
    price = rows["bid_price_0" if side == "buy" else "ask_price_0"]
    return pd.DataFrame({"ts": rows.ts + pd.Timedelta(1, "ns"), "side": side, "price": price, **columns})


def mirrored(frame, around):
    """Reflect a book, trades or orders in price, so that bids become asks."""
    swap = {"bid": "ask", "ask": "bid"}
    frame = frame.rename(columns=lambda name: swap.get(name[:3], name[:3]) + name[3:])
    frame = frame.assign(**{name: (around - frame[name]).round(9) for name in frame if "price" in name})
    return frame.assign(side=frame.side.map({"buy": "sell", "sell": "buy"})) if "side" in frame else frame


def rescaled(frame, price=1.0, size=1.0):
    factors = {
        name: price if "price" in name else size for name in frame if name.count("_") or name in ("price", "size")
    }
    return frame.assign(**{name: frame[name] * factor for name, factor in factors.items()})
