"""Does a backtest match what really happened to some orders, and what did they earn?"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Unpack

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin import checks
from lob_equilibrium_plugin.auditing.columns import PLACES, Columns, fill_columns, order_columns, places
from lob_equilibrium_plugin.auditing.findings import Findings, Row
from lob_equilibrium_plugin.auditing.market.run import AuditRun, Terms
from lob_equilibrium_plugin.auditing.notes import audit_warnings, notes
from lob_equilibrium_plugin.auditing.own.history import AUDIT_STATUSES, NO_ORDER, OUTCOMES, History
from lob_equilibrium_plugin.auditing.own.tables import OwnRows, has_totals, read_fills, read_own_orders
from lob_equilibrium_plugin.auditing.result import Audit
from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.book.queue.cancel_rules import CancelRule, parse_cancel_rule
from lob_equilibrium_plugin.compiled import Ints
from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.data.output import nullable, with_columns
from lob_equilibrium_plugin.data.parse.values import distinct, flat, words
from lob_equilibrium_plugin.data.stream.feed import open_market
from lob_equilibrium_plugin.errors import ParameterError, warn
from lob_equilibrium_plugin.model.model import Model, checked_horizon, checked_model
from lob_equilibrium_plugin.plugins import DEFAULT, ChosenEstimators, plugins_in, reader_for

_MOST_GROUPS = 500
_LONGEST = 1e7  # seconds


def audit(
    model: Model,
    book: object,
    orders: object,
    fills: object,
    trades: object = None,
    *,
    backtest: bool | None = None,
    by: str | Sequence[str] = (),
    horizon: float = 10.0,
    cancel_rule: CancelRule | str | None = None,
    latency: float | None = None,
    clock_offset: float | None = None,
    fill_model: str = DEFAULT,
    value_estimator: str = DEFAULT,
    progress: Callable[[int], object] | None = None,
    adapt: bool = True,
    **read: Unpack[ReadOptions],
) -> Audit:
    """Replay a history of your own orders through the market's data, and set the result beside what happened.

    Parameters
    ----------
    model
        From `calibrate`, `load` or `Model.from_parameters`.
    book, trades
        Paths, Arrow tables or frames. The trades may be left out, or be in the book's own files.
    orders
        A path or a frame with `order_id`, `ts`, `side`, `price`, `size` and `ended`, which is null while an order is
        live. A later row of one id is an amendment. Nautilus's order report and `Replay.log` are accepted too.
    fills
        Likewise, with `order_id`, `ts`, `price`, `size`, and perhaps `fee`. None takes them from the orders' own
        `filled`.
    backtest
        Whether the orders came from a backtest, and so are not in the market's data. By default, only those of
        `Replay.log` and of `backtest_execution` did.
    by
        Columns of the orders by which to group the results.
    horizon
        The seconds over which orders are valued, and for which a cancelled one is imagined to stay.
    cancel_rule
        For the `replayed_` columns. By default the queue is exact where the data is order by order, and otherwise
        follows the model's rule.
    latency, clock_offset
        The seconds from an order's timestamp to the venue, and those to add to every timestamp. By default both are
        found.
    fill_model, value_estimator
        The names of estimators that plugins registered.
    progress
        Called with the number of book rows in each batch that is read.
    adapt
        Whether the model follows the market, by learning from the data that calibration did not see.
    **read
        How to read the data: see `ReadOptions`.

    Returns
    -------
    Audit
        Whether a backtest would have filled the orders, what the fills earned, and what cancelling and crossing cost.

    Raises
    ------
    DataError
        If the data, the orders or the fills cannot be read.
    ParameterError
        If an argument is out of range.
    PluginError
        If no estimator has a name that is given.

    Examples
    --------
    >>> order = {"order_id": [1], "side": ["buy"], "price": [283.86], "size": [10]}
    >>> orders = order | {"ts": ["2024-01-02 09:30:01"], "ended": ["2024-01-02 09:30:05.370920630"]}
    >>> fills = order | {"ts": orders["ended"]}
    >>> found = lob.audit(model, "market/book.parquet", orders, fills, "market/trades.parquet", backtest=True)
    >>> found.orders.select(["filled", "replayed_filled"]).to_pylist()
    [{'filled': 10.0, 'replayed_filled': 10.0}]
    """
    model, horizon, reader = checked_model(model), checked_horizon(horizon), reader_for(read)
    estimators = ChosenEstimators.named(fill_model, value_estimator, plugins_in(read))
    rule = None if cancel_rule is None else parse_cancel_rule(cancel_rule)
    delays = _nanoseconds("latency", latency, 0), _nanoseconds("clock_offset", clock_offset, -_LONGEST)
    market = open_market(book, trades, reader)
    own = read_own_orders(orders, reader, market.zone)
    own_fills = read_fills(_totals_in(own) if fills is None else fills, reader, market.zone)
    own = own.keyed_as(own_fills)
    groups = _checked_groups(by, own.table)
    is_backtest = own.is_our_backtest if backtest is None else bool(backtest)
    terms = Terms(model, market, reader, estimators, horizon, is_backtest, rule, *delays, adapt, progress)
    result = _result(AuditRun(terms, History(own, own_fills), own.table), own, own_fills, groups)
    for message in result.warnings:
        warn(message)
    return result


def _nanoseconds(name: str, seconds: float | None, least: float) -> int | None:
    return None if seconds is None else round(checks.number(f"{name}, in seconds,", seconds, least, _LONGEST) * SECOND)


def _totals_in(orders: OwnRows) -> pa.Table:
    if not has_totals(orders.table.column_names):
        raise ParameterError(
            "No fills were given, and the orders have no `filled` column to take them from. Give the fills."
        )
    return orders.table


def _checked_groups(by: str | Sequence[str], orders: pa.Table) -> list[str]:
    names = [by] if isinstance(by, str) else list(by)
    for name in names:
        checks.choice("column of the orders", name, orders.column_names)
        if pa.types.is_nested(orders.schema.field(name).type):
            raise ParameterError(f"The column {name!r} holds lists or records. Group by one of words or numbers.")
    return names


def _result(run: AuditRun, own: OwnRows, own_fills: OwnRows, groups: list[str]) -> Audit:
    history, of_fills = run.history, fill_columns(run)
    of_orders, place = order_columns(run, of_fills), places(run)
    findings = Findings(run, of_orders, of_fills)
    rows = {
        "rules": findings.rules(),
        "best_fit": findings.best_fit(),
        "markouts": findings.markouts(),
        "places": findings.places(place),
        "cancelling": findings.cancelling(),
        "crossing": findings.crossing(),
        "groups": _groups(findings, own.table, groups),
    }
    labels = {
        "place": (PLACES, place),
        "outcome": (OUTCOMES, history.outcomes),
        "status": (AUDIT_STATUSES, history.status),
    }
    is_matched, is_invalid = history.order_of_fill != NO_ORDER, history.fills["valid"] == 0
    fill_labels = {
        "liquidity": ((None, "maker", "taker"), np.select([~is_matched, run.is_taker], [0, 2], 1)),
        "status": (("invalid fill", "no such order", "ok"), np.select([is_invalid, is_matched], [0, 2], 1)),
    }
    return Audit(
        _labelled(own.table, of_orders, labels),
        _labelled(own_fills.table, of_fills, fill_labels),
        {name: pa.Table.from_pylist(list(table)) for name, table in rows.items()},
        str(run.rule),
        run.latency / SECOND,
        run.clock.offset / SECOND,
        tuple(notes(run)),
        (*own.notes, *own_fills.notes, *history.notes, *audit_warnings(run), *run.notes),
    )


def _labelled(table: pa.Table, columns: Columns, labels: Mapping[str, tuple[Sequence[str | None], Ints]]) -> pa.Table:
    numbers = {name: nullable(values) for name, values in columns.items()}
    return with_columns(table, numbers | {name: flat(words(*label)) for name, label in labels.items()})


def _groups(findings: Findings, orders: pa.Table, names: list[str]) -> Iterator[Row]:
    """The largest come first."""
    if not names:
        return
    values, indices = zip(*(distinct(orders[name]) for name in names), strict=True)
    keys, group, counts = np.unique(np.transpose(indices), axis=0, return_inverse=True, return_counts=True)
    if len(keys) > _MOST_GROUPS:
        raise ParameterError(
            f"{', '.join(names)} makes {len(keys):,} groups, and the most is {_MOST_GROUPS}. Choose another."
        )
    for index in np.argsort(-counts, kind="stable"):
        label = ", ".join(own[key] or "(none)" for own, key in zip(values, keys[index], strict=True))
        yield {"group": label, **findings.group(group.ravel() == index)}
