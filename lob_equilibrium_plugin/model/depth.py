"""How depth varies about its mean, and how it goes on past what was seen."""

import numpy as np

from lob_equilibrium_plugin.arrays import Floats
from lob_equilibrium_plugin.model.equilibrium import Equilibrium

SLICES = 20


def depth_scatter(cumulative: Floats) -> Floats:
    """Summarise cumulative depths [book, tick] as [tick, slice]: each twentieth's mean, over the whole mean."""
    ranked = np.sort(cumulative, axis=0).repeat(SLICES, axis=0).reshape(SLICES, len(cumulative), -1)
    return np.asarray((ranked.mean(axis=1) / cumulative.mean(axis=0)).T)


def equilibrium_scatter(book: Equilibrium, ticks: int) -> Floats:
    """In the model, depth varies only with where the efficient price lies within its tick."""
    offsets = (np.arange(10 * SLICES) + 0.5) / (10 * SLICES)
    return depth_scatter(book.depth(book.half_spread + offsets[:, None] + np.arange(ticks)))


def onward_pile(piles: Floats) -> float:
    """Return the volume at each tick past the piles that were seen: the mean of their outer half, never zero."""
    return float(max(piles[len(piles) // 2 :].mean(), 1e-3 * piles[0]))
