"""C(t), against a plain recursion and a simulation of the choices that it assumes."""

import numpy as np
import pytest

from lob_equilibrium_plugin.decisions.prospects import LaterBooks, LaterOrder, expected_cost, prospects_of
from lob_equilibrium_plugin.plugins import ChosenEstimators
from support import adapting_model, published

TYPICAL = LaterBooks(1.0, 1.0, 0.0)


def choices_in(prospects, book, order):
    """Return the cost of crossing for a negligible order, and the share and net gain of waiting and of each place."""
    places = slice(book["first"], book["end"])
    shares, gains = np.r_[0, prospects.share[places, 0]], np.r_[0, prospects.gain[places, 0] - order.maker_fee]
    return book["half_spread"] - book["lead"] + order.taker_fee, shares, gains


def plain_costs(prospects, order, holds):
    """Return C after each number of holds, choosing afresh at every one."""
    weights = prospects.books["weight"]
    costs = [weights @ prospects.books["half_spread"] + order.taker_fee]
    for _ in range(holds):
        later = costs[-1] + order.delay_cost * prospects.hold
        choices = (choices_in(prospects, book, order) for book in prospects.books)
        costs.append(weights @ [min(cross, *((1 - share) * later - share * gain)) for cross, share, gain in choices])
    return costs


@pytest.mark.parametrize("make", [published, adapting_model])
@pytest.mark.parametrize("order", [LaterOrder(0, 0, 0, 0), LaterOrder(0, -0.2, 0.3, 0), LaterOrder(0, 0, 0, 0.004)])
def test_the_cost_is_close_to_that_of_choosing_afresh_at_every_hold(make, order):
    pinned, order = prospects_of(make(), ChosenEstimators.named()), LaterOrder(*map(float, order))
    plain = plain_costs(pinned.arrays, order, 30)
    found = [expected_cost(pinned.address, order, TYPICAL, holds * pinned.arrays.hold).cost for holds in range(31)]
    assert found[:2] == pytest.approx(plain[:2], abs=1e-9)
    assert found == pytest.approx(plain, abs=0.02)
    assert np.diff(found).max() < 1e-12


def test_the_parts_of_the_cost_are_those_of_simulated_orders():
    pinned, order = prospects_of(adapting_model(), ChosenEstimators.named()), LaterOrder(0.0, -0.1, 0.1, 0.0)
    prospects, random, outcomes = pinned.arrays, np.random.default_rng(0), []
    costs, books = plain_costs(prospects, order, 2), prospects.books
    for met in random.choice(books, (20_000, 3), p=books["weight"]):
        outcome = met[2]["half_spread"] + order.taker_fee, 0, 2
        for hold, book in enumerate(met[:2]):
            cross, shares, gains = choices_in(prospects, book, order)
            resting = (1 - shares) * costs[1 - hold] - shares * gains
            if cross < resting.min() or random.random() < shares[resting.argmin()]:
                outcome = (cross, 0, hold) if cross < resting.min() else (-gains[resting.argmin()], 1, hold)
                break
        outcomes.append(outcome)
    found = expected_cost(pinned.address, order, TYPICAL, 2 * prospects.hold)
    expected = found.cost, found.passive_share, found.seconds / prospects.hold
    assert np.mean(outcomes, axis=0) == pytest.approx(expected, abs=0.02)
