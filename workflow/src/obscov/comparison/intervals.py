"""Intervals for the means and the covariances of values that may persist in time."""

import numpy as np
import pandas as pd
from scipy import fft, optimize, special

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval, scale
from obscov.finding import Finding
from obscov.series import pair_counts
from obscov.settings import LEVEL

COSINES = 64  # the slowest ones, which tell how much a mean can stray
# The spectra that are tried: white; and those that halve at some cosine, and fall gently or steeply to a floor.
CORNERS = [(corner, 2) for corner in np.geomspace(0.4, 100, 16)] + [
    (corner, 8) for corner in np.geomspace(4, 64, 7)
]
FALLS = np.array([1 / (1 + (np.arange(1, COSINES + 1) / corner) ** power) for corner, power in CORNERS])
SHAPES = np.vstack([np.ones(COSINES), *(floor + (1 - floor) * FALLS for floor in (0, 0.003, 0.03, 0.2))])
PRIOR = np.log(np.append(3 * len(SHAPES), np.ones(len(SHAPES) - 1)))  # three to one for white
SIDES = np.array([0, -1, 1])  # an estimate and its limits, in margins
FEWEST_DEGREES = 3  # of freedom; the variance of the record itself is known, however long its memory


def margin(values: Array) -> float:
    """Half the width of the interval of the mean of values in the order of time, whatever their memory.

    The slowest cosines are fitted by many spectra, each of which gives the mean Student's distribution. The interval
    is that of their mixture, so a record that is short beside its memory gets a wide one.
    """
    padded = fft.next_fast_len(len(values), real=True) if len(values) > 100 * COSINES else len(values)
    power = fft.dct(values - values.mean(), n=padded)[1 : min(COSINES, len(values) - 1) + 1] ** 2
    if not power.any():
        return 0
    shapes = SHAPES[:, : len(power)]
    levels = (power / shapes).mean(axis=1)
    fits = PRIOR - (len(power) * np.log(levels) + np.log(shapes).sum(axis=1)) / 2
    errors = np.sqrt(levels / 2) / len(values)
    chances, unit = special.softmax(fits), errors[0]

    def excess(width: float) -> float:
        return chances @ special.stdtr(len(power), np.exp(width) * unit / errors) - (1 + LEVEL) / 2

    return float(unit * np.exp(optimize.brentq(excess, -1, 7, xtol=1e-3)))


def mean_with_limits(column: Array) -> Array:
    values = column[~np.isnan(column)]
    return values.mean() + SIDES * margin(values)


def margin_of_product(a: Array, b: Array) -> float:
    """The margin of the mean of a b, where a few values may carry all the weight, and cannot show their scatter."""
    return max(margin(a * b), Z * np.sqrt(np.mean(a**2) * np.mean(b**2) / len(a)))


def covariance(errors: Array) -> Finding:
    """The covariance of errors (time, channel) with gaps. The upper limit has room for a drift that the mean hides."""
    count, degrees, hidden = pair_counts(errors), [], []
    variances = np.nanvar(errors, axis=0, ddof=1)
    for column, variance in zip(errors.T, variances, strict=True):
        values = column[~np.isnan(column)] - np.nanmean(column)
        hidden.append(margin(values) ** 2)
        by_squares = 2 * (Z * variance / max(margin(values**2), 1e-9 * variance)) ** 2
        degrees.append(min(len(values) - 1, by_squares))
    correlation = pd.DataFrame(errors).corr(min_periods=3).to_numpy()
    spread = scale(np.ones_like(correlation), np.sqrt(variances))
    shares = np.array(degrees) / np.diag(count)
    dof = np.maximum(count * np.minimum.outer(shares, shares), FEWEST_DEGREES)
    low, high = product_interval(correlation * spread, spread, dof)
    return Finding(correlation * spread, low, high + np.diag(np.minimum(hidden, 2 * variances)), count=count)
