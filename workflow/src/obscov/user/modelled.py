"""R from a series and the user's forecast model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.data.records import Series
from obscov.enkf.record import whiteness
from obscov.errors import InputError
from obscov.estimators.adaptive.fit import MOST_FULL, ModelFinding
from obscov.estimators.d05 import D05
from obscov.estimators.di01 import DI01
from obscov.estimators.em import EM
from obscov.log import Log, listed
from obscov.systems.model_checks import check
from obscov.systems.model_file import Model, load
from obscov.systems.python_file import Loaded
from obscov.user.checks import OUTLIER_DEVIATIONS, pair_counts, usable
from obscov.user.problem import examine
from obscov.user.result import Raw

METHODS = {"em": EM, "d05": D05, "di01": DI01}
MAX_VARIABLES, MAX_TIMES = 5_000, 1_000_000
# A time may lie this share of a step beside its place; months differ by a tenth.
OFF_STEP = 0.15
# The filter is said to have lost the signal if it had to find it again this often, per time.
OFTEN = 0.02
# An interval of a variance that is wider than this factor says little.
WIDE = 10
Q_WORDS = {
    "scalar": "one factor on each variable's spread",
    "diagonal": "a variance for each variable",
    "full": "a full matrix",
}


def checked_model(source: Any) -> Model:
    model = load(source)
    if (size := len(model.initial_state)) > MAX_VARIABLES:
        raise InputError(f"{model.label}: has {size:,} variables, but the limit is {MAX_VARIABLES:,}.")
    check(model)
    return model


def time_steps(series: Series) -> Array:
    """The number of each row's time step. The step is the shortest pause between rows, or an exact part of it."""
    pauses = np.diff(series.clock)
    shortest = np.median(pauses[pauses < 1.5 * pauses.min()])
    for parts in range(1, 7):
        counts = pauses * parts / shortest
        # Months of 30.4 days drift against any one month's length.
        off = np.abs(counts - counts.round()) > (
            OFF_STEP + 0.02 * (counts > 4) * counts if parts == 1 else 1e-6
        )
        if not off.any():
            if parts == 1:
                short = counts < 4.5
                counts = pauses * counts[short].round().sum() / pauses[short].sum()
            steps = np.concatenate([[0], np.cumsum(counts.round())])
            if steps[-1] > MAX_TIMES:
                raise InputError(
                    f"the times span {steps[-1]:,.0f} of their shortest step, but the limit is {MAX_TIMES:,}."
                )
            return steps.astype(int)
    row = int((np.abs(pauses / shortest - (pauses / shortest).round()) > OFF_STEP).argmax())
    raise InputError(
        f"a model needs times that are whole steps apart, but the pause after time {series.times[row]} is "
        f"{pauses[row] / shortest:.3g} times the shortest. Round the times to the model's step."
    )


def _blame(found: ModelFinding, white: whiteness.Whiteness, series: Series, log: Log) -> None:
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
    told = f"found a lost signal again {found.losses} times, and survived members that blew up {found.blow_ups} times"
    if found.losses + found.blow_ups / 3 > max(2, OFTEN * len(found.analysis)):
        log.warnings.append(
            f"The model cannot follow the observations, so do not believe R: the filter {told}. {advice}"
        )
    else:
        log.notes.append(f"In its last pass the filter {told}.")
    if (wide := variances(found.high) > WIDE * variances(found.low)).any():
        log.warnings.append(
            f"The observations hardly tell their own error from the model's in {listed(channels[wide])}. "
            "Go by the intervals, and not by R."
        )


def _outliers(innovations: Array, series: Series, log: Log) -> None:
    sizes = np.nan_to_num(np.abs(innovations))
    if sizes.max() > OUTLIER_DEVIATIONS:
        row, channel = np.unravel_index(sizes.argmax(), sizes.shape)
        log.warnings.append(
            f"Gross outliers, or jumps that the model lacks. The worst is {series.values[row, channel]:g} in "
            f"{listed([series.channels[channel]])} at time {series.times[row]}, {sizes.max():.0f} standard deviations "
            "from the forecast. They were kept and inflate R: blank them if they are faults."
        )


def _extras(found: ModelFinding, white: whiteness.Whiteness, series: Series, rows: Array) -> xr.Dataset:
    seen, times = ("time", "channel"), series.times
    variables = {
        "Q": (
            ("variable", "variable_2"),
            found.Q,
            "covariance of the model's error over one time step of the file",
        ),
        "analysis": (("time", "variable"), found.analysis[rows], "the filter's estimate of the state"),
        "observation": (seen, series.values, "observation"),
        "analysed": (seen, found.analysed[rows], "the analysis, as observed"),
        "innovation": (
            seen,
            found.innovations[rows],
            "observation minus forecast, over its expected deviation",
        ),
        "autocorrelation": (("lag", "channel"), white.autocorrelation, "autocorrelation of the innovations"),
        "variance_by_pass": (
            ("pass", "channel"),
            found.variances,
            "diagonal of R in each pass of the filter",
        ),
        "log_likelihood": (
            ("pass",),
            found.log_likelihoods,
            "log-likelihood of each pass through the whole series",
        ),
    }
    if isinstance(times, pd.DatetimeIndex) and times.tz:
        times = times.tz_convert(None)
    numbers = np.arange(len(found.Q))
    return xr.Dataset(
        {name: (dims, values, {"long_name": meaning}) for name, (dims, values, meaning) in variables.items()},
        {
            "time": times.to_numpy(),
            "variable": numbers,
            "variable_2": numbers,
            "lag": np.arange(1, len(white.autocorrelation) + 1),
            "pass": np.arange(1, len(found.variances) + 1),
        },
        {"converged": int(found.converged), "losses": found.losses, "blow_ups": found.blow_ups},
    )


def with_model(
    whole: Series,
    model: Model,
    method: str,
    structure: str | None,
    stride: int,
    members: int | None,
    localise: float | None,
    seed: int,
    log: Log,
) -> tuple[Series, Raw, xr.Dataset]:
    """The part of the series that was used, the estimate, and what else the result holds."""
    if len(whole.channels) != model.channels:
        raise InputError(
            f"has {len(whole.channels)} channels ({listed(whole.channels)}), but {model.label} observes "
            f"{model.channels}. Choose and order them with --channels."
        )
    series = usable(whole, log)
    rows = time_steps(whole)[whole.times.get_indexer(series.times)]
    if len(series.channels) < model.channels:
        model = model.only(whole.channels.get_indexer(series.channels))
    if model.channels > MOST_FULL and structure != "diagonal":
        if structure:
            raise InputError(
                f"--structure full takes up to {MOST_FULL} channels, not {model.channels}. Use diagonal."
            )
        structure = "diagonal"
        log.notes.append(f"With more than {MOST_FULL} channels, only variances are estimated.")
    y = np.full((rows[-1] + 1, model.channels), np.nan)
    y[rows] = series.values
    even = Series(pd.RangeIndex(len(y)), series.channels, y)
    estimator = METHODS[method](adaptive=True, members=members, localise=localise)
    found = examine(estimator, even, structure or "full", Loaded(model=model, stride=stride), seed=seed)
    assert isinstance(found, ModelFinding)

    log.notes.append(
        f"Ran {found.filter}, for {len(found.variances)} passes, with --stride {stride}. "
        f"Q is {Q_WORDS[found.Q_structure]}, with a mean variance of {variances(found.Q).mean():.4g}."
    )
    if method == "di01":
        log.notes.append("DI01 tunes a factor for each channel, and finds no correlations.")
    if not found.converged:
        log.warnings.append(
            f"Did not converge in {len(found.variances)} passes. --plot shows how far R still moved."
        )
    white = whiteness.examine(found.innovations, found.forecast)
    _blame(found, white, series, log)
    _outliers(found.innovations[rows], series, log)
    count = pair_counts(y)
    R = np.where((count > 0) | (found.R == 0), found.R, np.nan)
    return series, Raw(R, found.low, found.high, count), _extras(found, white, series, rows)
