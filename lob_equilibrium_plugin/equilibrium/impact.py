"""Price risk, and the market impact of trading."""

from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.equilibrium.book import Equilibrium
from lob_equilibrium_plugin.equilibrium.numerics import cell_means, tick_mean
from lob_equilibrium_plugin.equilibrium.order_life import OrderFlow

# Y in the square-root law. Published values lie between about 0.5 and 1.
_TYPICAL_CONSTANT, _HIGHEST_CONSTANT = 0.75, 1.0


class ImpactLaw(NamedTuple):
    """The price's move after a volume E, which tends to the square-root law Y σ √(E / V) past a crossover E₀:

    move = Y σ / √V × E / √(E + E₀)

    Below, `unit` is σ / √V; see `law_unit`.
    """

    constant: float
    crossover: float

    @classmethod
    def matching(cls, volumes: Floats, slope: float, unit: float) -> "ImpactLaw":
        """Return the law by which these volumes move the price by `slope` for each unit, on average.

        A weaker response than the typical law's sets the crossover. A stronger one raises Y, within its published
        range.
        """
        implied = slope * volumes.sum() / (unit * np.sqrt(volumes).sum())
        constant = float(np.clip(implied, _TYPICAL_CONSTANT, _HIGHEST_CONSTANT))
        candidates = volumes.mean() * np.geomspace(1e4, 1e-3, 141)
        slopes = [cls(constant, each).move(volumes, unit).sum() / volumes.sum() for each in candidates]
        return cls(constant, float(np.exp(np.interp(slope, slopes, np.log(candidates)))))

    def move(self, volume: Floats, unit: float) -> Floats:
        return np.asarray(self.constant * unit * volume / np.sqrt(volume + self.crossover))


def law_unit(variance: float, seconds: float, volume_rate: float) -> float:
    """Return σ / √V from the price's variance over some seconds. The length of the day cancels out."""
    return float(np.sqrt(variance / seconds / volume_rate))


def price_scatter(book: Equilibrium, horizon: Floats) -> Floats:
    """Return a standard deviation for the price's move. Stable jumps have none, so use the normal law with the same
    mean absolute move, given the number of jumps.
    """
    expected, power = book.jump_rate * horizon, 2 / book.jumps.stability if book.jumps.name == "stable" else 1
    # E[N^power] for Poisson N, between its exact values at the powers 1 and 2.
    moment = expected * (1 + expected) ** (power - 1)
    return np.asarray(2 * book.jumps.mean_excess(0) * np.sqrt(np.pi / 2 * moment))


def stale_share(book: Equilibrium, flow: OrderFlow, seconds: Floats) -> Floats:
    """Return the probability that the book is unchanged after this long. Every event rebuilds it."""
    return np.asarray(np.exp(-(book.jump_rate + flow.rate) * seconds))


def implied_volume_rate(book: Equilibrium, flow: OrderFlow) -> float:
    """Return the volume traded per second: the noise trades, and what each jump sweeps."""
    sizes = np.r_[0, flow.sizes.inverse_survival(np.geomspace(0.5, 1e-9, 200)[1:])]
    noise = 2 * cell_means(flow.sizes.survival, sizes) @ np.diff(sizes)
    distances = book.half_spread + np.r_[0, np.geomspace(1e-3, 1e4, 200)]
    swept = 2 * cell_means(lambda x: book.jumps.survival(x) * book.pile(x), distances) @ np.diff(distances)
    return float(flow.rate * noise + book.jump_rate * swept)


def lasting_impact(book: Equilibrium, volume_rate: float) -> float:
    """Return the permanent impact, in ticks per unit traded.

    In the model, only jumps that reach a quote cause a trade. Market makers cannot see who trades, so they expect each
    unit to move the price by the movement per second of those jumps, divided by the volume per second.
    """
    carried = tick_mean(lambda x: book.jumps.mean_excess(x) + x * book.jumps.survival(x), book.half_spread)
    return 2 * book.jump_rate * carried / volume_rate
