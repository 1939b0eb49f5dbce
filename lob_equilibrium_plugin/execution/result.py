"""What a backtest returns, and how its algorithms are compared."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.compiled import Floats, Ints
from lob_equilibrium_plugin.display import Summary, Table, with_interval
from lob_equilibrium_plugin.validation.intervals import FEWEST_TO_JUDGE, weighted_mean

_SHOWN = ("algo", "parents", "shortfall", "vwap_shortfall", "estimated_cost", "estimated_impact", "passive_share")
_NOTES = (
    "A replay has no market reaction, so the shortfall leaves out impact. Add the estimated impact to it.",
    f"Brackets hold 95% intervals from blocks of time. They need {FEWEST_TO_JUDGE} parents and several blocks.",
)


@dataclass(frozen=True)
class Backtest:
    """What `backtest_execution` found. Costs are per unit and after fees, and positive is paid.

    Attributes
    ----------
    parents
        Your rows in their order, once for each `algo`. `shortfall` is against the mid at arrival, and `vwap_shortfall`
        against the market's VWAP over the horizon, both in price units. `estimated_cost` is the pre-trade estimate
        without `estimated_impact`, which a replay cannot show. The guide to execution lists the other columns.
    orders, fills
        The children, with timestamps at the venue, as `audit` takes them.
    algos
        A row for each algorithm, with its means by size in ticks, over the parents that all of them finished.
        `difference` is its shortfall less the first algorithm's, parent by parent. Columns that end in `_low` and
        `_high` are 95% intervals.
    warnings
        What may make the results unreliable.
    """

    parents: pa.Table
    orders: pa.Table
    fills: pa.Table
    algos: pa.Table
    warnings: tuple[str, ...]

    def summary(self) -> Summary:
        """Lay out the algorithms side by side.

        Returns
        -------
        Summary
            Text, which a notebook shows as tables.
        """
        first, *others = rows = self.algos.to_pylist()
        header = [name.replace("_", " ") for name in _SHOWN]
        cells = [[with_interval(row, name) for name in _SHOWN] for row in rows]
        tables = [Table("Cost per unit, in ticks and after fees", header, cells)]
        if others:
            title = f"Shortfall less that of {first['algo']} on the same parents: below zero is cheaper"
            cells = [[row["algo"], with_interval(row, "difference")] for row in others]
            tables.append(Table(title, ("algo", "difference"), cells))
        return Summary(tables, [*_NOTES, *(f"Warning: {each}" for each in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """Collect the comparison and the warnings.

        Returns
        -------
        dict
            Plain values, for JSON.
        """
        return {"algos": self.algos.to_pylist(), "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def compared(
    figures: Mapping[str, Mapping[str, Floats]], ts: Ints, seconds: Floats, tick: float
) -> Iterator[dict[str, Any]]:
    """Take each algorithm's figures by parent. Parents that overlap share the price's moves, so blocks outlast them."""
    first = next(iter(figures.values()))
    is_common = np.all([~np.isnan(each["shortfall"]) for each in figures.values()], axis=0)
    weights = np.where(is_common, first["filled"], 0)
    block = 2 * float(np.median(seconds[is_common])) if is_common.any() else 0.0
    for name, own in figures.items():
        row: dict[str, Any] = {"algo": name, "parents": int(is_common.sum())}
        uncertain = {each: own[each] for each in ("shortfall", "vwap_shortfall")}
        for column, values in (uncertain | {"difference": own["shortfall"] - first["shortfall"]}).items():
            interval = weighted_mean(ts, values / tick, weights, block)
            row |= dict(zip((column, f"{column}_low", f"{column}_high"), interval, strict=True))
        for column, unit in (("estimated_cost", tick), ("estimated_impact", tick), ("passive_share", 1)):
            row[column], _, _ = weighted_mean(ts, own[column] / unit, weights)
        yield row
