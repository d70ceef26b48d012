"""R from a series of observations."""

import os
from typing import Any

import numpy as np
import xarray as xr

from obscov.covariance.confidence import LEVEL
from obscov.covariance.repair import variances
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.estimators.detrend import Detrend, DetrendFinding
from obscov.files.readers.inputs import naming, read_series
from obscov.files.readers.layout import Layout, Log, listed
from obscov.user.checks import pair_counts, usable, warn_of_outliers
from obscov.user.problem import examine
from obscov.user.result import Raw, assemble, check_reconditioning

# Residuals below this share of a channel's range are the arithmetic's own rounding.
ROUNDING = 1e-11
# A network takes steps within this share of each other as even; months differ by a tenth.
EVEN_STEPS = 0.15


def _by_detrending(series: Series, log: Log) -> Raw:
    (y,) = series.fields
    found = examine(Detrend(together=False), series)
    assert isinstance(found, DetrendFinding)
    fit = found.fit
    if (exact := np.sqrt(variances(fit.R)) <= ROUNDING * (np.nanmax(y, axis=0) - np.nanmin(y, axis=0))).any():
        raise InputError(
            f"{listed(series.channels[exact])} is a smooth curve without noise. Leave it out with --exclude."
        )
    terms = " to ".join(f"{count:,}" for count in sorted({fit.terms.min(), fit.terms.max()}))
    log.notes.append(f"Removed the signal as a spline of {terms} terms.")
    warn_of_outliers(series, fit.residuals, log)
    if fit.too_fast.any():
        log.warnings.append(
            f"The signal moves too fast for the sampling in {listed(series.channels[fit.too_fast])}, or the "
            "errors are strongly correlated in time. R is then not identifiable from the series alone, and "
            "may be far outside its intervals. Sample more often, or use `obscov desroziers`."
        )
    if fit.serial.any():
        log.warnings.append(
            f"The errors look correlated in time in {listed(series.channels[fit.serial])}, or part of the "
            "signal is too fast for the sampling. R is then not identifiable from the series alone: errors "
            "that persist are removed with the signal, and fast signal counts as error. Use `obscov "
            "desroziers` if you can."
        )
    return Raw(found.R, found.low, found.high, pair_counts(y))


def _load(path: str | os.PathLike[str]) -> Any:
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"--network: there is no file {path}.")
    try:
        from obscov.estimators.lstm.network import Network
    except ImportError as error:
        raise InputError(
            "--method lstm needs TensorFlow, which comes with the extra 'lstm': pip install 'obscov[lstm]' "
            f"({error})."
        ) from None
    return Network.load(os.fspath(path))


def _window(series: Series, network: Any, log: Log) -> Series:
    """The start of the series, if the network can take it. It was trained on starts only."""
    if len(series.channels) != network.channels:
        raise InputError(
            f"the network takes {network.channels} channels, but there are {len(series.channels)}: "
            f"{listed(series.channels)}. Choose and order them with --channels."
        )
    if len(series.times) < network.window:
        raise InputError(
            f"too short: the network takes {network.window:,} times, but there are {len(series.times):,}."
        )
    if len(series.times) > network.window:
        log.warnings.append(
            f"Only the first {network.window:,} of {len(series.times):,} times fit the network's window."
        )
    series = series.take(slice(network.window))
    if (gaps := np.argwhere(np.isnan(series.fields[0]))).size:
        row, channel = gaps[0]
        raise InputError(
            f"the network takes no gaps, but {listed([series.channels[channel]])} has one at time "
            f"{series.times[row]}. Use --method detrend."
        )
    steps = np.diff(series.clock)
    if (uneven := np.abs(steps / np.median(steps) - 1) > EVEN_STEPS).any():
        raise InputError(
            "the network takes even steps without gaps, but the step after time "
            f"{series.times[uneven.argmax()]} differs. Use --method detrend."
        )
    return series


def _by_network(series: Series, network: Any, log: Log) -> Raw:
    (y,) = series.fields
    log.warnings += [
        f"Outside the network's training, so R may be far off: {how}" for how in network.unfamiliar(y)
    ]
    _, R, repaired = network.estimate(y[None])
    if repaired[0]:
        log.warnings.append("Repair: the network's output was not positive definite, and was made so.")
    log.notes.append("The intervals come from the network's errors on its validation series.")
    blocks = np.eye(network.channels // network.family.size)
    if len(blocks) > 1:
        log.notes.append(f"The network takes the channels as {len(blocks)} independent blocks with one R.")
    R, low, high = (np.kron(blocks, matrix) for matrix in (R[0], *network.interval(R[0], LEVEL)))
    return Raw(R, low, high, pair_counts(y))


def estimate(
    data: Any,
    *,
    method: str = "detrend",
    network: str | os.PathLike[str] | None = None,
    times: Any = None,
    max_condition: float | None = None,
    recondition: str = "ridge",
    **layout: Any,
) -> xr.Dataset:
    """Estimate R from observations, time by channel.

    `data` is a path, a NumPy array (masked or not, with its `times` if they are uneven), a DataFrame or an
    xarray object. `method` is "detrend", or "lstm" with the path of a `network`. `max_condition` bounds the
    condition number, by "ridge" or "minimum-eigenvalue". Further keywords are the fields of `Layout`.

    Returns `R`, `R_low`, `R_high`, `count` and `R_raw` on (channel, channel_2). Raises `InputError` for data
    that cannot be used, and gives an `EstimateWarning` for each doubt or repair.
    """
    check_reconditioning(max_condition, recondition)
    if method not in ("detrend", "lstm"):
        raise InputError(f"--method must be detrend or lstm, not {method!r}.")
    if (method == "lstm") != (network is not None):
        raise InputError("--method lstm and --network FILE go together.")
    if (form := Layout(**layout)).pool:
        raise InputError("--pool is for departures: de-trending needs one observation per time and channel.")
    log = Log()
    trained = None if network is None else _load(network)
    with naming(data):
        series = read_series(data, times, form, log)
        series = usable(series if trained is None else _window(series, trained, log), log)
        raw = _by_detrending(series, log) if trained is None else _by_network(series, trained, log)
    return assemble(raw, series, method, max_condition, recondition, log)
