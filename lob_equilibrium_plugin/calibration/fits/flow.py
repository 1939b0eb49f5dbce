"""Fit the flow method: observed order flow, the fair value's pull, and the corrections to the life of an order.

Each group of terms is a penalised regression. The penalty is worth a fixed number of seconds of data, so that the
terms shrink to zero, and the model to its uncorrected self, when data is short.
"""

from collections.abc import Callable

import numpy as np

from lob_equilibrium_plugin.calibration.fits.fills import fit_fills
from lob_equilibrium_plugin.calibration.statistics.probes import BACK, MIDDLE, SHORT_WATCH, ProbeSample
from lob_equilibrium_plugin.calibration.statistics.trades import TradeStatistics
from lob_equilibrium_plugin.compiled import Floats, Records, floats_in
from lob_equilibrium_plugin.equilibrium.book import Equilibrium
from lob_equilibrium_plugin.equilibrium.order_life import OrderFlow
from lob_equilibrium_plugin.model.kernel import ESTIMATES, Valuer
from lob_equilibrium_plugin.model.parameters import FlowFit
from lob_equilibrium_plugin.model.terms import TERM_NAMES, USUAL_NAMES

FEWEST_ORDERS = 10  # with fewer market orders than this, their sizes are the equilibrium's
_PRIOR_SECONDS = {
    "pull": dict.fromkeys(TERM_NAMES["pull"], 120) | {"paper_shift": 10, "imbalance": 10},
    "adverse": dict.fromkeys(TERM_NAMES["adverse"], 300) | {"model": 100, "not_first": 100},
}
_LEAST = {"pull": {"paper_shift": -1, "imbalance": 0}}  # a longer bid queue never lowers the fair value
_ADVERSE_WEIGHTS = np.array([2, 1, 1, 0.5, 0.3, 0.5]) / 5  # by kind of probe: most orders rest at the best price
_OUTLIER = 2.5  # standard deviations at which a later move is cut


def fit_flow(book: Equilibrium, trades: TradeStatistics, sample: ProbeSample) -> FlowFit:
    seconds = trades.seconds
    flow = _order_flow(book, trades, sample.probes, seconds)
    usual = _usual_levels(sample.moments["market_state"], flow)
    valuer = Valuer(1.0, book, flow, {}, usual)
    spacing = max(seconds / len(sample.moments), 1.0)
    _fit_pull(valuer, sample.moments, spacing)
    fit_fills(valuer, sample, spacing)
    _fit_adverse(valuer, sample, spacing)
    terms = valuer.constants["terms"][0]
    fitted = {group: dict(zip(names, terms[group].tolist(), strict=True)) for group, names in TERM_NAMES.items()}
    return FlowFit(flow, usual, fitted, seconds / max(trades.orders, 0.5))


def _order_flow(book: Equilibrium, trades: TradeStatistics, probes: Records, seconds: float) -> OrderFlow:
    sizes = trades.size_law() if trades.noise_orders >= FEWEST_ORDERS else book.noise
    queued = probes[np.isin(probes["kind"], (MIDDLE, BACK))]
    thinning = queued["thinned"].sum() / max(queued["exposure"].sum(), 1e-300)
    return OrderFlow((trades.noise_orders + 0.5) / seconds, sizes, float(thinning), on_tape=True)


def _usual_levels(market_states: Records, flow: OrderFlow) -> dict[str, float]:
    directions, activities, unseen = (floats_in(market_states[sums]) for sums in ("directions", "activities", "unseen"))
    levels = [
        *np.sqrt(np.mean(directions**2, axis=0)),
        *activities.sum(axis=0) / np.maximum((1 - unseen).sum(axis=0), 1e-9),
        flow.sizes.inverse_survival(0.125),
    ]
    return {name: float(level) for name, level in zip(USUAL_NAMES, levels, strict=True)}


def _fit_pull(valuer: Valuer, moments: Records, spacing: float) -> None:
    """Regress later moves of the mid. The pull is mostly over in seconds, so nearer mids show it with less noise."""
    market_states = np.ascontiguousarray(moments["market_state"])
    features = valuer.read(market_states)
    move = _trimmed(moments["later_mids"].mean(axis=1) - features["mid"])
    design = _response(valuer, "pull", lambda: valuer.read(market_states)["shift"])
    weights = spacing * _calm(features)
    pull = _ridge(design, move - features["shift"], weights, "pull")
    valuer.coefficients("pull")[:] = pull


def _fit_adverse(valuer: Valuer, sample: ProbeSample, spacing: float) -> None:
    """Regress what the filled probes gained, against the mid some seconds after the fill."""
    filled = sample.probes["wait"] <= SHORT_WATCH
    probes, features = sample.probes[filled], valuer.read(sample.market_states[filled])
    orders = np.ascontiguousarray(probes["order"])
    orders["level"] = orders["ahead"]  # with no back to compare it with, the gain is linear in the terms

    def gain() -> Floats:
        return np.asarray(valuer.estimate(features, orders, SHORT_WATCH)[ESTIMATES.index("gain_if_filled")])

    design, weights = _response(valuer, "adverse", gain), spacing * _calm(features) * _ADVERSE_WEIGHTS[probes["kind"]]
    miss = _trimmed(probes["gain"] - gain())
    valuer.coefficients("adverse")[:] = _ridge(design, miss, weights, "adverse")


def _response(valuer: Valuer, group: str, output: Callable[[], Floats]) -> Floats:
    """Return an output's change for one unit of each term: a design matrix made by the very code that uses the fit."""
    coefficients, base = valuer.coefficients(group), output()
    columns = []
    for i in range(len(coefficients)):
        coefficients[i] += 1
        columns.append(output() - base)
        coefficients[i] -= 1
    return np.column_stack(columns)


def _calm(features: Records) -> Floats:
    """Weigh each moment by the inverse of the variance that its recent activity suggests."""
    weights = features["volatility"].clip(2**-0.75, None) ** -2
    return np.asarray(weights / weights.mean() if len(weights) else weights)


def _trimmed(values: Floats) -> Floats:
    known = values[~np.isnan(values)]
    centre, limit = (float(known.mean()), max(_OUTLIER * float(known.std()), 1.0)) if len(known) else (0.0, 1.0)
    return np.clip(values, centre - limit, centre + limit)


def _ridge(design: Floats, target: Floats, seconds: Floats, group: str) -> Floats:
    from scipy.optimize import lsq_linear

    prior_seconds = np.array([_PRIOR_SECONDS[group][name] for name in TERM_NAMES[group]])
    least = np.array([_LEAST.get(group, {}).get(name, -np.inf) for name in TERM_NAMES[group]])
    known = ~np.isnan(target)
    design, target, seconds = design[known], target[known], seconds[known]
    gram = design.T @ (design * seconds[:, None])
    penalty = prior_seconds * (np.diag(gram) / max(float(seconds.sum()), 1e-9) + 1e-3)
    root = np.linalg.cholesky(gram + np.diag(penalty))
    moments = np.linalg.solve(root, design.T @ (seconds * target))
    return np.asarray(lsq_linear(root.T, moments, (least, np.inf), "bvls").x)
