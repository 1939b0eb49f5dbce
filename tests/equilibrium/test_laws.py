from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.calibration.fits.noise import NegativeDensityError, fit_histogram, fit_shape
from lob_equilibrium_plugin.equilibrium.book import fit_gaussian
from lob_equilibrium_plugin.equilibrium.jumps import NormalJumps, ParetoJumps, StableJumps
from lob_equilibrium_plugin.equilibrium.price_moves import MoveLaw, up_probability
from support import FITS, PARAMETERS, published

LAWS = [StableJumps(1.1, 0.7), StableJumps(1.8, 2.0), StableJumps(2, 0.5), NormalJumps(2, 1.5), ParetoJumps(2.5, 1.2)]
each_law = pytest.mark.parametrize("law", LAWS, ids=repr)


@pytest.mark.parametrize("stability", [1.1, 1.5, 1.84, 1.99])
def test_stable_survival_matches_scipy(stability):
    x = np.array([-2, 0.1, 0.7, 2, 5, 20])
    np.testing.assert_allclose(StableJumps(stability, 1).survival(x), stats.levy_stable.sf(x, stability, 0), rtol=2e-5)


def test_normal_and_pareto_survival_match_scipy():
    x = np.array([0, 0.3, 4])
    np.testing.assert_allclose(NormalJumps(2, 1.5).survival(x), stats.norm.sf(x, scale=1.5))
    np.testing.assert_allclose(ParetoJumps(2.5, 1.2).survival(x), stats.lomax.sf(x, 2.5, scale=1.2) / 2)


@each_law
def test_mean_excess_falls_by_the_integral_of_the_survival(law):
    area, _ = integrate.quad(law.survival, -1, 6, points=[0])
    assert law.mean_excess(-1) - law.mean_excess(6) == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("law", [law for law in LAWS if law.tail_weight], ids=repr)
@pytest.mark.parametrize("x", [1e5, 1e9])
def test_far_tails_follow_their_power_laws(law, x):
    a = law.stability
    assert law.survival(x) == pytest.approx(law.tail_weight * x**-a, rel=1e-4)
    assert law.mean_excess(x) == pytest.approx(law.tail_weight * x ** (1 - a) / (a - 1), rel=1e-4)


@each_law
def test_move_probabilities_match_simulated_jumps(law):
    random, count = np.random.default_rng(1), 200_000
    owner = np.repeat(np.arange(count), random.poisson(1.5, count))
    moves, offset = np.bincount(owner, law.sample(random, len(owner)), count), random.random(count)
    ticks = np.ceil(moves - offset)
    sizes = [0, 1, -1, 2, 5]
    np.testing.assert_allclose(MoveLaw(sizes).probabilities(law, 1.5), [np.mean(ticks == k) for k in sizes], atol=0.004)
    assert up_probability(law, 1.5, 0.3) == pytest.approx(np.mean(moves > 0.3), abs=0.004)


def test_a_move_of_thousands_of_ticks_is_one_far_jump():
    law = StableJumps(1.5, 2.0)
    density = law.stability * law.tail_weight * 20_000.0 ** -(law.stability + 1)
    assert MoveLaw([20_000]).probabilities(law, 3.0)[0] == pytest.approx(3 * density, rel=1e-3)


def test_an_up_move_is_at_most_half_as_likely_as_a_jump():
    assert up_probability(StableJumps(1.8, 1), 0.4, 0.0) == pytest.approx((1 - np.exp(-0.4)) / 2, rel=1e-5)


def test_gaussian_fit_recovers_the_sigma_behind_the_best_pile():
    book = published().equilibrium
    assert fit_gaussian(book, book.mean_piles(1)).sigma == pytest.approx(202.3)


def test_histogram_fit_matches_the_piles_or_names_the_one_that_fails():
    book, piles = published().equilibrium, np.array([200, 900, 1500, 2200.0])
    np.testing.assert_allclose(replace(book, noise=fit_histogram(book, piles)).mean_piles(4), piles, rtol=1e-6)
    with pytest.raises(NegativeDensityError, match="2"):
        fit_histogram(published("small").equilibrium, np.array([200, 20, 20.0]))


def test_shape_fit_matches_random_piles_on_published_jump_laws():
    random = np.random.default_rng(2)
    for row in FITS[PARAMETERS].to_dict("records")[::8]:
        book, piles = lob.Model.from_parameters(**row).equilibrium, random.lognormal(6, 1, 10)
        np.testing.assert_allclose(replace(book, noise=fit_shape(book, piles)).mean_piles(10), piles, rtol=0.01)


@pytest.mark.parametrize("half_spread", [1e-4, 0.3, 8.0])
def test_shape_fit_takes_empty_piles(half_spread):
    book, piles = replace(published().equilibrium, half_spread=half_spread), np.array([500, 0, 0, 300, 0, 100.0])
    np.testing.assert_allclose(replace(book, noise=fit_shape(book, piles)).mean_piles(6), piles, atol=1)
