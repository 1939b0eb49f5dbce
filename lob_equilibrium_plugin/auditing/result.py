"""What an audit returns."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from lob_equilibrium_plugin.book.queue.markouts import MARKOUT
from lob_equilibrium_plugin.display import Summary, Table, show, with_interval
from lob_equilibrium_plugin.validation.intervals import FEWEST_TO_JUDGE

TITLES = {
    "rules": "Would a backtest have filled these orders?",
    "best_fit": "The best fit on the earlier orders, tested on the later ones",
    "markouts": "What did the resting fills earn? In ticks per unit",
    "places": f"By place on arrival: the gain after {MARKOUT} s and before fees, in ticks per unit",
    "cancelling": "What did cancelling cost or save? In ticks per unfilled unit",
    "crossing": "What did crossing cost? In ticks per unit, before fees",
    "money": "In money",
    "shortfall": "What did the parent orders cost? Against the mid at arrival",
    "impact": "Your own impact, as a multiple of the model's",
    "groups": "By group, in ticks per unit",
}
_NOT_PRINTED = {"rules": ("orders", "real_profit", "profit"), "places": ("gain_less_predicted",)}
_MOST_GROUPS = 20  # in print
_KEY = f"Brackets hold 95% intervals from blocks of time. They need {FEWEST_TO_JUDGE} orders and several blocks."


@dataclass(frozen=True)
class Audit:
    """What `audit` found.

    Attributes
    ----------
    orders, fills
        Your own rows, in their original order, with the results as extra columns. These are in price units, per unit.
    tables
        The summaries, as Arrow tables by name: `rules`, `best_fit`, `markouts`, `places`, `cancelling`, `crossing`,
        `money`, `shortfall`, `impact` and `groups`. Their means are in ticks, unless a column says otherwise.
    rule
        The cancellation rule behind the `replayed_` columns.
    latency
        The seconds from an order's timestamp to the venue.
    clock_offset
        The seconds that were added to your timestamps.
    notes, warnings
        What was assumed, and what may make the results unreliable.
    parents
        A row for each `parent_id`, with its shortfall in parts.
    reconciled
        How many rows were dropped as repeats, corrected, busted, and so on, by what was done.
    """

    orders: pa.Table
    fills: pa.Table
    tables: dict[str, pa.Table]
    rule: str
    latency: float
    clock_offset: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    parents: pa.Table = field(default_factory=lambda: pa.table({}))
    reconciled: dict[str, int] = field(default_factory=dict)

    @property
    def impact_scale(self) -> float | None:
        """Your parents' impact as a multiple of the model's, for `estimate_cost`; None if they are too few to tell."""
        fitted = [row for row in self._rows("impact") if row["impact_scale_low"] is not None]
        return max(fitted[0]["impact_scale"], 0.0) if fitted else None

    def summary(self) -> Summary:
        """Lay out the tables, the notes and the warnings.

        Returns
        -------
        Summary
            Text, which a notebook shows as tables.
        """
        tables = [self._table(name) for name in TITLES if self._rows(name)]
        key = [_KEY] if tables else []
        return Summary(tables, [*self.notes, *key, *(f"Warning: {each}" for each in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """Collect everything except the rows of `orders`, `fills` and `parents`.

        Returns
        -------
        dict
            Plain values, for JSON.
        """
        found = {"rule": self.rule, "latency": self.latency, "clock_offset": self.clock_offset}
        tables = {name: table.to_pylist() for name, table in self.tables.items()}
        return {
            "orders": len(self.orders),
            **found,
            **tables,
            "reconciled": self.reconciled,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _rows(self, name: str) -> list[dict[str, Any]]:
        return list(self.tables[name].to_pylist()) if name in self.tables else []

    def _table(self, name: str) -> Table:
        rows, title = self._rows(name), TITLES[name]
        if name == "rules":
            title += f" Of {rows[0]['orders']:,}, which really made {show(rows[0]['real_profit'])}"
        if len(rows) > _MOST_GROUPS:
            rows, title = rows[:_MOST_GROUPS], f"{title}: the largest {_MOST_GROUPS} of {len(rows):,}"
        ends = {f"{column}_{end}" for column in rows[0] for end in ("low", "high")}
        header = [column for column in rows[0] if column not in ends and column not in _NOT_PRINTED.get(name, ())]
        return Table(
            title,
            [column.replace("_", " ") for column in header],
            [[with_interval(row, column) for column in header] for row in rows],
        )
