"""Priors for errors of which nothing is known: variances over decades, and correlations of every kind."""

import numpy as np
from pydantic import Field

from obscov.arrays import Array
from obscov.covariance.family import Diagonal, Family, Full
from obscov.covariance.matern import KERNELS, distances
from obscov.covariance.matrices import correlations


class AnyCorrelations(Full):
    """The full family, with every correlation matrix as likely as any other. The paper's prior has no weak ones."""

    def _correlations(self, rng: np.random.Generator) -> Array:
        A = rng.standard_normal((self.p, self.p + 1))
        return correlations(A @ A.T)


class _Wide(Family):
    # They only guide the draws, so a stored family does without them.
    bounds: list[list[float]] = Field(exclude=True)
    """The least and the largest variance of each channel."""

    @property
    def ranges(self) -> Array:
        return np.array(self.bounds)

    def _variances(self, rng: np.random.Generator) -> Array:
        """Draw each variance log-uniformly. The channels lie near each other in their ranges, or anywhere."""
        low, high = self.ranges
        places = rng.random() + np.exp(rng.uniform(-3, 0.5)) * rng.standard_normal(self.p)
        return low * (high / low) ** np.abs((places + 1) % 2 - 1)


class WideDiagonal(Diagonal, _Wide):
    def draw(self, rng: np.random.Generator) -> Array:
        return self._variances(rng)


class WideFull(Full, _Wide):
    coordinates: list[list[float]] = Field(exclude=True)
    """Where the channels are."""
    isotropic: bool = Field(False, exclude=True)
    """Whether the correlations always fall with distance."""

    def _correlations(self, rng: np.random.Generator) -> Array:
        """Draw no correlations, random ones, those of a few common causes, or ones that fall with distance."""
        kind, p = 3 if self.isotropic else rng.integers(4), self.p
        if kind == 0:
            return np.eye(p)
        if kind == 1:
            A = rng.standard_normal((p, round(p * np.exp(rng.uniform(0, 1.5))) + 1))
            return correlations(A @ A.T)
        if kind == 2:
            A = rng.standard_normal((p, rng.integers(1, 4))) + 2 * rng.random()
            shared = correlations(A @ A.T)
        else:
            between = distances(np.array(self.coordinates))
            nearest = np.median(np.where(between > 0, between, between.max() + 1e-30).min(axis=1))
            shared = KERNELS[rng.choice(sorted(KERNELS))](between / (nearest * np.exp(rng.uniform(-1, 1.5))))
        nugget = rng.uniform(0.1, 1) ** 2
        return (1 - nugget) * shared + nugget * np.eye(p)

    def draw(self, rng: np.random.Generator) -> Array:
        return np.concatenate([self._correlations(rng)[np.triu_indices(self.p, 1)], self._variances(rng)])
