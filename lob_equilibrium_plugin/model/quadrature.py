"""Fixed quadrature rules, so that each integral of the paper is one matrix product."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from lob_equilibrium_plugin.arrays import Floats

Complexes: TypeAlias = NDArray[np.complexfloating]

# The paper's Fourier integrals oscillate, have a cusp at zero and decay slowly. Along a ray into the upper half-plane
# the oscillation becomes decay, and in log z the cusp is gone, so the trapezoid rule is good to about 1e-9.
# The angle is half way to π/4, past which the normal law's characteristic function grows.
RAY_STEP = 0.11
RAY: Complexes = np.exp(np.arange(-35.0, 22.0, RAY_STEP) + 1j * np.pi / 8)
RAY_WEIGHTS: Complexes = RAY * RAY_STEP

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def cell_means(function: Callable[[Floats], Floats], edges: Floats) -> Floats:
    """Return the mean of a function over each interval between successive edges."""
    points = edges[:-1, None] + np.diff(edges)[:, None] * (_POINTS + 1) / 2
    return np.asarray(function(points) @ _WEIGHTS / 2)


def tick_mean(function: Callable[[Floats], Floats], start: float) -> float:
    """Return the mean of a function over one tick. The cells crowd toward `start`, where depth takes off."""
    edges = np.r_[0, np.geomspace(1e-7, 0.02, 24)[:-1], np.linspace(0.02, 1, 99)]
    return float(cell_means(function, start + edges) @ np.diff(edges))
