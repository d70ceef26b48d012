"""--structure isotropic, whichever method has fitted it: the fit to a free matrix, and what the user is given."""

from dataclasses import replace

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matern import spacing
from obscov.covariance.matrices import Z, correlations, make_usable, scale, variances
from obscov.finding import Finding
from obscov.log import Log
from obscov.noise.distance import Falloff, IsotropicSlopes, is_settled, with_limits
from obscov.variables import labelled

CLEAR = 3  # standard errors, from which on the nearest channels' correlation is no chance
FALLOFF_PRIOR = (0.1, 4, 4)  # weak precisions of the falloff's numbers, which stand for their ranges
MISFIT = 0.1  # the root mean square by which the correlations may miss the curve, beyond chance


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
        log.warnings.append(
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
        log.warnings.append(
            "The channels' correlations do not follow their distances, so the isotropic R is wrong beyond its "
            "intervals. Check the coordinates and the order of the channels, or compare --structure full."
        )


def made_isotropic(finding: Finding, places: Array, counts: Array, log: Log) -> Finding:
    """Keep the variances of a method's free R, and replace its correlations by the falloff that fits them best."""
    D, measured = variances(finding.R), correlations(finding.R)
    falloff = first = Falloff.first_guess(places)
    unknown = np.isnan(measured)
    for _ in range(3 if unknown.any() else 1):  # an unknown pair takes what the last fit gave it
        falloff = first.fitted(make_usable(np.where(unknown, falloff.matrix, measured))[0])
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
    return replace(finding, R=R, low=low, high=high).adding(describe(falloff, covariance[-3:, -3:], log))
