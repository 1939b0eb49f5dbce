"""The compiled valuation of one order, which the fit, the batch path, the replay and the hosts all share."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from lob_equilibrium_plugin.book.order_flow import usual_scenes
from lob_equilibrium_plugin.compiled import Floats, Record, Records, inlined, kernel
from lob_equilibrium_plugin.equilibrium.book import Equilibrium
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
)
from lob_equilibrium_plugin.equilibrium.order_life import MAX_HORIZON, LifeGrids, OrderFlow, solve_life
from lob_equilibrium_plugin.model.terms import (
    READING,
    TERMS,
    Coefficients,
    added_adverse,
    edge,
    log_speed,
    pack_terms,
    read_market,
    table_place,
)

# Everything of a model that compiled code needs, but for the life table.
CONSTANTS = np.dtype([("tick", "f8"), ("curves", CURVES), ("axes", AXES), ("terms", TERMS)])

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
        self, tick: float, book: Equilibrium, flow: OrderFlow, coefficients: Coefficients, usual: Mapping[str, float]
    ) -> None:
        self._book, self._flow, self._grids = book, flow, LifeGrids.suiting(book, flow)
        self.constants = np.zeros(1, CONSTANTS)
        self.constants["tick"], self.constants["curves"] = tick, tabulate(book)
        self.constants["axes"], self.constants["terms"] = table_axes(self._grids), pack_terms(coefficients, usual)

    def table(self, sized: bool = True) -> Floats:
        return self._sized_table if sized or "_sized_table" in self.__dict__ else self._weightless_table

    def read(self, scenes: Records) -> Records:
        readings = np.empty(len(scenes), READING)
        _read_all(self.constants, scenes, readings)
        return readings

    def read_quotes(self, quotes: Floats) -> Records:
        """Read rows of bid, bid size, ask and ask size, with activity as usual and no recent order flow."""
        return self.read(usual_scenes(quotes))

    def estimate(self, readings: Records, orders: Records, horizon: float) -> Floats:
        """Return a row for each of ESTIMATES, with a column for each order."""
        estimates = np.empty((len(ESTIMATES), len(orders)))
        table = self.table(bool(orders["size"].any()))
        _estimate_all(self.constants, table, readings, orders, float(horizon), estimates)
        return estimates

    def wait_quantile(self, readings: Records, orders: Records, chance: float) -> Floats:
        waits = np.empty(len(orders))
        _quantile_all(self.constants, self.table(bool(orders["size"].any())), readings, orders, chance, waits)
        return waits

    @cached_property
    def _sized_table(self) -> Floats:
        return self._solve(sized=True)

    @cached_property
    def _weightless_table(self) -> Floats:
        return self._solve(sized=False)

    def _solve(self, sized: bool) -> Floats:
        constant, slope = self.constants["terms"]["odds"][0]
        return life_table(self._grids, *solve_life(self._book, self._flow, self._grids, sized), (constant, slope))


@inlined
def volumes_ahead(model: Record, reading: Record, order: Record) -> tuple[float, float, float]:
    """Return the volume at better prices, that ahead at the order's own, and that ahead of the level's back.

    Out of sight, the equilibrium depth stands in for what cannot be seen.
    """
    if order.unseen == 0:
        return order.better, order.ahead, max(order.level, order.ahead)
    distance = edge(reading, order)
    nearer = depth_within(model.curves, distance - 1)
    better = order.better + max(nearer - depth_within(model.curves, distance - order.unseen), 0.0)
    level = depth_within(model.curves, distance) - nearer
    ahead = order.ahead if order.ahead < np.inf else level
    return better, ahead, max(level, ahead)


@inlined
def locate(model: Record, reading: Record, order: Record, better: float, ahead: float) -> tuple[float, float, float]:
    """Return the distance and the queue at which to read the life table, and the speed of the order's clock."""
    distance, queue = table_place(model.curves, model.terms, reading, order, better + ahead)
    speed = math.exp(log_speed(model.curves, model.terms, reading, order, better + ahead, order.size))
    return distance, queue, speed


@kernel
def estimate(model: Record, table: Floats, reading: Record, order: Record, horizon: float) -> Estimates:
    """Return ESTIMATES for one resting order."""
    better, ahead, _ = volumes_ahead(model, reading, order)
    distance, queue, speed = locate(model, reading, order, better, ahead)
    cell = find_cell(model.axes, table, order.size, distance, queue)
    chance = read_field(model.axes, table, cell, horizon * speed, FILL)
    wait = read_wait(model.axes, table, cell, horizon * speed, chance) / speed
    median = read_quantile(model.axes, table, cell, 0.5) / speed
    if order.size > 0:
        share, gain = share_and_gain(model, table, reading, order, better, ahead, horizon)
    else:
        share, gain = _read_gain(model, table, reading, order, cell, distance, better + ahead, horizon * speed)
    gain, lead = against_back(model, table, reading, order, horizon, share, gain)
    return (
        (reading.mid + reading.shift) * model.tick,
        chance,
        share * order.size,
        wait,
        median if median <= MAX_HORIZON else np.nan,
        gain * model.tick,
        (edge(reading, order) - gain) * model.tick,
        share * gain * model.tick,
        lead * model.tick,
        gain_at(model.curves, edge(reading, order), better + ahead) * model.tick,
    )


@inlined
def against_back(
    model: Record, table: Floats, reading: Record, order: Record, horizon: float, share: float, gain: float
) -> tuple[float, float]:
    """Return an order's gain, and its value over that at the back of its level.

    The fills that only a better place gets are those where the price did not come through, which are the good ones.
    The fitted adverse selection falls on all fills alike, so the gain is held to where the place is worth no less.
    """
    better, ahead, level = volumes_ahead(model, reading, order)
    if not (ahead < level and share > 0):
        return gain, 0.0
    share_at_back, gain_at_back = share_and_gain(model, table, reading, order, better, level, horizon)
    lead = share * gain - share_at_back * gain_at_back
    return gain - min(lead, 0.0) / share, max(lead, 0.0)


@inlined
def share_and_gain(
    model: Record, table: Floats, reading: Record, order: Record, better: float, ahead: float, horizon: float
) -> tuple[float, float]:
    """Return the mean share of the order that fills, and the gain in ticks on each unit that does."""
    curves, terms, middle = model.curves, model.terms, order.size / 2
    distance, queue = table_place(curves, terms, reading, order, better + ahead)
    cell = find_cell(model.axes, table, order.size, distance, queue)
    time = horizon * math.exp(log_speed(curves, terms, reading, order, better + ahead, middle))
    return _read_gain(model, table, reading, order, cell, distance, better + ahead + middle, time)


@inlined
def _read_gain(
    model: Record, table: Floats, reading: Record, order: Record, cell: Cell, x: float, volume: float, time: float
) -> tuple[float, float]:
    share = read_field(model.axes, table, cell, time, SHARE)
    adverse = x - read_field(model.axes, table, cell, time, VALUE) / share if share > 0 else x
    adverse += added_adverse(model.curves, model.terms, reading, order, volume, adverse)
    return share, edge(reading, order) - adverse


@kernel
def _read_all(constants: Records, scenes: Records, readings: Records) -> None:
    for i in range(len(scenes)):
        read_market(constants[0].curves, constants[0].terms, scenes[i], readings[i])


@kernel
def _estimate_all(
    constants: Records, table: Floats, readings: Records, orders: Records, horizon: float, out: Floats
) -> None:
    for i in range(len(orders)):
        estimates = estimate(constants[0], table, readings[i], orders[i], horizon)
        for column in range(len(estimates)):
            out[column, i] = estimates[column]


@kernel
def _quantile_all(
    constants: Records, table: Floats, readings: Records, orders: Records, chance: float, waits: Floats
) -> None:
    model = constants[0]
    for i in range(len(orders)):
        better, ahead, _ = volumes_ahead(model, readings[i], orders[i])
        distance, queue, speed = locate(model, readings[i], orders[i], better, ahead)
        cell = find_cell(model.axes, table, orders[i].size, distance, queue)
        wait = read_quantile(model.axes, table, cell, chance) / speed
        waits[i] = wait if wait <= MAX_HORIZON else np.nan
