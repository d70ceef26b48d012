"""What a user is given and told about errors that persist in time, whichever method has fitted them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtri

from obscov.arrays import BLOCK, Array
from obscov.covariance.memory import LAGS, THINNED, Memory
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.data.steps import shortened
from obscov.errors import InputError
from obscov.log import Log, listed
from obscov.noise.allan import allan_deviation
from obscov.noise.lagged import Fitted, Lagged
from obscov.settings import LEVEL

FEWEST_VALUES, FEWEST_LAGS = 100, 12
MISFIT, UNEXPLAINED = 5, 0.1  # a misfit in standard deviations, and a difference in correlation
Z = ndtri((1 + LEVEL) / 2)
CURVES = {
    "correlation": "correlation of the errors, as measured",
    "correlation_low": f"lower limit of its {LEVEL:.0%} interval",
    "correlation_high": f"upper limit of its {LEVEL:.0%} interval",
    "correlation_fitted": "correlation of the errors, as fitted",
}


def check_length(series: Series) -> None:
    counts = (~np.isnan(series.values)).sum(axis=0)
    if counts.min() < FEWEST_VALUES:
        raise InputError(
            f"too short for --correlated: {listed(series.channels[[counts.argmin()]])} has {counts.min()} values, and "
            f"it takes {FEWEST_VALUES}. Leave out the option, or that channel with --exclude."
        )


def from_errors(finding: Finding) -> list[Fitted]:
    """The memories of errors that a method has found whole."""
    assert finding.errors is not None and finding.used is not None and finding.used.steps is not None
    steps, columns = finding.used.steps, finding.errors.values.T
    return [
        Lagged(steps[seen], column[seen]).fit()
        for column, seen in zip(columns, ~np.isnan(columns), strict=True)
    ]


def lag_zero(errors: Array, fits: Sequence[Fitted]) -> tuple[Array, Array]:
    """The correlations between the errors (time, channel), and how many independent values each is worth."""
    counts, products, squares = np.zeros((3, len(fits), len(fits)))
    for start in range(0, len(errors), BLOCK):
        present, block = (
            ~np.isnan(block := errors[start : start + BLOCK]) * 1.0,
            np.nan_to_num(block).astype(float),
        )
        counts, products, squares = (
            counts + present.T @ present,
            products + block.T @ block,
            squares + (block**2).T @ present,
        )
    shapes = np.array([fit.memory.correlation for fit in fits])
    return products / np.where(counts > 3, np.sqrt(squares * squares.T), np.nan), counts / (
        2 * shapes @ shapes.T - 1
    )


def lags_shown(memories: Sequence[Memory], times: int) -> int:
    return int(min(FEWEST_LAGS + 5 * max(one.length for one in memories), LAGS, times // 4))


def _band(fit: Fitted, lags: int) -> Array:
    """Half the width of each measured correlation's interval, by Bartlett's formula and the doubt of what is hidden."""
    rho = np.pad(fit.memory.correlation, (0, LAGS))
    j, k = np.arange(1, LAGS), np.arange(lags)[:, None]
    variance = ((rho[j + k] + rho[np.abs(j - k)] - 2 * rho[k] * rho[j]) ** 2).sum(axis=1)
    return Z * np.sqrt(
        variance / np.maximum(fit.pairs[:lags], 1) + (fit.hidden * fit.error * (1 - rho[:lags])) ** 2
    )


def _allan(series: Series) -> tuple[Array, Array]:
    """The averaging times, and the deviations (tau, channel). A pause is cut to twice the longest of those times."""
    assert series.steps is not None
    powers = int(np.log2(min(series.steps[-1] + 1, 2 * len(series.steps))))
    steps, longest = shortened(series.steps, 2**powers)
    taus = 2 ** np.arange(max(1, longest.bit_length() - 1))
    found, even = [], np.full(steps[-1] + 1, np.nan)
    for column in series.values.T:
        even[steps] = column
        found.append(allan_deviation(even, taus))
    return taus, np.transpose(found)


def describe(series: Series, fits: Sequence[Fitted], log: Log) -> xr.Dataset:
    """The result's further variables. The `series` has its steps."""
    memories, names = [fit.memory for fit in fits], series.channels
    lags = lags_shown(memories, len(series.times))
    measured, fitted = (np.transpose([one.correlation[:lags] for one in each]) for each in (fits, memories))
    band = np.transpose([_band(fit, lags) for fit in fits])
    beyond = np.nan_to_num(np.abs(measured - fitted) - 1.5 * band).max(axis=0)
    misfit, hidden = np.transpose([(fit.misfit, fit.hidden) for fit in fits])
    if (
        odd := (beyond > UNEXPLAINED) | ((misfit > MISFIT) & (np.maximum(3 * beyond, hidden) > UNEXPLAINED))
    ).any():
        log.warnings.append(
            f"The errors of {listed(names[odd])} follow none of the memories that are fitted, or hold some of the "
            "signal. R may lie outside its intervals. Go by the measured correlation, and not by the length."
        )
    if white := [name for name, one in zip(names, memories, strict=True) if one.nugget == 1]:
        log.notes.append(f"The errors of {listed(white)} show no memory.")
    if len(white) < len(names):
        log.notes.append(
            "For a filter that takes the errors to be independent, either keep one value in `thinning`, at which "
            f"their correlation is under {THINNED}, or keep all and multiply the variance by `inflation`."
        )
    curves = measured, np.maximum(measured - band, -1), np.minimum(measured + band, 1), fitted
    numbers = {
        "length": "time steps in which the correlated part falls to 1/e",
        "nugget": "share of the variance that is not correlated",
        "thinning": f"time steps from which on the correlation is under {THINNED}",
        "inflation": "factor on the variance for a filter that takes the errors to be independent",
    }
    taus, allan = _allan(series)
    variables = {
        **{
            name: (("separation", "channel"), x, {"long_name": text})
            for (name, text), x in zip(CURVES.items(), curves, strict=True)
        },
        **{
            name: ("channel", [getattr(one, name) for one in memories], {"long_name": text})
            for name, text in numbers.items()
        },
        "memory": (
            "channel",
            np.array([one.kind if one.nugget < 1 else "none" for one in memories], object),
            {"long_name": "kind of the fitted memory"},
        ),
        "memory_scale": (
            "channel",
            [one.scale for one in memories],
            {"long_name": "its parameter, in time steps"},
        ),
        "allan_deviation": (
            ("tau", "channel"),
            allan,
            {"long_name": "overlapping Allan deviation of the values"},
        ),
    }
    axes = {
        "separation": (np.arange(lags), "lag in time steps"),
        "tau": (taus, "averaging time in time steps"),
    }
    coordinates = {name: (name, values, {"long_name": text}) for name, (values, text) in axes.items()}
    return xr.Dataset(variables, coordinates, {"correlated": "time", "separation_unit": "time steps"})
