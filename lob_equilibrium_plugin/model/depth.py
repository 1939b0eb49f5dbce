"""How depth varies about its mean, and what that does to the cost of walking the book."""

import numpy as np

from lob_equilibrium_plugin.arrays import Floats
from lob_equilibrium_plugin.model.equilibrium import Equilibrium

SLICES = 20


def depth_scatter(cumulative: Floats) -> Floats:
    """Summarise samples [book, tick] of cumulative depth as [tick, slice]: each twentieth's mean over the whole mean."""
    ranked = np.sort(cumulative, axis=0).repeat(SLICES, axis=0).reshape(SLICES, len(cumulative), -1)
    return np.asarray((ranked.mean(axis=1) / cumulative.mean(axis=0)).T)


def equilibrium_scatter(book: Equilibrium, ticks: int) -> Floats:
    """In the model, depth varies only with where the efficient price lies within its tick."""
    offsets = (np.arange(10 * SLICES) + 0.5) / (10 * SLICES)
    return depth_scatter(book.depth(book.half_spread + offsets[:, None] + np.arange(ticks)))
