"""Ask the compiled rule for a replay's decisions, with a plugin's estimates if one was chosen. Prices are in ticks."""

import math
from collections.abc import Sequence

import numpy as np

from lob_equilibrium_plugin.book.batch import BID, PRICE
from lob_equilibrium_plugin.book.queue.position import queue_positions
from lob_equilibrium_plugin.compiled import Floats, Records, joined
from lob_equilibrium_plugin.contract import share_filled
from lob_equilibrium_plugin.decisions.prospects import prospects_of
from lob_equilibrium_plugin.decisions.rule import REST, Question
from lob_equilibrium_plugin.estimators import RestingOrders
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.plugins import ChosenEstimators
from lob_equilibrium_plugin.replay import advice
from lob_equilibrium_plugin.replay.advice import Decision, Workings
from lob_equilibrium_plugin.replay.state import PinnedReplay


class Adviser:
    def __init__(self, model: Model, estimators: ChosenEstimators) -> None:
        self._model, self._estimators, self._has_plugins = model, estimators, not estimators.are_built_in
        self.prospects, self.workings = prospects_of(model, estimators), Workings.blank()

    def decide(self, replay: PinnedReplay, slot: int, ts: int, question: Question) -> Decision:
        address, prospects, workings = replay.address, self.prospects.address, self.workings
        workings.questions[0] = question
        if not self._has_plugins:
            return advice.decide(address, prospects, slot, ts, *workings)
        questions, options, positions = workings
        if not advice.propose(address, slot, ts, questions, options):
            return advice.standing_still(address, slot)
        fair_value = self._appraise(replay, slot, workings)
        action, index, price, value = advice.weigh(address, prospects, slot, fair_value, questions, options)
        if action != REST or math.isnan(value):
            return action, price, value, advice.probability_unless_resting(action)
        return action, price, value, float(self._probabilities(replay, questions, positions[[index]])[0])

    def compare(
        self, replay: PinnedReplay, slot: int, question: Question, prices: Sequence[float]
    ) -> tuple[list[tuple[int, float, float]], tuple[float, float]]:
        """Value the live order, whose price is the first, at each price. The book must have been read, and be usable.

        Return the index, value and fill probability of each price at which it can rest; and the price and value of
        crossing.
        """
        questions, options, positions = workings = Workings.blank(len(prices) - 1)
        questions[0], options["price"] = question, prices
        fair_value = self._appraise(replay, slot, workings)
        _, paid, value = advice.value_all(replay.address, self.prospects.address, slot, fair_value, questions, options)
        rests = np.flatnonzero(~np.isnan(options["price"]))
        values, probabilities = options["value"][rests], self._probabilities(replay, questions, positions[rests])
        return list(zip(rests.tolist(), values.tolist(), probabilities.tolist(), strict=True)), (paid, value)

    def _appraise(self, replay: PinnedReplay, slot: int, workings: Workings) -> float:
        """Write the chosen estimators' answers into the options, and return their fair value."""
        _, options, positions = workings
        hold, tick = advice.lay_out(replay.address, self.prospects.address, slot, *workings), self._model.tick
        levels, rests = replay.arrays.levels, ~np.isnan(options["price"])
        at_the_bid = queue_positions(levels, np.zeros(1, np.int64), 1, levels[BID, PRICE, 0])  # gives the fair value
        found = self._ask(replay, joined([at_the_bid, positions[rests]]), hold)
        share = share_filled(found, np.r_[0, positions["size"][rests]])
        gain = np.divide(found["order_value"], share, out=np.zeros(len(share)), where=share > 0)
        options["share"][rests], options["gain"][rests] = share[1:], gain[1:] / tick
        return float(found["fair_value"][0] / tick)

    def _probabilities(self, replay: PinnedReplay, questions: Records, positions: Records) -> Floats:
        if not len(positions):
            return np.empty(0)
        horizon, positions["alpha"] = advice.horizon_and_alpha(questions["seconds"][0], questions["alpha"][0])
        return self._ask(replay, positions, float(horizon))["fill_probability"]

    def _ask(self, replay: PinnedReplay, positions: Records, horizon: float) -> dict[str, Floats]:
        """A plugin may keep what it is given, so it gets copies."""
        market_states = replay.arrays.live["market_state"].repeat(len(positions))
        books = replay.arrays.levels.repeat(len(positions), axis=3)
        return self._estimators(RestingOrders(self._model, horizon, market_states, positions, lambda: books))
