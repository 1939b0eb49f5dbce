"""Parent orders: their schedules, their units and their warnings."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from support import T0, adapting_model, book_frame, quietly

HOUR = 3600


@cache
def lunch_model():
    """It trades from 09:00 to 11:00 and from 13:00 to 15:00, with three times the volume in the morning."""
    model, flat = adapting_model(), (1.0,) * 48
    slots, volume = (*range(108, 132), *range(156, 180)), (1.5,) * 24 + (0.5,) * 24
    day = replace(model.cost_fit.day, slots=slots, spread=flat, depth=flat, volume=volume, volatility=flat)
    return replace(model, cost_fit=replace(model.cost_fit, day=day))


def daily_volume():
    return lunch_model().evidence.volume_rate * 4 * HOUR


def plan(share=0.02, *horizon, **options):
    return quietly(lob.estimate_cost, lunch_model(), "buy", share * daily_volume(), *horizon, **options)


def schedule(*arguments, **options):
    return plan(*arguments, **options).schedule.to_pandas()


def test_a_horizon_runs_through_the_break_and_the_night():
    found = plan(horizon=6 * HOUR, slices=6, at="10:00")
    table = found.schedule.to_pandas()
    assert list(table.time) == ["10:00:00", "13:00:00", "14:00:00", "09:00:00", "10:00:00", "13:00:00"]
    assert list(table.day) == [0, 0, 0, 1, 1, 1]
    assert any("The schedule pauses" in each for each in found.warnings)


def test_a_plan_says_what_it_assumes_about_the_hours():
    after_the_close = pd.Timestamp("2025-01-06 15:01", tz=lunch_model().cost_fit.day.timezone or "UTC")
    book = book_frame([(t, [(50, 300)], [(50.02, 300)]) for t in range(600)])
    book["ts"] = after_the_close + pd.to_timedelta(book.ts - book.ts.iloc[-1])
    assert any("takes the market to be open" in each for each in plan(participation=0.1, book=book).warnings)
    assert any("leaves out those gaps" in each for each in plan(0.15, participation=0.05).warnings)
    assert any("starts at the open" in each for each in plan(horizon=HOUR, schedule="vwap").warnings)


@pytest.mark.parametrize(
    ("at", "starts"), [("07:30", "09:00"), ("11:00", "13:00"), ("12:10", "13:00"), ("20:00", "09:00")]
)
@pytest.mark.parametrize("options", [{"participation": 0.1}, {"horizon": HOUR, "slices": 6}])
def test_a_schedule_waits_for_the_market_to_open(at, starts, options):
    early, on_time = (plan(at=each, **options) for each in (at, starts))
    assert (early.best, early.schedule) == (on_time.best, on_time.schedule)
    (warning,) = set(early.warnings) - set(on_time.warnings)
    assert f"{at} is outside" in warning
    assert f"starts at {starts}" in warning


def test_twap_is_even_and_vwap_follows_the_volume():
    even, by_volume = (schedule(horizon=4 * HOUR, schedule=name, at="09:00") for name in ("twap", "vwap"))
    assert even["size"].to_numpy() == pytest.approx([0.02 * daily_volume() / 240] * 240)
    assert by_volume["size"][:120].sum() == pytest.approx(0.75 * 0.02 * daily_volume(), rel=0.01)
    assert by_volume.participation.to_numpy() == pytest.approx(0.02, rel=0.01)
    assert by_volume.remaining.iloc[-1] == pytest.approx(0)


def test_a_users_weights_are_scaled_to_the_order():
    found = schedule(horizon=600, schedule=[3, 0, 1])
    assert found["size"].to_numpy() == pytest.approx(np.array([0.75, 0, 0.25]) * 0.02 * daily_volume())
    assert plan(horizon=600, schedule=[2, 2]).best == plan(horizon=600, slices=2).best


@pytest.mark.parametrize(("at", "hours"), [("09:00", 0.8 / 1.5), ("13:00", 0.8 / 0.5), (None, 0.8)])
def test_the_participation_sets_the_horizon_from_the_expected_volume(at, hours):
    found = plan(participation=0.1, at=at)
    assert (found.horizon / HOUR, found.participation) == pytest.approx((hours, 0.1), rel=0.01)
    assert found.share_of_daily_volume == pytest.approx(0.02)


@pytest.mark.parametrize("aversion", [0, 0.3, 2])
def test_the_optimal_schedule_is_no_worse_than_the_others(aversion):
    options = {"horizon": 4 * HOUR, "at": "09:00", "risk_aversion": aversion}
    optimal, *others = (plan(schedule=name, **options).best for name in ("optimal", "twap", "vwap"))
    assert all(optimal.cost + aversion * optimal.std <= each.cost + aversion * each.std + 1e-12 for each in others)


def test_risk_aversion_brings_the_optimal_schedule_forward():
    calm, urgent = (plan(horizon=4 * HOUR, schedule="optimal", risk_aversion=each) for each in (0, 1))
    assert urgent.schedule["remaining"][60].as_py() < 0.5 * calm.schedule["remaining"][60].as_py()
    assert urgent.best.std < calm.best.std
    assert urgent.best.cost > calm.best.cost


def test_a_pace_beyond_the_evidence_is_warned_of():
    assert not plan(participation=0.1, at="09:00").warnings
    assert "is 60% of the typical volume" in plan(participation=0.6, at="09:00").warnings[0]
    assert "One slice is" in plan(horizon=HOUR, schedule=[1] + [0] * 29, at="09:00").warnings[0]


def test_more_volume_elsewhere_shortens_the_order_and_lowers_its_impact():
    own, whole = (plan(participation=0.1, daily_volume=each * daily_volume()) for each in (1, 5))
    assert (whole.horizon, whole.share_of_daily_volume) == pytest.approx((own.horizon / 5, 0.004))
    assert whole.immediate.impact < own.immediate.impact
    assert any("same unit" in each for each in plan(slices=2, daily_volume=daily_volume() / 100).warnings)


def test_a_resting_block_has_impact_however_much_trades_elsewhere():
    assert plan(0.01, 1800, daily_volume=20 * daily_volume()).passive.impact > 0


@pytest.mark.parametrize("market", [{"price": 50.01}, {"book": book_frame([(0, [(50, 300)], [(50.02, 300)])])}])
def test_notional_sizes_basis_points_and_a_multiplier(market):
    def cost(size, **options):
        return quietly(lob.estimate_cost, lunch_model(), "sell", size, slices=4, **market, **options)

    plain = cost(200, taker_fee=50.01 * 2e-4, maker_fee=-50.01 * 1e-4)
    desk = cost(200 * 50.01 * 20, notional=True, multiplier=20, taker_bps=2, maker_bps=-1)
    assert (desk.size, desk.passive.cost) == pytest.approx((200, plain.passive.cost))
    assert desk.immediate.total == pytest.approx(20 * plain.immediate.total)


@pytest.mark.parametrize(
    "options", [{"participation": 0.1}, {"schedule": "vwap", "horizon": 900}, {"schedule": [1, 2], "horizon": 9000}]
)
def test_a_table_plans_each_order_as_it_would_be_planned_alone(options):
    orders = pd.DataFrame({"side": "buy", "size": np.array([0.01, 0.05]) * daily_volume()})
    table = quietly(lob.estimate_costs, lunch_model(), orders, **options).to_pandas()
    for row, alone in zip(table.itertuples(), (plan(0.01, **options), plan(0.05, **options)), strict=True):
        assert (row.best_cost, row.plan_horizon) == pytest.approx((alone.best.cost, alone.horizon))


@pytest.mark.parametrize("slices", [1, 5])
def test_an_order_too_large_for_its_participation_is_refused_without_the_rest_of_its_table(slices):
    with pytest.raises(lob.ParameterError, match="would take 10,000 days"):
        plan(1000, participation=0.1, slices=slices)
    orders = {"side": ["buy"] * 3, "size": np.array([1000, 0.02, 1000]) * daily_volume()}
    table = quietly(lob.estimate_costs, lunch_model(), orders, participation=0.1, slices=slices).to_pydict()
    assert table["status"] == ["invalid order", "ok", "invalid order"]
    assert table["best_cost"] == [None, pytest.approx(plan(participation=0.1, slices=slices).best.cost), None]
    assert "would take 10,000 days" in table["warning"][2]


def test_the_result_is_plain_data_and_its_summary_says_that_each_slice_crosses():
    found = plan(participation=0.1, at="09:00")
    saved = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (saved["best"]["cost"], saved["schedule"][1]["time"][:5]) == (found.best.cost, "09:01")
    assert "cross each slice" in found.summary()
    assert "immediate" not in found.summary()
    assert "immediate" in plan().summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"participation": 10}, "as in 0.1"),
        ({"participation": 0.1, "horizon": 60}, "one of the two"),
        ({"participation": 0.1, "horizon": 600}, "one of the two"),
        ({"schedule": "pov"}, "twap"),
        ({"schedule": 5}, "list of weights"),
        ({"schedule": [0, 0]}, "must be positive"),
        ({"schedule": [1, -1]}, "weight"),
        ({"schedule": [1, 2], "slices": 3}, "2 weights"),
        ({"notional": 1e6}, "True or False"),
        ({"notional": True}, "needs a price"),
        ({"taker_bps": 1}, "needs a price"),
        ({"multiplier": 0}, "multiplier"),
    ],
)
def test_one_order_and_a_table_refuse_the_same_terms(options, message):
    with pytest.raises(lob.ParameterError, match=message):
        plan(**options)
    with pytest.raises(lob.ParameterError, match=message):
        quietly(lob.estimate_costs, lunch_model(), pd.DataFrame({"ts": [T0], "side": "buy", "size": 1e3}), **options)
