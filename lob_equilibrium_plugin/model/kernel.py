"""The compiled valuation of one order, which the fit, the batch path, the replay and the hosts all share."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lob_equilibrium_plugin.book.market_state import typical_market_states
from lob_equilibrium_plugin.compiled import Floats, Records, inlined, kernel
from lob_equilibrium_plugin.equilibrium.book import Equilibrium, mean_spread
from lob_equilibrium_plugin.equilibrium.impact import price_scatter
from lob_equilibrium_plugin.equilibrium.lookup import (
    AXES,
    CURVES,
    FILL,
    GridCell,
    depth_within,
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
from lob_equilibrium_plugin.model.alpha import alpha_odds, with_alpha
from lob_equilibrium_plugin.model.gains import UNMEASURED, Markouts
from lob_equilibrium_plugin.model.place import (
    Place,
    cell_of,
    find_place,
    odds_factor_at,
    share_and_gain,
    speed_at,
    with_lead,
)
from lob_equilibrium_plugin.model.terms import FEATURES, TERMS, Coefficients, edge, group_of, pack_terms, read_features
from lob_equilibrium_plugin.records import Constants, Features, Position, TableAxes
from lob_equilibrium_plugin.threads import one_blas_thread

# Everything of a model that compiled code needs, but for the life table. `volatility` is the typical standard
# deviation of the price's move over one second, in ticks.
CONSTANTS = np.dtype([("tick", "f8"), ("volatility", "f8"), ("curves", CURVES), ("axes", AXES), ("terms", TERMS)])
NO_TABLE = np.zeros((1,) * 5, np.float32)
_IMPLAUSIBLE_ALPHA = 20.0  # times the mean spread plus a standard deviation of the price's move
_TYPICAL_HORIZON = 10.0  # seconds: stable jumps scatter faster than the root of the time, so one horizon is taken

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
        typical: Mapping[str, float],
        markouts: Markouts | None = None,
    ) -> None:
        self._book, self._flow, self._grids = book, flow, LifeGrids.suiting(book, flow)
        self.constants = np.zeros(1, CONSTANTS)
        self.constants["tick"], self.constants["curves"] = tick, tabulate(book)
        self.constants["axes"], self.constants["terms"] = table_axes(self._grids), pack_terms(coefficients, typical)
        self.constants["volatility"] = price_scatter(book, np.array([_TYPICAL_HORIZON])) / math.sqrt(_TYPICAL_HORIZON)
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
        read_all(self.constants, market_states, features)
        return features

    def read_quotes(self, quotes: Records) -> Records:
        """Read quotes, with typical activity and no recent order flow."""
        market_states = typical_market_states(len(quotes))
        market_states["quote"] = quotes
        return self.read(market_states)

    def estimate(self, features: Records, orders: Records, horizon: float) -> Floats:
        """Return a row for each of ESTIMATES, with a column for each order."""
        estimates = np.empty((len(ESTIMATES), len(orders)))
        table = self.table(bool(orders["size"].any()))
        estimate_all(self.constants, table, features, orders, float(horizon), estimates)
        return estimates

    def wait_quantile(self, features: Records, orders: Records, probabilities: Floats) -> Floats:
        """Leave out alpha, which the caller allows for in the probabilities."""
        waits = np.empty(len(orders))
        _quantile_all(self.constants, self.table(bool(orders["size"].any())), features, orders, probabilities, waits)
        return waits

    def odds_for_alpha(self, features: Records, orders: Records, horizon: float) -> Floats:
        volatility = self.constants["volatility"] * features["volatility"]
        return np.asarray(alpha_odds(orders["sign"] * orders["alpha"], volatility, horizon))

    def is_implausible(self, alpha: Any, horizon: Any) -> Any:
        """Say whether an alpha, in price units, is too large to be a forecast of this market."""
        spread, volatility = self._spread_and_volatility
        return abs(alpha) > _IMPLAUSIBLE_ALPHA * (spread + volatility * horizon**0.5)

    @cached_property
    def _spread_and_volatility(self) -> tuple[float, float]:
        (model,) = self.constants
        return float(model["tick"] * model["curves"]["mean_spread"]), float(model["tick"] * model["volatility"])

    @cached_property
    def _sized_table(self) -> Floats:
        return self._solve(sized=True)

    @cached_property
    def _weightless_table(self) -> Floats:
        return self._solve(sized=False)

    @one_blas_thread()
    def _solve(self, sized: bool) -> Floats:
        odds = self.constants["terms"]["odds"][0]
        return life_table(
            self._grids, *solve_life(self._book, self._flow, self._grids, sized), odds["constant"], odds["slope"]
        )


@inlined
def volumes_ahead(model: Constants, features: Features, order: Position) -> tuple[float, float, float]:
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


@kernel
def estimate(model: Constants, table: Floats, features: Features, order: Position, horizon: float) -> Estimates:
    """Return ESTIMATES for one resting order."""
    better, ahead, _ = volumes_ahead(model, features, order)
    last = find_place(model, table, features, order, better + ahead, order.size)
    for_alpha = odds_for_alpha(model, features, order, horizon)
    cell, speed, factor = cell_of(last), speed_at(features, last), odds_factor_at(features, last) * for_alpha
    probability, wait = _probability_and_wait(model.axes, table, cell, horizon * speed, factor)
    median = read_quantile(model.axes, table, cell, tilted(0.5, 1 / factor)) / speed
    middle = find_place(model, table, features, order, better + ahead, order.size / 2) if order.size > 0 else last
    back, is_ahead = back_of_level(model, table, features, order, middle)
    here = share_and_gain(model, table, features, middle, horizon)
    at_back = share_and_gain(model, table, features, back, horizon) if is_ahead else here
    share, gain, lead = with_lead(here, at_back)
    if order.alpha:
        share, gain = with_alpha(share, gain, edge(features, order), order.sign * order.alpha, for_alpha)
        share_at_back, gain_at_back = with_alpha(*at_back, edge(features, order), order.sign * order.alpha, for_alpha)
        lead = share * gain - share_at_back * gain_at_back
    return (
        (features.mid + features.shift) * model.tick,
        probability,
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
def share_and_gain_of(
    model: Constants, table: Floats, features: Features, order: Position, horizon: float
) -> tuple[float, float]:
    """Return the share that fills, and the gain in ticks, without alpha."""
    better, ahead, _ = volumes_ahead(model, features, order)
    place = find_place(model, table, features, order, better + ahead, order.size / 2)
    back, is_ahead = back_of_level(model, table, features, order, place)
    here = share_and_gain(model, table, features, place, horizon)
    share, gain, _ = with_lead(here, share_and_gain(model, table, features, back, horizon) if is_ahead else here)
    return share, gain


@inlined
def odds_for_alpha(model: Constants, features: Features, order: Position, horizon: float) -> float:
    if not order.alpha:
        return 1.0
    return float(alpha_odds(order.sign * order.alpha, model.volatility * features.volatility, horizon))


@inlined
def back_of_level(
    model: Constants, table: Floats, features: Features, order: Position, own: Place
) -> tuple[Place, bool]:
    """Return the place that an order's middle would have at the back of its level, and whether it is ahead of that."""
    better, ahead, level = volumes_ahead(model, features, order)
    if not ahead < level:
        return own, False
    return find_place(model, table, features, order, better + level, order.size / 2), True


@inlined
def _probability_and_wait(
    axes: TableAxes, table: Floats, cell: GridCell, time: float, factor: float
) -> tuple[float, float]:
    from_table = read_field(axes, table, cell, time, FILL)
    probability, wait = tilted(from_table, factor), read_wait(axes, table, cell, time, from_table)
    if factor != 1:
        wait *= tilt_of_wait(axes, table, cell, time, from_table, factor)
        wait = min(max(wait, time * (1 - probability)), time)
    return probability, wait


@kernel
def read_all(constants: Records, market_states: Records, features: Records) -> None:
    for i in range(len(market_states)):
        read_features(constants[0].curves, constants[0].terms, market_states[i], features[i])


@kernel
def estimate_all(
    constants: Records, table: Floats, features: Records, orders: Records, horizon: float, out: Floats
) -> None:
    for i in range(len(orders)):
        estimates = estimate(constants[0], table, features[i], orders[i], horizon)
        for column in range(len(estimates)):
            out[column, i] = estimates[column]


@kernel
def _quantile_all(
    constants: Records, table: Floats, features: Records, orders: Records, probabilities: Floats, waits: Floats
) -> None:
    model = constants[0]
    for i in range(len(orders)):
        better, ahead, _ = volumes_ahead(model, features[i], orders[i])
        last = find_place(model, table, features[i], orders[i], better + ahead, orders[i].size)
        in_the_table = tilted(probabilities[i], 1 / odds_factor_at(features[i], last))
        wait = read_quantile(model.axes, table, cell_of(last), in_the_table) / speed_at(features[i], last)
        waits[i] = wait if wait <= MAX_HORIZON else np.nan
