"""What a backtest's algorithms cost, side by side."""

import numpy as np
from matplotlib.axes import Axes

from lob_equilibrium_plugin.errors import ParameterError
from lob_equilibrium_plugin.execution.result import Backtest
from lob_equilibrium_plugin.report import style
from lob_equilibrium_plugin.report.style import BLUE, GREY, ORANGE


def plot_backtest(backtest: Backtest, ax: Axes | None = None) -> Axes:
    """Draw each algorithm's mean shortfall, and its difference from the first's, with their 95% intervals.

    Parameters
    ----------
    backtest
        From `backtest_execution`.
    ax
        Where to draw; by default, on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Raises
    ------
    ParameterError
        If it is not the result of a backtest.
    """
    if not isinstance(backtest, Backtest):
        raise ParameterError(f"Give the result of backtest_execution, and not a {type(backtest).__name__}.")
    ax = style.labelled(ax, "Shortfall by algorithm", "Per unit, after fees and before impact (ticks)", "Algorithm")
    columns = backtest.algos.to_pydict()
    names = [name.replace("$", r"\$") for name in columns.pop("algo")]  # or matplotlib would read it as mathematics
    figures, rows = {name: np.array(values, float) for name, values in columns.items()}, np.arange(len(names))

    def draw(name: str, shown: slice, offset: float, colour: str, label: str) -> None:
        middle, low, high = (figures[name + end][shown] for end in ("", "_low", "_high"))
        ax.hlines(rows[shown] + offset, low, high, color=colour)
        ax.plot(middle, rows[shown] + offset, "o", color=colour, label=label)

    draw("shortfall", slice(None), -0.1, BLUE, "Against arrival")
    ax.plot(figures["estimated_cost"], rows - 0.1, "x", color=GREY, label="Estimate")
    if len(names) > 1:
        draw("difference", slice(1, None), 0.1, ORANGE, f"Less {names[0]}, paired")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(rows, names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    return style.with_legend(ax)
