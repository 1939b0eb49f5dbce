import numba
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from lob_equilibrium_plugin.adaptation.regression import add_outcome, fitted, regression_of, step


@numba.njit
def learn(regressions, terms, targets):
    for i in range(len(targets)):
        add_outcome(regressions[0], terms[i], targets[i] - fitted(regressions[0], terms[i]), 1.0)
        step(regressions[0])


@pytest.mark.parametrize("highest", [np.inf, 0.2])
def test_it_keeps_up_with_a_ridge_regression_on_all_the_fading_past(highest):
    random = np.random.default_rng(0)
    terms = random.normal(size=(3000, 3)) + random.normal(size=(3000, 1))
    targets = terms @ [0.5, -1.0, 0.1] + random.normal(size=3000) + np.linspace(0, 1, 3000) * terms[:, 1]
    regressions = np.zeros(1, regression_of(3))
    regressions["kept"], regressions["penalty"], regressions["highest"] = 0.999, 50, [highest, np.inf, np.inf]
    learn(regressions, terms, targets)

    roots = np.sqrt(0.999 ** np.arange(3000, 0, -1))
    design, target = np.vstack([terms * roots[:, None], 50**0.5 * np.eye(3)]), np.r_[targets * roots, 0, 0, 0]
    expected = lsq_linear(design, target, (-np.inf, [highest, np.inf, np.inf])).x
    np.testing.assert_allclose(regressions["weights"][0], expected, atol=0.003)
