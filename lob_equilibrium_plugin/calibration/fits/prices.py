"""Fit the terms that bear on prices: the fair-value adjustment, and the gain on a fill. Each is a ridge regression."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.book.queue.markouts import MARKOUT
from lob_equilibrium_plugin.calibration.fits.priors import Equations, Term, bounds_of, terms_of, values_in
from lob_equilibrium_plugin.calibration.statistics.moments import ADJUSTMENT_HORIZONS, mid_moves
from lob_equilibrium_plugin.calibration.statistics.probes import SHORT_WATCH, ProbeSample
from lob_equilibrium_plugin.compiled import Floats, Ints, Records, kernel
from lob_equilibrium_plugin.model.gains import OUTLIER, Markouts
from lob_equilibrium_plugin.model.kernel import Valuer, share_and_gain_of
from lob_equilibrium_plugin.model.terms import TERM_NAMES, Coefficients
from lob_equilibrium_plugin.threads import in_parallel, parts

_ADJUSTMENT, _GAIN = terms_of("adjustment"), terms_of("adverse", "gain", "gain_signals")
# The seconds of data that each term's prior is worth.
_PRIOR_SECONDS = {
    **dict.fromkeys(_ADJUSTMENT, 1000),
    ("adjustment", "paper_shift"): 10,
    ("adjustment", "imbalance"): 10,
    **dict.fromkeys(_GAIN, 8000),
    ("gain", "constant"): 30,
}
_KIND_WEIGHTS = np.array([2, 1, 1, 0.5, 0.3, 0.5]) / 5  # by kind of probe: most orders rest at the best price
_WILD_MOVE = 2.5  # standard deviations at which a later move of the mid is cut
_PLAUSIBLE = 2.5  # standard deviations of markouts, from their mean, within which an expected gain must lie
_LEAST_STD = 0.2  # ticks
_GUESSED_FILLS, _AMPLE_FILLS = 5, 100
_STEP = 1e-4
_PART = 6000  # probes valued at a time, on one core


def measure_markouts(sample: ProbeSample) -> Markouts:
    """A few guessed fills, which gain nothing and scatter as the mid does, steady the figures when fills are few."""
    probes = sample.probes[(sample.probes["wait"] <= SHORT_WATCH) & ~np.isnan(sample.probes["gain"])]
    gains, weights = _trimmed(probes["gain"], OUTLIER), _KIND_WEIGHTS[probes["kind"]] / _KIND_WEIGHTS.mean()
    moves = np.nan_to_num(mid_moves(sample.moments, MARKOUT))
    count = weights.sum() + _GUESSED_FILLS
    mean = float(weights @ gains / count)
    variance = (weights @ (gains - mean) ** 2 + _GUESSED_FILLS * (np.mean(moves**2) + 0.25)) / count
    std = max(float(np.sqrt(variance)), _LEAST_STD)
    low, high = mean - _PLAUSIBLE * std, mean + _PLAUSIBLE * std
    # One trade fills many probes, and a loss that was not seen can still come.
    if len(np.unique(np.round(probes["ts"] / SECOND + probes["wait"]))) >= _AMPLE_FILLS:
        low, high = np.clip(gains.min(), low, mean - std), np.clip(gains.max(), mean, high)
    return Markouts(mean, std, float(low), float(high))


def fit_adjustment(valuer: Valuer, moments: Records, spacing: float, prior: Coefficients) -> Equations:
    """Regress later moves of the mid. Most of the move comes within seconds, so nearer mids show it with less noise."""
    market_states = np.ascontiguousarray(moments["market_state"])
    features = valuer.read(market_states)
    move = _trimmed(np.mean([mid_moves(moments, seconds) for seconds in ADJUSTMENT_HORIZONS], axis=0), _WILD_MOVE)
    unit = max(float(np.sqrt(np.mean(np.nan_to_num(move) ** 2))), 1e-3)
    units = np.array([1.0 if name == "paper_shift" else unit for _, name in _ADJUSTMENT])
    start = values_in(prior, _ADJUSTMENT)
    fit = _Ridge(valuer, _ADJUSTMENT, units, start, lambda: valuer.read(market_states)["shift"] / unit)
    return fit.solve(move / unit - fit.output(), spacing * _calm(features))


def fit_gains(valuer: Valuer, sample: ProbeSample, spacing: float, prior: Coefficients, std: float) -> Equations:
    """Regress what the filled probes gained, against the mid some seconds after the fill."""
    filled = sample.probes["wait"] <= SHORT_WATCH
    probes, moment_of = sample.probes[filled], sample.moment_of[filled]
    market_states = np.ascontiguousarray(sample.moments["market_state"])
    orders = np.ascontiguousarray(probes["order"])
    orders["level"] = orders["ahead"]  # with no back to compare it with, the gain is linear in the terms

    def gain() -> Floats:
        gains = np.empty(len(orders))
        work = partial(gain_all, valuer.constants, valuer.table(), valuer.read(market_states))
        in_parallel(lambda part: work(moment_of[part], orders[part], gains[part]), parts(len(orders), _PART))
        return gains / std

    fit = _Ridge(valuer, _GAIN, np.ones(len(_GAIN)), values_in(prior, _GAIN), gain)
    miss = np.clip(probes["gain"] / std - fit.output(), -OUTLIER, OUTLIER)
    return fit.solve(miss, spacing * _calm(valuer.read(market_states)[moment_of]) * _KIND_WEIGHTS[probes["kind"]])


class _Ridge:
    """Sets some terms to their prior, and then moves them as far as the data bears out."""

    def __init__(
        self, valuer: Valuer, terms: Sequence[Term], units: Floats, prior: Floats, output: Callable[[], Floats]
    ) -> None:
        self._valuer, self._terms, self._units, self._prior, self.output = valuer, terms, units, prior, output
        self._set(prior)

    def solve(self, miss: Floats, seconds: Floats) -> Equations:
        known = ~np.isnan(miss)
        design, miss, seconds = self._design()[known], miss[known], seconds[known]
        information, gradient = design.T @ (design * seconds[:, None]), design.T @ (seconds * miss)
        mean_squares = np.diag(information) / max(float(seconds.sum()), 1e-9)
        precision = np.array([_PRIOR_SECONDS[term] for term in self._terms]) * (mean_squares + 1e-3)
        least, _ = bounds_of(self._terms)
        change = _solve_above(information + np.diag(precision), gradient, least - self._prior)
        self._set(np.maximum(self._prior + change, least))
        return Equations(self._terms, information, gradient + information @ self._prior, precision)

    def _design(self) -> Floats:
        """Return the output's change for one unit of each term: a design matrix made by the code that uses the fit."""
        base, columns = self.output(), []
        for step in _STEP * np.eye(len(self._terms)):
            self._set(self._prior + step)
            columns.append((self.output() - base) / _STEP)
        return np.column_stack(columns)

    def _set(self, values: Floats) -> None:
        for (group, name), value in zip(self._terms, values * self._units, strict=True):
            self._valuer.coefficients(group)[TERM_NAMES[group].index(name)] = value


def _solve_above(matrix: Floats, vector: Floats, least: Floats) -> Floats:
    """Solve the normal equations of a regression whose terms have lower bounds."""
    root = np.linalg.cholesky(matrix)
    target = np.linalg.solve(root, vector)
    if ((unbounded := np.linalg.solve(root.T, target)) >= least).all():
        return unbounded
    from scipy.optimize import lsq_linear

    return np.asarray(lsq_linear(root.T, target, (least, np.inf), "bvls").x)


def _calm(features: Records) -> Floats:
    """Weigh each moment by the inverse of the variance that its recent activity suggests."""
    weights = features["volatility"].clip(2**-0.75, None) ** -2
    return np.asarray(weights / weights.mean() if len(weights) else weights)


def _trimmed(values: Floats, deviations: float) -> Floats:
    known = values[~np.isnan(values)]
    centre, limit = (float(known.mean()), max(deviations * float(known.std()), 1.0)) if len(known) else (0.0, 1.0)
    return np.clip(values, centre - limit, centre + limit)


@kernel
def gain_all(
    constants: Records, table: Floats, features: Records, moment_of: Ints, orders: Records, gains: Floats
) -> None:
    for i in range(len(orders)):
        _, gains[i] = share_and_gain_of(constants[0], table, features[moment_of[i]], orders[i], float(SHORT_WATCH))
