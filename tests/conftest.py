"""Many tests load or calibrate equal models, and solving their tables again would take a tenth of the suite's time."""

import pytest

from lob_equilibrium_plugin.model.kernel import Valuer

MOST_KEPT = 8  # of 35 MB each
TABLES = {}  # the least recently used first
solve = Valuer._solve


def solve_once(valuer, sized):
    key = valuer._book, valuer._flow, valuer.constants["terms"]["odds"].tobytes(), sized
    table = TABLES[key] = TABLES.pop(key) if key in TABLES else solve(valuer, sized)
    for oldest in list(TABLES)[:-MOST_KEPT]:
        del TABLES[oldest]
    return table.copy()


@pytest.fixture(autouse=True, scope="module")
def _equal_models_share_a_table(request):
    """A module that tests whether solving can be repeated sets SOLVES_AFRESH."""
    with pytest.MonkeyPatch.context() as patch:
        if not getattr(request.module, "SOLVES_AFRESH", False):
            patch.setattr(Valuer, "_solve", solve_once)
        yield
