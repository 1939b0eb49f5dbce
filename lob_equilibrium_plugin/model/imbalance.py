"""Where the efficient price lies, given the spread and the imbalance (Section 5.2, for any spread)."""

import numpy as np
from numpy.typing import ArrayLike

from lob_equilibrium_plugin.arrays import Floats
from lob_equilibrium_plugin.model.equilibrium import Equilibrium, spread_distribution
from lob_equilibrium_plugin.model.moves import up_probability

# Signed squares: where both best prices are far from the efficient price, all of the imbalance's range is near zero.
IMBALANCES = np.linspace(-1, 1, 513) * np.abs(np.linspace(-1, 1, 513))


def implied_shifts(book: Equilibrium) -> Floats:
    """Return the efficient price less the mid, at each of IMBALANCES, for an even spread and for an odd one.

    The model has just two spreads, one of each parity. Parity alone places the mid on the tick grid, so any other
    spread is read as the model's own of the same parity, as the paper reads the reference price.
    """
    shifts = np.zeros((2, len(IMBALANCES)))
    for spread, chance in spread_distribution(book.half_spread).items():
        shift = chance / 2 * np.sin(np.linspace(0, np.pi / 2, 513))
        bid, ask = book.depth(spread / 2 + shift), book.depth(spread / 2 - shift)
        imbalance = np.maximum.accumulate((bid - ask) / np.maximum(bid + ask, 1e-300))
        shifts[spread % 2] = np.sign(IMBALANCES) * np.interp(np.abs(IMBALANCES), imbalance, shift)
    return shifts


def implied_shift(book: Equilibrium, spread: ArrayLike, imbalance: ArrayLike) -> Floats:
    """Return the efficient price less the mid. Imbalance is (bid size - ask size) / (bid size + ask size)."""
    even, odd = (np.interp(np.asarray(imbalance), IMBALANCES, shifts) for shifts in implied_shifts(book))
    return np.asarray(np.where(np.asarray(spread) % 2 == 1, odd, even))


def move_probabilities(
    book: Equilibrium, spread: ArrayLike, imbalance: ArrayLike, horizon: float
) -> tuple[Floats, Floats]:
    """Return the chances that the reference price is higher, and lower, after `horizon` seconds."""
    shift = implied_shift(book, spread, imbalance)
    offset = np.where(np.asarray(spread) % 2 == 1, 0.5, shift >= 0) - shift
    expected_jumps = book.jump_rate * horizon
    return up_probability(book.jumps, expected_jumps, offset), up_probability(book.jumps, expected_jumps, 1 - offset)
