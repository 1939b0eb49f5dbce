"""Call a plugin's estimators, check what they return, and fill in what they leave out. Every path does so here."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.equilibrium.lookup import tilted
from lob_equilibrium_plugin.equilibrium.order_life import MAX_HORIZON
from lob_equilibrium_plugin.errors import LobError, LobWarning, PluginError
from lob_equilibrium_plugin.estimators import Fills, MarketOnTick, RestingOrders, Values, is_built_in, read_only
from lob_equilibrium_plugin.model.alpha import with_alpha

Warn = Callable[[str], None]

_ROUNDING = 1e-6  # by which a number may pass a bound: the model's own table is in single precision
_FARTHEST = 100  # spreads from the mid, past which a fair value is probably in the wrong unit
_WRITING = re.compile("read-only|mappingproxy")
_LARGEST = float(np.finfo(float).max) / 2  # as a bound, this allows any finite number
_QUANTILE_HORIZONS = np.geomspace(1e-3, MAX_HORIZON, 128)


@dataclass(frozen=True)
class Estimator:
    """What a plugin registered."""

    function: Callable[..., Any]
    kind: str  # as in "fill model"
    name: str
    plugin: str | None

    @property
    def label(self) -> str:
        return f"The {self.kind} {self.name!r}" + (f", from the plugin {self.plugin!r}," if self.plugin else "")

    def __call__(self, *arguments: object, **keywords: object) -> Any:
        try:
            return self.function(*arguments, **keywords)
        except (LobError, LobWarning):
            raise
        except Exception as error:
            hint = " Its inputs are read-only, so it must copy them." if _WRITING.search(str(error)) else ""
            raise self.error(f"failed: {error!r}.{hint}") from error

    def error(self, fault: str) -> PluginError:
        return PluginError(f"{self.label} {fault} Fix it, or choose another.")


def checked_fills(fill_model: Estimator, warn: Warn, orders: RestingOrders) -> Fills:
    """Past the visible depth `queue_ahead` is NaN, so there a fill model may give NaN too."""
    found = _columns(fill_model, fill_model(orders), Fills, orders, warn)
    highest: dict[str, Any] = {"fill_probability": 1.0, "expected_filled": orders.size, "expected_wait": orders.horizon}
    for name, values in found.items():
        _check_range(fill_model, name, values, 0.0, highest.get(name, np.inf))
    if_all_or_nothing = found["fill_probability"] * orders.size
    if (found["expected_filled"] < 0.9 * if_all_or_nothing - _ROUNDING * orders.size).any():
        warn(f"{fill_model.label} gives an expected_filled under the probability times the size. It is a quantity.")
    found["expected_filled"] = _first_known(found["expected_filled"], if_all_or_nothing)
    return Fills(**{name: read_only(values) for name, values in found.items()})


def checked_estimates(fill_model: Estimator, estimator: Estimator, warn: Warn, orders: RestingOrders) -> dict[str, Any]:
    """Return every field of `Fills` and `Values`. Only the waits and `equilibrium_gain` may still be NaN."""
    if orders._positions["alpha"].any():
        return _allowing_for_alpha(partial(checked_estimates, fill_model, estimator, warn), orders)
    found = _fills_and_values(fill_model, estimator, warn, orders)
    if np.isnan(found["queue_value"]).any():
        back = orders.at_back()
        is_at_back = np.array_equal(back.queue_ahead, orders.queue_ahead, equal_nan=True)
        at_back = found if is_at_back else _fills_and_values(fill_model, estimator, warn, back)
        found["queue_value"] = _first_known(found["queue_value"], found["order_value"] - at_back["order_value"])
    return found


def wait_quantile_by(fill_model: Estimator, warn: Warn, orders: RestingOrders, probability: float) -> Floats:
    """Return the wait at which a fill model reaches a probability, by asking it over many horizons."""
    wanted, orders = orders._without_alpha(probability), orders._with_no_alpha()
    waits, horizon_before = np.full(len(orders), np.nan), 0.0
    before: Floats = np.zeros(len(orders))
    for horizon in _QUANTILE_HORIZONS.tolist():
        now = checked_fills(fill_model, warn, replace(orders, horizon=horizon)).fill_probability
        reached = np.isnan(waits) & (now >= wanted)
        share_of_step = (wanted - before)[reached] / (now - before)[reached]
        waits[reached] = horizon_before + share_of_step * (horizon - horizon_before)
        before, horizon_before = now, horizon
    return waits


def checked_market(analyzer: Estimator, market: object, tick: float) -> MarketOnTick:
    if not isinstance(market, MarketOnTick):
        raise analyzer.error(f"returned {type(market).__name__}, and not MarketOnTick.")
    market = replace(market, depth=None if market.depth is None else tuple(np.ravel(market.depth).tolist()))
    bounds = dict.fromkeys(("queue_value", "best_queue_value", "immediate_cost", "passive_cost"), (-_LARGEST, _LARGEST))
    bounds |= {"tick": (tick, tick), "mean_spread": (tick, _LARGEST), "fill_probability": (0, 1)}
    for name, given in vars(market).items():
        if given is not None or name in ("tick", "mean_spread"):
            values = _numbers(analyzer, name, list(given.values()) if isinstance(given, Mapping) else given)
            if np.isnan(values).any() or (values.ndim and name not in ("depth", "spread_distribution")):
                raise analyzer.error(f"gave {given} for {name}. It must be a number, or None if it is left out.")
            _check_range(analyzer, name, values, *bounds.get(name, (0, _LARGEST)))
    _check_range(analyzer, "spread_distribution", np.array(sum((market.spread_distribution or {}).values())), 0, 1)
    return market


def share_filled(found: Mapping[str, Floats], size: Floats) -> Floats:
    """Return the mean share of each order that fills, from its estimates."""
    return Fills(found["fill_probability"], found["expected_filled"]).share(size)


def _allowing_for_alpha(ask: Callable[[RestingOrders], dict[str, Floats]], orders: RestingOrders) -> dict[str, Floats]:
    """A plugin never sees alpha, which changes its answers as it does the model's. Its waits are then unknown."""
    plain, odds = orders._with_no_alpha(), orders._alpha_odds()
    away = orders.sign * orders._positions["alpha"] * orders.model.tick
    found, at_back = ask(plain), ask(plain.at_back())
    edge = orders.sign * (found["fair_value"] - orders.price)
    (share, gain), (share_at_back, gain_at_back) = (
        with_alpha(share_filled(each, orders.size), each["gain_if_filled"], edge, away, odds)
        for each in (found, at_back)
    )
    changed = {
        "fill_probability": tilted(found["fill_probability"], odds),
        "expected_filled": share * orders.size,
        "expected_wait": np.nan,
        "median_wait": np.nan,
        "gain_if_filled": gain,
        "adverse_selection": found["adverse_selection"] + found["gain_if_filled"] - gain,
        "order_value": share * gain,
        "queue_value": share * gain - share_at_back * gain_at_back,
    }
    return found | {name: np.where(away != 0, values, found[name]) for name, values in changed.items()}


def _fills_and_values(
    fill_model: Estimator, estimator: Estimator, warn: Warn, orders: RestingOrders
) -> dict[str, Floats]:
    """With the order's edge against the fair value, any one of these three gives the other two:

    gain_if_filled = edge - adverse_selection        order_value = share filled × gain_if_filled
    """
    ask = partial(checked_fills, fill_model, warn)
    fills = ask(orders)
    # The value estimator gets these same fills, even from a fill model that draws random numbers.
    offered = fill_model.function if is_built_in(fill_model.function) else lambda it: fills if it is orders else ask(it)
    found = _columns(estimator, estimator(orders, offered), Values, orders, warn)
    for name, values in found.items():
        _check_range(estimator, name, values, -_LARGEST, _LARGEST)

    bid, _, ask_price, _ = orders.quote
    if (np.abs(found["fair_value"] - bid) > _FARTHEST * np.maximum(ask_price - bid, orders.model.mean_spread)).any():
        warn(f"{estimator.label} gives a fair value that is far from the book. It must be in price units.")
    share, edge = fills.share(orders.size), orders.sign * (found["fair_value"] - orders.price)
    from_value = found["order_value"] / np.where(share > 0, share, np.nan)
    gain = _first_known(found["gain_if_filled"], edge - found["adverse_selection"], from_value)
    if (np.isnan(gain) & np.isnan(found["order_value"])).any():
        warn(f"{estimator.label} gives no adverse selection, gain or order value, so the model's own stands in.")
    if np.isnan(gain).any():
        gain = _first_known(gain, edge - orders.estimates["adverse_selection"])
    implied = {"gain_if_filled": gain, "adverse_selection": edge - gain, "order_value": share * gain}
    return vars(fills) | found | {name: _first_known(found[name], implied[name]) for name in implied}


def _columns(estimator: Estimator, result: object, kind: type, orders: RestingOrders, warn: Warn) -> dict[str, Floats]:
    """Return a copy of each field, with an entry for each order. A field that was left out is NaN."""
    needed, *_ = names = [field.name for field in fields(kind)]
    if getattr(result, needed, None) is None:
        raise estimator.error(f"returned {type(result).__name__}, and not {kind.__name__} with a {needed}.")
    found: dict[str, Floats] = {}
    for name in names:
        values = _numbers(estimator, name, getattr(result, name, None))
        if values.shape not in ((), (len(orders),)):
            raise estimator.error(f"gave a {name} of shape {values.shape} for {len(orders):,} orders.")
        found[name] = np.full(len(orders), values)
    if (is_missing := np.isnan(found[needed])).any():
        if not np.isnan(orders.queue_ahead[is_missing]).all():
            raise estimator.error(f"gave NaN for the {needed} of an order whose place in the queue is known.")
        warn(f"{estimator.label} gives no {needed} beyond the visible depth, so the model's own stands in there.")
        found[needed] = _first_known(found[needed], orders.estimates[needed])
    return found


def _numbers(estimator: Estimator, name: str, given: object) -> Floats:
    try:
        return np.asarray(np.ma.filled(given.astype(float), np.nan) if isinstance(given, np.ndarray) else given, float)
    except (TypeError, ValueError):
        raise estimator.error(f"gave a {name} that is not numbers.") from None


def _check_range(estimator: Estimator, name: str, values: Floats, lowest: float, highest: float | Floats) -> None:
    is_outside = (values < lowest - _ROUNDING * (abs(lowest) or 1)) | (values > highest * (1 + _ROUNDING))
    if is_outside.any():
        raise estimator.error(f"gave a {name} of {values[is_outside][0]:g}, which is out of range.")


def _first_known(*columns: Floats) -> Floats:
    """Return each order's first value that is not NaN."""
    return reduce(lambda known, other: np.where(np.isnan(known), other, known), columns)
