"""Probes that try each cancellation rule beside the truth, where the data is order by order."""

from lob_equilibrium_plugin.book.queue.cancel_rules import CancelRule
from lob_equilibrium_plugin.calibration.statistics.probes import Probe
from lob_equilibrium_plugin.compiled import Records

RULE_MOMENTS = 2000


CANDIDATE_RULES = (
    CancelRule(),
    *(CancelRule("matched", weight) for weight in (0.1, 2.0)),
    *(CancelRule("power", exponent) for exponent in (2.0, 3.0)),
    CancelRule("pro_rata"),
    CancelRule("behind"),
)


def rule_probes(_: Records) -> list[Probe]:
    """Join the best queue once for the truth, and once for each candidate."""
    return [Probe(kind, rule=rule) for kind, rule in enumerate((None, *CANDIDATE_RULES))]
