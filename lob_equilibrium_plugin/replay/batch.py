"""Follow a table of orders through recorded data, and set what happened beside what was predicted."""

from collections.abc import Callable
from typing import Unpack

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.book.order_flow import STALE_AFTER
from lob_equilibrium_plugin.book.queue.cancel_rules import CancelRule, parse_cancel_rule
from lob_equilibrium_plugin.book.queue.tracker import CAUSES, MARKOUT, follow, markouts, new_orders, start_orders, waits
from lob_equilibrium_plugin.book.sessions import SessionBatch, session_batches
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Ints
from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.data.orders import read_orders
from lob_equilibrium_plugin.data.output import nullable
from lob_equilibrium_plugin.data.parse.values import flat, words
from lob_equilibrium_plugin.data.stream.feed import Feed, scan
from lob_equilibrium_plugin.model.model import Model, checked_horizon, checked_model
from lob_equilibrium_plugin.plugins import DEFAULT, ChosenEstimators, plugins_in, reader_for
from lob_equilibrium_plugin.valuation.orders import BatchValuation


def replay_orders(
    model: Model,
    book: object,
    orders: object,
    trades: object = None,
    horizon: float = 10.0,
    *,
    cancel_rule: CancelRule | str | None = None,
    independent: bool = False,
    fill_model: str = DEFAULT,
    value_estimator: str = DEFAULT,
    progress: Callable[[int], object] | None = None,
    **read: Unpack[ReadOptions],
) -> pa.Table:
    """Rest each order for `horizon` seconds, and return the columns of `value_orders` with its outcome.

    Orders with size share the traded volume, unless they are `independent` what-ifs. With order-by-order data the
    queue is exact, unless a `cancel_rule` is given.
    """
    model, horizon = checked_model(model), checked_horizon(horizon)
    estimators = ChosenEstimators.named(fill_model, value_estimator, plugins_in(read))
    reader = reader_for(read)
    rule = parse_cancel_rule(cancel_rule or model.cancel_rule)

    def consume(feed: Feed) -> tuple[BatchValuation, Outcomes]:
        wanted = read_orders(orders, reader, feed.timezone)
        valuation = BatchValuation(model, estimators, wanted, horizon)
        outcomes = Outcomes(len(wanted), horizon, not independent)
        for batch in session_batches(feed):
            outcomes.advance(batch, valuation, rule if batch.removals is None else None)
        valuation.warn(feed)
        return valuation, outcomes

    exact = cancel_rule is None
    valuation, outcomes = scan(book, trades, reader, consume, tick=model.tick, removals=exact, progress=progress)
    return valuation.table(outcomes.columns(model.tick))


class Outcomes:
    def __init__(self, count: int, horizon: float, compete: bool) -> None:
        self._horizon, self._compete = horizon, compete
        self._wait, self._filled, self._gain, self._watched, self._unseen = np.full((5, count), np.nan)
        self._cause = np.zeros(count, np.uint8)
        self._rows: Ints = np.empty(0, np.int64)
        self._orders = new_orders(0, None)

    def advance(self, batch: SessionBatch, valuation: BatchValuation, rule: CancelRule | None) -> None:
        rows, orders = [self._rows], [self._orders]
        for block in valuation.advance(batch):
            self._unseen[block.rows] = block.positions["unseen"] > 0
            rows.append(block.rows)
            orders.append(start_orders(block.positions, block.market_states["ts"], self._horizon, rule))
        self._rows, self._orders = np.concatenate(rows), np.concatenate(orders)
        follow(self._orders, batch, self._compete)
        self._record(batch)
        pending = self._orders["expires"] + MARKOUT * SECOND >= batch.until
        self._rows, self._orders = self._rows[pending], self._orders[pending]

    def _record(self, batch: SessionBatch) -> None:
        rows, orders = self._rows, self._orders
        self._wait[rows] = np.where(orders["done"], waits(orders), np.nan)
        self._gain[rows] = markouts(orders, batch, MARKOUT, self._gain[rows])
        self._filled[rows], self._cause[rows] = orders["filled"], orders["cause"]
        # Only time with a usable book counts, and a night between two rows does not.
        edges = np.r_[batch.ts, batch.end] - batch.ts[0]
        stood = np.diff(edges) * ((batch.status == Status.OK) & (np.diff(edges) <= STALE_AFTER))
        start, end = (
            np.interp(orders[at] - batch.ts[0], edges, np.r_[0, stood.cumsum()]) for at in ("placed", "expires")
        )
        self._watched[rows] = np.round(np.nan_to_num(self._watched[rows]) + (end - start) / SECOND, 6)

    def columns(self, tick: float) -> dict[str, pa.Array]:
        return {
            "wait": nullable(self._wait),
            "filled": nullable(self._filled),
            "cause": flat(words(CAUSES, self._cause)),
            "realised_gain": nullable(self._gain * tick),
            "watched": nullable(self._watched),
            "beyond_depth": nullable(self._unseen).cast(pa.bool_()),
        }
