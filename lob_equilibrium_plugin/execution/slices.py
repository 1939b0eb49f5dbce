"""Cut a parent order into slices, on the schedule that its cost was estimated for."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from lob_equilibrium_plugin.book.batch import DUST, SECOND
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.cost.planner import Costs, Planner
from lob_equilibrium_plugin.cost.terms import CostTerms
from lob_equilibrium_plugin.replay.replay import Replay

_OFF_A_LOT = 1e-6  # of a lot, by which rounding may leave a size


@dataclass(eq=False)
class Slice:
    """A part of a parent order, which must be done by its deadline. Prices are in price units."""

    parent: Hashable
    sign: int
    left: float
    deadline: int
    alpha_per_second: float
    maker_fee: float
    taker_fee: float
    order_id: Hashable | None = None  # of its child that is resting


def slices_of(
    parent: Hashable, ts: int, size: float, costs: Costs, column: int, fees: tuple[Floats, Floats], lot: float
) -> Iterator[tuple[int, Slice]]:
    """Yield the start and the terms of each slice of one of some planned orders, which arrived at `ts`.

    The running total is rounded to lots, so that what one slice lacks the next makes up.
    """
    wanted, timetable = costs.wanted, costs.timetable
    done = np.r_[0, np.cumsum(costs.path.shares[:-1, column]) * size, size]
    sizes = np.diff(np.round(done / lot)) * lot if lot else np.diff(done)
    sign, alpha_per_second = int(wanted.sign[column]), float(wanted.alpha[column] / timetable.horizon[column])
    for elapsed, part in zip(timetable.elapsed[:, column].tolist(), sizes.tolist(), strict=True):
        if part > DUST * size:
            start = ts + round(elapsed * SECOND)
            deadline = start + round(timetable.resting_time[column] * SECOND)
            yield start, Slice(parent, sign, part, deadline, alpha_per_second, *map(float, fees))


def slices_in_a_host(
    replay: Replay, terms: CostTerms, parent: Hashable, order: tuple[int, float, float], ts: int, lot: float
) -> list[tuple[int, Slice]] | None:
    """Plan an order, given its sign, size and horizon, on a replay's book. Return None while that is unusable."""
    live, (_, size, _) = replay._live_books(), order
    if live.market_states["status"][0] != Status.OK:
        return None
    costs = Planner(replay.model, replay._estimators, terms).costs_of_one(*order, live)
    quote = live.market_states["quote"][0]
    fees = terms.fees(np.array((quote["bid"] + quote["ask"]) / 2 * replay.model.tick))
    return list(slices_of(parent, ts, size, costs, 0, fees, lot))


def is_whole_lots(size: float, lot: float) -> bool:
    return abs(size / lot - max(round(size / lot), 1)) < _OFF_A_LOT


def whole_lots(quantity: float, lot: float) -> float:
    return math.floor(quantity / lot * (1 + DUST)) * lot if lot else quantity
