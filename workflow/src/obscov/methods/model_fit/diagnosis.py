"""What a user is told about a fit with a model, and what its result holds besides R."""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.filters.record import whiteness
from obscov.log import Log, listed
from obscov.methods.model_fit.fit import ModelFit
from obscov.methods.model_fit.persistence import has_nulls
from obscov.noise.independence import MATTERS
from obscov.signal.events import OUTLIER_DEVIATIONS

# The filter is said to have lost the signal if it had to find it again this often, per time.
OFTEN = 0.02
# An interval of a variance that is wider than this factor says little.
WIDE = 10
# Scores from which on the errors are said to persist, and may do so if Q leaks this much into the innovations.
PERSISTENT, POSSIBLE, ROOM = 2.3, 1.0, 0.1
ADVICE = "Check its equations, --stride and the order of the channels."
Q_WORDS = {
    "scalar": "one factor on each variable's spread",
    "diagonal": "a variance for each variable",
    "full": "a full matrix",
}


def _persistent(scores: Array) -> Array:
    """The channels whose errors persist, from their scores and last that of all together."""
    own, together = scores[:-1], scores[-1] > PERSISTENT
    return own > (min(1, own.max() - 1e-9) if together else -ndtri(ndtr(-PERSISTENT) / len(own) ** 2))


def _with_both_readings(fit: ModelFit, score: float, series: Series, log: Log) -> Array:
    """R's upper limits, raised where errors that persist may have passed for the model's."""
    wide, names, high = variances(fit.high) > WIDE * variances(fit.low), series.channels, fit.high.copy()
    if fit.errors is None or not (wide.any() or (score > POSSIBLE and fit.errors.leak.max() > ROOM)):
        return high
    try:
        other, upper = fit.if_persistent()
    except InputError:
        return high
    if (more := other > variances(high) / MATTERS).any():
        c = int(np.argmax(more * other / variances(fit.R)))
        np.fill_diagonal(high, np.maximum(variances(high), more * upper))
        (log.warnings if wide[c] else log.notes).append(
            "The observations cannot tell the model's error from errors that persist in time, in "
            f"{listed(names[more])}. In {listed(names[[c]])} the variance is {other[c]:.3g} if they persist, and "
            f"{fit.R[c, c]:.3g} if they are independent, as R takes them to be; the intervals hold both. "
            "--correlated time gives the first reading."
        )
    return high


def _judge(fit: ModelFit, white: whiteness.Whiteness, series: Series, log: Log) -> Array:
    """Warn of a wrong model, or else of errors that persist, and return R's upper limits."""
    names, faults = series.channels, []
    scores = fit.scores() if fit.scores else np.zeros(len(names) + 1)
    persistent = _persistent(scores)
    if white.biased.any():
        size = np.abs(white.mean[white.biased]).max()
        faults.append(
            f"are biased in {listed(names[white.biased])} (by up to {size:.2g} standard deviations)"
        )
    if white.dependent.any():
        faults.append(f"depend on the forecast in {listed(names[white.dependent])}")
    if abs(white.pace) > max(0, scores.max()):
        faults.append(
            f"show that the model moves too {'slowly' if white.pace > 0 else 'fast'}, as with a wrong time step"
        )
    serial = white.serial & ([not has_nulls(one.memory) for one in fit.memories] or True)
    if serial.any() and (faults or not persistent.any()):
        size = np.abs(white.autocorrelation[: whiteness.TESTED_LAGS, serial]).max()
        faults.append(f"are correlated in time in {listed(names[serial])} (up to {size:.2g})")
    if faults:
        log.warnings.append(
            f"The model does not fit these observations, so do not believe R. The innovations (observation minus "
            f"forecast) {', and '.join(faults)}. {ADVICE}"
            + " Errors that persist in time can look the same, and make R too small: for those, give --correlated time."
            * bool((white.serial | persistent).any() and not fit.memories)
        )
    elif persistent.any():
        log.warnings.append(
            f"The errors of {listed(names[persistent])} persist in time, which the innovations show at "
            f"{scores.max():.1f} standard deviations. R takes them to be independent. It is then too small, as Q "
            "takes over what persists, and its intervals are too narrow. Give --correlated time."
        )
    elif fit.scores:
        return _with_both_readings(fit, scores[-1], series, log)
    return fit.high


def _warn_of_losses(fit: ModelFit, series: Series, log: Log) -> None:
    told = f"found a lost signal again {fit.losses} times, and survived members that blew up {fit.blow_ups} times"
    if fit.losses + fit.blow_ups / 3 > max(2, OFTEN * len(fit.analysis)):
        log.warnings.append(
            f"The model cannot follow the observations, so do not believe R: the filter {told}. {ADVICE}"
        )
    else:
        log.notes.append(f"In its last pass the filter {told}.")
    if (wide := variances(fit.high) > WIDE * variances(fit.low)).any():
        log.warnings.append(
            f"The observations hardly tell their own error from the model's in {listed(series.channels[wide])}. "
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
    seen = ("time", "channel")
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
    numbers = np.arange(len(fit.Q))
    return xr.Dataset(
        {name: (dims, values, {"long_name": meaning}) for name, (dims, values, meaning) in variables.items()},
        {
            "time": series.plain_times(),
            "variable": numbers,
            "variable_2": numbers,
            "lag": np.arange(1, len(white.autocorrelation) + 1),
            "pass": np.arange(1, len(fit.variances) + 1),
        },
        {"converged": int(fit.converged), "losses": fit.losses, "blow_ups": fit.blow_ups},
    )


def diagnose(fit: ModelFit, series: Series, stride: int, log: Log) -> tuple[Array, xr.Dataset]:
    """Write the notes and the warnings, and return R's upper limits and the result's further variables."""
    assert series.steps is not None
    log.notes.append(
        f"Ran {fit.filter}, for {len(fit.variances)} passes, with --stride {stride}. "
        f"Q is {Q_WORDS[fit.Q_structure]}, with a mean variance of {variances(fit.Q).mean():.4g}."
    )
    if not fit.converged:
        log.warnings.append(
            f"Did not converge in {len(fit.variances)} passes. --plot shows how far R still moved."
        )
    assert fit.errors is not None and fit.errors.signal is not None
    white = whiteness.examine(fit.innovations, fit.errors.signal, fit.changes)
    high = _judge(fit, white, series, log)
    _warn_of_losses(fit, series, log)
    _warn_of_outliers(fit.innovations[series.steps], series, log)
    return high, _extras(fit, white, series, series.steps)
