"""What a plugin's estimators are given, and what they return. Prices are in price units, and times in seconds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from lob_equilibrium_plugin.book.market_state import ACTIVITIES, DIRECTIONS
from lob_equilibrium_plugin.checks import number
from lob_equilibrium_plugin.compiled import Floats, Ints, Records
from lob_equilibrium_plugin.equilibrium.lookup import tilted
from lob_equilibrium_plugin.model.kernel import ESTIMATES
from lob_equilibrium_plugin.model.model import Model

F = TypeVar("F", bound=Callable[..., object])


class UserColumns(Mapping[str, NDArray[Any]]):
    """Some rows of the user's table of orders. A column is converted only if a plugin reads it."""

    def __init__(self, table: Any = None, rows: Ints | None = None) -> None:
        self._table, self._rows = table, rows

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in list(self):
            raise KeyError(f"the orders have no column {name} here, only: {', '.join(self) or 'none'}")
        return read_only(self._table[name].take(self._rows).to_numpy())

    def __iter__(self) -> Iterator[str]:
        return iter(() if self._table is None else self._table.column_names)

    def __len__(self) -> int:
        return 0 if self._table is None else int(self._table.num_columns)

    def take(self, rows: Ints) -> UserColumns:
        return self if self._rows is None else UserColumns(self._table, self._rows[rows])


@dataclass(frozen=True, eq=False, repr=False)
class RestingOrders:
    """What an estimator is given: a batch of resting orders, each in a usable book.

    Each array has an entry for each order, and is read-only.

    Attributes
    ----------
    model, horizon
        What the user asked with. The horizon is in seconds.
    """

    model: Model
    horizon: float
    _market_states: Records
    _positions: Records
    _levels: Callable[[], Floats]  # gives each order's book in ticks, as [side, field, level, order]
    _columns: UserColumns = field(default_factory=UserColumns)
    _estimates: dict[str, Floats] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self._positions)

    @property
    def ts(self) -> Ints:
        """Nanoseconds since the epoch."""
        return read_only(self._market_states["ts"])

    @property
    def sign(self) -> Ints:
        """1 for a buy, -1 for a sell."""
        return read_only(self._positions["sign"])

    @property
    def price(self) -> Floats:
        """The limit price, in price units."""
        return read_only(self._positions["price"] * self.model.tick)

    @property
    def size(self) -> Floats:
        """Zero for an order of negligible size."""
        return read_only(self._positions["size"])

    @property
    def queue_ahead(self) -> Floats:
        """The volume ahead at the order's own price; NaN if that is beyond the visible depth."""
        return read_only(self._positions["ahead"])

    @property
    def better_volume(self) -> Floats:
        """The visible volume at better prices on the order's side."""
        return read_only(self._positions["better"])

    @property
    def quote(self) -> Quote:
        """The best `bid`, `bid_size`, `ask` and `ask_size`."""
        quotes = self._market_states["quote"]
        return self._in_price(quotes["bid"], quotes["bid_size"], quotes["ask"], quotes["ask_size"])

    @property
    def depth(self) -> Quote:
        """The same four for every visible level, each as [order, level]. A missing level has a NaN price and size 0."""
        (bids, bid_sizes), (asks, ask_sizes) = self._levels().swapaxes(2, 3)
        return self._in_price(bids, bid_sizes, asks, ask_sizes)

    @property
    def order_flow(self) -> dict[str, Floats]:
        """Fading sums of the recent trades and quote changes, by name. The guide to plugins defines them."""
        states, typical = self._market_states, self.model.flow_fit.typical if self.model.flow_fit else {}
        sums = {name: states["directions"][name] for name in DIRECTIONS}
        for name in ACTIVITIES:  # the part of a window that came before the data counts as typical
            sums[name] = states["activities"][name] + states["unseen"][name] * typical.get(name, 0.0)
        return {name: read_only(sums[name] * (self.model.tick if name.startswith("mid_") else 1)) for name in sums}

    @property
    def columns(self) -> Mapping[str, NDArray[Any]]:
        """The columns of the user's table of orders, by name. It is empty where the orders came from no table."""
        return self._columns

    @property
    def estimates(self) -> Mapping[str, Floats]:
        """The model's own answers, by the names of the fields of `Valuation`, to build on."""
        if not self._estimates:  # before Python 3.12, a cached_property lets in one thread at a time
            valuer = self.model.valuer
            columns = valuer.estimate(valuer.read(self._market_states), self._positions, self.horizon)
            self._estimates.update(zip(ESTIMATES, read_only(columns), strict=True))
        return MappingProxyType(self._estimates)

    def wait_quantile(self, chance: float) -> Floats:
        """Give the model's wait for a complete fill.

        Parameters
        ----------
        chance
            The probability of filling within the wait, such as 0.9.

        Returns
        -------
        numpy.ndarray
            In seconds; NaN if it is over an hour.
        """
        valuer, probabilities = self.model.valuer, self._without_alpha(number("chance", chance, 0, 1))
        return valuer.wait_quantile(valuer.read(self._market_states), self._positions, probabilities)

    def at_back(self) -> RestingOrders:
        """Put the same orders at the back of their levels.

        Returns
        -------
        RestingOrders
            A new batch.
        """
        positions = self._positions.copy()
        positions["ahead"] = np.maximum(positions["level"], positions["ahead"])
        return replace(self, _positions=positions)

    def _alpha_odds(self) -> Floats:
        valuer = self.model.valuer
        return valuer.odds_for_alpha(valuer.read(self._market_states), self._positions, self.horizon)

    def _without_alpha(self, probability: float) -> Floats:
        """Return the probability that alpha would turn into this one, for each order."""
        return np.asarray(tilted(probability, 1 / self._alpha_odds()))

    def _with_no_alpha(self) -> RestingOrders:
        positions = self._positions.copy()
        positions["alpha"] = 0
        return replace(self, _positions=positions)

    def _in_price(self, bid: Floats, bid_size: Floats, ask: Floats, ask_size: Floats) -> Quote:
        return Quote(*map(read_only, (bid * self.model.tick, bid_size, ask * self.model.tick, ask_size)))


class Quote(NamedTuple):
    bid: Floats
    bid_size: Floats
    ask: Floats
    ask_size: Floats


@dataclass(frozen=True)
class Fills:
    """What a fill model says. Each field has an entry for each order, and means what it does in `Valuation`.

    Attributes
    ----------
    fill_probability
        The one field that is needed. Where it is NaN beyond the visible depth, the model's own stands in.
    expected_filled
        If it is left out, orders fill completely or not at all.
    expected_wait, median_wait
        In seconds; null if they are left out.
    """

    fill_probability: Floats
    expected_filled: Floats | None = None
    expected_wait: Floats | None = None
    median_wait: Floats | None = None

    def share(self, size: Floats) -> Floats:
        """Give the mean share of each order that fills.

        Parameters
        ----------
        size
            Each order's.

        Returns
        -------
        numpy.ndarray
            From 0 to 1.
        """
        if self.expected_filled is None:
            return self.fill_probability
        if_negligible = np.array(self.fill_probability, float)
        return np.asarray(np.divide(self.expected_filled, size, out=if_negligible, where=size > 0))


@dataclass(frozen=True)
class Values:
    """What a value estimator says. Each field has an entry for each order, and means what it does in `Valuation`.

    Attributes
    ----------
    fair_value
        The one field that is needed.
    gain_if_filled, adverse_selection, order_value
        Per unit, in price units. Any one of them gives the others. With none, the model's own adverse selection stands
        in, with a warning.
    queue_value
        If it is left out, the estimator is asked again for the back of the level.
    equilibrium_gain
        Null if it is left out.
    """

    fair_value: Floats
    gain_if_filled: Floats | None = None
    adverse_selection: Floats | None = None
    order_value: Floats | None = None
    queue_value: Floats | None = None
    equilibrium_gain: Floats | None = None


@dataclass(frozen=True)
class MarketOnTick:
    """A market on one tick, in price units and seconds. An analyzer may leave out all but the first two fields.

    Attributes
    ----------
    tick, mean_spread
        The tick, and the mean spread on it.
    spread_distribution
        The probability of each spread, by its ticks.
    depth
        The mean volume at the best price, and at each tick behind it.
    queue_value
        That of the front of the best queue over its back, for the horizon.
    best_queue_value
        The paper's, given a fill by the next event.
    mean_time_to_trade
        Between trades in the whole market.
    fill_probability
        On joining the best queue with the given size.
    immediate_cost, passive_cost
        Per unit of that size.
    """

    tick: float
    mean_spread: float
    spread_distribution: dict[int, float] | None = None
    depth: tuple[float, ...] | None = None
    queue_value: float | None = None
    best_queue_value: float | None = None
    mean_time_to_trade: float | None = None
    fill_probability: float | None = None
    immediate_cost: float | None = None
    passive_cost: float | None = None

    def figures(self) -> dict[str, float | None]:
        """Gather the fields that are single numbers.

        Returns
        -------
        dict
            By name, with `spread_in_ticks`, `best_depth` and `second_depth`.
        """
        return {
            "tick": self.tick,
            "mean_spread": self.mean_spread,
            "spread_in_ticks": self.mean_spread / self.tick,
            "best_depth": self.depth[0] if self.depth else None,
            "second_depth": self.depth[1] if self.depth and len(self.depth) > 1 else None,
            **{name: value for name, value in vars(self).items() if name not in ("spread_distribution", "depth")},
        }


class FillModel(Protocol):
    """Any function that says whether and when orders fill."""

    def __call__(self, orders: RestingOrders, /) -> Fills:
        """Estimate the fills.

        Parameters
        ----------
        orders
            A batch.

        Returns
        -------
        Fills
            Within `orders.horizon`.
        """


class ValueEstimator(Protocol):
    """Any function that gives the fair value, and what orders are worth."""

    def __call__(self, orders: RestingOrders, fill_model: FillModel, /) -> Values:
        """Estimate the values.

        Parameters
        ----------
        orders
            A batch.
        fill_model
            The one that the user chose, by which to weigh the gains.

        Returns
        -------
        Values
            Over `orders.horizon`.
        """


class TickAnalyzer(Protocol):
    """Any function that describes a market on another tick.

    One that has a keyword argument `estimators` is also given the chosen `Estimators`.
    """

    def __call__(self, model: Model, tick: float, size: float, horizon: float, /) -> MarketOnTick:
        """Describe the market.

        Parameters
        ----------
        model
            On its own tick.
        tick
            In price units.
        size, horizon
            The order, and its seconds, behind the fills and the costs.

        Returns
        -------
        MarketOnTick
            On that tick.
        """


def built_in(estimator: F) -> F:
    """Mark an estimator that only passes on `orders.estimates`."""
    vars(estimator)["built_in"] = estimator  # a self-reference, so that `functools.wraps` copies do not count
    return estimator


def is_built_in(estimator: object) -> bool:
    return getattr(estimator, "built_in", None) is estimator


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view
