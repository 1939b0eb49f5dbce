"""The impact model, against published closed forms, its own laws, and markets whose answer is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.cost.impact import _NODES_PER_OCTAVE, Curve, Impact, Layer
from lob_equilibrium_plugin.cost.schedule import optimal_shares
from lob_equilibrium_plugin.equilibrium.impact import ImpactLaw
from lob_equilibrium_plugin.equilibrium.numerics import Grid
from lob_equilibrium_plugin.model.cost_fit import Conditions
from support import REFERENCE, adapting_model, book_frame, published, quietly

DAY = 23_400


def cost(model, size, *horizon, **options):
    return quietly(lob.estimate_cost, model, "buy", size, *horizon, **options)


def daily_volume(model):
    return 1 / cost(model, 1).share_of_daily_volume


def even_book(slope):
    nodes = Grid(1.0, _NODES_PER_OCTAVE, 20).nodes
    return Curve.through(1.0, nodes, slope * nodes[None])


@pytest.mark.parametrize(("count", "kept"), [(5, 0.2), (11, 0.6), (20, 0.9)])
def test_in_an_even_book_the_optimal_schedule_is_that_of_obizhaeva_and_wang(count, kept):
    """As in Alfonsi, Fruth and Schied (2010), for equal intervals: a block at each end, and equal slices between."""
    layers = [Layer(even_book(0.001), 0.7, -np.log(kept)), Layer(even_book(0.001), 0.3, 0.0)]
    block = 1 / ((count - 2) * (1 - kept) + 2)
    found = optimal_shares(layers, 5000.0, np.ones(count), np.ones(count), 0.0)
    assert found == pytest.approx([block, *[block * (1 - kept)] * (count - 2), block], abs=1e-3)


@pytest.mark.parametrize("urgency", [0.1, 0.4])
def test_in_a_book_that_refills_at_once_the_optimal_schedule_is_that_of_almgren_and_chriss(urgency):
    """They penalise λ × variance. An aversion of 2λ × std has the same slope, and so the same optimum."""
    count, size, slope = 12, 5000.0, 0.001
    left = np.sinh(urgency * np.arange(count - 1, -1, -1)) / np.sinh(urgency * count)
    per_variance = 2 * (np.cosh(urgency) - 1) * slope * size / 2
    aversion = 2 * per_variance * np.sqrt(left @ left)
    found = optimal_shares([Layer(even_book(slope), 1.0, 1e3)], size, np.ones(count), np.ones(count), aversion)
    assert 1 - np.cumsum(found) == pytest.approx(left, abs=1e-3)


def test_the_law_matches_the_measured_response_unless_that_is_past_the_published_range():
    volumes = np.random.default_rng(0).exponential(1000, 500)
    for slope in (0.001, 0.01, 0.022):
        assert ImpactLaw.matching(volumes, slope, 1.0).move(volumes, 1.0).sum() == pytest.approx(
            slope * volumes.sum(), rel=0.01
        )
    assert ImpactLaw.matching(volumes, 1.0, 1.0).move(volumes, 1.0).sum() == pytest.approx(
        np.sqrt(volumes).sum(), rel=0.01
    )


def test_large_orders_follow_the_square_root_law():
    model = adapting_model()
    small, large = (cost(model, share * daily_volume(model), DAY, slices=78).immediate for share in (0.05, 0.2))
    assert 0.35 < np.log(large.impact / small.impact) / np.log(4) < 0.65
    days_volatility = model.tick * np.sqrt(model.cost_fit.variances[-1] * DAY / 240)
    assert 0.3 < large.impact / (days_volatility * np.sqrt(0.2)) < 1
    assert large.impact_low < large.impact < large.impact_high


@pytest.mark.parametrize("make", [published, adapting_model])
@pytest.mark.parametrize("seed", range(8))
def test_cost_rises_with_size_and_crossing_falls_with_time(make, seed):
    model, random = make(), np.random.default_rng(seed)
    size, horizon = daily_volume(model) * 10 ** random.uniform(-4, -1), 10 ** random.uniform(1, 4)
    slices = int(random.integers(1, 60))
    found, larger = (cost(model, each, horizon, slices=slices) for each in (size, 1.5 * size))
    assert larger.immediate.cost > found.immediate.cost
    assert larger.best.cost > found.best.cost
    if slices > 1:
        assert cost(model, size, 2 * horizon, slices=slices).immediate.cost < found.immediate.cost * (1 + 1e-9)


@pytest.mark.parametrize("make", [published, adapting_model])
@pytest.mark.parametrize("seed", range(6))
def test_more_time_never_raises_the_best_cost_even_where_it_adds_a_slice(make, seed):
    model, random = make(), np.random.default_rng(seed)
    size = daily_volume(model) * 10 ** random.uniform(-6, -1)
    horizons = np.sort([60, 61, 119, 120, 179, 180, *10 ** random.uniform(1, 3.5, 6)])
    costs = np.array([cost(model, size, each, schedule="twap").best.ticks for each in horizons])
    assert np.diff(costs).max() < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_a_parent_order_is_cheaper_for_patience_and_for_slicing(seed):
    model, random = adapting_model(), np.random.default_rng(seed)
    size, pace = daily_volume(model) * random.uniform(0.01, 0.1), random.uniform(0.1, 0.3)
    quick, patient = (cost(model, size, participation=each) for each in (pace, pace / 3))
    assert patient.best.cost < quick.best.cost
    assert cost(model, size, 3600, slices=30).best.cost < cost(model, size, 3600).best.cost


@pytest.mark.parametrize("seed", range(6))
def test_there_is_no_jump_between_one_slice_and_two(seed):
    model, random = adapting_model(), np.random.default_rng(seed)
    size, interval = daily_volume(model) * 10 ** random.uniform(-4, -1), 10 ** random.uniform(0, 3)
    one, almost = cost(model, size, interval), cost(model, size, 2 * interval, schedule=[1, 1e-9])
    for tactic in ("immediate", "passive", "best"):
        assert getattr(almost, tactic).cost == pytest.approx(getattr(one, tactic).cost, rel=0.01)
    # Later slices are priced on a grid, which smooths the steps of a learnt book by up to this much.
    assert cost(model, size, 1e-6, slices=2).immediate.cost == pytest.approx(one.immediate.cost, rel=3e-3)


def test_of_a_small_order_only_what_crosses_pays_impact():
    model = adapting_model()
    found = cost(model, 0.0005 * daily_volume(model), 1800, slices=6)
    assert 0 < found.passive.impact <= (1 - found.passive.fill_probability) * found.immediate.impact


def paid_for(layer, trades, gaps):
    """A plain twin of one layer, for trades of either sign. The book is the same on both sides."""
    taken = paid = 0.0
    for trade, gap in zip(trades, gaps, strict=True):
        before, after = (v * layer.curve.mean(np.zeros((1, 1)), v)[0, 0] for v in (abs(taken), abs(taken + trade)))
        paid, taken = paid + layer.share * (after - before), (taken + trade) * np.exp(-layer.rate * gap)
    return paid


@pytest.mark.parametrize("make", [published, adapting_model])
def test_no_round_trip_profits_from_its_own_impact(make):
    model, random = make(), np.random.default_rng(0)
    layers = Impact.of(model, Conditions.typical(1), 1e9).layers()
    for _ in range(100):
        trades = random.normal(size=8) * daily_volume(model) * 10 ** random.uniform(-4, -1, 8)
        gaps = 10 ** random.uniform(-1, 4.5, 9)
        assert sum(paid_for(layer, [*trades, -trades.sum()], gaps) for layer in layers) > 0


def test_crossing_each_slice_pays_what_the_layers_say():
    model, sizes = published(), np.array([3000.0, 500, 2000, 1500])
    layers = Impact.of(model, Conditions.typical(1), 1e9).layers()
    found = cost(model, sizes.sum(), 400, schedule=sizes).immediate
    expected = sum(paid_for(layer, sizes, [100] * 4) for layer in layers) / sizes.sum() * model.tick
    assert found.depth + found.impact == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("seconds", [5, 40])
def test_the_recovery_time_is_that_of_a_simulated_book(seconds):
    """The second level lies a number of ticks away that reverts to its mean at a known rate."""
    random, kept, wander = np.random.default_rng(0), np.exp(-1 / seconds), [0.0]
    for shock in random.normal(size=15_000) * np.sqrt(1 - kept**2):
        wander.append(kept * wander[-1] + shock)
    gaps, bids = 0.02 * np.round(30 + 5 * np.array(wander)), 100 + 0.02 * np.cumsum(random.choice([-1, 0, 1], 15_001))
    book = book_frame(
        [
            (t, [(bid, 100 + t % 7), (bid - gap, 900)], [(bid + 0.02, 100 + t % 5), (bid + 0.02 + gap, 900)])
            for t, (bid, gap) in enumerate(zip(bids, gaps, strict=True))
        ]
    )
    trades = pd.DataFrame({"ts": book.ts + 1000, "price": bids, "size": 50.0, "side": "sell"})[::3]
    assert quietly(lob.calibrate, book, trades).cost_fit.recovery_time == pytest.approx(seconds, rel=0.3)


def test_a_book_that_recovers_slowly_makes_quick_slices_dearer():
    model = adapting_model()
    quick, slow = (replace(model, cost_fit=replace(model.cost_fit, recovery_time=each)) for each in (1.0, 200.0))
    assert cost(slow, 2000, 60, slices=6).immediate.depth > 2 * cost(quick, 2000, 60, slices=6).immediate.depth


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_model_gets_concave_impact_and_says_what_it_lacks(version):
    model = lob.load(REFERENCE / f"format{version}_flow.json")
    small, large = (cost(model, share * daily_volume(model), participation=0.1) for share in (0.05, 0.2))
    assert 1 < large.immediate.impact / small.immediate.impact < 3
    assert any(f"format {version} lacks the book's rate of recovery" in each for each in large.warnings)
