"""What an order will cost: crossed now, rested, or split in the cheapest way."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Unpack

import numpy as np

from lob_equilibrium_plugin import checks
from lob_equilibrium_plugin.adaptation.stream import MarketStream
from lob_equilibrium_plugin.book.batch import PRICE
from lob_equilibrium_plugin.book.sessions import session_batches
from lob_equilibrium_plugin.book.status import STATUSES, Status
from lob_equilibrium_plugin.cost.tactics import PARTS, Outcome, Tactics, stated_adverse_selection
from lob_equilibrium_plugin.data.adapter import Reader
from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.data.stream.feed import Feed, scan
from lob_equilibrium_plugin.display import Summary, Table
from lob_equilibrium_plugin.equilibrium.impact import implied_volume_rate, lasting_impact, price_scatter, stale_share
from lob_equilibrium_plugin.errors import DataError, ParameterError, warn
from lob_equilibrium_plugin.model.model import Model, checked_horizon, checked_model
from lob_equilibrium_plugin.plugins import DEFAULT, ChosenEstimators, plugins_in, reader_for
from lob_equilibrium_plugin.replay.replay import Replay
from lob_equilibrium_plugin.valuation.typical_books import Books

TACTICS = ("immediate", "passive", "best")
_LARGE_SHARE, _SHORTEST_WINDOW = 0.25, 60.0  # of the usual volume over the horizon, or over this many seconds
_CROSSED_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8)


@dataclass(frozen=True)
class TacticCost:
    """A cost per unit, in price units, against the mid at arrival. Positive is paid."""

    cost: float
    std: float
    ticks: float
    basis_points: float | None  # None with no price to measure against
    total: float
    spread: float
    depth: float
    adverse_selection: float
    clean_up: float
    fees: float
    impact: float  # of earlier slices on later ones
    crossed_share: float  # the share that crosses at once
    level: int | None  # the ticks behind the best price at which the rest waits
    fill_probability: float | None  # of that rest
    extrapolated_share: float  # the share priced on depth that was not seen


@dataclass(frozen=True)
class CostEstimate:
    side: str
    size: float
    horizon: float
    slices: int
    immediate: TacticCost
    passive: TacticCost
    best: TacticCost
    warnings: tuple[str, ...]

    def summary(self) -> Summary:
        columns = [asdict(getattr(self, tactic)) for tactic in TACTICS]
        indent = {name: f"  {name}" for name in (*PARTS, "impact")}
        names = ["cost", *indent, *(name for name in columns[0] if name != "cost" and name not in indent)]
        rows = [(indent.get(name, name), *(column[name] for column in columns)) for name in names]
        sliced = f", in {self.slices} slices" if self.slices > 1 else ""
        title = f"Cost per unit against the mid: {self.side} {self.size:,.10g} within {self.horizon:g} s{sliced}"
        return Summary([Table(title, ("", *TACTICS), rows)], [f"Warning: {message}" for message in self.warnings])

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def estimate_cost(
    model: Model,
    side: str,
    size: float,
    horizon: float = 60.0,
    *,
    book: object = None,
    trades: object = None,
    level: int = 0,
    slices: int = 1,
    maker_fee: float = 0.0,
    taker_fee: float = 0.0,
    risk_aversion: float = 0.0,
    price: float | None = None,
    fill_model: str = DEFAULT,
    value_estimator: str = DEFAULT,
    adapt: bool = True,
    **read: Unpack[ReadOptions],
) -> CostEstimate:
    """Estimate what an order costs, per unit, against the mid at its arrival.

    Parameters
    ----------
    book, trades
        The live book: a Replay, or data whose last row is taken. Without one, costs are means over usual books.
    level
        The ticks behind the best price at which `passive` rests.
    slices
        The equal parts in which the order is traded, one after another, over the horizon.
    maker_fee, taker_fee
        Per unit, in price units. A rebate is negative.
    risk_aversion
        `best` has the least cost plus this many standard deviations.
    price
        The price for basis points, where there is no live book.
    fill_model, value_estimator
        Names that plugins registered.
    adapt
        Whether the model follows the market through the data of a live book. A Replay keeps its own setting.
    """
    estimators = ChosenEstimators.named(fill_model, value_estimator, plugins_in(read))
    planner = Planner(checked_model(model), estimators, level, slices, maker_fee, taker_fee, risk_aversion, price)
    check_live_data(book, trades)
    reader = reader_for(read)
    live = None if book is None else _live_books(model, book, trades, reader, adapt)
    estimate = planner.estimate(checks.side_sign(side), checks.number("size", size, 0), checked_horizon(horizon), live)
    for message in estimate.warnings:
        warn(message)
    return estimate


def check_live_data(book: object, trades: object) -> None:
    if book is None and trades is not None:
        raise ParameterError("Trades are of use only with a live book. Give the book too, or leave them out.")


@dataclass(frozen=True)
class Planner:
    model: Model
    estimators: ChosenEstimators
    level: int = 0
    slices: int = 1
    maker_fee: float = 0.0
    taker_fee: float = 0.0
    risk_aversion: float = 0.0
    price: float | None = None

    def __post_init__(self) -> None:
        checks.whole("level", self.level, 0, 10_000)
        checks.whole("slices", self.slices, 1, 100_000)
        checks.number("maker_fee", self.maker_fee)
        checks.number("taker_fee", self.taker_fee)
        checks.number("risk_aversion", self.risk_aversion, 0)
        if self.price is not None:
            checks.positive("price", self.price)

    def estimate(self, sign: int, size: float, horizon: float, live: Books | None = None) -> CostEstimate:
        order = _Order(self, sign, size, horizon, live)
        levels = {0, 1, 2, self.level, *np.round(np.array([0.25, 0.5, 1]) * self.model.mean_spread / self.model.tick)}
        immediate = order.cost(1.0, None)
        options = {
            (share, int(level)): order.cost(share, int(level)) for level in sorted(levels) for share in _CROSSED_SHARES
        }
        best = min(immediate, *options.values(), key=lambda cost: cost.cost + self.risk_aversion * cost.std)
        passive, messages = options[0.0, int(self.level)], tuple(self._warnings(size, horizon, immediate))
        return CostEstimate(
            "buy" if sign > 0 else "sell", size, horizon, self.slices, immediate, passive, best, messages
        )

    def cost(self, size: float, horizon: float, crossed_share: float) -> TacticCost:
        """Return one tactic's cost of a buy in a usual book."""
        return _Order(self, 1, size, horizon, None).cost(crossed_share, self.level if crossed_share < 1 else None)

    def _warnings(self, size: float, horizon: float, immediate: TacticCost) -> Iterator[str]:
        window = max(horizon, _SHORTEST_WINDOW)
        usual = volume_rate(self.model) * window
        if size > _LARGE_SHARE * usual:
            yield (
                f"This size is {size / usual:.0%} of the usual volume in {window:g} s. Others would react to it, which "
                "this model leaves out, so expect to pay more. Use a longer horizon, or a model of market impact."
            )
        if immediate.extrapolated_share > 0.005:
            yield f"{immediate.extrapolated_share:.0%} of an immediate order is priced past the depth that was seen."
        if not (self.estimators.are_built_in or self._knows_adverse_selection(horizon)):
            yield "The value estimator gives no adverse selection, gain or order value, so the model's own stands in."

    def _knows_adverse_selection(self, horizon: float) -> bool:
        orders = Books.usual(self.model).orders(self.model, horizon, sign=1, level=0)
        return not np.isnan(stated_adverse_selection(self.estimators(orders), orders)).any()


class _Order:
    """One parent order. Its first slice meets the live book, if there is one, and later slices meet usual books."""

    def __init__(self, planner: Planner, sign: int, size: float, horizon: float, live: Books | None) -> None:
        model, count = planner.model, planner.slices
        self._planner, self._size, self._horizon = planner, size, horizon
        self._price = planner.price if live is None else float(live.levels[:, PRICE, 0, 0].mean()) * model.tick
        fees = planner.maker_fee / model.tick, planner.taker_fee / model.tick
        stale = stale_share(model.equilibrium, model.order_flow, horizon / count)
        # On average over the later slices, what those before them took and has not come back.
        gone = size / count * float(np.cumsum(stale ** np.arange(1, count)).mean()) if count > 1 else 0.0
        stages = [(live or Books.usual(model), 0.0, 1), (Books.usual(model), gone, count - 1)]
        self._stages = [
            (Tactics(model, planner.estimators, books, sign, horizon / count, *fees, gone), n)
            for books, gone, n in stages
            if n
        ]

    def cost(self, crossed_share: float, level: int | None) -> TacticCost:
        model, count = self._planner.model, self._planner.slices
        parts, variance, chance, extrapolated = np.zeros(len(PARTS)), 0.0, 0.0, 0.0
        for tactics, slices in self._stages:
            outcome, weights = self._slice(tactics, crossed_share, level), tactics.books.weights
            costs = outcome.parts.sum(axis=0)
            parts += outcome.parts @ weights * slices / count
            variance += float(weights @ (outcome.variance + (costs - weights @ costs) ** 2)) * slices / count**2
            chance += float(weights @ outcome.fill_probability) * slices / count
            extrapolated += float(weights @ outcome.extrapolated) * slices / count
        # Later slices trade at a price that has wandered, and that the earlier ones have moved.
        variance += (
            price_scatter(model.equilibrium, self._horizon) ** 2 * (count - 1) * (2 * count - 1) / (6 * count**2)
        )
        impact = _impact_per_unit(model) * self._size * (count - 1) / (2 * count) if count > 1 else 0.0
        cost = float(parts.sum() + impact) * model.tick
        return TacticCost(
            cost=cost,
            std=math.sqrt(variance) * model.tick,
            ticks=cost / model.tick,
            basis_points=self._price and 1e4 * cost / self._price,
            total=cost * self._size,
            **dict(zip(PARTS, (parts * model.tick).tolist(), strict=True)),
            impact=impact * model.tick,
            crossed_share=crossed_share,
            level=level,
            fill_probability=None if level is None else float(chance),
            extrapolated_share=float(extrapolated),
        )

    def _slice(self, tactics: Tactics, crossed_share: float, level: int | None) -> Outcome:
        size = self._size / self._planner.slices
        crossed = tactics.cross(crossed_share * size)
        if level is None:
            return crossed
        return crossed.mixed_with(tactics.rest((1 - crossed_share) * size, level, crossed_share * size), crossed_share)


@lru_cache(maxsize=8)
def volume_rate(model: Model) -> float:
    return (model.evidence and model.evidence.volume_rate) or implied_volume_rate(model.equilibrium, model.order_flow)


@lru_cache(maxsize=8)
def _impact_per_unit(model: Model) -> float:
    return lasting_impact(model.equilibrium, volume_rate(model))


def _live_books(model: Model, book: object, trades: object, reader: Reader, adapt: bool) -> Books:
    def last_row(feed: Feed) -> Books:
        stream, books, status = MarketStream(model, adapt, sized=True), None, int(Status.NO_BOOK)
        for batch in session_batches(feed):
            market_state, _ = stream.observe(batch, np.array([batch.end - 1]))
            status = int(market_state["status"][0])
            books = Books.seen(model, market_state, batch.levels[..., -1:].copy()) if status == Status.OK else None
        if books is None:
            raise DataError(f"The last book in {feed.name} cannot be used ({STATUSES[status]}). Give another, or none.")
        return books

    if not isinstance(book, Replay):
        return scan(book, trades, reader, last_row, tick=model.tick)
    if book.model.tick != model.tick or (books := book._books()) is None:
        raise DataError("The replay's book is unusable now, or on another tick. Wait for a usable one, or give none.")
    return books
