"""What an audit found, as columns for each order and each fill, in price units."""

import numpy as np

from lob_equilibrium_plugin.auditing.market.run import MARKOUTS, AuditRun
from lob_equilibrium_plugin.auditing.own.statuses import NO_ORDER
from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.compiled import Floats, Ints

PLACES = (  # programs filter on these labels, so they never change
    None,
    "first at its price",
    "behind under half a usual queue",
    "behind half to two usual queues",
    "behind over two usual queues",
    "behind the best price",
)
_PREDICTED = ("fair_value", "fill_probability", "gain_if_filled", "adverse_selection", "order_value")

Columns = dict[str, Floats]


def fill_columns(run: AuditRun) -> Columns:
    """Per unit: markout = spread earned - adverse selection - fees."""
    history, tick = run.history, run.terms.model.tick
    sign = np.where(history.is_timed, history.orders["sign"][history.order_of_fill], np.nan)
    counts, (before, *later) = history.order_of_fill != NO_ORDER, run.mids.values.T * tick
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "spread_earned": sign * (before - history.fills["price"]),
            "fees": np.where(counts, history.fills["fee"] / history.fills["size"] / history.multiplier, np.nan),
        }
    for seconds, mid in zip(MARKOUTS, later, strict=True):
        columns[f"adverse_selection_{seconds:g}s"] = sign * (before - mid)
        columns[f"markout_{seconds:g}s"] = sign * (mid - history.fills["price"]) - columns["fees"]
    return columns


def order_columns(run: AuditRun, fills: Columns) -> Columns:
    history, sizes = run.history, run.history.fills["size"]
    with np.errstate(invalid="ignore"):
        earned = {
            name: history.by_order(np.nan_to_num(values * sizes))
            / history.by_order(np.where(np.isnan(values), 0, sizes))
            for name, values in fills.items()
        }
    predicted = {f"predicted_{name}": run.valuation.columns[name] for name in _PREDICTED}
    return _outcomes(run) | predicted | earned | _cancelling(run) | _crossing(run)


def places(run: AuditRun) -> Ints:
    """Return each order's place on arrival, as an index into PLACES."""
    results, typical = run.replay.results, run.terms.model.mean_depth(1)[0]
    queues = results["first_ahead"] / typical
    cases = ~run.is_replayed, results["better"] > 0, queues == 0, queues < 0.5, queues <= 2, queues > 2
    found = np.zeros(len(run.ticks), np.int64)
    found[run.plans["row"]] = np.select(cases, [0, 5, 1, 2, 3, 4], 0)
    return found


def _per_order(run: AuditRun, rows: Ints, values: Floats) -> Floats:
    column = np.full(len(run.ticks), np.nan)
    column[rows] = values
    return column


def _outcomes(run: AuditRun) -> Columns:
    history, is_replayed = run.history, run.is_replayed
    plans, results = run.plans[is_replayed], run.replay.results[is_replayed]
    is_known = history.outcomes > 0
    rested = np.where(is_known, history.rested, np.nan)
    replayed = {
        "queue_ahead": results["first_ahead"],
        "replayed_filled": results["filled"],
        "replayed_wait": np.where(results["wait"] < np.inf, (results["last_fill"] - plans["ts"]) / SECOND, np.nan),
        "replayed_gain": results["gain"] * run.terms.model.tick,
    }
    real = {
        "rested": rested,
        "filled": np.where(is_known, history.filled, np.nan),
        "wait": np.where(history.is_complete, rested, np.nan),
    }
    return real | {name: _per_order(run, plans["row"], values) for name, values in replayed.items()}


def _cancelling(run: AuditRun) -> Columns:
    """Values are per unfilled unit."""
    plans, staying = run.plans[run.cancels], run.staying
    share = staying["filled"] / (plans["size"] - plans["filled"])
    columns = {
        "queue_value_given_up": staying["queue_value"],
        "order_value_given_up": staying["order_value"],
        "filled_if_kept": staying["filled"],
        "value_if_kept": np.where(share == 0, 0.0, share * staying["realised_gain"]),
    }
    return {name: _per_order(run, plans["row"], values) for name, values in columns.items()}


def _crossing(run: AuditRun) -> Columns:
    """Per unit taken, against the mid at the order's timestamp, and before fees."""
    history, rows, tick = run.history, run.crossed, run.terms.model.tick
    paid = history.by_order(np.where(run.is_taker, history.fills["price"] * history.fills["size"], 0))[rows]
    slippage = history.orders["sign"][rows] * (paid / run.taken[rows] - run.crossings.mids.values * tick)
    columns = {"taken": run.taken[rows], "slippage": slippage, "estimated_slippage": run.crossings.costs * tick}
    return {name: _per_order(run, rows, values) for name, values in columns.items()}
