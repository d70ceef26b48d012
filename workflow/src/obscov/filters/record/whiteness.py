"""Whether innovations are what a sound model leaves: of mean zero, and unrelated to the past and to the forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from obscov.arrays import Array

LAGS = 20
TESTED_LAGS = 5
SETTLING = 10  # of the first times, in which the filter finds the signal
# The chance that a sound model is blamed, and the least mean or correlation that is worth a warning.
FALSE_ALARM, LEAST = 1e-3, 0.1


@dataclass(frozen=True)
class Whiteness:
    """For each channel."""

    mean: Array
    autocorrelation: Array  # (lag, channel), from lag 1
    dependence: Array  # the correlation with the forecast
    biased: Array
    serial: Array
    dependent: Array
    pace: float  # how far the innovations go with the forecasts' changes, in standard errors; 0 if within chance


def _correlation(a: Array, b: Array) -> tuple[Array, Array]:
    """Of centred columns, over the times that both have; and its standard error under independence."""
    products = np.nan_to_num(a * b)
    shared = ~np.isnan(a * b)
    size = np.sqrt(
        np.sum(np.nan_to_num(a) ** 2 * shared, axis=0) * np.sum(np.nan_to_num(b) ** 2 * shared, axis=0)
    )
    size = np.maximum(size, 1e-300)
    error = np.maximum(np.sqrt((products**2).sum(axis=0)) / size, np.maximum(shared.sum(axis=0), 1) ** -0.5)
    return products.sum(axis=0) / size, error


def examine(innovations: Array, forecast: Array, changes: Array) -> Whiteness:
    """All are (time, channel) with NaN in the gaps. The innovations and the forecasts' changes are normalised."""
    count = np.maximum((~np.isnan(innovations)).sum(axis=0), 1)
    mean = np.nansum(innovations, axis=0) / count
    centred, expected = innovations - mean, forecast - np.nansum(forecast, axis=0) / count
    limit = -ndtri(FALSE_ALARM / (2 * len(mean) * (TESTED_LAGS + 2)))

    def clear(value: Array, error: Array) -> Array:
        return np.abs(value) > np.maximum(limit * error, LEAST)

    lags = range(1, min(LAGS, len(centred) // 2) + 1)
    lagged, errors = map(np.array, zip(*(_correlation(centred[k:], centred[:-k]) for k in lags), strict=True))
    dependence = _correlation(centred, expected)
    biased = clear(mean, np.sqrt(np.nansum(centred**2, axis=0)) / count)
    serial = clear(lagged[:TESTED_LAGS], errors[:TESTED_LAGS]).sum(axis=0) > 0
    products, settled = np.nansum(centred * changes, axis=1), min(SETTLING, len(centred) // 10)
    pace = products[settled:].sum() / (np.linalg.norm(products[settled:]) + 1e-300)
    off = abs(pace) > max(-ndtri(FALSE_ALARM / 2), LEAST / 2 * count.sum() ** 0.5)
    return Whiteness(mean, lagged, dependence[0], biased, serial, clear(*dependence), pace * off)
