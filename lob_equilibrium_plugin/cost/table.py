"""The costs of a table of orders."""

from collections.abc import Iterator
from dataclasses import fields
from functools import cache
from typing import Unpack

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.adaptation.stream import MarketStream
from lob_equilibrium_plugin.book.sessions import session_batches
from lob_equilibrium_plugin.book.status import STATUSES, Status
from lob_equilibrium_plugin.cost.estimate import TACTICS, CostEstimate, Planner, TacticCost, check_live_data
from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.data.orders import Orders, read_orders
from lob_equilibrium_plugin.data.output import with_columns
from lob_equilibrium_plugin.data.parse.values import flat, words
from lob_equilibrium_plugin.data.stream.feed import Feed, scan
from lob_equilibrium_plugin.equilibrium.order_life import MAX_HORIZON
from lob_equilibrium_plugin.errors import warn
from lob_equilibrium_plugin.model.model import Model, checked_horizon, checked_model
from lob_equilibrium_plugin.plugins import DEFAULT, ChosenEstimators, plugins_in, reader_for
from lob_equilibrium_plugin.valuation.typical_books import Books

Answers = tuple[Orders, list[CostEstimate | int]]  # for each order, an estimate or the status that says why not


def estimate_costs(
    model: Model,
    orders: object,
    horizon: float = 60.0,
    *,
    book: object = None,
    trades: object = None,
    level: int = 0,
    slices: int = 1,
    maker_fee: float = 0.0,
    taker_fee: float = 0.0,
    risk_aversion: float = 0.0,
    price: float | None = None,
    fill_model: str = DEFAULT,
    value_estimator: str = DEFAULT,
    adapt: bool = True,
    **read: Unpack[ReadOptions],
) -> pa.Table:
    """Return each order with the fields of its three costs, as in `immediate_cost` and `best_level`.

    Orders have `side` and `size`, and may have their own `horizon`. With a `book` they need `ts`, and each meets the
    book as it stood then. The other arguments are those of `estimate_cost`.
    """
    estimators = ChosenEstimators.named(fill_model, value_estimator, plugins_in(read))
    planner = Planner(checked_model(model), estimators, level, slices, maker_fee, taker_fee, risk_aversion, price)
    check_live_data(book, trades)
    horizon, reader = checked_horizon(horizon), reader_for(read)

    def on_live_books(feed: Feed) -> Answers:
        wanted = read_orders(orders, reader, feed.timezone, required=("ts", "side", "size"))
        answers: list[CostEstimate | int] = [Status.NO_BOOK if valid else Status.INVALID for valid in _valid(wanted)]
        for row, books in _books_met(model, wanted, feed, adapt):
            answers[row] = books if isinstance(books, int) else planner.estimate(*_terms(wanted, row, horizon), books)
        return wanted, answers

    if book is not None:
        return _table(*scan(book, trades, reader, on_live_books, tick=model.tick))
    wanted, usual = read_orders(orders, reader, required=("side", "size")), cache(planner.estimate)
    return _table(
        wanted,
        [usual(*_terms(wanted, row, horizon)) if ok else Status.INVALID for row, ok in enumerate(_valid(wanted))],
    )


def _valid(wanted: Orders) -> list[bool]:
    return list(wanted.valid & (wanted.horizon <= MAX_HORIZON))


def _terms(wanted: Orders, row: int, horizon: float) -> tuple[int, float, float]:
    return int(wanted.sign[row]), float(wanted.size[row]), float(wanted.horizon[row] or horizon)


def _books_met(model: Model, wanted: Orders, feed: Feed, adapt: bool) -> Iterator[tuple[int, Books | int]]:
    rows, stream = np.flatnonzero(_valid(wanted)), MarketStream(model, adapt, sized=True)
    rows = rows[np.argsort(wanted.ts[rows], kind="stable")]
    for batch in session_batches(feed):
        due, rows = np.split(rows, [np.searchsorted(wanted.ts[rows], batch.until)])
        market_states, book_rows = stream.observe(batch, wanted.ts[due])
        for i, status in enumerate(market_states["status"].tolist()):
            levels = batch.levels[..., book_rows[i], None].copy()
            yield due[i], Books.seen(model, market_states[i : i + 1], levels) if status == Status.OK else status


def _table(wanted: Orders, answers: list[CostEstimate | int]) -> pa.Table:
    estimates = [None if isinstance(answer, int) else answer for answer in answers]
    columns = {
        f"{tactic}_{field.name}": pa.array(
            [each and getattr(getattr(each, tactic), field.name) for each in estimates],
            pa.int64() if field.name == "level" else pa.float64(),
        )
        for tactic in TACTICS
        for field in fields(TacticCost)
    }
    messages = [" ".join(each.warnings) or None if each else None for each in estimates]
    if count := sum(message is not None for message in messages):
        message = f"Orders that are large for this market, or otherwise in doubt: {count:,}. See the `warning` column."
        warn(message)
    status = flat(
        words(STATUSES, np.array([answer if isinstance(answer, int) else Status.OK for answer in answers], np.uint8))
    )
    return with_columns(wanted.table, {**columns, "warning": pa.array(messages, pa.string()), "status": status})
