"""Block-bootstrap confidence intervals, because orders that are close in time have correlated outcomes."""

import numpy as np

from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints

_BLOCK_SECONDS, _FEWEST_BLOCKS, _RESAMPLES = 300, 8, 500


FEWEST_TO_JUDGE, _FEWEST_BLOCKS_TO_JUDGE = 30, 5

Interval = tuple[float | None, float | None, float | None]  # an estimate, and the ends of its 95% interval


def blocks_of(ts: Ints, shortest: float = 0.0) -> Ints:
    """`shortest` is in seconds."""
    width = max(min(_BLOCK_SECONDS * SECOND, int(np.ptp(ts)) // _FEWEST_BLOCKS), round(shortest * SECOND), 1)
    return np.unique((ts - ts.min()) // width, return_inverse=True)[1]


def weighted_mean(ts: Ints, values: Floats, weights: Floats | Bools, shortest_block: float = 0.0) -> Interval:
    """Return a weighted mean of the known values, with its interval unless they are too few to give one."""
    counted = np.flatnonzero((weights > 0) & ~np.isnan(values))
    ts, shares = ts[counted], weights[counted].astype(float)
    middle, low, high = block_ratio(ts, values[counted] * shares, shares, shortest_block)
    is_enough = len(np.unique(ts)) >= FEWEST_TO_JUDGE
    is_enough = is_enough and blocks_of(ts, shortest_block).max() >= _FEWEST_BLOCKS_TO_JUDGE - 1
    return (middle, low, high) if is_enough else (middle, None, None)


def block_ratio(ts: Ints, top: Floats, bottom: Floats, shortest_block: float = 0.0) -> Interval:
    """Return a ratio of sums, and its 95% interval from resampling blocks of time."""
    if not bottom.sum() > 0:
        return None, None, None
    blocks = blocks_of(ts, shortest_block)
    tops, bottoms = np.bincount(blocks, top), np.bincount(blocks, bottom)
    draws = np.random.default_rng(0).integers(len(tops), size=(_RESAMPLES, len(tops)))
    low, high = np.quantile(tops[draws].sum(axis=1) / np.maximum(bottoms[draws].sum(axis=1), 1e-12), [0.025, 0.975])
    return float(top.sum() / bottom.sum()), float(low), float(high)
