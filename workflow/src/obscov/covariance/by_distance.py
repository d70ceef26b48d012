"""A correlation that falls with distance as Matérn's does, with a nugget, and its fit to a matrix of correlations."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy import linalg
from scipy.special import gammaln, kve

from obscov.arrays import Array
from obscov.covariance.kernels import distances
from obscov.errors import InputError

# The nugget's range keeps the matrix definite. The roughness is 1 over twice Matérn's order: 1 is the exponential, a
# third is SOAR, and the least is nearly the Gaussian.
NUGGETS, ROUGHNESSES = (1e-3, 1), (0.01, 1)
SHORTEST, LONGEST = 0.25, 3  # of a length, in usual spacings and in the greatest distance
NUDGE = 1e-3


@lru_cache(maxsize=8)
def _curve(roughness: float) -> tuple[Array, Array]:
    """Distances over the length at which it is 1/e, and the correlation there."""
    order, x = 0.5 / roughness, np.geomspace(1e-3, 40, 3000) / roughness**0.5
    logs = (1 - order) * np.log(2) - gammaln(order) + order * np.log(x) + np.log(kve(order, x)) - x
    return np.append(0, x / np.exp(np.interp(1, -logs, np.log(x)))), np.append(1, np.exp(logs))


def spacing(apart: Array) -> float:
    """The usual distance to the nearest other place."""
    return float(np.median(np.where(apart > 0, apart, np.inf).min(axis=1)))


@dataclass(frozen=True)
class Falloff:
    apart: Array  # (channel, channel)
    numbers: Array  # the logarithm of the length, the nugget, and the roughness

    @classmethod
    def first_guess(cls, places: Array) -> Self:
        if len(places) < 4 or not (apart := distances(places)).any():
            raise InputError(
                "--structure isotropic needs at least 4 channels, which lie at different places."
            )
        return cls(apart, np.array([np.log(1.5 * spacing(apart)), 0.5, 0.5]))

    @property
    def ranges(self) -> Array:
        """([least, most], number)."""
        lengths = np.log([SHORTEST * spacing(self.apart), LONGEST * self.apart.max()])
        return np.transpose([lengths, NUGGETS, ROUGHNESSES])

    def at(self, numbers: Array) -> Self:
        return type(self)(self.apart, numbers)

    @cached_property
    def matrix(self) -> Array:
        length, nugget, roughness = self.numbers
        found = (1 - nugget) * np.interp(self.apart / np.exp(length), *_curve(roughness), right=0)
        np.fill_diagonal(found, 1)
        return found

    @cached_property
    def slopes(self) -> Array:
        """(number, channel, channel)."""
        return np.array(
            [(self.at(self.numbers + nudge).matrix - self.matrix) / NUDGE for nudge in NUDGE * np.eye(3)]
        )

    def fitted(self, C: Array) -> Self:
        """The likeliest for these sample correlations, if every variance has the same likeliest factor."""
        from scipy.optimize import minimize

        def cost(numbers: Array) -> tuple[float, Array]:
            factor = linalg.cho_factor((tried := self.at(numbers)).matrix)
            inverse = linalg.cho_solve(factor, np.eye(len(C)))
            size = np.vdot(inverse, C) / len(C)
            slope = np.tensordot(tried.slopes, inverse - inverse @ C @ inverse / size)
            return np.log(size) + 2 * np.log(np.diag(factor[0])).mean(), slope / len(C)

        starts = [np.clip(self.numbers + np.array([k, 0, 0]), *self.ranges) for k in (0, 1, 2, 3)]
        start = min(starts, key=lambda numbers: cost(numbers)[0])
        return self.at(minimize(cost, start, jac=True, bounds=self.ranges.T, options={"maxiter": 60}).x)


@dataclass(frozen=True)
class Slopes:
    """How R changes with its free numbers: each variance as a share of itself, and then the falloff's."""

    R: Array
    falloff: Falloff

    @cached_property
    def _of_falloff(self) -> Array:
        return self.falloff.slopes * np.sqrt(np.outer(np.diag(self.R), np.diag(self.R)))

    def along(self, gradient: Array) -> Array:
        """From a symmetric gradient in the entries of R."""
        return np.append((gradient * self.R).sum(axis=1), np.tensordot(self._of_falloff, gradient))

    def times(self, u: Array) -> Array:
        """(time, channel, number): each slope times the vectors u (time, channel)."""
        own = self.R * u[:, None, :] + np.eye(len(self.R)) * (u @ self.R)[:, None, :]
        return np.concatenate([own / 2, np.moveaxis(u @ self._of_falloff, 0, 2)], axis=2)

    def information(self, W: Array) -> Array:
        """Fisher's, of one Gaussian vector whose covariance holds R and has the inverse W."""
        WR, WD = W @ self.R, W @ self._of_falloff
        across = np.einsum("ji,kij->ik", WR, WD) / 2
        own = (WR * WR.T + W * (self.R @ WR)) / 4
        return np.block([[own, across], [across.T, np.einsum("aij,bji->ab", WD, WD) / 2]])

    def variances(self, covariance: Array) -> Array:
        """Of the entries of R, from the covariance of the numbers."""
        p, slopes = len(self.R), self._of_falloff
        own, across = covariance[:p, :p], np.einsum("ik,kij->ij", covariance[:p, p:], slopes)
        of_variances = (np.diag(own)[:, None] + np.diag(own) + 2 * own) * self.R**2 / 4
        return (
            of_variances
            + self.R * (across + across.T)
            + (slopes * np.tensordot(covariance[p:, p:], slopes, 1)).sum(0)
        )
