"""Whether innovations are what a sound model leaves: of mean zero, and unrelated to the past and to the forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from obscov.arrays import Array

LAGS, TESTED_LAGS = 20, 5
SETTLING = 10  # of the first times, in which the filter finds the signal
# The chance that a sound model is blamed, and the least mean or correlation that is worth a warning.
FALSE_ALARM, LEAST = 1e-3, 0.1


@dataclass(frozen=True)
class Whiteness:
    """Each channel's statistics, and whether it fails each test."""

    mean: Array
    autocorrelation: Array  # (lag, channel), from lag 1
    biased: Array
    serial: Array
    dependent: Array  # on the forecast
    pace: float  # how far the innovations go with the forecasts' changes, in standard errors; 0 if within chance


def _correlation(a: Array, b: Array) -> tuple[Array, Array]:
    """The correlation of centred columns over the times that both have, and its standard error under independence."""
    shared = ~np.isnan(a * b)
    a, b = np.where(shared, a, 0), np.where(shared, b, 0)
    size = np.maximum(np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0), 1e-300)
    error = np.maximum(np.linalg.norm(a * b, axis=0) / size, np.maximum(shared.sum(axis=0), 1) ** -0.5)
    return (a * b).sum(axis=0) / size, error


def examine(innovations: Array, forecast: Array, changes: Array) -> Whiteness:
    """Test normalised innovations. `changes` are the forecasts less the analyses before them, normalised likewise.

    All are (time, channel), with NaN in the gaps.
    """
    count = np.maximum((~np.isnan(innovations)).sum(axis=0), 1)
    mean = np.nansum(innovations, axis=0) / count
    centred = innovations - mean
    limit = -ndtri(FALSE_ALARM / (2 * len(mean) * (TESTED_LAGS + 2)))

    def is_clear(value: Array, error: Array) -> Array:
        return np.abs(value) > np.maximum(limit * error, LEAST)

    lags = range(1, min(LAGS, len(centred) // 2) + 1)
    lagged, errors = np.stack([_correlation(centred[lag:], centred[:-lag]) for lag in lags], axis=1)
    biased = is_clear(mean, np.sqrt(np.nansum(centred**2, axis=0)) / count)
    serial = is_clear(lagged, errors)[:TESTED_LAGS].max(axis=0)
    dependent = is_clear(*_correlation(centred, forecast - np.nansum(forecast, axis=0) / count))
    products = np.nansum(centred * changes, axis=1)[min(SETTLING, len(centred) // 10) :]
    pace = products.sum() / (np.linalg.norm(products) + 1e-300)
    is_off_pace = abs(pace) > max(-ndtri(FALSE_ALARM / 2), LEAST / 2 * count.sum() ** 0.5)
    return Whiteness(mean, lagged, biased, serial, dependent, pace if is_off_pace else 0)
