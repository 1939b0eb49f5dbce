"""The terms that the flow method fits, and how they turn a scene and an order into a place in the life table.

With every coefficient at zero this is exactly the paper's model. Logarithms are base 2, drawn straight between powers
of two, which costs a fraction of a true one.
"""

import math
from collections.abc import Mapping

import numpy as np

from lob_equilibrium_plugin.arrays import Record, Records, kernel
from lob_equilibrium_plugin.market.signals import ACTIVITIES, DIRECTIONS
from lob_equilibrium_plugin.model.curves import depth_within, shift_at
from lob_equilibrium_plugin.model.grid import octaves_to

TERM_NAMES = {
    # Ticks added to the paper's fair value.
    "pull": ("paper_shift", "imbalance", *DIRECTIONS),
    # How the order's distance and queue are read, before the look-up.
    "place": ("spread", "paper_shift", "ticks_behind", "queue"),
    # The log of the speed at which the order's time passes: the activity clock, then the order's own situation.
    "clock": ("constant", *ACTIVITIES, "spread"),
    "speed": ("imbalance", "flow_pull", "opposite_size", "volume_ahead", "not_first", "ticks_behind", "size"),
    # Added to the log-odds of a fill.
    "odds": ("constant", "slope"),
    # Ticks added to the adverse selection.
    "adverse": ("constant", "model", "spread", "mid_travel", "pull", "volume_ahead", "ticks_behind"),
}
USUAL_NAMES = (*DIRECTIONS, *ACTIVITIES, "trade_size")

TERMS = np.dtype(
    [
        *[(group, "f8", len(names)) for group, names in TERM_NAMES.items()],
        ("per_usual", "f8", len(USUAL_NAMES)),
        ("stretch", "f8", 2),  # the exponentials of the last two place terms
    ]
)
Coefficients = Mapping[str, Mapping[str, float]]

# What a scene says, whatever the order. Shifts are from the mid, in ticks.
READING = np.dtype(
    [(name, "f8") for name in ("mid", "spread", "imbalance", "paper_shift", "shift", "flow_pull", "clock", "travel")]
    + [("sizes", "f8", 2)]
)

_DIRECTIONS, _ACTIVITIES = len(DIRECTIONS), len(ACTIVITIES)
_WILDEST = 3.0  # of a direction, in its usual sizes: no burst is extrapolated further
_QUIETEST, _BUSIEST = 0.1, 16.0  # of an activity, as a share of its usual level


def pack_terms(coefficients: Coefficients, usual: Mapping[str, float]) -> Records:
    terms = np.zeros(1, TERMS)
    for group, names in TERM_NAMES.items():
        terms[group] = [coefficients.get(group, {}).get(name, 0.0) for name in names]
    terms["per_usual"] = [1 / usual[name] if usual.get(name) else 0.0 for name in USUAL_NAMES]
    terms["stretch"] = np.exp(terms["place"][0, 2:])
    return terms


def coefficients_on_tick(coefficients: Coefficients, ratio: float) -> Coefficients:
    """Keep the adverse selection's size in price, as the terms in units of the root of the spread would not."""
    scaled = ("constant", "mid_travel", "volume_ahead", "ticks_behind")
    adverse = {name: value / (ratio**0.5 if name in scaled else 1) for name, value in coefficients["adverse"].items()}
    return {**coefficients, "adverse": adverse}


@kernel
def read_market(curves: Record, terms: Record, scene: Record, reading: Record) -> None:
    bid, bid_size, ask, ask_size = scene.quote[0], scene.quote[1], scene.quote[2], scene.quote[3]
    reading.mid, reading.spread = (bid + ask) / 2, ask - bid
    reading.imbalance = (bid_size - ask_size) / (bid_size + ask_size)
    reading.sizes[0], reading.sizes[1] = bid_size, ask_size
    reading.paper_shift = shift_at(curves, reading.spread, reading.imbalance)

    flow_pull = 0.0
    for i in range(_DIRECTIONS):
        flow_pull += terms.pull[2 + i] * min(max(scene.sums[i] * terms.per_usual[i], -_WILDEST), _WILDEST)
    reading.flow_pull = flow_pull
    reading.shift = (1 + terms.pull[0]) * reading.paper_shift + terms.pull[1] * reading.imbalance + flow_pull

    clock = terms.clock[0] + terms.clock[-1] * _log2(min(reading.spread / curves.mean_spread, _BUSIEST))
    for i in range(_DIRECTIONS, _DIRECTIONS + _ACTIVITIES):
        # The part of its window that has not been seen counts as usual.
        share = min(scene.sums[i] * terms.per_usual[i] + scene.sums[i + _ACTIVITIES], _BUSIEST)
        reading.travel = _log2((share + _QUIETEST) / (1 + _QUIETEST))  # mid_travel comes last, and stays
        clock += terms.clock[1 + i - _DIRECTIONS] * reading.travel
    reading.clock = clock


@kernel
def ticks_behind(reading: Record, order: Record) -> float:
    """Return the ticks from the best price on the order's side back to the order; negative inside the spread."""
    return float(order.sign * (reading.mid - order.price) - reading.spread / 2)


@kernel
def edge(reading: Record, order: Record) -> float:
    """Return what the order would gain against today's fair value."""
    return float(order.sign * (reading.mid + reading.shift - order.price))


@kernel
def table_distance(curves: Record, terms: Record, reading: Record, order: Record) -> float:
    half = reading.spread / 2 + terms.place[0] * (reading.spread - curves.mean_spread) / 2
    shift = (1 + terms.place[1]) * order.sign * reading.paper_shift
    return float(max(half + shift + terms.stretch[0] * ticks_behind(reading, order), 0.0))


@kernel
def table_queue(curves: Record, terms: Record, distance: float, better: float, ahead: float) -> float:
    """The table has the equilibrium volume at better prices; any more than that is added to the queue."""
    return float(terms.stretch[1] * (ahead + max(better - depth_within(curves, distance - 1), 0.0)))


@kernel
def log_speed(curves: Record, terms: Record, reading: Record, order: Record, volume: float, size: float) -> float:
    """Return the log of the clock's speed for the unit `size` into an order that has `volume` ahead in all."""
    trades = (volume + size) * terms.per_usual[-1]
    features = (
        order.sign * reading.imbalance,
        order.sign * reading.flow_pull / math.sqrt(curves.mean_spread),
        _log2(min(reading.sizes[int(order.sign > 0)] / curves.best_pile, _BUSIEST) + _QUIETEST),
        octaves_to(trades),
        trades / (trades + 0.25),
        _depth_of(curves, reading, order),
        octaves_to(size * terms.per_usual[-1]),
    )
    total = reading.clock
    for i in range(len(features)):
        total += terms.speed[i] * features[i]
    return float(total)


@kernel
def added_adverse(curves: Record, terms: Record, reading: Record, order: Record, volume: float, model: float) -> float:
    """Return what is added to the adverse selection, `model`, that the life table gives."""
    unit = math.sqrt(curves.mean_spread)  # markouts grow with the spread, but more slowly
    features = (
        unit,
        model,
        (reading.spread - curves.mean_spread) / 2,
        unit * reading.travel,
        order.sign * reading.shift,
        unit * octaves_to(volume / curves.best_pile),
        unit * _depth_of(curves, reading, order),
    )
    total = 0.0
    for i in range(len(features)):
        total += terms.adverse[i] * features[i]
    return total


@kernel
def _depth_of(curves: Record, reading: Record, order: Record) -> float:
    behind = ticks_behind(reading, order) / curves.mean_spread
    return octaves_to(behind) if behind > 0 else behind * curves.mean_spread / reading.spread


@kernel
def _log2(value: float) -> float:
    return octaves_to(value - 1)
