"""Choose the cancellation rule whose fill times, from levels alone, come closest to order-by-order truth."""

import numpy as np

from lob_equilibrium_plugin.book.queue.cancel_rules import CancelRule
from lob_equilibrium_plugin.calibration.statistics.probes import SHORT_WATCH, Probe, ProbeSample
from lob_equilibrium_plugin.compiled import Records

RULE_MOMENTS = 2000
_FEWEST_FILLS = 100
_CANDIDATES = (
    CancelRule(),
    *(CancelRule("matched", weight) for weight in (0.1, 2.0)),
    *(CancelRule("power", exponent) for exponent in (2.0, 3.0)),
    CancelRule("pro_rata"),
    CancelRule("behind"),
)
_CLEAR_WIN = 0.9  # of the default rule's error: a few long waits decide these, so a narrow win is luck


def rule_probes(_: Records) -> list[Probe]:
    """Join the best queue once for the truth, and once for each candidate."""
    return [Probe(kind, rule=rule) for kind, rule in enumerate((None, *_CANDIDATES))]


def fit_cancel_rule(trials: ProbeSample) -> CancelRule | None:
    waits = np.minimum(trials.probes["wait"], trials.probes["watch"])
    truth, *guesses = (waits[trials.probes["kind"] == kind] for kind in range(len(_CANDIDATES) + 1))
    if np.sum(truth < SHORT_WATCH) < _FEWEST_FILLS:
        return None
    errors = np.array([np.abs(guess - truth).mean() for guess in guesses])
    errors[0] *= _CLEAR_WIN
    return _CANDIDATES[int(np.argmin(errors))]
