"""What another tick size would do."""

import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from lob_equilibrium_plugin import checks
from lob_equilibrium_plugin.display import Cell, Summary, Table
from lob_equilibrium_plugin.equilibrium import book as equilibrium
from lob_equilibrium_plugin.errors import ParameterError
from lob_equilibrium_plugin.estimators import MarketOnTick, TickAnalyzer
from lob_equilibrium_plugin.model.model import Model, checked_horizon, checked_model
from lob_equilibrium_plugin.plugins import DEFAULT, ChosenEstimators, Plugins, chosen_from, installed

# The least and the most that the spread turned out to be, over its forecast, on the paper's eleven real changes.
_WORST_OUTCOMES = (1 / 1.3817, 1 / (1 - 0.1885))
TARGET_SPREAD = (1.5, 2.0)  # ticks: what MiFID II's regime aims for
UNITS = (
    "Values and costs are in price units. queue_value is the front of the best queue over its back, for the horizon; "
    "best_queue_value is the paper's, given a fill by the next event."
)
UNCHECKED = (
    "Only the mean spread has been checked against real tick changes; its range covers the paper's eleven. "
    "The other figures are the model's, and have not been checked against a real change."
)


@dataclass(frozen=True)
class SpreadForecast:
    tick: float
    mean_spread: float
    low: float
    high: float


@dataclass(frozen=True)
class TickChange:
    before: MarketOnTick
    after: MarketOnTick
    spread_range: tuple[float, float]
    size: float
    horizon: float

    def summary(self) -> Summary:
        before, after = self.before.figures(), self.after.figures()
        rows: list[tuple[Cell, ...]] = [(name, before[name], after[name]) for name in before]
        rows.insert(2, ("  low and high", "", "{:.4g} to {:.4g}".format(*self.spread_range)))
        rows.insert(4, ("  by ticks", *(_shares(market.spread_distribution) for market in (self.before, self.after))))
        title = f"A change of tick, with fills and costs for a size of {self.size:,.4g} over {self.horizon:g} s"
        return Summary([Table(title, ("", "before", "after"), rows)], [UNITS, UNCHECKED])

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def tick_change(
    model: Model,
    tick: float,
    *,
    size: float | None = None,
    horizon: float = 60.0,
    analyzer: str = DEFAULT,
    plugins: Plugins | None = None,
    fill_model: str = DEFAULT,
    value_estimator: str = DEFAULT,
) -> TickChange:
    """Compare the market on its own tick and on another. `size` defaults to today's mean best queue."""
    analyze = _analyzer(analyzer, fill_model, value_estimator, plugins)
    size, horizon = _size(checked_model(model), size), checked_horizon(horizon)
    before, after = (analyze(model, each, size, horizon) for each in (model.tick, checks.positive("tick", tick)))
    return TickChange(before, after, _spread_range(after.mean_spread, tick, model.tick), size, horizon)


def tick_sweep(
    model: Model,
    ticks: Iterable[float] | None = None,
    *,
    size: float | None = None,
    horizon: float = 60.0,
    analyzer: str = DEFAULT,
    plugins: Plugins | None = None,
    fill_model: str = DEFAULT,
    value_estimator: str = DEFAULT,
) -> pa.Table:
    """Return a row for each tick; by default, from a fifth of today's to five times it."""
    analyze = _analyzer(analyzer, fill_model, value_estimator, plugins)
    size, horizon = _size(checked_model(model), size), checked_horizon(horizon)
    rows = []
    for tick in ticks_around(model.tick) if ticks is None else ticks:
        market = analyze(model, checks.positive("tick", tick), size, horizon)
        low, high = _spread_range(market.mean_spread, tick, model.tick)
        rows.append({"tick": tick, "mean_spread": None, "spread_low": low, "spread_high": high} | market.figures())
    return pa.Table.from_pylist(rows)


def ticks_around(tick: float) -> list[float]:
    return [float(f"{tick * factor:.12g}") for factor in (0.2, 0.5, 1, 2, 5)]


def forecast_spread(mean_spread: float, tick: float, new_tick: float) -> SpreadForecast:
    """Forecast the mean spread on a new tick from today's alone: it changes by as much as the tick (Section 5.1)."""
    new_tick = checks.positive("new_tick", new_tick)
    spread = equilibrium.mean_spread(_half_spread(mean_spread, tick), new_tick)
    return SpreadForecast(new_tick, spread, *_spread_range(spread, new_tick, tick))


def recommend_tick(mean_spread: float, tick: float, target: tuple[float, float] = TARGET_SPREAD) -> SpreadForecast:
    """Return the round tick whose forecast spread, in ticks, is in the target range or else nearest to it."""
    low, high = (checks.number("each end of the target, in ticks,", end, 1.0001) for end in target)
    if low > high:
        raise ParameterError(f"The target must run from low to high, as in 1.5 to 2; got {low:g} to {high:g}.")
    # A spread pinned at one tick says only that the tick is too large, so no more than a hundredfold cut is offered.
    half_spread = max(_half_spread(mean_spread, tick), equilibrium.MIN_HALF_SPREAD * tick)
    power = math.floor(math.log10(tick))
    ticks = [float(f"{digits}e{power + shift}") for shift in range(-2, 7) for digits in (1, 2, 2.5, 5)]

    def miss(candidate: float) -> tuple[float, float, float]:
        spread = equilibrium.mean_spread(half_spread / candidate)
        return round(max(math.log(low / spread), math.log(spread / high), 0), 9), candidate != tick, candidate

    return forecast_spread(mean_spread, tick, min([*ticks, tick], key=miss))


def _analyzer(name: str, fill_model: str, value_estimator: str, plugins: Plugins | None) -> TickAnalyzer:
    analyze: Callable[..., MarketOnTick] = chosen_from((plugins or installed()).tick_analyzers, name)
    if "estimators" in inspect.signature(analyze).parameters:
        return partial(analyze, estimators=ChosenEstimators.named(fill_model, value_estimator, plugins))
    if not fill_model == value_estimator == DEFAULT:
        raise ParameterError(
            f"The tick analyzer {name!r} uses no fill model or value estimator. Leave those out, or choose another."
        )
    return analyze


def _half_spread(mean_spread: float, tick: float) -> float:
    if checks.positive("mean_spread", mean_spread) < checks.positive("tick", tick) * (1 - 1e-9):
        raise ParameterError(
            f"A mean spread of {mean_spread:g} is under one tick of {tick:g}. Give both in price units."
        )
    return equilibrium.half_spread_behind(mean_spread, tick)


def _spread_range(spread: float, tick: float, old_tick: float) -> tuple[float, float]:
    return (
        (spread, spread) if tick == old_tick else (max(spread * _WORST_OUTCOMES[0], tick), spread * _WORST_OUTCOMES[1])
    )


def _size(model: Model, size: float | None) -> float:
    return float(model.mean_depth(1)[0]) if size is None else checks.number("size", size, 0)


def _shares(distribution: dict[int, float] | None) -> str:
    return ", ".join(f"{ticks}: {share:.0%}" for ticks, share in (distribution or {}).items())
