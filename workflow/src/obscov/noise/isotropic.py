"""--structure isotropic, whichever method has fitted it: the fit to a free matrix, and what the user is given."""

from dataclasses import replace

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.by_distance import Falloff, Slopes, spacing
from obscov.covariance.repair import correlations, make_usable, scale, variances
from obscov.data.finding import Finding
from obscov.log import Log
from obscov.noise.correlated import Z
from obscov.settings import LEVEL

# The length is given if the nearest channels' correlation is this many standard errors from 0, if the interval spans
# less than this factor, and if the channels reach this many lengths apart.
CLEAR, WIDEST, REACH = 3, 10, 1.5
MISFIT = 0.1  # the root mean square by which the correlations may miss the curve, beyond chance


def covariance_of(information: Array) -> Array:
    """With a weak prior on the falloff's numbers, as their ranges are knowledge too."""
    prior = np.append(np.full(len(information) - 3, 1e-9), [0.1, 4, 4])
    return np.linalg.inv(information + np.diag(prior))


def describe(falloff: Falloff, covariance: Array, log: Log) -> xr.Dataset:
    """From the `covariance` of the falloff's numbers."""
    apart, least = falloff.apart, falloff.ranges[0]
    nearest = np.unravel_index(
        np.abs(np.where(apart > 0, apart, np.inf) - spacing(apart)).argmin(), apart.shape
    )
    slope = falloff.slopes[:, nearest[0], nearest[1]]
    limits = falloff.numbers + Z * np.sqrt(np.diag(covariance)) * np.c_[[0, -1, 1]]
    length, nugget = np.exp(limits[:, 0]), np.clip(limits[:, 1], 0, 1)
    if falloff.matrix[nearest] < max(CLEAR * np.sqrt(slope @ covariance @ slope), 0.01):
        log.notes.append("Not even the nearest channels show a correlation, so there is no length.")
        length, nugget = np.full(3, np.nan), np.array([1, np.nan, np.nan])
    elif (
        REACH * length[0] > apart.max()
        or length[2] > WIDEST * length[1]
        or falloff.numbers[0] < least[0] + 0.01
    ):
        log.warnings.append(
            f"The channels lie {spacing(apart):.3g} to {apart.max():.3g} apart, and that does not settle the length of "
            "their correlation, so it is NaN. R holds the correlations as they were fitted."
        )
        length, nugget = np.full((2, 3), np.nan)
    else:
        log.notes.append(
            f"The correlation falls with distance over a length of {length[0]:.4g} ({length[1]:.4g} to "
            f"{length[2]:.4g}), with a nugget of {nugget[0]:.2f} ({nugget[1]:.2f} to {nugget[2]:.2f})."
        )
    meanings = {
        "length": (length, "distance at which the correlated part has fallen to 1/e"),
        "nugget": (nugget, "share of the variance that is not correlated"),
    }
    variables = {
        "smoothness": ((), 0.5 / falloff.numbers[2], {"long_name": "order of the fitted Matérn correlation"})
    }
    for name, (values, meaning) in meanings.items():
        texts = meaning, *(f"{end} limit of its {LEVEL:.0%} interval" for end in ("lower", "upper"))
        for end, value, text in zip(("", "_low", "_high"), values, texts, strict=True):
            variables[name + end] = (), value, {"long_name": text}
    return xr.Dataset(variables)


def warn_of_misfit(C: Array, fitted: Array, counts: Array, log: Log) -> None:
    """C are measured correlations, each from so many values."""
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
    """A method's free R, with its variances kept and its correlations replaced by those that fit them best."""
    D, first = variances(finding.R), Falloff.first_guess(places)
    measured, falloff = correlations(finding.R), first
    for _ in range(1 + 2 * bool(np.isnan(measured).any())):  # an unknown pair takes what the last fit gave it
        falloff = first.fitted(make_usable(np.where(np.isnan(measured), falloff.matrix, measured))[0])
    # The method's own intervals say how many values of bare errors its estimate is worth.
    widths = np.log(variances(finding.high) / np.maximum(variances(finding.low), 1e-3 * D)) / (2 * Z)
    samples = min(float(np.nan_to_num(np.median(2 / widths**2), nan=np.inf)), np.median(counts))
    slopes = Slopes(R := scale(falloff.matrix, np.sqrt(D)), falloff)
    covariance = covariance_of(samples * slopes.information(np.linalg.inv(R)))
    warn_of_misfit(measured, falloff.matrix, np.minimum(counts, samples), log)
    reach = Z * np.sqrt(
        slopes.variances(covariance) + R**2 * np.maximum(np.outer(widths, widths) - 2 / samples, 0)
    )
    low, high = R - reach, R + reach
    for limit, own in ((low, finding.low), (high, finding.high)):
        np.fill_diagonal(limit, variances(own))
    return replace(finding, R=R, low=low, high=high).adding(describe(falloff, covariance[-3:, -3:], log))
