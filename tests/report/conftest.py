import warnings

import matplotlib
import pytest

import lob_equilibrium_plugin as lob
from auditing.venue import traded
from replay.venue import MODEL
from support import orders_at_best, quietly

matplotlib.use("agg")


@pytest.fixture(scope="package")
def given():
    return lob.Model.from_parameters(
        tick=0.02, jump_rate=0.0638, stability=1.86, jump_scale=0.0185, half_spread=0.00506, noise_sigma=202.3
    )


@pytest.fixture(scope="package")
def market(given):
    return lob.simulate(given, 7200)


@pytest.fixture(scope="package")
def later(given):
    return lob.simulate(given, 3600, seed=1)


@pytest.fixture(scope="package")
def flow(market):
    with warnings.catch_warnings(action="ignore", category=lob.LobWarning):
        return lob.calibrate(*market)


@pytest.fixture(scope="package")
def top_of_book(market):
    with warnings.catch_warnings(action="ignore", category=lob.LobWarning):
        return lob.calibrate(market.book.select(range(5)), method="paper")


@pytest.fixture(scope="package")
def validation(flow, later):
    return lob.validate(flow, *later)


@pytest.fixture(scope="package")
def audit():
    book, orders, fills, trades = traded("pro_rata", 0.02, 1.5)
    liquidity = ["taker"] * 9 + ["maker"] * (len(fills) - 9)
    return quietly(
        lob.audit,
        MODEL,
        book,
        orders.assign(parent_id=orders.side + (orders.index // 9).astype(str)),
        fills.assign(liquidity=liquidity),
        trades,
    )


@pytest.fixture(scope="package")
def backtest(flow, later):
    parents = orders_at_best(later.book, 20, size=5)
    return quietly(lob.backtest_execution, flow, later.book, parents, later.trades, ["cross", "model"])
