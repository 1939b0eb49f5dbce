from dataclasses import replace

import numpy as np
import pytest

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.equilibrium.noise import TabulatedNoise
from lob_equilibrium_plugin.equilibrium.price_moves import reference_price
from lob_equilibrium_plugin.equilibrium.simulation import quote
from support import STOCKS, published

each_size = pytest.mark.parametrize("size", STOCKS)
MEDIUM = STOCKS["medium"]["parameters"]


@pytest.mark.parametrize("law", ["stable", "normal", "pareto"])
def test_half_spread_and_informed_share_follow_from_each_other(law):
    model = lob.Model.from_parameters(**MEDIUM, jump_law=law)
    again = lob.Model.from_parameters(
        **MEDIUM | {"half_spread": None}, informed_share=model.informed_share, jump_law=law
    )
    assert again.half_spread == pytest.approx(model.half_spread, rel=1e-9)


@each_size
def test_gain_is_zero_at_the_back_of_every_queue_and_falls_along_it(size):
    model = published(size)
    x = model.half_spread + model.tick * np.array([0.2, 1.3, 4.7])
    front, middle, back = (model.queue_value(x, share * model.level_depth(x)) for share in (0, 0.5, 1))
    np.testing.assert_allclose(back, 0, atol=1e-12)
    assert np.all(front > middle)
    assert np.all(middle > 0)


def test_nothing_is_quoted_inside_the_half_spread_where_an_order_loses():
    model = published()
    assert model.depth(0.99 * model.half_spread) == 0
    assert model.gain(0.5 * model.half_spread) < 0


@each_size
def test_the_book_reveals_the_reference_price_and_the_efficient_price(size):
    model, efficient = published(size), 1000 + np.random.default_rng(0).random(500)
    (bid, bid_size), (ask, ask_size) = (np.squeeze(quote(model.equilibrium, efficient, sign, 1)) for sign in (-1, 1))
    assert [reference_price(*row) for row in zip(bid, ask, bid_size, ask_size, strict=True)] == [1001] * 500
    fair = model.fair_value(bid * model.tick, ask * model.tick, bid_size, ask_size) / model.tick
    np.testing.assert_allclose(fair, efficient, atol=0.005)


def test_fair_value_leans_toward_the_thin_side_at_any_spread_and_is_nan_when_crossed():
    fair = published("large").fair_value(10.00, [10.01, 10.07, 9.99], 900, 100)
    assert 10.005 < fair[0] < 10.01
    assert fair[1] - 10.035 == pytest.approx(fair[0] - 10.005)
    assert np.isnan(fair[2])


def test_up_probability_rises_with_imbalance_and_mirrors_down():
    model, imbalance = published("large"), np.linspace(-0.9, 0.9, 7)
    assert np.all(np.diff(model.up_probability(imbalance, 5)) > 0)
    np.testing.assert_allclose(model.up_probability(imbalance, 5), model.down_probability(-imbalance, 5))


def test_depth_tends_to_its_far_form():
    gaussian = published().equilibrium
    ratios = published().depth([1e2, 1e10, 1e40]) / published().far_depth([1e2, 1e10, 1e40])
    assert np.all(np.diff(np.abs(ratios - 1)) < 0)
    assert ratios[-1] == pytest.approx(1, abs=0.02)
    power_law = replace(gaussian, noise=TabulatedNoise((0, 100), (0.5, 0.1), 1.4))
    assert power_law.depth(1e4) == pytest.approx(power_law.far_depth(1e4), rel=1e-4)


@each_size
def test_time_to_trade_lies_within_the_papers_bounds(size):
    model = published(size)
    assert model.mean_time_to_trade(with_tick=False) < model.mean_time_to_trade() < 1 / model.noise_rate


def test_time_to_trade_has_the_papers_slope_for_a_small_tick():
    model = published().on_tick(0.00005)
    mu, jumps = model.equilibrium.half_spread, model.equilibrium.jumps
    density = (jumps.survival(mu - 0.5) - jumps.survival(mu + 0.5)) / 1.0
    carried = 2 * (jumps.mean_excess(mu) + mu * jumps.survival(mu))
    excess = model.mean_time_to_trade() - model.mean_time_to_trade(with_tick=False)
    assert excess == pytest.approx(mu**2 * density / (model.jump_rate * carried**2), rel=0.01)


def test_time_to_trade_tends_to_the_noise_traders_for_a_large_tick():
    model = published().on_tick(20.0)
    assert model.mean_time_to_trade() == pytest.approx(1 / model.noise_rate, rel=2e-3)


def test_a_spread_of_exactly_one_tick_is_an_ordinary_model():
    model = lob.Model.from_parameters(**MEDIUM | {"half_spread": 0})
    assert model.mean_spread == pytest.approx(model.tick, rel=1e-3)
    assert model.best_queue_value() == pytest.approx(model.tick / 2, rel=1e-2)
    assert 0 < model.mean_time_to_trade() < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tick": 0}, "tick must be positive"),
        ({"stability": 1}, "stability must be between"),
        ({"jump_rate": float("nan")}, "jump_rate must be a finite number"),
        ({"informed_share": 0.2}, "one of half_spread and informed_share"),
        ({"jump_law": "cauchy"}, "Choose from: stable, normal, pareto"),
        ({"jump_law": "normal", "half_spread": 5}, "No jump reaches"),
    ],
)
def test_impossible_parameters_are_refused(change, message):
    with pytest.raises(lob.ParameterError, match=message):
        lob.Model.from_parameters(**MEDIUM | change)
