"""Gross outliers: a scale of the errors that they do not move, and the one check and warning."""

from typing import NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.log import Log
from obscov.series import Series

OUTLIER_DEVIATIONS = 7  # Gaussian errors pass so many standard deviations once in 10^11 values
QUARTILE = 1.1503  # three quarters of Gaussian errors lie within this many standard deviations
SAMPLE = 5000  # values, which are enough for a scale
# A stretch of so many values is loud if its usual error is this many times that of the median stretch.
STRETCH, LOUD = 32, 2.5
OUTERMOST, INNER = 3, 9  # so many values at either end are compared with so many after them
KEPT = "They were kept and inflate R: blank them if they are faults."


class Outlier(NamedTuple):
    size: float  # in standard deviations
    row: int


def robust_deviation(errors: Array) -> float:
    """The standard deviation of Gaussian errors, from the upper quartile of their sizes."""
    return float(np.quantile(np.abs(errors[:: 1 + len(errors) // SAMPLE]), 0.75) / QUARTILE)


def _stretch_sizes(values: Array) -> Array:
    """The median third difference in each stretch, which outliers and a smooth signal do not move."""
    bends = np.abs(np.diff(values, 3))
    return np.sort(bends[: len(bends) // STRETCH * STRETCH].reshape(-1, STRETCH))[:, STRETCH // 2]


def size_range(values: Array) -> float:
    """The errors' size in the loud stretches over that in the quiet ones. It is about 2 for constant errors."""
    sizes = _stretch_sizes(values[~np.isnan(values)])
    quiet, loud = np.quantile(sizes[sizes > 0], [0.2, 0.98]) if sizes.any() else (1, 1)
    return float(loud / quiet)


def loudness(values: Array) -> Array:
    """The factor by which the errors around each value are larger than usual, or 1 if not by much.

    What is ordinary in a loud stretch is no outlier and no jump.
    """
    sizes = _stretch_sizes(values)
    if len(sizes) < 3:
        return np.ones(len(values))
    factors = np.pad(sizes / (np.median(sizes) or np.inf), 1)
    factors = np.max([factors[:-2], factors[1:-1], factors[2:]], axis=0)
    return np.repeat(np.pad(np.where(factors > LOUD, factors, 1), (0, 2), "edge"), STRETCH)[: len(values)]


def _standardised(values: Array, errors: Array) -> Array:
    """The number of standard deviations by which each of one channel's values is out."""
    sizes = np.abs(errors) / (robust_deviation(errors) or np.inf) / loudness(errors)
    if len(values) <= 2 * (OUTERMOST + INNER):
        return sizes
    # A spline bends to an outlier at either end, so the outermost values are also compared with the next ones.
    for end, end_sizes in ((values, sizes), (values[::-1], sizes[::-1])):
        inner = end[OUTERMOST : OUTERMOST + INNER]
        distances = np.abs(end[:OUTERMOST] - np.median(inner))
        far = np.flatnonzero(distances > OUTLIER_DEVIATIONS * (np.ptp(inner) or np.inf))
        end_sizes[far] = np.maximum(end_sizes[far], distances[far] / inner.std())
    return sizes


def outlier_warning(series: Series, worst: dict[int, Outlier], advice: str) -> str:
    """The warning, given the `worst` outlier of each channel that has any."""
    channel = max(worst, key=lambda c: worst[c].size)
    size, row = worst[channel]
    return (
        f"Gross outliers in {series.names(list(worst))}. The worst is {series.values[row, channel]:g} in "
        f"{series.names(channel)} at time {series.times[row]}, {size:.0f} standard deviations out. {advice}"
    )


def report_outliers(series: Series, sizes: Array, log: Log, advice: str = KEPT) -> None:
    """Warn if any of the `sizes` (time, channel), in standard deviations and with NaN in the gaps, is too large."""
    hit = np.flatnonzero((sizes > OUTLIER_DEVIATIONS).any(axis=0)).tolist()
    worst = {c: Outlier(np.nanmax(sizes[:, c]), int(np.nanargmax(sizes[:, c]))) for c in hit}
    if worst:
        log.warnings.append(outlier_warning(series, worst, advice))


def warn_of_outliers(series: Series, errors: Array, log: Log) -> None:
    """Check `errors` (time, channel), which are the values less their signal or bias, on any scale."""
    sizes = np.zeros(errors.shape, np.float32, order="F")
    for c in np.flatnonzero(series.counts).tolist():
        rows = series.rows_of(c)
        sizes[rows, c] = _standardised(series.values[rows, c], errors[rows, c]).clip(max=1e30)
    report_outliers(series, sizes, log)
