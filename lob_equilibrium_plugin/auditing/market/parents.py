"""The parents of the user's orders, and what the market and our estimate said of each. Prices are in ticks."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from lob_equilibrium_plugin.auditing.own.history import History
from lob_equilibrium_plugin.auditing.own.statuses import OUTCOMES, ROUNDING, UNTIMED, UNTRIGGERED
from lob_equilibrium_plugin.book.batch import FOREVER, SECOND
from lob_equilibrium_plugin.book.sessions import SessionBatch
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints
from lob_equilibrium_plugin.cost.job import Wanted
from lob_equilibrium_plugin.cost.markets import LiveStream
from lob_equilibrium_plugin.cost.planner import Planner
from lob_equilibrium_plugin.cost.timetable import LONGEST_HORIZON
from lob_equilibrium_plugin.estimators import UserColumns
from lob_equilibrium_plugin.threads import parts

NO_PARENT = -1
_MOST_SLICES, _BLOCK, _SHORTEST_HORIZON = 400, 64, 1.0
_FEWEST_SLICES = 5  # see `is_fair`


class Parents:
    """Arrays are by parent, in the order in which the user's rows name them."""

    def __init__(self, history: History, asked: Ints) -> None:
        """Take the last moment before each order could have moved the book."""
        numbers: dict[str, int] = {}
        named = zip(history.parent_ids, history.is_an_order.tolist(), strict=True)
        of_order = [numbers.setdefault(word, len(numbers)) if word and counts else NO_PARENT for word, counts in named]
        self.ids, self.of_order, self._history = list(numbers), np.array(of_order, np.int64), history
        orders, self._children = history.orders, self.of_order != NO_PARENT
        self.first_child = self._least(np.arange(len(orders)))
        self.sign = orders["sign"][self.first_child]
        self.is_mixed = self._least(orders["sign"]) < self._most(orders["sign"])
        self.start, self.is_live = self._least(asked), self.sum(history.outcomes == OUTCOMES.index("live")) > 0
        self.is_doubtful = self.sum(history.is_impossible & (history.status != UNTIMED)) > 0
        decided = np.where(orders["parent_ts"] > 0, orders["parent_ts"], FOREVER)
        self.arrival = np.minimum(self._least(decided), self.start)
        last_seen = np.maximum(orders["ts"], history.last_fill)
        self._ends = np.where(history.status == UNTIMED, last_seen, orders["ended"])
        self.end = self._most(np.where(self._ends < FOREVER, self._ends, last_seen))
        self.filled, self.horizon = self.sum(history.filled), self._most(np.nan_to_num(orders["parent_horizon"]))
        stated = self._most(np.nan_to_num(orders["parent_size"]))
        self.size = np.maximum(np.where(stated > 0, stated, self._most_committed()), self.filled)

    @cached_property
    def slices(self) -> Ints:
        """How many of its largest child each filled. A child that is only repriced is no further slice."""
        largest = self._most(self._history.shown_size)
        return np.rint(self.filled / np.where(largest > 0, largest, 1)).clip(1, _MOST_SLICES).astype(np.int64)

    def __len__(self) -> int:
        return len(self.ids)

    def sum(self, by_order: Floats | Bools) -> Floats:
        return np.bincount(self.of_order[self._children], by_order[self._children], len(self)).astype(float)

    def sum_of_fills(self, by_fill: Floats) -> Floats:
        return self.sum(self._history.by_order(by_fill))

    def _most(self, by_order: np.ndarray) -> np.ndarray:
        return -self._least(-by_order)

    def _least(self, by_order: np.ndarray) -> np.ndarray:
        least = np.full(len(self), by_order.max(initial=0))
        np.minimum.at(least, self.of_order[self._children], by_order[self._children])
        return least

    def _most_committed(self) -> Floats:
        """Return the most that was ever filled or on offer at once, which is the least that each can have wanted."""
        history = self._history
        was_out = self._children & (history.status != UNTRIGGERED)
        starts, sizes = history.orders["ts"][was_out], history.orders["size"][was_out]
        rows, ends = self.of_order[was_out], self._ends[was_out]
        changes, parents = np.r_[history.filled[was_out] - sizes, sizes], np.r_[rows, rows]
        is_momentary = ends <= starts  # it is then withdrawn after it is sent, and otherwise before
        ranked = np.lexsort((np.r_[2 * is_momentary, np.ones(len(rows))], np.r_[ends, starts], parents))
        totals, most = np.cumsum(changes[ranked]), np.zeros(len(self))
        before = np.r_[0, np.cumsum(self.filled)][parents[ranked]]  # each earlier parent has ended at what it filled
        np.maximum.at(most, parents[ranked], totals - before)
        return np.where(np.isclose(most, self.filled, rtol=ROUNDING), self.filled, most)


class TradingTime:
    """The seconds between pairs of times, without the breaks in trading."""

    def __init__(self, longest_silence: float, starts: Ints, ends: Ints) -> None:
        self._longest, self._times = longest_silence, np.array([starts, ends])
        self.seconds = np.zeros(len(starts))

    def advance(self, batch: SessionBatch) -> None:
        edges = np.r_[batch.ts, batch.end] - batch.ts[0]
        elapsed = np.r_[0, np.cumsum(np.where(np.diff(edges) > self._longest, 0, np.diff(edges)))] / SECOND
        start, end = np.interp(self._times - batch.ts[0], edges, elapsed)
        self.seconds += end - start


class ParentEstimates:
    """What `estimate_cost` gives for the size that each filled, on the book at its first child and before fees.

    It mixes `passive` and `immediate`, by the share of the parent that was sent to rest.
    """

    def __init__(
        self, planner: Planner, parents: Parents, seconds: Floats, resting: Floats, columns: UserColumns, adapt: bool
    ) -> None:
        self._parents, self._resting, self._stream = parents, resting, LiveStream(planner.model, adapt)
        self._planner_for = cache(lambda slices: replace(planner, terms=replace(planner.terms, slices=slices)))
        # Slices that cross are done at the start of the last one's interval.
        whole = seconds * np.where(resting < 0.5, parents.slices / np.maximum(parents.slices - 1, 1), 1)
        horizon = np.clip(np.where(parents.horizon > 0, parents.horizon, whole), _SHORTEST_HORIZON, LONGEST_HORIZON)
        self._wanted = Wanted(parents.sign, parents.filled, horizon, np.zeros(len(parents)), columns)
        waiting = np.flatnonzero((parents.filled > 0) & ~parents.is_mixed)
        self._waiting = waiting[np.argsort(parents.start[waiting], kind="stable")]
        self.figures = {name: np.full(len(parents), np.nan) for name in ("cost", "impact", "std")}  # in price units

    @property
    def is_fair(self) -> Bools:
        """Which estimates owe nothing to hindsight. How long a few resting slices took depends on how they fared."""
        return np.asarray((self._resting == 0) | (self._parents.slices >= _FEWEST_SLICES) | (self._parents.horizon > 0))

    def advance(self, batch: SessionBatch) -> None:
        starts, slices = self._parents.start, self._parents.slices
        self._stream.begin(batch)
        due, self._waiting = np.split(self._waiting, [np.searchsorted(starts[self._waiting], batch.end)])
        due = due[starts[due] >= batch.ts[0]]
        for rows in (due[part] for part in parts(len(due), _BLOCK)):
            live = self._stream.at(batch, starts[rows])
            is_usable = live.market_states["status"] == Status.OK
            for count in np.unique(slices[rows[is_usable]]).tolist():
                chosen = is_usable & (slices[rows] == count)
                costs = self._planner_for(count).on_live_books(self._wanted.take(rows[chosen]), live.take(chosen))
                resting = self._resting[rows[chosen]]
                for name, column in self.figures.items():
                    passive, immediate = (costs.figures[tactic][name] for tactic in ("passive", "immediate"))
                    column[rows[chosen]] = resting * passive + (1 - resting) * immediate
