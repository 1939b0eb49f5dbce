"""The rule that chooses between resting, waiting and crossing. Prices are in ticks.

Each choice is valued against the fair value, for as long as it would be held:

    rest = share × (gain - maker fee) - (1 - share) × later        wait = -later        cross = -(its cost + taker fee)

For an order that must fill, `later` is C(t) of `prospects`, plus the cost of the delay. A quote that does not fill
costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.compiled import Record, Records, inlined, record_of
from lob_equilibrium_plugin.decisions.prospects import (
    Expected,
    LaterBooks,
    LaterOrder,
    expected_cost,
    mixed,
    prospects_at,
    typical_depth_cost,
)
from lob_equilibrium_plugin.model.alpha import alpha_odds, with_alpha
from lob_equilibrium_plugin.records import Constants, Features
from lob_equilibrium_plugin.valuation.outlook import share_like_now

ACTIONS = ("rest", "wait", "cross")
REST, WAIT, CROSS = range(3)
_NEAR_TIE = 0.01  # of the mean spread: a smaller improvement is not worth an order's place, or a message to the venue
_DOUBT = 0.1  # of the markouts' standard deviation: a smaller gain cannot be told from none, so a quote needs more

QUESTION = np.dtype(
    [
        ("sign", "i8"),
        ("must_fill", "i8"),
        ("seconds", "f8"),  # to the deadline, or a quote's horizon
        *record_of("size", "alpha", "latency", "maker_fee", "taker_fee", "risk_aversion").descr,
        ("gone", "f8"),  # of the other side's volume, what we have taken and the book still shows
    ]
)
Question = tuple[int, bool, float, float, float, float, float, float, float, float]  # the same fields
# A place to rest. The estimates are for the hold, and without alpha; all are NaN where the order cannot rest.
OPTION = record_of("price", "edge", "share", "gain", "value")


class Stakes(NamedTuple):
    """What all the choices for one order share."""

    hold: float  # seconds
    odds: float  # alpha's factor on those of a fill
    later: Expected  # for what is left after the hold; its cost includes the delay
    benchmark: float  # added to every value: a quote's is against the price that alpha expects
    risk: float  # taken off a quote's value, for each root of the share that fills


@inlined
def hold_for(prospects: int, question: Record) -> float:
    """Return the seconds over which to value a place. A quote is valued over its whole horizon."""
    return float(min(prospects_at(prospects).hold, question.seconds) if question.must_fill else question.seconds)


@inlined
def books_after(features: Features, prospects: int, question: Record, depth_cost: float) -> LaterBooks:
    """Take what crossing pays now past the best price. Later books are like this one at first, and then typical."""
    kept, typical_depth = share_like_now(question.seconds), typical_depth_cost(prospects, question.size)
    spread = kept * features.spread / prospects_at(prospects).mean_spread + 1 - kept
    return LaterBooks(features.volatility, spread, kept * depth_cost + (1 - kept) * typical_depth)


@inlined
def stakes_of(model: Constants, prospects: int, question: Record, books: LaterBooks, crossing: Expected) -> Stakes:
    """Take what crossing costs now, which it still will at the deadline if nothing has happened by then."""
    hold, away = hold_for(prospects, question), question.sign * question.alpha
    volatility = model.volatility * books.volatility
    odds = alpha_odds(away * hold / question.seconds, volatility, hold) if away else 1.0
    if not question.must_fill:
        risk = question.risk_aversion * volatility * math.sqrt(hold)
        return Stakes(hold, odds, Expected(away, 0.0, 0.0, 0.0, 0.0), away, risk)
    order = later_order(model, question, books)
    left, unchanged = question.seconds - hold, math.exp(-prospects_at(prospects).event_rate * question.seconds)
    expected = expected_cost(prospects, order, books, left)
    cost, passive, spread, depth, seconds = mixed(1 - unchanged, expected, unchanged, crossing)
    later = Expected(cost + order.delay_cost * hold, passive, spread, depth, seconds + hold)
    return Stakes(hold, odds, later, 0.0, 0.0)


@inlined
def crossing_now(question: Record, half_spread: float, depth_cost: float, fair_shift: float) -> Expected:
    """`fair_shift` is the fair value less the mid, times the order's sign."""
    return Expected(half_spread + depth_cost - fair_shift + question.taker_fee, 0.0, half_spread, depth_cost, 0.0)


@inlined
def later_order(model: Constants, question: Record, books: LaterBooks) -> LaterOrder:
    """Waiting until the deadline costs all of alpha, and `risk_aversion` standard deviations; less time, its share."""
    risk = question.risk_aversion * model.volatility * books.volatility * math.sqrt(question.seconds)
    delay_cost = (question.sign * question.alpha + risk) / question.seconds
    return LaterOrder(question.size, question.maker_fee, question.taker_fee, delay_cost)


@inlined
def share_and_gain_at(question: Record, stakes: Stakes, option: Record, is_new: bool) -> tuple[float, float]:
    """A new order is not in the book until the latency has passed. Alpha's own move is counted in `later`."""
    in_the_book = stakes.hold / (stakes.hold + question.latency) if is_new else 1.0
    share, gain = with_alpha(option.share, option.gain, option.edge, 0.0, stakes.odds)
    return in_the_book * share, gain - question.maker_fee


@inlined
def value_of_resting(question: Record, stakes: Stakes, option: Record, is_new: bool) -> float:
    share, gain = share_and_gain_at(question, stakes, option, is_new)
    return float(stakes.benchmark + share * gain - (1 - share) * stakes.later.cost - stakes.risk * math.sqrt(share))


@inlined
def value_of_waiting(stakes: Stakes) -> float:
    return stakes.benchmark - stakes.later.cost


@inlined
def value_of_crossing(prospects: int, question: Record, stakes: Stakes, crossing: Expected) -> float:
    """Any bargain against the fair value may be gone by the time that the order arrives."""
    bargain = max(crossing.spread + question.taker_fee - crossing.cost, 0.0)
    lost = bargain * (1 - math.exp(-question.latency / prospects_at(prospects).hold))
    return float(stakes.benchmark - crossing.cost - lost - stakes.risk)


@inlined
def choose(
    model: Constants, question: Record, stakes: Stakes, options: Records, has_order: bool, crossing: float
) -> tuple[int, int]:
    """Return one of ACTIONS, and the option at which to rest. If there is an order, the first option is to keep it."""
    near_tie = _NEAR_TIE * model.curves.mean_spread
    doubt = 0.0 if question.must_fill else _DOUBT * model.terms.markouts.std
    # In a near tie, an order that must fill is better in a queue, where its place can only improve.
    action, chosen, best = WAIT, 0, value_of_waiting(stakes) - (near_tie if question.must_fill else 0.0)
    if crossing - doubt > best:
        action, best = CROSS, crossing - doubt
    for index in range(len(options) - 1, -1, -1):
        is_kept = has_order and index == 0
        share, _ = share_and_gain_at(question, stakes, options[index], not is_kept)
        merit = options[index].value - doubt * share
        if merit + (near_tie if is_kept else 0.0) > best:
            action, chosen, best = REST, index, merit
    return action, chosen
