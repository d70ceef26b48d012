"""What a user is told about a fit with a model, and what its result holds besides R."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.data.records import Series
from obscov.enkf.record import whiteness
from obscov.estimators.adaptive.fit import ModelFit
from obscov.log import Log, listed
from obscov.signal.events import OUTLIER_DEVIATIONS

# The filter is said to have lost the signal if it had to find it again this often, per time.
OFTEN = 0.02
# An interval of a variance that is wider than this factor says little.
WIDE = 10
Q_WORDS = {
    "scalar": "one factor on each variable's spread",
    "diagonal": "a variance for each variable",
    "full": "a full matrix",
}


def _warn_of_misfit(fit: ModelFit, white: whiteness.Whiteness, series: Series, log: Log) -> None:
    channels, faults = series.channels, []
    if white.biased.any():
        size = np.abs(white.mean[white.biased]).max()
        faults.append(
            f"are biased in {listed(channels[white.biased])} (by up to {size:.2g} standard deviations)"
        )
    if white.serial.any():
        size = np.abs(white.autocorrelation[: whiteness.TESTED_LAGS, white.serial]).max()
        faults.append(f"are correlated in time in {listed(channels[white.serial])} (up to {size:.2g})")
    if white.dependent.any():
        faults.append(f"depend on the forecast in {listed(channels[white.dependent])}")
    advice = "Check its equations, --stride and the order of the channels."
    if faults:
        log.warnings.append(
            f"The model does not fit these observations, so do not believe R. The innovations (observation minus "
            f"forecast) {', and '.join(faults)}. {advice} Errors that persist in time look the same."
        )
    told = f"found a lost signal again {fit.losses} times, and survived members that blew up {fit.blow_ups} times"
    if fit.losses + fit.blow_ups / 3 > max(2, OFTEN * len(fit.analysis)):
        log.warnings.append(
            f"The model cannot follow the observations, so do not believe R: the filter {told}. {advice}"
        )
    else:
        log.notes.append(f"In its last pass the filter {told}.")
    if (wide := variances(fit.high) > WIDE * variances(fit.low)).any():
        log.warnings.append(
            f"The observations hardly tell their own error from the model's in {listed(channels[wide])}. "
            "Go by the intervals, and not by R."
        )


def _warn_of_outliers(innovations: Array, series: Series, log: Log) -> None:
    sizes = np.nan_to_num(np.abs(innovations))
    if sizes.max() > OUTLIER_DEVIATIONS:
        row, channel = np.unravel_index(sizes.argmax(), sizes.shape)
        log.warnings.append(
            f"Gross outliers, or jumps that the model lacks. The worst is {series.values[row, channel]:g} in "
            f"{listed([series.channels[channel]])} at time {series.times[row]}, {sizes.max():.0f} standard deviations "
            "from the forecast. They were kept and inflate R: blank them if they are faults."
        )


def _extras(fit: ModelFit, white: whiteness.Whiteness, series: Series, rows: Array) -> xr.Dataset:
    seen, times = ("time", "channel"), series.times
    variables = {
        "Q": (
            ("variable", "variable_2"),
            fit.Q,
            "covariance of the model's error over one time step of the file",
        ),
        "analysis": (("time", "variable"), fit.analysis[rows], "the filter's estimate of the state"),
        "observation": (seen, series.values, "observation"),
        "analysed": (seen, fit.analysed[rows], "the analysis, as observed"),
        "innovation": (
            seen,
            fit.innovations[rows],
            "observation minus forecast, over its expected deviation",
        ),
        "autocorrelation": (("lag", "channel"), white.autocorrelation, "autocorrelation of the innovations"),
        "variance_by_pass": (
            ("pass", "channel"),
            fit.variances,
            "diagonal of R in each pass of the filter",
        ),
        "log_likelihood": (
            ("pass",),
            fit.log_likelihoods,
            "log-likelihood of each pass through the whole series",
        ),
    }
    if isinstance(times, pd.DatetimeIndex) and times.tz:
        times = times.tz_convert(None)
    numbers = np.arange(len(fit.Q))
    return xr.Dataset(
        {name: (dims, values, {"long_name": meaning}) for name, (dims, values, meaning) in variables.items()},
        {
            "time": times.to_numpy(),
            "variable": numbers,
            "variable_2": numbers,
            "lag": np.arange(1, len(white.autocorrelation) + 1),
            "pass": np.arange(1, len(fit.variances) + 1),
        },
        {"converged": int(fit.converged), "losses": fit.losses, "blow_ups": fit.blow_ups},
    )


def diagnose(fit: ModelFit, series: Series, stride: int, log: Log) -> xr.Dataset:
    """Write the notes and the warnings, and return the result's further variables."""
    assert series.steps is not None
    log.notes.append(
        f"Ran {fit.filter}, for {len(fit.variances)} passes, with --stride {stride}. "
        f"Q is {Q_WORDS[fit.Q_structure]}, with a mean variance of {variances(fit.Q).mean():.4g}."
    )
    if not fit.converged:
        log.warnings.append(
            f"Did not converge in {len(fit.variances)} passes. --plot shows how far R still moved."
        )
    white = whiteness.examine(fit.innovations, fit.forecast)
    _warn_of_misfit(fit, white, series, log)
    _warn_of_outliers(fit.innovations[series.steps], series, log)
    return _extras(fit, white, series, series.steps)
