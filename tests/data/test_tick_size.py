import numpy as np
import pandas as pd
import pytest

from data.samples import OPEN, assert_same, make_book, price_columns, scanned
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.errors import DataError


@pytest.mark.parametrize("tick", [1e-8, 5e-7, 0.0001, 0.005, 0.01, 1 / 256, 1 / 32, 0.03, 0.25, 1, 5, 12.5, 1000])
@pytest.mark.parametrize("depth", [1, 3])
def test_the_tick_is_inferred(tick, depth):
    assert scanned(make_book(tick=tick, depth=depth)).tick == tick


@pytest.mark.parametrize("first_bid", [1593, 3_000_000])
@pytest.mark.parametrize(
    "stored",
    [lambda p: np.nextafter(p, 0), lambda p: p.astype("f4"), lambda p: p.astype("f4").astype("f8")],
    ids=["15.929999999999999", "float32", "once float32"],
)
def test_storage_precision_is_not_the_tick(stored, first_bid):
    book = make_book(first_bid=first_bid)
    assert_same(scanned(book.assign(**{name: stored(book[name]) for name in price_columns(book)})), scanned(book))


def test_a_stray_quote_between_ticks_does_not_change_the_tick():
    book = make_book()
    book.loc[7, "bid_price_0"] += 0.003
    found = scanned(book)
    assert (found.tick, found.left_out, found.notes) == (0.01, {"other tick": (1, 0.25)}, "")


def two_days(ticks, rows, depth):
    days = [
        make_book(count, depth, tick, OPEN + pd.Timedelta(days=day), first_bid=round(50 / tick))
        for day, (tick, count) in enumerate(zip(ticks, rows, strict=True))
    ]
    return pd.concat(days, ignore_index=True)


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("ticks", [(0.01, 0.05), (0.05, 0.01), (0.02, 0.05), (0.01, 0.005)])
@pytest.mark.parametrize("rows", [(3000, 1000), (1000, 3000), (11_000, 14_000)])
def test_the_commonest_tick_is_kept_and_the_change_reported(ticks, rows, depth):
    found = scanned(two_days(ticks, rows, depth))
    kept = int(rows[1] > rows[0])
    assert found.tick == ticks[kept]
    assert found.status.tolist() == np.repeat(np.where(np.arange(2) == kept, 0, Status.OTHER_TICK), rows).tolist()
    assert f"The tick changes in the data: {ticks[kept]} on " in found.notes


def test_a_change_within_a_day_is_placed_to_within_a_block():
    book = two_days((0.01, 0.05), (3000, 2000), 3).assign(ts=make_book(5000).ts)
    other = np.flatnonzero(scanned(book).status)
    assert 3000 <= other[0] <= 3256
    assert other.tolist() == list(range(other[0], 5000))


def test_a_wide_market_is_not_taken_for_a_coarser_tick():
    book, generator = make_book(20_000, depth=1), np.random.default_rng(0)
    bid = 30_000 + np.cumsum(generator.choice([-7, -2, 3, 6, *[0] * 60], len(book)))
    found = scanned(book.assign(bid_price_0=bid / 100, ask_price_0=(bid + 12) / 100))
    assert (found.tick, found.left_out, found.notes) == (0.01, {}, "")


def test_a_given_tick_that_the_prices_contradict_is_noted():
    assert "in use is 0.005, but the prices show 0.01" in scanned(make_book(2000), tick=0.005).notes


def test_prices_on_no_grid_ask_for_the_tick():
    book = make_book(depth=1)
    book[price_columns(book)] += np.random.default_rng(0).uniform(0, 0.001, (len(book), 2))
    with pytest.raises(DataError, match="--tick"):
        scanned(book)
