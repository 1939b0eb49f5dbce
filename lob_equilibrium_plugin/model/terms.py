"""The terms that the flow method fits, and how they turn a scene and an order into a place in the life table.

With every coefficient at zero this is exactly the paper's model. Logarithms are base 2, drawn straight between powers
of two, which costs a fraction of a true one.
"""

import math
from collections.abc import Mapping

import numpy as np

from lob_equilibrium_plugin.book.order_flow import ACTIVITIES, DIRECTIONS
from lob_equilibrium_plugin.compiled import Floats, Record, Records, inlined, kernel
from lob_equilibrium_plugin.equilibrium.lookup import depth_within, shift_at
from lob_equilibrium_plugin.equilibrium.numerics import octaves_to

TERM_NAMES = {
    # Ticks added to the paper's fair value.
    "pull": ("paper_shift", "imbalance", *DIRECTIONS),
    # How the order's distance and queue are read, before the look-up.
    "place": ("constant", "spread", "paper_shift", "ticks_behind", "queue"),
    # The log of the speed at which the order's time passes: the activity clock, then the order's own situation.
    "clock": ("constant", *ACTIVITIES, "spread"),
    "speed": ("imbalance", "flow_pull", "volume_ahead", "not_first", "ticks_behind", "size"),
    # Added to the log-odds of a fill.
    "odds": ("constant", "slope"),
    # Ticks added to the adverse selection, at the usual activity.
    "adverse": ("constant", "model", "spread", "not_first", "volume_ahead", "ticks_behind"),
}
USUAL_NAMES = (*DIRECTIONS, *ACTIVITIES, "trade_size")

TERMS = np.dtype(
    [
        *[(group, "f8", len(names)) for group, names in TERM_NAMES.items()],
        ("per_usual", "f8", len(USUAL_NAMES)),
        *[(name, "f8") for name in ("per_tick", "per_volume", "credit")],  # these follow from the place terms
    ]
)
Coefficients = Mapping[str, Mapping[str, float]]

# What a scene says, whatever the order. Shifts are ticks from the mid; volatility is a share of the usual.
_READ = ("mid", "spread", "imbalance", "paper_shift", "shift", "flow_pull", "clock", "volatility")
READING = np.dtype([(name, "f8") for name in _READ])

_DIRECTIONS, _ACTIVITIES = len(DIRECTIONS), len(ACTIVITIES)
_WILDEST = 3.0  # of a direction, in its usual sizes: no burst is extrapolated further
_QUIETEST, _BUSIEST = 0.1, 16.0  # of an activity, as a share of its usual level


def pack_terms(coefficients: Coefficients, usual: Mapping[str, float]) -> Records:
    terms = np.zeros(1, TERMS)
    for group, names in TERM_NAMES.items():
        terms[group] = [coefficients.get(group, {}).get(name, 0.0) for name in names]
    terms["per_usual"] = [1 / usual[name] if usual.get(name) else 0.0 for name in USUAL_NAMES]
    set_stretch(terms)
    return terms


def set_stretch(terms: Records) -> None:
    terms["per_tick"], terms["per_volume"] = np.exp(terms["place"][0, -2:])
    # A whole tick of distance always outweighs the pile that it is credited with. Part of a tick need not, and a
    # deeper order would then seem likelier to fill, so the credit falls away quickly as ticks shrink.
    terms["credit"] = np.minimum(terms["per_tick"], 1) ** 8


def coefficients_on_tick(coefficients: Coefficients, ratio: float) -> Coefficients:
    """Rewrite the terms for a tick `ratio` times as large, so that each keeps its effect in price."""
    powers = {
        **{("pull", name): -1.0 for name in DIRECTIONS},
        ("speed", "flow_pull"): 0.5,
        **{("adverse", name): -0.5 for name in ("constant", "not_first", "volume_ahead", "ticks_behind")},
    }
    return {
        group: {name: value * ratio ** powers.get((group, name), 0) for name, value in terms.items()}
        for group, terms in coefficients.items()
    }


@kernel
def read_market(curves: Record, terms: Record, scene: Record, reading: Record) -> None:
    bid, bid_size, ask, ask_size = scene.quote[0], scene.quote[1], scene.quote[2], scene.quote[3]
    reading.mid, reading.spread = (bid + ask) / 2, ask - bid
    reading.imbalance = (bid_size - ask_size) / (bid_size + ask_size)
    reading.paper_shift = shift_at(curves, reading.spread, reading.imbalance)

    flow_pull = 0.0
    for i in range(_DIRECTIONS):
        flow_pull += terms.pull[2 + i] * min(max(scene.sums[i] * terms.per_usual[i], -_WILDEST), _WILDEST)
    reading.flow_pull = flow_pull
    reading.shift = (1 + terms.pull[0]) * reading.paper_shift + terms.pull[1] * reading.imbalance + flow_pull

    volume, changes, travel = _activity(terms, scene, 0), _activity(terms, scene, 1), _activity(terms, scene, 2)
    width = _log2(min(reading.spread / curves.mean_spread, _BUSIEST))
    features = (1.0, volume, changes, travel, _activity(terms, scene, 3), width)
    reading.clock = _dot(terms.clock, features)
    # Prices move with the root of the activity, and so do markouts.
    reading.volatility = math.exp((volume + travel) * (math.log(2) / 4))


@inlined
def ticks_behind(reading: Record, order: Record) -> float:
    """Return the ticks from the best price on the order's side back to the order; negative inside the spread."""
    return float(order.sign * (reading.mid - order.price) - reading.spread / 2)


@inlined
def edge(reading: Record, order: Record) -> float:
    """Return what the order would gain against today's fair value."""
    return float(order.sign * (reading.mid + reading.shift - order.price))


@inlined
def table_place(curves: Record, terms: Record, reading: Record, order: Record, volume: float) -> tuple[float, float]:
    """Return the distance and the queue at which to read the life table, for an order with `volume` ahead in all.

    The table already holds the equilibrium's volume between the best price and the order, so that is taken off.
    """
    shift, behind = order.sign * reading.paper_shift, ticks_behind(reading, order)
    features = (curves.mean_spread, (reading.spread - curves.mean_spread) / 2, shift)
    touch = reading.spread / 2 + shift + _dot(terms.place, features)
    distance, queue = max(touch + terms.per_tick * behind, 0.0), terms.per_volume * volume
    if behind > 0:
        queue -= terms.credit * (depth_within(curves, distance - 1) - depth_within(curves, touch - 1))
    return distance, max(queue, 0.0)


@inlined
def log_speed(curves: Record, terms: Record, reading: Record, order: Record, volume: float, size: float) -> float:
    """Return the log of the clock's speed for the unit `size` into an order that has `volume` ahead in all."""
    trades = (volume + size) * terms.per_usual[-1]
    features = (
        order.sign * reading.imbalance,
        order.sign * reading.flow_pull / math.sqrt(curves.mean_spread),
        octaves_to(trades),
        _not_first(trades),
        _depth_of(curves, reading, order),
        octaves_to(size * terms.per_usual[-1]),
    )
    return float(reading.clock + _dot(terms.speed, features))


@inlined
def added_adverse(curves: Record, terms: Record, reading: Record, order: Record, volume: float, model: float) -> float:
    """Return what is added to the adverse selection, `model`, that the life table gives."""
    unit = math.sqrt(curves.mean_spread)  # markouts grow with the spread, but more slowly
    features = (
        unit,
        model,
        (reading.spread - curves.mean_spread) / 2,
        unit * _not_first(volume * terms.per_usual[-1]),
        unit * octaves_to(volume / curves.best_pile),
        unit * _depth_of(curves, reading, order),
    )
    return float(_dot(terms.adverse, features) * reading.volatility)


@inlined
def _activity(terms: Record, scene: Record, which: int) -> float:
    """Return the log of an activity over its usual level. The part of its window not yet seen counts as usual."""
    i = _DIRECTIONS + which
    if terms.per_usual[i] == 0:  # calibration never saw it
        return 0.0
    share = min(scene.sums[i] * terms.per_usual[i] + scene.sums[i + _ACTIVITIES], _BUSIEST)
    return _log2((share + _QUIETEST) / (1 + _QUIETEST))


@inlined
def _not_first(trades_ahead: float) -> float:
    """Rise from 0 to 1 as soon as a fair part of one market order lies ahead."""
    return trades_ahead / (trades_ahead + 0.25)


@inlined
def _dot(coefficients: Floats, features: tuple[float, ...]) -> float:
    total = 0.0
    for i in range(len(features)):
        total += coefficients[i] * features[i]
    return total


@inlined
def _depth_of(curves: Record, reading: Record, order: Record) -> float:
    behind = ticks_behind(reading, order) / curves.mean_spread
    return octaves_to(behind) if behind > 0 else behind * curves.mean_spread / reading.spread


@inlined
def _log2(value: float) -> float:
    return octaves_to(value - 1)
