"""Figures of an audit: the errors that backtests would have made, and what the orders earned."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lob_equilibrium_plugin.auditing.result import Audit
from lob_equilibrium_plugin.auditing.shortfall import PARTS
from lob_equilibrium_plugin.book.queue.markouts import MARKOUT
from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.errors import DataError, ParameterError
from lob_equilibrium_plugin.report import style
from lob_equilibrium_plugin.report.style import BLUE, GREEN, GREY, ORANGE

_BAR = 0.38


def plot_fill_errors(audit: Audit, ax: Axes | None = None) -> Axes:
    """Draw the false and the missed fills under each rule.

    Parameters
    ----------
    audit
        What `audit` returned.
    ax
        Where to draw; by default, on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the audit has no orders for this figure.
    """
    table = _table(audit, "rules")
    ax = style.labelled(ax, "Orders that a backtest gets wrong", f"Orders, of {table['orders'][0]:,}", "")
    rows = _rows_down(ax, table["rule"])
    ax.barh(rows - _BAR / 2, table["false_fills"], _BAR, color=ORANGE, label="False fills")
    ax.barh(rows + _BAR / 2, table["missed_fills"], _BAR, color=BLUE, label="Missed fills")
    ax.set_xlim(0, max(ax.get_xlim()[1], 1))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return style.with_legend(ax)


def plot_markouts(audit: Audit, ax: Axes | None = None) -> Axes:
    """Draw what resting fills earned as time passed, and its parts.

    Parameters
    ----------
    audit
        What `audit` returned.
    ax
        Where to draw; by default, on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the audit has no orders for this figure.
    """
    table = _table(audit, "markouts")
    ax = style.labelled(ax, "What the resting fills earned", "Seconds after the fill", "Ticks per unit")
    steps = np.arange(len(table["seconds"]))
    parts = (("spread_earned", 1, GREEN, "Spread"), ("adverse_selection", -1, ORANGE, "Adverse selection"))
    for place, (name, sign, colour, label) in enumerate((*parts, ("fees", -1, GREY, "Fees"))):
        ax.bar(steps + 0.2 * place - 0.3, sign * _numbers(table[name]), 0.2, color=colour, label=label)
    ax.vlines(steps + 0.3, _numbers(table["markout_low"]), _numbers(table["markout_high"]), color=BLUE, alpha=0.5)
    ax.plot(steps + 0.3, _numbers(table["markout"]), "o", color=BLUE, markersize=5, label="Markout")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xticks(steps, [f"{seconds:g}" for seconds in table["seconds"]])
    return style.with_legend(ax)


def plot_gain_by_place(audit: Audit, ax: Axes | None = None) -> Axes:
    """Draw the predicted and the realised gain of a fill, by the order's place on arrival.

    Parameters
    ----------
    audit
        What `audit` returned.
    ax
        Where to draw; by default, on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the audit has no orders for this figure.
    """
    table = _table(audit, "places")
    ax = style.labelled(ax, f"Gain {MARKOUT} s after a fill", "Ticks per unit, before fees", "")
    rows = _rows_down(ax, table["place"])
    ax.plot(_numbers(table["predicted_gain"]), rows, "D", color=BLUE, label="Predicted")
    _with_intervals(ax, table, "gain", rows, "Realised")
    return style.with_legend(ax)


def plot_cancelling(audit: Audit, ax: Axes | None = None) -> Axes:
    """Draw what cancelled orders gave up.

    Parameters
    ----------
    audit
        What `audit` returned.
    ax
        Where to draw; by default, on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the audit has no orders for this figure.
    """
    table = {name: values[:3] for name, values in _table(audit, "cancelling").items()}  # the last is not in ticks
    ax = style.labelled(ax, "What cancelling gave up", "Ticks per unfilled unit", "")
    _with_intervals(ax, table, "mean", _rows_down(ax, table["figure"]), "Mean")
    return style.with_legend(ax)


def plot_slippage(audit: Audit, ax: Axes | None = None) -> Axes:
    """Draw what crossing cost, beside our estimate.

    Parameters
    ----------
    audit
        What `audit` returned.
    ax
        Where to draw; by default, on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the audit has no orders for this figure.
    """
    table = _table(audit, "crossing")
    ax = style.labelled(ax, "What crossing cost", "Ticks per unit, before fees", "")
    _with_intervals(ax, table, "mean", _rows_down(ax, table["figure"]), "Mean")
    return style.with_legend(ax)


def plot_shortfall(audit: Audit, ax: Axes | None = None) -> Axes:
    """Draw the parts of the parent orders' mean shortfall, and their sum.

    Parameters
    ----------
    audit
        What `audit` returned.
    ax
        Where to draw; by default, on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the audit has no orders for this figure.
    """
    table = {name: values[: len(PARTS) + 1] for name, values in _table(audit, "shortfall").items()}
    ax = style.labelled(ax, "What the parent orders cost", "Basis points of the arrival price", "")
    rows = _rows_down(ax, table["figure"])
    ax.barh(rows, _numbers(table["basis_points"]), 2 * _BAR, color=[*[GREY] * len(PARTS), BLUE], alpha=0.4)
    _with_intervals(ax, table, "basis_points", rows, "Mean")
    return style.with_legend(ax)


def checked_audit(audit: object) -> Audit:
    if not isinstance(audit, Audit):
        raise ParameterError(f"Expected what lob.audit returns, got {type(audit).__name__}.")
    return audit


def _table(audit: Audit, name: str) -> dict[str, list[Any]]:
    if not len(table := checked_audit(audit).tables[name]):
        raise DataError(f"This audit has no {name} to draw, because it has no relevant orders.")
    return dict(table.to_pydict())


def _rows_down(ax: Axes, names: Sequence[str]) -> Floats:
    labels = [textwrap.fill(name, 20) for name in names]
    ax.set_yticks(range(len(names)), labels, fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    return np.arange(len(names), dtype=float)


def _with_intervals(ax: Axes, table: dict[str, list[Any]], name: str, rows: Floats, label: str) -> None:
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, _numbers(table[f"{name}_low"]), _numbers(table[f"{name}_high"]), color=ORANGE, alpha=0.5)
    ax.plot(_numbers(table[name]), rows, "o", color=ORANGE, markersize=5, label=f"{label}, with its 95% interval")


def _numbers(values: Sequence[float | None]) -> Floats:
    return np.array(values, float)
