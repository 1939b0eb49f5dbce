"""Laws of Q, the signed size of a noise trade. They are symmetric, so P(Q > 0) is one half."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lob_equilibrium_plugin.compiled import Floats

# Thin-tailed jumps make depth infinite in floating point; this keeps it finite.
_RAREST = 1e-100


@dataclass(frozen=True)
class GaussianNoise:
    sigma: float

    def survival(self, size: ArrayLike) -> Floats:
        """Return P(Q > size), for a size of zero or more."""
        from scipy.special import ndtr

        return np.asarray(ndtr(-np.asarray(size) / self.sigma))

    def inverse_survival(self, chance: ArrayLike) -> Floats:
        """Return the size that Q exceeds with this chance; zero from one half up."""
        return np.asarray(0.0 - self.sigma * self._quantile(np.clip(chance, _RAREST, 0.5)))

    def _quantile(self, chance: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(ndtri(chance))


class BriefGaussianNoise(GaussianNoise):
    """The same law for a few thousand values, which take far less time than importing SciPy does."""

    def _quantile(self, chance: Floats) -> Floats:
        return np.asarray(np.vectorize(NormalDist().inv_cdf, [float])(chance))


@dataclass(frozen=True)
class TabulatedNoise:
    """A density that is constant between `sizes`, with a power-law tail after the last."""

    sizes: tuple[float, ...]  # rising from 0
    survivals: tuple[float, ...]  # P(Q > size), falling from 0.5
    tail_exponent: float

    def survival(self, size: ArrayLike) -> Floats:
        past_table = np.maximum(np.asarray(size) / self.sizes[-1], 1)
        return np.asarray(np.interp(np.asarray(size), self.sizes, self.survivals) * past_table**-self.tail_exponent)

    def inverse_survival(self, chance: ArrayLike) -> Floats:
        chance = np.maximum(chance, _RAREST)
        past_table = np.maximum(self.survivals[-1] / chance, 1) ** (1 / self.tail_exponent)
        return np.asarray(np.interp(chance, self.survivals[::-1], self.sizes[::-1]) * past_table)


NoiseLaw: TypeAlias = GaussianNoise | TabulatedNoise
