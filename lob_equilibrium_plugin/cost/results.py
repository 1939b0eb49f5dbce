"""What a cost estimate says."""

from dataclasses import asdict, dataclass, field
from typing import Any

import pyarrow as pa

from lob_equilibrium_plugin.cost.tactics import PARTS
from lob_equilibrium_plugin.display import Summary, Table

TACTICS = ("immediate", "passive", "best", "managed", "static")
# In the order of a summary, with their labels when there are slices.
_IN_SLICES = {
    "immediate": "cross each slice",
    "passive": "rest each slice",
    "static": "static",
    "managed": "managed",
    "best": "best",
}
_SCHEDULE_ROWS = 8  # of a summary


@dataclass(frozen=True)
class TacticCost:
    """What one way of trading costs, per unit and in price units, against the mid at arrival. Positive is paid.

    Attributes
    ----------
    cost, std
        The mean, and its standard deviation.
    ticks, basis_points, total
        The same cost in other units, and for the whole order, with its multiplier. Basis points are None with no book
        or `price`.
    spread
        The part of `cost` that is paid, or earned, at the best price. This and the next five add up to it.
    depth
        What is paid past the best price.
    adverse_selection
        The move of the price away from a resting order that does not fill, and all that `alpha` adds.
    clean_up
        The spread and the depth that the remainder pays at the horizon.
    fees
        Less rebates.
    impact
        What the order pays for moving the price, beyond the depth that it walks: that of earlier slices on later ones,
        and that of resting. It is zero for a sweep.
    impact_low, impact_high
        A range for `impact`, which is far less certain than the other parts.
    crossed_share
        The share that crosses at once.
    level, fill_probability
        The ticks behind the best price at which the rest waits, and its probability of a complete fill. None if nothing
        rests. If it `reprices`, they are where it first rests, or 0, and the share that fills passively in the end.
    reprices
        Whether this is the `managed` tactic, whose cost is reached only by following `Replay.decide`.
    extrapolated_share
        The share that was priced on depth that was not seen.
    """

    cost: float
    std: float
    ticks: float
    basis_points: float | None
    total: float
    spread: float
    depth: float
    adverse_selection: float
    clean_up: float
    fees: float
    impact: float
    crossed_share: float
    level: int | None
    fill_probability: float | None
    extrapolated_share: float
    impact_low: float = 0.0
    impact_high: float = 0.0
    reprices: bool = False


@dataclass(frozen=True)
class CostEstimate:
    """What `estimate_cost` found.

    Attributes
    ----------
    side, size, horizon, slices
        The order as it was planned, with its size in the data's own unit.
    participation, share_of_daily_volume
        Its size, over the market's expected volume in the horizon and in a day.
    immediate
        The cost of crossing: at once, or each slice at its start.
    passive
        That of resting, and crossing what is left at the horizon, or at the end of each slice.
    static
        That of the cheapest mix of the two, at the best level, for an order that is placed once and left.
    managed
        That of resting, moving, waiting and crossing as `Replay.decide` advises.
    best
        The better of `static` and `managed`.
    warnings
        Reasons for caution, such as a size too large for the model, or a time outside the hours that calibration saw.
    """

    side: str
    size: float
    horizon: float
    slices: int
    immediate: TacticCost
    passive: TacticCost
    best: TacticCost
    warnings: tuple[str, ...]
    participation: float = 0.0
    share_of_daily_volume: float = 0.0
    managed: TacticCost | None = None
    static: TacticCost | None = None
    _schedule: dict[str, list[Any]] = field(default_factory=dict, repr=False, hash=False)

    @property
    def schedule(self) -> pa.Table:
        """A row for each slice: its `day` from 0 and `time` of day, if a time is known; its `start` in seconds of
        trading; its `size` and what is `remaining` after it; its `participation`; and the lasting `displacement` of the
        price at its end, in price units.
        """
        types = {"day": pa.int64(), "time": pa.string()}
        return pa.table({name: pa.array(values, types.get(name)) for name, values in self._schedule.items()})

    def to_dict(self) -> dict[str, Any]:
        """Gather the order, the costs, the schedule and the warnings.

        Returns
        -------
        dict
            Plain values, for JSON.
        """
        figures = {name: value for name, value in asdict(self).items() if name != "_schedule"}
        return figures | {"warnings": list(self.warnings), "schedule": self.schedule.to_pylist()}

    def summary(self) -> Summary:
        """Lay out the tactics side by side, and some of the schedule.

        Returns
        -------
        Summary
            Text, which a notebook shows as tables.
        """
        tactics = [tactic for tactic in _IN_SLICES if getattr(self, tactic)]
        costs = [getattr(self, tactic) for tactic in tactics]
        columns = [asdict(cost) | {"reprices": "yes" if cost.reprices else "no"} for cost in costs]
        indent = {name: f"  {name}" for name in (*PARTS, "impact")}
        indent |= {"impact_low": "    low", "impact_high": "    high"}
        names = ["cost", *indent, *(name for name in columns[0] if name != "cost" and name not in indent)]
        rows = [(indent.get(name, name), *(column[name] for column in columns)) for name in names]
        sliced = f", in {self.slices} slices" if self.slices > 1 else ""
        title = f"Cost per unit against the mid: {self.side} {self.size:,.10g} within {self.horizon:,.6g} s{sliced}"
        tables = [Table(title, ("", *(_IN_SLICES[name] if sliced else name for name in tactics)), rows)]
        daily, meanwhile = (f"{100 * share:.3g}%" for share in (self.share_of_daily_volume, self.participation))
        notes = [f"The order is {daily} of a day's volume, and {meanwhile} of the volume in its horizon."]
        return Summary([*tables, *self._schedule_tables()], [*notes, *(f"Warning: {each}" for each in self.warnings)])

    def _schedule_tables(self) -> list[Table]:
        columns = {name: values for name, values in self._schedule.items() if values[0] is not None}
        if self.slices == 1 or not columns:
            return []
        shown = sorted({round(i * (self.slices - 1) / (_SCHEDULE_ROWS - 1)) for i in range(_SCHEDULE_ROWS)})
        rows = [(i + 1, *(values[i] for values in columns.values())) for i in shown]
        return [Table(f"Schedule: {len(shown)} of {self.slices:,} slices", ("slice", *columns), rows)]

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
