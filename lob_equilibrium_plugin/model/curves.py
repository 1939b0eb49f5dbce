"""The equilibrium's functions of one variable, tabulated for compiled code."""

import math

import numpy as np

from lob_equilibrium_plugin.arrays import Floats, Record, Records, inlined
from lob_equilibrium_plugin.model.equilibrium import Equilibrium, conditional_gain, mean_spread
from lob_equilibrium_plugin.model.grid import Grid, octaves_to, split
from lob_equilibrium_plugin.model.imbalance import IMBALANCES, implied_shifts

_DENSITY, _OCTAVES = 96, 26
_NODES = Grid(1, _DENSITY, _OCTAVES).nodes
_FUNCTIONS = ("sweep_rate", "loss_rate", "depth", "noise_fill_rate")

CURVES = np.dtype(
    [
        ("half_spread", "f8"),
        ("mean_spread", "f8"),
        ("best_pile", "f8"),
        ("shifts", "f8", (2, len(IMBALANCES))),
        *[(name, "f8", len(_NODES) + 1) for name in _FUNCTIONS],  # one over the grid's scale, then the values
    ]
)


def tabulate(book: Equilibrium) -> Records:
    curves, pile = np.zeros(1, CURVES), float(book.mean_piles(1)[0])
    curves["half_spread"], curves["mean_spread"] = book.half_spread, mean_spread(book.half_spread)
    curves["best_pile"], curves["shifts"] = pile, implied_shifts(book)
    jump, past, volume = book.jumps.scale / 4, 1e-3, pile / 1000
    curves["sweep_rate"] = np.r_[1 / jump, book.jump_rate * book.jumps.survival(jump * _NODES)]
    curves["loss_rate"] = np.r_[1 / jump, book.jump_rate * book.jumps.mean_excess(jump * _NODES)]
    curves["depth"] = np.r_[1 / past, book.depth(book.half_spread + past * _NODES)]
    curves["noise_fill_rate"] = np.r_[1 / volume, book.noise_rate * book.noise.survival(volume * _NODES)]
    return curves


@inlined
def depth_within(curves: Record, distance: float) -> float:
    """Return L(x)."""
    return _read(curves.depth, distance - curves.half_spread) if distance > curves.half_spread else 0.0


@inlined
def gain_at(curves: Record, distance: float, ahead: float) -> float:
    """Return G(x, q)."""
    x = max(distance, 0.0)
    rates = _read(curves.sweep_rate, x), _read(curves.loss_rate, x), _read(curves.noise_fill_rate, ahead)
    return conditional_gain(x, *rates) + (distance - x)


@inlined
def shift_at(curves: Record, spread: float, imbalance: float) -> float:
    """Return the efficient price less the mid."""
    shifts = curves.shifts[int(spread) & 1]
    cell, share = split((math.copysign(math.sqrt(abs(imbalance)), imbalance) + 1) / 2 * (len(shifts) - 1), len(shifts))
    return float((1 - share) * shifts[cell] + share * shifts[cell + 1])


@inlined
def _read(curve: Floats, value: float) -> float:
    cell, share = split(octaves_to(value * curve[0]) * _DENSITY, len(curve) - 1)
    return float((1 - share) * curve[cell + 1] + share * curve[cell + 2])
