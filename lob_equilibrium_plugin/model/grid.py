"""Grids that are even within each doubling, on which a value's place is read from its floating-point bits."""

import math
from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.arrays import Floats, inlined

_BITS_OF_ONE = 1023 << 52


class Grid(NamedTuple):
    """Nodes from zero: `density` equal steps up to `scale`, then as many of twice the length, and so on."""

    scale: float
    density: int
    octaves: int

    @classmethod
    def reaching(cls, top: float, scale: float, density: int) -> "Grid":
        # The allowance keeps rounding from adding an octave when the same market comes in other units.
        return cls(scale, density, max(math.ceil(math.log2(1 + top / scale) - 1e-6), 1))

    @property
    def nodes(self) -> Floats:
        octave, step = np.divmod(np.arange(self.density * self.octaves + 1), self.density)
        return np.asarray(self.scale * (2.0**octave * (1 + step / self.density) - 1))


@inlined
def octaves_to(ratio: float) -> float:
    """Return log2(1 + ratio), drawn straight between powers of two: a value's place on a Grid, in octaves."""
    return float(np.float64(1.0 + ratio).view(np.int64) - _BITS_OF_ONE) * 2.0**-52


@inlined
def split(place: float, nodes: int) -> tuple[int, float]:
    """Return the cell that holds a place, and the share of the way across it. Places off the grid take its ends."""
    place = min(max(place, 0.0), nodes - 1.0)
    cell = min(int(place), nodes - 2)
    return cell, place - cell
