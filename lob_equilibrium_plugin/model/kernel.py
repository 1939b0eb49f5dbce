"""The compiled valuation of one order, which the fit, the batch path, the replay and the hosts all share."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from lob_equilibrium_plugin.book.market_state import usual_market_states
from lob_equilibrium_plugin.compiled import Floats, Record, Records, inlined, kernel
from lob_equilibrium_plugin.equilibrium.book import Equilibrium, mean_spread
from lob_equilibrium_plugin.equilibrium.lookup import (
    AXES,
    CURVES,
    FILL,
    SHARE,
    VALUE,
    Cell,
    depth_within,
    find_cell,
    gain_at,
    life_table,
    read_field,
    read_quantile,
    read_wait,
    table_axes,
    tabulate,
    tilt_of_wait,
    tilted,
)
from lob_equilibrium_plugin.equilibrium.order_life import MAX_HORIZON, LifeGrids, OrderFlow, solve_life
from lob_equilibrium_plugin.model.gains import UNMEASURED, Markouts, gain_on_fill
from lob_equilibrium_plugin.model.terms import (
    FEATURES,
    TERMS,
    Coefficients,
    edge,
    group_of,
    log_speed,
    odds_factor,
    pack_terms,
    read_features,
    table_place,
)

# Everything of a model that compiled code needs, but for the life table.
CONSTANTS = np.dtype([("tick", "f8"), ("curves", CURVES), ("axes", AXES), ("terms", TERMS)])
NO_TABLE = np.zeros((1,) * 5, np.float32)

# The estimates for one order, in price units and seconds.
ESTIMATES = (
    "fair_value",
    "fill_probability",
    "expected_filled",
    "expected_wait",
    "median_wait",
    "gain_if_filled",
    "adverse_selection",
    "order_value",
    "queue_value",
    "equilibrium_gain",
)
Estimates = tuple[float, float, float, float, float, float, float, float, float, float]


class Valuer:
    """A model's tables. The life table is solved when first asked for, and with sizes only if they are needed."""

    def __init__(
        self,
        tick: float,
        book: Equilibrium,
        flow: OrderFlow,
        coefficients: Coefficients,
        usual: Mapping[str, float],
        markouts: Markouts | None = None,
    ) -> None:
        self._book, self._flow, self._grids = book, flow, LifeGrids.suiting(book, flow)
        self.constants = np.zeros(1, CONSTANTS)
        self.constants["tick"], self.constants["curves"] = tick, tabulate(book)
        self.constants["axes"], self.constants["terms"] = table_axes(self._grids), pack_terms(coefficients, usual)
        self.constants["terms"]["markouts"] = markouts or UNMEASURED
        # Markouts grow with the spread, but more slowly.
        self.constants["terms"]["adverse_unit"] = markouts.std if markouts else math.sqrt(mean_spread(book.half_spread))

    def table(self, sized: bool = True) -> Floats:
        return self._sized_table if sized or "_sized_table" in self.__dict__ else self._weightless_table

    def coefficients(self, group: str) -> Floats:
        """Return a view of one group's terms, in the order of TERM_NAMES, for a fit to write to."""
        return group_of(self.constants["terms"], group)

    def read(self, market_states: Records) -> Records:
        features = np.empty(len(market_states), FEATURES)
        _read_all(self.constants, market_states, features)
        return features

    def read_quotes(self, quotes: Records) -> Records:
        """Read quotes, with activity as usual and no recent order flow."""
        return self.read(usual_market_states(quotes))

    def estimate(self, features: Records, orders: Records, horizon: float) -> Floats:
        """Return a row for each of ESTIMATES, with a column for each order."""
        estimates = np.empty((len(ESTIMATES), len(orders)))
        table = self.table(bool(orders["size"].any()))
        _estimate_all(self.constants, table, features, orders, float(horizon), estimates)
        return estimates

    def wait_quantile(self, features: Records, orders: Records, chance: float) -> Floats:
        waits = np.empty(len(orders))
        _quantile_all(self.constants, self.table(bool(orders["size"].any())), features, orders, chance, waits)
        return waits

    @cached_property
    def _sized_table(self) -> Floats:
        return self._solve(sized=True)

    @cached_property
    def _weightless_table(self) -> Floats:
        return self._solve(sized=False)

    def _solve(self, sized: bool) -> Floats:
        odds = self.constants["terms"]["odds"][0]
        return life_table(
            self._grids, *solve_life(self._book, self._flow, self._grids, sized), odds["constant"], odds["slope"]
        )


@inlined
def volumes_ahead(model: Record, features: Record, order: Record) -> tuple[float, float, float]:
    """Return the volume at better prices, that ahead at the order's own, and that ahead of the level's back.

    Out of sight, the equilibrium depth stands in for what cannot be seen.
    """
    if order.unseen == 0:
        return order.better, order.ahead, max(order.level, order.ahead)
    distance = edge(features, order)
    nearer = depth_within(model.curves, distance - 1)
    better = order.better + max(nearer - depth_within(model.curves, distance - order.unseen), 0.0)
    level = depth_within(model.curves, distance) - nearer
    ahead = order.ahead if order.ahead < np.inf else level
    return better, ahead, max(level, ahead)


@inlined
def locate(model: Record, features: Record, order: Record, better: float, ahead: float) -> tuple[float, float, float]:
    """Return the distance and the queue at which to read the life table, and the speed of the order's clock."""
    distance, queue = table_place(model.curves, model.terms, features, order, better + ahead)
    speed = math.exp(log_speed(model.curves, model.terms, features, order, better + ahead, order.size))
    return distance, queue, speed


@kernel
def estimate(model: Record, table: Floats, features: Record, order: Record, horizon: float) -> Estimates:
    """Return ESTIMATES for one resting order."""
    better, ahead, _ = volumes_ahead(model, features, order)
    distance, queue, speed = locate(model, features, order, better, ahead)
    cell = find_cell(model.axes, table, order.size, distance, queue)
    factor = odds_factor(model.terms, features, order, better + ahead + order.size)
    chance, wait = _chance_and_wait(model.axes, table, cell, horizon * speed, factor)
    median = read_quantile(model.axes, table, cell, tilted(0.5, 1 / factor)) / speed
    if order.size > 0:
        share, gain = share_and_gain(model, table, features, order, better, ahead, horizon)
    else:
        share, gain = _read_gain(model, table, features, order, cell, distance, better + ahead, horizon * speed)
    gain, lead = against_back(model, table, features, order, horizon, share, gain)
    return (
        (features.mid + features.shift) * model.tick,
        chance,
        share * order.size,
        wait / speed,
        median if median <= MAX_HORIZON else np.nan,
        gain * model.tick,
        (edge(features, order) - gain) * model.tick,
        share * gain * model.tick,
        lead * model.tick,
        gain_at(model.curves, edge(features, order), better + ahead) * model.tick,
    )


@kernel
def chance_and_gain(
    model: Record, table: Floats, features: Record, order: Record, horizon: float
) -> tuple[float, float]:
    """Return just these two for an order of negligible size that is in sight, with the gain in ticks."""
    share, gain = share_and_gain(model, table, features, order, order.better, order.ahead, horizon)
    gain, _ = against_back(model, table, features, order, horizon, share, gain)
    return share, gain


@inlined
def against_back(
    model: Record, table: Floats, features: Record, order: Record, horizon: float, share: float, gain: float
) -> tuple[float, float]:
    """Return an order's gain, and its value over that at the back of its level.

    The fills that only a better place gets are those where the price did not come through, which are the good ones.
    The fitted adverse selection falls on all fills alike, so the gain is held to where the place is worth no less.
    """
    better, ahead, level = volumes_ahead(model, features, order)
    if not (ahead < level and share > 0):
        return gain, 0.0
    share_at_back, gain_at_back = share_and_gain(model, table, features, order, better, level, horizon)
    lead = share * gain - share_at_back * gain_at_back
    return gain - min(lead, 0.0) / share, max(lead, 0.0)


@inlined
def share_and_gain(
    model: Record, table: Floats, features: Record, order: Record, better: float, ahead: float, horizon: float
) -> tuple[float, float]:
    """Return the mean share of the order that fills, and the gain in ticks on each unit that does."""
    curves, terms, middle = model.curves, model.terms, order.size / 2
    distance, queue = table_place(curves, terms, features, order, better + ahead)
    cell = find_cell(model.axes, table, order.size, distance, queue)
    time = horizon * math.exp(log_speed(curves, terms, features, order, better + ahead, middle))
    return _read_gain(model, table, features, order, cell, distance, better + ahead + middle, time)


@inlined
def _read_gain(
    model: Record, table: Floats, features: Record, order: Record, cell: Cell, x: float, volume: float, time: float
) -> tuple[float, float]:
    share = read_field(model.axes, table, cell, time, SHARE)
    adverse = x - read_field(model.axes, table, cell, time, VALUE) / share if share > 0 else x
    factor = odds_factor(model.terms, features, order, volume)
    return tilted(share, factor), gain_on_fill(model, features, order, volume, adverse)


@inlined
def _chance_and_wait(axes: Record, table: Floats, cell: Cell, time: float, factor: float) -> tuple[float, float]:
    from_table = read_field(axes, table, cell, time, FILL)
    chance, wait = tilted(from_table, factor), read_wait(axes, table, cell, time, from_table)
    if factor != 1:
        wait = min(max(wait * tilt_of_wait(axes, table, cell, time, from_table, factor), time * (1 - chance)), time)
    return chance, wait


@kernel
def _read_all(constants: Records, market_states: Records, features: Records) -> None:
    for i in range(len(market_states)):
        read_features(constants[0].curves, constants[0].terms, market_states[i], features[i])


@kernel
def _estimate_all(
    constants: Records, table: Floats, features: Records, orders: Records, horizon: float, out: Floats
) -> None:
    for i in range(len(orders)):
        estimates = estimate(constants[0], table, features[i], orders[i], horizon)
        for column in range(len(estimates)):
            out[column, i] = estimates[column]


@kernel
def _quantile_all(
    constants: Records, table: Floats, features: Records, orders: Records, chance: float, waits: Floats
) -> None:
    model = constants[0]
    for i in range(len(orders)):
        better, ahead, _ = volumes_ahead(model, features[i], orders[i])
        distance, queue, speed = locate(model, features[i], orders[i], better, ahead)
        cell = find_cell(model.axes, table, orders[i].size, distance, queue)
        factor = odds_factor(model.terms, features[i], orders[i], better + ahead + orders[i].size)
        wait = read_quantile(model.axes, table, cell, tilted(chance, 1 / factor)) / speed
        waits[i] = wait if wait <= MAX_HORIZON else np.nan
