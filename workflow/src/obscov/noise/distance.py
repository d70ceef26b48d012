"""Errors whose correlation falls with distance as Matérn's does, with a nugget.

The `length` is the distance at which the correlated part has fallen to 1/e, and the `nugget` is the share of the
variance that is not correlated. `Falloff` fits them to a matrix, and `fit_curves` to pairs in bins of distance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from obscov.arrays import Array
from obscov.covariance.matern import distances, matern_shapes, matern_table, spacing
from obscov.covariance.matrices import scale
from obscov.errors import InputError

# The nugget's range keeps the matrix definite. The roughness is 1 over twice Matérn's order.
NUGGETS, ROUGHNESSES = (1e-3, 1), (0.01, 1)
SHORTEST, LONGEST = 0.25, 3  # of a length, in usual spacings and in the greatest distance
NUDGE = 1e-3  # the step of a finite difference
# A length is reported if the pairs reach this many times as far, and its interval spans less than this factor.
REACH, WIDEST = 1.5, 10


def is_settled(length: Sequence[float] | Array, farthest: float) -> bool:
    """Whether pairs up to this distance determine a length, given with its lower and upper limit."""
    value, low, high = length
    return bool(REACH * value <= farthest and high <= WIDEST * low)


def with_limits(name: str, values: Sequence[Any] | Array) -> dict[str, Any]:
    """Name a value and its lower and upper limit as variables of a result."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


@dataclass(frozen=True)
class Falloff:
    """The correlations between channels at known distances."""

    apart: Array  # (channel, channel)
    numbers: Array  # the logarithm of the length, the nugget, and the roughness

    @classmethod
    def first_guess(cls, places: Array) -> Self:
        apart = distances(places) if len(places) >= 4 else np.zeros(1)
        if not apart.any():
            raise InputError(
                "--structure isotropic needs at least 4 channels, which lie at different places."
            )
        return cls(apart, np.array([np.log(1.5 * spacing(apart)), 0.5, 0.5]))

    @property
    def ranges(self) -> Array:
        """The least and the largest value (2, number)."""
        lengths = np.log([SHORTEST * spacing(self.apart), LONGEST * self.apart.max()])
        return np.transpose([lengths, NUGGETS, ROUGHNESSES])

    def at(self, numbers: Array) -> Self:
        return type(self)(self.apart, numbers)

    @cached_property
    def matrix(self) -> Array:
        log_length, nugget, roughness = self.numbers
        C = (1 - nugget) * np.interp(self.apart / np.exp(log_length), *matern_table(0.5 / roughness), right=0)
        np.fill_diagonal(C, 1)
        return C

    @cached_property
    def slopes(self) -> Array:
        """The derivatives of the matrix (number, channel, channel)."""
        return np.array(
            [(self.at(self.numbers + nudge).matrix - self.matrix) / NUDGE for nudge in NUDGE * np.eye(3)]
        )

    def fitted(self, C: Array) -> Self:
        """Maximise the likelihood of the sample correlations C, with one free factor on all variances."""
        from scipy.optimize import minimize

        def cost(numbers: Array) -> tuple[float, Array]:
            tried = self.at(numbers)
            factor = linalg.cho_factor(tried.matrix)
            precision = linalg.cho_solve(factor, np.eye(len(C)))
            size = np.vdot(precision, C) / len(C)
            slope = np.tensordot(tried.slopes, precision - precision @ C @ precision / size)
            return np.log(size) + 2 * np.log(np.diag(factor[0])).mean(), slope / len(C)

        starts = [np.clip(self.numbers + np.array([k, 0, 0]), *self.ranges) for k in (0, 1, 2, 3)]
        start = min(starts, key=lambda numbers: cost(numbers)[0])
        return self.at(minimize(cost, start, jac=True, bounds=self.ranges.T, options={"maxiter": 60}).x)


@dataclass(frozen=True)
class IsotropicSlopes:
    """The derivatives of R by its free numbers: the logarithm of each variance, and then the falloff's."""

    R: Array
    falloff: Falloff

    @cached_property
    def _of_falloff(self) -> Array:
        return scale(self.falloff.slopes, np.sqrt(np.diag(self.R)))

    def along(self, gradient: Array) -> Array:
        """Turn a symmetric gradient in the entries of R into one in the free numbers."""
        return np.append((gradient * self.R).sum(axis=1), np.tensordot(self._of_falloff, gradient))

    def times(self, u: Array) -> Array:
        """Each derivative times the vectors u (time, channel), as (time, channel, number)."""
        own = self.R * u[:, None, :] + np.eye(len(self.R)) * (u @ self.R)[:, None, :]
        return np.concatenate([own / 2, np.moveaxis(u @ self._of_falloff, 0, 2)], axis=2)

    def information(self, W: Array) -> Array:
        """Fisher's information of one Gaussian vector whose covariance holds R and has the inverse W."""
        WR, WD = W @ self.R, W @ self._of_falloff
        across = np.einsum("ji,kij->ik", WR, WD) / 2
        own = (WR * WR.T + W * (self.R @ WR)) / 4
        return np.block([[own, across], [across.T, np.einsum("aij,bji->ab", WD, WD) / 2]])

    def variances(self, covariance: Array) -> Array:
        """The variances of the entries of R, from the covariance of the free numbers."""
        p, slopes = len(self.R), self._of_falloff
        own, across = covariance[:p, :p], np.einsum("ik,kij->ij", covariance[:p, p:], slopes)
        of_variances = (np.diag(own)[:, None] + np.diag(own) + 2 * own) * self.R**2 / 4
        of_falloff = (slopes * np.tensordot(covariance[p:, p:], slopes, 1)).sum(axis=0)
        return of_variances + self.R * (across + across.T) + of_falloff


def _curves(separations: Array, lengths: Array, variogram: bool) -> Array:
    """Every shape at every length (curve, separation)."""
    curves = matern_shapes(separations / lengths[:, None]).reshape(-1, len(separations))
    return 1 - curves if variogram else curves


@dataclass(frozen=True)
class CurveFit:
    """Least-squares fits of many curves to rows of values. The first row is the data, and others are resamples."""

    tried: Array  # the lengths, each of which is tried with every shape
    variogram: bool
    intercepts: Array  # (row, curve)
    heights: Array  # (row, curve)
    chances: Array  # (row, curve), the posterior probabilities
    to_intercept: Array  # (bin), the weights on the first row that give its mean intercept

    @property
    def lengths(self) -> Array:
        """The length of each curve."""
        return np.resize(self.tried, self.chances.shape[1])

    @property
    def intercept_variance(self) -> float:
        """The variance between the curves' intercepts in the first row."""
        chances, intercepts = self.chances[0], self.intercepts[0]
        return float(chances @ (intercepts - chances @ intercepts) ** 2)

    def at(self, separations: Array) -> Array:
        """The first row's mean curve."""
        curves = _curves(separations, self.tried, self.variogram)
        return self.chances[0] @ self.intercepts[0] + (self.chances[0] * self.heights[0]) @ curves


def fit_curves(
    separations: Array, values: Array, weights: Array, lengths: Array, variogram: bool = False
) -> CurveFit:
    """Fit every shape and length to `values` (row, bin) by weighted least squares, and weigh each by its likelihood.

    A correlation falls from a height between 0 and 1. A variogram rises, from an intercept that is not negative.
    """
    values, curves = np.atleast_2d(values), _curves(separations, lengths, variogram)
    to_mean = weights / weights.sum() if variogram else np.zeros(len(weights))
    curve_means, value_means = curves @ to_mean, (values @ to_mean)[:, None]
    curves, values = curves - curve_means[:, None], values - value_means
    along, norms = values * weights @ curves.T, np.maximum(curves**2 @ weights, 1e-300)
    heights = np.clip(along / norms, 0, None if variogram else 1)
    intercepts = value_means - heights * curve_means
    misfits = (values**2 @ weights)[:, None] - heights * (2 * along - heights * norms)
    misfits += (intercepts < 0) * 1e3 * (1 + misfits.min())
    # Where even the best curve misses by more than the weights allow, they are taken to be too large.
    least = misfits.min(axis=1, keepdims=True)
    dispersion = max(1, least[0, 0] / max(len(separations) - 2 - variogram, 1))
    chances = np.exp((least - misfits) / (2 * dispersion))
    chances /= chances.sum(axis=1, keepdims=True)
    to_intercept = to_mean - (chances[0] * (heights[0] > 0) * curve_means / norms) @ curves * weights
    return CurveFit(lengths, variogram, intercepts, heights, chances, to_intercept)
