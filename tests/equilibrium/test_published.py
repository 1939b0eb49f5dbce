"""The paper's tables, and values computed independently by quadrature."""

import numpy as np
import pytest

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.equilibrium.price_moves import up_probability
from support import FITS, PARAMETERS, VALUES

each_stock = pytest.mark.parametrize("stock", VALUES, ids=lambda stock: stock["company"])


@pytest.fixture(scope="module")
def models():
    return [lob.Model.from_parameters(**row) for row in FITS[PARAMETERS].to_dict("records")]


def test_informed_share_comes_back_for_all_206_fits(models):
    errors = np.abs([model.informed_share for model in models] - FITS.informed_share)
    assert len(errors) == 206
    assert errors.max() <= 0.017
    assert (errors <= 0.005).sum() >= 196


def test_printed_queue_values_come_back_as_published(models):
    ours = np.array([model.best_queue_value(as_published=True) for model in models])
    assert np.all(np.abs(ours - FITS.best_queue_value) <= 0.015 * FITS.best_queue_value + 0.00005)


def test_the_theorem_is_a_median_29_percent_below_the_printed_corollary(models):
    ratios = [model.best_queue_value() / model.best_queue_value(as_published=True) for model in models]
    assert 1 - np.median(ratios) == pytest.approx(0.29, abs=0.005)


def test_printed_spreads_come_back(models):
    np.testing.assert_allclose([model.mean_spread for model in models], FITS.spread, atol=0.00005 + 0.00001)


@each_stock
def test_equilibrium_matches_quadrature(stock):
    model = lob.Model.from_parameters(**stock["parameters"])
    ours = {
        "informed_share": model.informed_share,
        "noise_rate": model.noise_rate,
        "mean_spread": model.mean_spread,
        "mean_best_depth": model.mean_depth(1)[0],
        "best_queue_value": model.best_queue_value(),
        "best_queue_value_as_published": model.best_queue_value(as_published=True),
        "mean_time_to_trade_without_tick": model.mean_time_to_trade(with_tick=False),
    }
    assert ours == pytest.approx({name: stock[name] for name in ours}, rel=1e-5)
    for ticks, depth in stock["cumulative_depth_at_ticks_past_half_spread"].items():
        assert model.depth(model.half_spread + float(ticks) * model.tick) == pytest.approx(depth, rel=1e-5)
    assert model.mean_time_to_trade() == pytest.approx(stock["mean_time_to_trade"], rel=1e-3)


@each_stock
def test_move_probabilities_match_quadrature(stock):
    model = lob.Model.from_parameters(**stock["parameters"])
    expected = stock["reference_move_probability_60s_by_ticks"]
    np.testing.assert_allclose(model.move_probability(list(map(int, expected)), 60), list(expected.values()), rtol=1e-5)
    up, down = up_probability(model.equilibrium.jumps, 5 * model.jump_rate, [0.25, 0.75])
    assert up == pytest.approx(stock["up_probability_5s_at_d_quarter_tick"], rel=1e-5)
    assert down == pytest.approx(stock["down_probability_5s_at_d_quarter_tick"], rel=1e-5)
