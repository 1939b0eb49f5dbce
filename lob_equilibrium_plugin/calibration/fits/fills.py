"""Fit the terms that bear on whether an order fills, to the probes' outcomes at many horizons at once."""

import math

import numpy as np

from lob_equilibrium_plugin.calibration.statistics.probes import FRONT, ProbeSample
from lob_equilibrium_plugin.compiled import Floats, Records, kernel
from lob_equilibrium_plugin.equilibrium.lookup import FILL, find_cell, read_field
from lob_equilibrium_plugin.model.kernel import Valuer, locate
from lob_equilibrium_plugin.model.terms import TERM_NAMES, set_stretch

_HORIZONS = np.array([0.2, 1, 3, 10, 25, 60, 200, 600])
# Probes a second apart share much of their fate, and more of it over a long horizon.
_HORIZON_WEIGHTS = np.array([0.4, 0.6, 0.6, 1, 1, 1, 1, 0.5]) / 30
_FRONT_WEIGHT, _OTHER_WEIGHT = 2.5, 0.6  # a front probe's fate is known; the others' rests on a cancellation rule

# Each term moves one of five things: the distance, the queue, the log speed, and the odds' constant and slope.
_DISTANCE, _QUEUE, _SPEED, _CONSTANT, _SLOPE = range(5)
_GROUPS = ("place", "clock", "speed", "odds")
_TERMS = [(group, name) for group in _GROUPS for name in TERM_NAMES[group]]
_PLACE = slice(len(TERM_NAMES["place"]))
_MOVERS = (_PLACE, _PLACE, slice(_PLACE.stop, -2), slice(-2, -1), slice(-1, None))  # the terms that move each

_USUAL_PRIOR = 0.3  # the standard deviation of a term before any data is seen
_PRIORS = {
    ("clock", "constant"): 2.0,
    ("clock", "mid_travel_slow"): 0.08,  # a few hours hold only a few of its windows
    ("odds", "constant"): 1.0,
    ("place", "spread"): 0.5,
    ("place", "paper_shift"): 0.5,
    ("place", "ticks_behind"): 0.5,
    ("place", "queue"): 1.0,
    ("speed", "flow_pull"): 2.0,
    ("speed", "imbalance"): 0.5,
    ("speed", "not_first"): 0.5,
}
# More volume ahead, more distance or more size must never make a fill likelier, nor more time make it less so.
_BOUNDS = {
    **{("speed", name): (-np.inf, 0.0) for name in ("volume_ahead", "not_first", "ticks_behind", "size")},
    ("place", "constant"): (-0.4, 1.0),
    ("place", "spread"): (-1.0, 1.0),
    ("place", "paper_shift"): (-1.0, 1.0),
    ("place", "ticks_behind"): (-3.0, 3.0),
    ("odds", "slope"): (-0.7, 1.0),
}
_MOST_STEPS = 15


class _Problem:
    """The probes' penalised log-loss, as a function of the terms."""

    def __init__(self, valuer: Valuer, sample: ProbeSample, spacing: float) -> None:
        self.constants, self.table = valuer.constants, valuer.table()
        self.probes = sample.probes
        self.weights = min(spacing, 20.0) * np.where(self.probes["kind"] == FRONT, _FRONT_WEIGHT, _OTHER_WEIGHT)
        self.precision = np.array([_PRIORS.get(term, _USUAL_PRIOR) for term in _TERMS]) ** -2.0
        self._valuer, self._scenes = valuer, sample.scenes
        origin = np.zeros(len(_TERMS))
        base = self._places(origin)
        self._slopes = np.array([self._slope(origin, base, term) for term in range(len(_TERMS))])

    def set(self, point: Floats) -> None:
        terms, start = self.constants["terms"], 0
        for group in _GROUPS:
            terms[group], start = point[start : start + len(TERM_NAMES[group])], start + len(TERM_NAMES[group])
        set_stretch(terms)

    def evaluate(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Return the loss, its gradient, and Fisher's information."""
        places = self._places(point)
        for term in range(_PLACE.stop):  # only these act in a way that depends on the point
            self._slopes[term] = self._slope(point, places, term)
        scores, information = np.zeros((5, len(places))), np.zeros((5, 5, len(places)))
        loss = _score(self.constants, self.table, self.probes, self.weights, places, scores, information)
        gradient, curvature = self.precision * point, np.diag(self.precision)
        for a, rows in enumerate(_MOVERS):
            gradient[rows] += self._slopes[rows, a] @ scores[a]
            for b, columns in enumerate(_MOVERS):
                curvature[rows, columns] += (self._slopes[rows, a] * information[a, b]) @ self._slopes[columns, b].T
        return loss + self.precision @ point**2 / 2, gradient, curvature

    def _slope(self, point: Floats, places: Floats, term: int) -> Floats:
        return np.asarray((self._places(point + 1e-3 * np.eye(len(point))[term]) - places).T * 1e3)

    def _places(self, point: Floats) -> Floats:
        self.set(point)
        places = np.empty((len(self.probes), 5))
        places[:, _CONSTANT:] = self.constants["terms"]["odds"][0]
        _locate_all(self.constants, self._valuer.read(self._scenes), self.probes, places)
        return places


def fit_fills(valuer: Valuer, sample: ProbeSample, spacing: float) -> None:
    """Set the valuer's place, clock, speed and odds terms, by Fisher scoring within their bounds."""
    problem, point = _Problem(valuer, sample, spacing), np.zeros(len(_TERMS))
    low, high = np.array([_BOUNDS.get(term, (-np.inf, np.inf)) for term in _TERMS]).T
    loss, gradient, information = problem.evaluate(point)
    damping = 0.01
    for _ in range(_MOST_STEPS):
        free = ~(((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0)))
        damped = (information + damping * np.diag(np.diag(information)))[np.ix_(free, free)]
        trial = point.copy()
        trial[free] -= np.linalg.solve(damped, gradient[free])
        trial = np.clip(trial, low, high)
        outcome = problem.evaluate(trial)
        gained = loss - outcome[0]
        if gained > 0:
            point, (loss, gradient, information) = trial, outcome
        damping *= 0.2 if gained > 0 else 10
        if abs(gained) < 1e-4 * loss:
            break
    problem.set(point)


@kernel
def _locate_all(constants: Records, readings: Records, probes: Records, places: Floats) -> None:
    for i in range(len(probes)):
        order = probes[i].order
        distance, queue, speed = locate(constants[0], readings[i], order, order.better, order.ahead)
        places[i, _DISTANCE], places[i, _QUEUE], places[i, _SPEED] = distance, queue, math.log(speed)


@kernel
def _score(
    constants: Records,
    table: Floats,
    probes: Records,
    weights: Floats,
    places: Floats,
    scores: Floats,
    information: Floats,
) -> float:
    """Return the log-loss, and add up each probe's gradient and information in the five things that terms move."""
    axes, loss = constants[0].axes, 0.0
    for i in range(len(probes)):
        distance, queue, size, slope = places[i, _DISTANCE], places[i, _QUEUE], probes[i].order.size, places[i, _SLOPE]
        dx, dq, speed = 0.01 + 0.01 * distance, 0.01 * (queue + 1 / axes.queue[0]), math.exp(places[i, _SPEED])
        cell = find_cell(axes, table, size, distance, queue)
        farther = find_cell(axes, table, size, distance + dx, queue)
        longer = find_cell(axes, table, size, distance, queue + dq)
        for h in range(np.searchsorted(_HORIZONS, probes[i].watch, "right")):
            time, weight = _HORIZONS[h] * speed, weights[i] * _HORIZON_WEIGHTS[h]
            chance = read_field(axes, table, cell, time, FILL)
            kept = min(max(chance, 1e-7), 1 - 1e-7)
            odds, per_chance = math.log(kept / (1 - kept)), (1 + slope) / (kept * (1 - kept))
            slopes = (
                per_chance * (read_field(axes, table, farther, time, FILL) - chance) / dx,
                per_chance * (read_field(axes, table, longer, time, FILL) - chance) / dq,
                per_chance * (read_field(axes, table, cell, 1.02 * time, FILL) - chance) / 0.02,
                1.0,
                odds,
            )
            fitted = 1 / (1 + math.exp(-places[i, _CONSTANT] - (1 + slope) * odds))
            filled = probes[i].wait <= _HORIZONS[h]
            loss -= weight * math.log(max(fitted if filled else 1 - fitted, 1e-300))
            for a in range(5):
                scores[a, i] += weight * (fitted - filled) * slopes[a]
                for b in range(5):
                    information[a, b, i] += weight * fitted * (1 - fitted) * slopes[a] * slopes[b]
    return loss
