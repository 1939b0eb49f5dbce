"""The reference price, which is the efficient price rounded up to a tick, and the law of its moves."""

import numpy as np
from numpy.typing import ArrayLike

from lob_equilibrium_plugin.arrays import Floats, kernel
from lob_equilibrium_plugin.model.jumps import JumpLaw
from lob_equilibrium_plugin.model.quadrature import RAY, RAY_WEIGHTS, Complexes


@kernel
def reference_price(bid: float, ask: float, bid_size: float, ask_size: float) -> float:
    """Return the reference price that a book reveals (Section 4.1, Tables 1 and 2)."""
    if (ask - bid) % 2 == 1:
        return (bid + ask) / 2 + 0.5
    return (bid + ask) / 2 + (0.0 if ask_size > bid_size else 1.0)


class MoveLaw:
    """The chances of given moves of the reference price, in whole ticks (Proposition 4.1).

    The moves fix a matrix, so that each trial of a likelihood costs one product with it.
    """

    def __init__(self, moves: ArrayLike) -> None:
        k = np.abs(np.asarray(moves, float))[..., None]
        step = np.expm1(1j * RAY)
        # 4 sin²(z/2) cos(kz), written with only the exponentials that decay along the ray.
        waves = np.where(k == 0, 2 * step, step**2 * np.exp(1j * np.maximum(k - 1, 0) * RAY))
        self._weights = waves * RAY_WEIGHTS / (np.pi * RAY**2)
        self._is_zero = k[..., 0] == 0

    def probabilities(self, jumps: JumpLaw, expected_jumps: float) -> Floats:
        """Return each move's chance over an interval that holds λi Δt = `expected_jumps`."""
        return np.asarray(np.clip(self._is_zero + (self._weights @ _gap(jumps, expected_jumps)).real, 0, 1))


def up_probability(jumps: JumpLaw, expected_jumps: float, offset: ArrayLike) -> Floats:
    """Return P(ΔP > d), the chance that the reference price rises (Section 5.2). For a fall, pass 1 - d."""
    d = np.maximum(offset, 1e-7)[..., None]
    return np.asarray((np.exp(1j * d * RAY) @ (_gap(jumps, expected_jumps) * RAY_WEIGHTS / RAY)).imag / np.pi)


def _gap(jumps: JumpLaw, expected_jumps: float) -> Complexes:
    """Return 1 less the characteristic function of the efficient price's move, along the ray."""
    return np.asarray(-np.expm1(-expected_jumps * jumps.characteristic_gap(RAY)))
