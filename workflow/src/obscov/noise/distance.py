"""Errors whose correlation falls with distance as Matérn's does, with a nugget.

The `length` is the distance at which the correlated part has fallen to 1/e, and the `nugget` is the share of the
variance that is not correlated. --structure isotropic fits a `Falloff` to a matrix, and `CurveFit` takes binned pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import scipy
import xarray as xr

from obscov.arrays import Array
from obscov.covariance import matrices
from obscov.covariance.matrices import Z, scale, spacing, variances
from obscov.errors import InputError, Log
from obscov.finding import Finding
from obscov.variables import labelled

# The nugget's range keeps the matrix definite. The roughness is 1 over twice Matérn's order.
NUGGETS, ROUGHNESSES = (1e-3, 1), (0.01, 1)
SHORTEST, LONGEST = 0.25, 3  # of a length, in usual spacings and in the greatest distance
NUDGE = 1e-3  # the step of a finite difference
# A length is reported if the pairs reach this many times as far, and its interval spans less than this factor.
REACH, WIDEST = 1.5, 10
CLEAR = 3  # standard errors, from which on the nearest channels' correlation is no chance
FALLOFF_PRIOR = (0.1, 4, 4)  # weak precisions of the falloff's numbers, which stand for their ranges
MISFIT = 0.1  # the root mean square by which the correlations may miss the curve, beyond chance


def is_settled(length: Sequence[float] | Array, farthest: float) -> bool:
    """Whether pairs up to this distance determine a length, given with its lower and upper limit."""
    value, low, high = length
    return bool(REACH * value <= farthest and high <= WIDEST * low)


def with_limits(name: str, values: Sequence[Any] | Array) -> dict[str, Any]:
    """Name a value and its lower and upper limit as variables of a result."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


@lru_cache(maxsize=8)
def matern_table(order: float) -> tuple[Array, Array]:
    """Points x and the correlation there, for any finite order, scaled to be 1/e at x = 1."""
    x = np.geomspace(1e-3, 40, 3000) * (2 * order) ** 0.5
    values = matrices.matern(x, order)
    e_folding = np.exp(np.interp(1, -np.log(values), np.log(x)))
    return np.append(0, x / e_folding), np.append(1, values)


@dataclass(frozen=True)
class Falloff:
    """The correlations between channels at known distances."""

    apart: Array  # (channel, channel)
    numbers: Array  # the logarithm of the length, the nugget, and the roughness

    @classmethod
    def first_guess(cls, places: Array) -> Self:
        apart = matrices.distances(places)
        if len(places) < 4 or not apart.any():
            raise InputError("--structure isotropic needs at least 4 channels, at different places.")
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
        nudged = [self.at(numbers).matrix for numbers in self.numbers + NUDGE * np.eye(3)]
        return (nudged - self.matrix) / NUDGE

    def fitted(self, C: Array) -> Self:
        """Maximise the likelihood of the sample correlations C, with one free factor on all variances."""

        def cost(numbers: Array) -> tuple[float, Array]:
            tried = self.at(numbers)
            factor = scipy.linalg.cho_factor(tried.matrix)
            precision = scipy.linalg.cho_solve(factor, np.eye(len(C)))
            size = np.vdot(precision, C) / len(C)
            slope = np.tensordot(tried.slopes, precision - precision @ C @ precision / size)
            return np.log(size) + 2 * np.log(np.diag(factor[0])).mean(), slope / len(C)

        starts = [np.clip(self.numbers + np.array([k, 0, 0]), *self.ranges) for k in (0, 1, 2, 3)]
        start = min(starts, key=lambda numbers: cost(numbers)[0])
        best = scipy.optimize.minimize(cost, start, jac=True, bounds=self.ranges.T, options={"maxiter": 60})
        return self.at(best.x)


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


def describe(falloff: Falloff, covariance: Array, log: Log) -> xr.Dataset:
    """The result's length, nugget and smoothness, given the `covariance` of the falloff's numbers."""
    apart, usual = falloff.apart, spacing(falloff.apart)
    i, j = np.unravel_index(np.abs(np.where(apart > 0, apart, np.inf) - usual).argmin(), apart.shape)
    slope = falloff.slopes[:, i, j]
    limits = falloff.numbers + Z * np.sqrt(np.diag(covariance)) * np.c_[[0, -1, 1]]
    length, nugget = np.exp(limits[:, 0]), np.clip(limits[:, 1], 0, 1)
    at_shortest = falloff.numbers[0] < falloff.ranges[0, 0] + 0.01
    if falloff.matrix[i, j] < max(CLEAR * np.sqrt(slope @ covariance @ slope), 0.01):
        log.notes.append("Not even the nearest channels show a correlation, so there is no length.")
        length, nugget = np.full(3, np.nan), np.array([1, np.nan, np.nan])
    elif at_shortest or not is_settled(length, apart.max()):
        log.notes.append(
            f"The channels lie {usual:.3g} to {apart.max():.3g} apart, and that does not settle the length of "
            "their correlation, so it is NaN. R holds the correlations as they were fitted."
        )
        length, nugget = np.full((2, 3), np.nan)
    else:
        log.notes.append(
            f"The correlation falls with distance over a length of {length[0]:.4g} ({length[1]:.4g} to "
            f"{length[2]:.4g}), with a nugget of {nugget[0]:.2f} ({nugget[1]:.2f} to {nugget[2]:.2f})."
        )
    smoothness = {"smoothness": 0.5 / falloff.numbers[2]}
    return labelled(smoothness | with_limits("length", length) | with_limits("nugget", nugget))


def warn_of_misfit(C: Array, fitted: Array, counts: Array, log: Log) -> None:
    """Compare the fitted correlations with the measured ones C, each of which comes from so many values."""
    pairs = np.triu(counts > 8, 1) & ~np.isnan(C)
    misses, chance = (C - fitted)[pairs] ** 2, (1 - fitted[pairs] ** 2) ** 2 / counts[pairs]
    # Where most pairs are far apart, those that are not would otherwise be lost among them.
    beyond = np.mean(misses - 1.5 * chance) * max(1, (len(C) - 1) / 8) if pairs.any() else 0
    if beyond > MISFIT**2 and misses.sum() > (1.5 + 4 * (2 / len(misses)) ** 0.5) * chance.sum():
        log.doubt(
            None,
            "The channels' correlations do not follow their distances, so the isotropic R is wrong beyond its "
            "intervals. Check the coordinates and the order of the channels, or compare --structure full.",
        )


def made_isotropic(finding: Finding, places: Array, counts: Array, log: Log) -> Finding:
    """Keep the variances of a method's free R, and replace its correlations by the falloff that fits them best."""
    D, measured = variances(finding.R), matrices.correlations(finding.R)
    falloff = first = Falloff.first_guess(places)
    unknown = np.isnan(measured)
    for _ in range(3 if unknown.any() else 1):  # an unknown pair takes what the last fit gave it
        falloff = first.fitted(matrices.make_usable(np.where(unknown, falloff.matrix, measured))[0])
    R = scale(falloff.matrix, np.sqrt(D))

    # The standard errors of the method's log variances give its effective sample size.
    errors = np.log(variances(finding.high) / np.maximum(variances(finding.low), 1e-3 * D)) / (2 * Z)
    samples = min(float(np.nan_to_num(np.median(2 / errors**2), nan=np.inf)), np.median(counts))
    slopes = IsotropicSlopes(R, falloff)
    prior = np.diag(np.append(np.full(len(R), 1e-9), FALLOFF_PRIOR))
    covariance = np.linalg.inv(samples * slopes.information(np.linalg.inv(R)) + prior)
    warn_of_misfit(measured, falloff.matrix, np.minimum(counts, samples), log)
    beyond_sampling = R**2 * np.maximum(np.outer(errors, errors) - 2 / samples, 0)
    reach = Z * np.sqrt(slopes.variances(covariance) + beyond_sampling)
    low, high = R - reach, R + reach
    np.fill_diagonal(low, variances(finding.low))
    np.fill_diagonal(high, variances(finding.high))
    # The length and the nugget in space take the place of those in time.
    extras = finding.extras and finding.extras.drop_vars(["length", "nugget"], errors="ignore")
    return replace(finding, R=R, low=low, high=high, extras=extras).adding(
        describe(falloff, covariance[-3:, -3:], log)
    )


class CurveFit:
    """Every shape at every length, fitted to `values` (row, bin) by weighted least squares.

    The first row is the data, and others are resamples. A correlation falls from a height between 0 and 1. A variogram
    rises, from an intercept that is not negative.
    """

    def __init__(
        self, apart: Array, values: Array, weights: Array, lengths: Array, variogram: bool = False
    ) -> None:
        self._tried, self._variogram = lengths, variogram
        values, curves = np.atleast_2d(values), self._curves(apart)
        to_mean = weights / weights.sum() if variogram else np.zeros(len(weights))
        curve_means, value_means = curves @ to_mean, (values @ to_mean)[:, None]
        curves, values = curves - curve_means[:, None], values - value_means
        along, norms = values * weights @ curves.T, np.maximum(curves**2 @ weights, 1e-300)
        self.lengths = np.resize(lengths, len(curves))
        self.heights = np.clip(along / norms, 0, None if variogram else 1)  # (row, curve)
        intercepts = value_means - self.heights * curve_means
        misfits = (values**2 @ weights)[:, None] - self.heights * (2 * along - self.heights * norms)
        misfits += (intercepts < 0) * 1e3 * (1 + misfits.min())
        # Where even the best curve misses by more than the weights allow, they are taken to be too large.
        dispersion = max(1, misfits[0].min() / max(len(apart) - 2 - variogram, 1))
        self.chances = scipy.special.softmax(-misfits / (2 * dispersion), axis=1)  # (row, curve)
        # The first row's mean intercept, its variance between the curves, and the weights on the bins that give it.
        chances, rises = self.chances[0], self.heights[0] > 0
        self.intercept = chances @ intercepts[0]
        self.intercept_variance = chances @ (intercepts[0] - self.intercept) ** 2
        self.to_intercept = to_mean - (chances * rises * curve_means / norms) @ curves * weights

    def _curves(self, apart: Array) -> Array:
        curves = matrices.matern_shapes(apart / self._tried[:, None]).reshape(-1, len(apart))
        return 1 - curves if self._variogram else curves

    def at(self, apart: Array) -> Array:
        """The first row's mean curve at these separations."""
        return self.intercept + (self.chances[0] * self.heights[0]) @ self._curves(apart)
