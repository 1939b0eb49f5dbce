"""What `Replay.decide` advises, in books where the right answer is plain."""

import math
import pickle

import numpy as np
import pytest

import lob_equilibrium_plugin as lob
from support import SECOND, T0, adapting_model, quietly, simulated


def replay_of(bid_size=150, ask_size=150, spread=1, **options):
    replay = lob.Replay(adapting_model(), **options)
    bids = [(round(50 - 0.02 * i, 2), 200 if i else bid_size) for i in range(10)]
    asks = [(round(50 + 0.02 * (spread + i), 2), 200 if i else ask_size) for i in range(10)]
    replay.on_book(T0, bids, asks)
    return replay


@pytest.mark.parametrize(("deadline", "latency"), [(0, 0), (-3, 0), (0.05, 0.05)])
def test_it_crosses_when_there_is_only_just_time_to(deadline, latency):
    choice = replay_of().decide("buy", 250, deadline=deadline, latency=latency, taker_fee=1.0)
    assert choice.action == "cross"
    assert (choice.price, choice.fill_probability) == (pytest.approx(50.02 + 0.02 * 100 / 250), 1)


def test_more_time_is_never_worth_less():
    values = [replay_of().decide("buy", 10, deadline=each).value for each in np.geomspace(0.1, 1e4, 30)]
    assert np.diff(values).min() > -1e-5
    assert values[-1] > values[0] + 0.002


def test_it_crosses_a_queue_that_is_about_to_go_unless_the_fee_is_too_high():
    replay = replay_of(bid_size=900, ask_size=3)
    assert replay.decide("buy", 2, deadline=20).action == "cross"
    assert replay.decide("buy", 2, deadline=20, taker_fee=0.05).action == "rest"


def test_in_a_wide_spread_it_steps_inside():
    assert replay_of(900, 900, spread=6).decide("sell", 10, deadline=30)[:2] == ("rest", 50.10)


def test_a_good_place_is_kept_where_a_new_order_would_go_elsewhere():
    replay = replay_of(5000, 5000, spread=3)
    assert replay.decide("buy", 10, deadline=30).price == 50.02
    replay.place("ours", "buy", 50.00, 10, queue_ahead=0)
    assert replay.decide("buy", order_id="ours", deadline=30)[:2] == ("rest", 50.00)


def test_a_quote_is_worth_its_order_value_and_is_pulled_when_it_would_lose():
    replay = replay_of()
    replay.place("ours", "buy", 50.00, 10, queue_ahead=0)
    valued, kept = replay.value("ours"), replay.decide("buy", order_id="ours", maker_fee=-0.004)
    rebate = 0.004 * valued.expected_filled / 10
    assert kept == ("rest", 50.00, pytest.approx(valued.order_value + rebate), pytest.approx(valued.fill_probability))
    pulled = replay.decide("buy", order_id="ours", maker_fee=0.1)
    assert pulled == pytest.approx(("wait", math.nan, 0, 0), nan_ok=True)


def test_alpha_and_risk_aversion_set_the_urgency():
    replay = replay_of()
    assert replay.decide("buy", 10, deadline=60).action == "rest"
    assert replay.decide("buy", 10, deadline=60, alpha=0.1).action == "cross"
    assert replay.decide("buy", 10, deadline=60, risk_aversion=3).action == "cross"
    patient = replay.decide("buy", 10, deadline=60, alpha=-0.1)
    assert patient.action != "cross"
    assert not patient.price >= 50


def test_latency_lowers_the_value_of_a_new_order_and_not_of_one_that_rests():
    replay = replay_of(900, 900, spread=3)
    at_once, late = (replay.decide("buy", 10, latency=each, maker_fee=-0.01) for each in (0, 1))
    assert 0 < late.value < at_once.value
    replay.place("ours", "buy", at_once.price, 10)
    assert replay.decide("buy", order_id="ours", latency=1, maker_fee=-0.01) == pytest.approx(at_once)


def test_two_quotes_never_meet_inside_the_spread():
    replay, rebate = replay_of(900, 900, spread=2), {"maker_fee": -0.05}
    assert replay.decide("sell", 10, **rebate).price == replay.decide("buy", 10, **rebate).price == 50.02
    replay.place("bid", "buy", 50.02, 10)
    assert replay.decide("sell", 10, **rebate).price > 50.02


def test_a_sale_mirrors_a_purchase():
    buy = replay_of(60, 400).decide("buy", 30, deadline=45, alpha=0.003)
    sell = replay_of(400, 60).decide("sell", 30, deadline=45, alpha=-0.003)
    assert sell.action == buy.action == "rest"
    assert sell[1:] == pytest.approx((100.02 - buy.price, buy.value, buy.fill_probability), rel=1e-4)


def test_the_advice_does_not_flicker_while_sizes_waver():
    """Sweep the other queue slowly through every near tie, with noise on it, and count the changes of mind."""
    replay, random, changes = replay_of(simulate_fills=False), np.random.default_rng(0), 0
    for step, size in enumerate(np.geomspace(100, 2000, 400) * random.uniform(0.97, 1.03, 400)):
        replay.on_book(T0 + step * SECOND // 4, [(50, 150), (49.98, 200)], [(50.02, size), (50.04, 200)])
        choice = replay.decide("buy", 10, *replay.live_orders, deadline=60)
        if not replay.live_orders:
            replay.place("ours", "buy", resting := choice.price, 10)
        elif choice.price != resting:
            changes += 1
            replay.amend("ours", resting := choice.price)
    assert changes <= 1


def test_while_the_book_is_unusable_it_changes_nothing():
    replay = replay_of()
    replay.place("ours", "buy", 49.98, 10)
    replay.on_book(T0 + 1, [(50.04, 5)], [(50.02, 5)])
    assert replay.decide("buy", order_id="ours", deadline=0)[:3] == pytest.approx(
        ("rest", 49.98, math.nan), nan_ok=True
    )
    assert replay.decide("sell", deadline=0).action == "wait"


def test_compare_gives_the_value_that_decide_does():
    replay = replay_of()
    replay.place("ours", "buy", 50.00, 10, queue_ahead=20)
    terms = {"maker_fee": -0.001, "taker_fee": 0.002, "alpha": 0.002}
    first = replay.compare("ours", horizon=40, must_fill=True, **terms)[0]
    assert first._replace(action="rest") == pytest.approx(replay.decide("buy", order_id="ours", deadline=40, **terms))


def test_the_estimate_of_a_managed_order_is_the_value_of_its_first_decision():
    """They differ only in how they judge the later books, which a replay with a past shows to be typical."""
    book, replay = simulated()[0].to_pandas()[:400], lob.Replay(adapting_model())
    for row in book.itertuples(index=False):
        levels = np.reshape(row[1:], (10, 2, 2))
        replay.on_book(row.ts, levels[:, 0], levels[:, 1])
    choice, costs = (
        replay.decide("buy", 10, deadline=60),
        quietly(lob.estimate_cost, replay.model, "buy", 10, book=replay),
    )
    fair_shift = replay.fair_value - (row.bid_price_0 + row.ask_price_0) / 2
    assert costs.managed.cost == pytest.approx(fair_shift - choice.value, abs=0.03 * replay.model.tick)


def test_with_no_time_to_manage_it_an_order_costs_what_crossing_does():
    replay = replay_of(bid_size=5, ask_size=900)
    costs = quietly(lob.estimate_cost, replay.model, "buy", 10, 1e-3, book=replay)
    assert costs.managed.cost == pytest.approx(costs.immediate.cost, rel=0.01)


def test_a_small_orders_place_does_not_flatter_a_larger_size():
    replay = replay_of(simulate_fills=False)
    alone = replay.decide("buy", 5000, maker_fee=-0.05)
    replay.place("ours", "buy", alone.price, 1)
    assert replay.decide("buy", 5000, "ours", maker_fee=-0.05) == pytest.approx(alone)


def test_a_replay_that_has_decided_can_be_pickled():
    replay = replay_of()
    choice = replay.decide("buy", 10, deadline=60)
    assert pickle.loads(pickle.dumps(replay)).decide("buy", 10, deadline=60) == choice


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"side": "sell", "order_id": "ours"}, "other side"),
        ({"order_id": "gone"}, "not live"),
        ({"deadline": T0}, "seconds from now"),
        ({"deadline": math.nan}, "deadline"),
        ({"alpha": None}, "alpha"),
        ({"latency": -1}, "latency"),
        ({"size": -1}, "size"),
    ],
)
def test_a_bad_question_is_refused(arguments, message):
    replay = replay_of()
    replay.place("ours", "buy", 50.00, 10)
    with pytest.raises(lob.ParameterError, match=message):
        replay.decide(**{"side": "buy"} | arguments)
