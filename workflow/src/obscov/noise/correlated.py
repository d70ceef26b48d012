"""--correlated time: what a user is given about errors that persist, whichever method has fitted them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.covariance.memory import LAGS, THINNED, Memory
from obscov.finding import Finding
from obscov.log import Log
from obscov.noise.allan import allan_deviations
from obscov.noise.memory_fit import MemoryFit, fit_memory
from obscov.series import Series, require_values
from obscov.variables import labelled

FEWEST_VALUES, FEWEST_LAGS = 100, 12
MISFIT, UNEXPLAINED = 5, 0.1  # a misfit in standard deviations, and a difference in correlation
MATTERS = 1.15  # the least factor on a variance that is worth a word


def check_length(series: Series) -> None:
    require_values(series, FEWEST_VALUES, "--correlated")


def from_errors(finding: Finding) -> list[MemoryFit]:
    """Fit each channel's memory to errors that a method has found whole."""
    assert finding.errors is not None and finding.used is not None and finding.used.steps is not None
    steps, columns = finding.used.steps, finding.errors.values.T
    return [fit_memory(steps[~np.isnan(column)], column[~np.isnan(column)]) for column in columns]


def lags_shown(memories: Sequence[Memory], times: int) -> int:
    return int(min(FEWEST_LAGS + 5 * max(one.length for one in memories), LAGS, times // 4))


def _band(fit: MemoryFit, lags: int) -> Array:
    """Half the width of each measured correlation's interval, by Bartlett's formula and the hidden part's error."""
    rho = np.pad(fit.memory.correlation, (0, LAGS))
    j, k = np.arange(1, LAGS), np.arange(lags)[:, None]
    variance = ((rho[j + k] + rho[np.abs(j - k)] - 2 * rho[k] * rho[j]) ** 2).sum(axis=1)
    return Z * np.sqrt(
        variance / np.maximum(fit.pairs[:lags], 1) + (fit.hidden * fit.error * (1 - rho[:lags])) ** 2
    )


def describe(series: Series, fits: Sequence[MemoryFit], log: Log) -> xr.Dataset:
    """Write the notes and the warnings, and return the result's further variables. The `series` has its steps."""
    memories = [fit.memory for fit in fits]
    lags = lags_shown(memories, len(series.times))
    measured, fitted = (np.transpose([one.correlation[:lags] for one in each]) for each in (fits, memories))
    band = np.transpose([_band(fit, lags) for fit in fits])
    beyond = np.nan_to_num(np.abs(measured - fitted) - 1.5 * band).max(axis=0)
    misfit, hidden = np.transpose([(fit.misfit, fit.hidden) for fit in fits])
    odd = (beyond > UNEXPLAINED) | ((misfit > MISFIT) & (np.maximum(3 * beyond, hidden) > UNEXPLAINED))
    if odd.any():
        log.warnings.append(
            f"The errors of {series.names(odd)} follow none of the memories that are fitted, or hold some of the "
            "signal. R may lie outside its intervals. Go by the measured correlation, and not by the length."
        )
    white = np.array([memory.nugget == 1 for memory in memories])
    if white.any():
        log.notes.append(f"The errors of {series.names(white)} show no memory.")
    if not white.all():
        log.notes.append(
            "For a filter that takes the errors to be independent, either keep one value in `thinning`, at which "
            f"their correlation is under {THINNED}, or keep all and multiply the variance by `inflation`."
        )
    taus, allan = allan_deviations(series)
    arrays = {
        "correlation": measured,
        "correlation_low": np.maximum(measured - band, -1),
        "correlation_high": np.minimum(measured + band, 1),
        "correlation_fitted": fitted,
        "length": [memory.length for memory in memories],
        "nugget": [memory.nugget for memory in memories],
        "thinning": [memory.thinning for memory in memories],
        "inflation": [memory.inflation for memory in memories],
        "memory": np.where(white, "none", [memory.kind for memory in memories]).astype(object),
        "memory_scale": [memory.scale for memory in memories],
        "allan_deviation": allan,
    }
    axes = {"separation": np.arange(lags), "tau": taus}
    return labelled(arrays, axes, {"correlated": "time", "separation_unit": "time steps"})
