"""A user's own forecast, in values and in costs."""

import numpy as np
import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from hooks.unmistakable import chosen
from support import T0, adapting_model, book_frame, orders_at_best, published, quietly, simulated

BOOK = book_frame([(0, [(50, 150), (49.98, 200)], [(50.02, 150), (50.04, 200)])])
ORDER = {"ts": [T0], "side": ["buy"], "price": [50.0], "size": [20.0], "queue_ahead": [40.0]}


def value(orders=ORDER, **options):
    return quietly(lob.value_orders, adapting_model(), BOOK, orders, wait_quantiles=[0.5], **options).to_pandas()


def cost(size=20, *horizon, side="buy", **options):
    return quietly(lob.estimate_cost, adapting_model(), side, size, *horizon, **options)


@pytest.mark.parametrize("options", [{}, chosen()], ids=["ours", "a plugin's"])
def test_a_rise_makes_a_bid_less_likely_to_fill_and_worth_that_much_more_if_it_does(options):
    falling, flat, rising = (value(alpha=each, **options).iloc[0] for each in (-0.01, 0, 0.01))
    assert falling.fill_probability > flat.fill_probability > rising.fill_probability
    assert falling.expected_filled > flat.expected_filled > rising.expected_filled
    assert (rising.gain_if_filled, rising.fair_value) == pytest.approx((flat.gain_if_filled + 0.01, flat.fair_value))
    assert rising.order_value == pytest.approx(rising.expected_filled / 20 * rising.gain_if_filled)
    assert rising.adverse_selection == pytest.approx(flat.adverse_selection - 0.01)


def test_the_waits_and_the_queue_value_follow():
    flat, rising = (value(alpha=each).iloc[0] for each in (0, 0.01))
    assert rising.expected_wait > flat.expected_wait
    assert rising.wait_q50 == pytest.approx(rising.median_wait)
    assert rising.median_wait > flat.median_wait
    at_back = value(ORDER | {"queue_ahead": [150.0]}, alpha=0.01).iloc[0]
    assert rising.queue_value == pytest.approx(rising.order_value - at_back.order_value)


def test_a_column_a_default_and_a_replay_agree():
    orders = pd.DataFrame(ORDER).loc[[0] * 4].assign(alpha=["0.01", "", "0", "soon"])
    found = value(orders, alpha=-0.01)
    assert list(found.status) == ["ok", "ok", "ok", "invalid order"]
    replay = lob.Replay(adapting_model())
    replay.on_book(T0, [(50, 150), (49.98, 200)], [(50.02, 150), (50.04, 200)])
    replay.place("ours", "buy", 50, 20, queue_ahead=40)
    expected = [replay.value("ours", alpha=each).order_value for each in (0.01, -0.01, 0)]
    assert list(found.order_value[:3]) == pytest.approx(expected)
    assert found.order_value[2] == value().order_value[0]


def test_a_column_of_names_is_no_forecast():
    with pytest.warns(lob.LobWarning) as caught:
        found = lob.value_orders(adapting_model(), BOOK, ORDER | {"alpha": ["momentum"]})
    assert any("not used as alpha" in str(each.message) for each in caught)
    assert found["order_value"][0].as_py() == value().order_value[0]


def test_an_alpha_in_ticks_or_basis_points_draws_a_warning():
    replay = lob.Replay(adapting_model())
    with pytest.warns(lob.LobWarning, match="must be in price units"):
        replay.decide("buy", alpha=5)
    assert any("must be in price units" in each for each in cost(alpha=5).warnings)


def test_a_true_forecast_sharpens_the_fill_probabilities_of_a_simulated_market():
    book, trades = (table.to_pandas() for table in simulated(days=2))
    orders = orders_at_best(book, 4)
    mids = (book.bid_price_0 + book.ask_price_0).to_numpy() / 2
    later, now = (mids[book.ts.searchsorted(orders.ts + pd.Timedelta(seconds=s), "right") - 1] for s in (60, 0))
    spread = np.quantile(np.abs(later - now), 0.68)
    seen = (later - now).clip(-3 * spread, 3 * spread) + 2 * spread * np.random.default_rng(0).normal(size=len(now))
    plain, told = (
        quietly(lob.replay_orders, published(), book, each, trades, 60, independent=True).to_pandas()
        for each in (orders, orders.assign(alpha=seen / 5))
    )
    filled, shift = plain.wait.notna(), told.fill_probability - plain.fill_probability
    assert 0.6 < np.polyfit(shift, filled - plain.fill_probability, 1)[0] < 1.6


def test_only_what_is_traded_later_pays_alpha():
    flat, rising = cost(), cost(alpha=0.02)
    assert rising.immediate == flat.immediate
    assert rising.passive.fill_probability < flat.passive.fill_probability
    assert rising.passive.cost > flat.passive.cost + 0.02 * (1 - flat.passive.fill_probability)
    assert flat.best.cost < rising.best.cost <= rising.immediate.cost
    assert cost(side="sell", alpha=-0.02).best.cost == pytest.approx(rising.best.cost, rel=1e-3)
    even, against = (cost(200, 400, slices=4, alpha=each).immediate.cost for each in (0, 0.08))
    assert against - even == pytest.approx(np.mean([0, 0.02, 0.04, 0.06]))


def test_a_bid_that_is_sure_to_fill_costs_just_what_it_pays():
    costs = [cost(book=BOOK, alpha=each).passive for each in (0.01, 0, -0.01, -0.02, -0.05, -0.1, -0.3)]
    assert np.diff([each.cost for each in costs[:5]]).max() < 0
    assert (costs[-1].fill_probability, costs[-1].cost) == pytest.approx((1, -0.01), abs=1e-3)


def test_alpha_moves_an_optimal_schedule():
    halfway = [
        cost(5000, 3600, schedule="optimal", alpha=each).schedule["remaining"][29].as_py() for each in (0.2, 0, -0.2)
    ]
    assert halfway[0] + 500 < halfway[1] < halfway[2] - 500


def test_each_order_of_a_table_of_costs_has_its_own_alpha():
    orders = {"side": ["buy"] * 3, "size": [20] * 3, "alpha": [0.02, None, 0.0]}
    found = quietly(lob.estimate_costs, adapting_model(), orders, alpha=-0.01)["passive_cost"].to_pylist()
    assert found == pytest.approx([cost(alpha=each).passive.cost for each in (0.02, -0.01, 0)])
