"""R from a series of observations."""

import os
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from obscov.covariance.repair import variances
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.estimators.detrend import Detrend, DetrendFinding
from obscov.files.readers.inputs import read_series
from obscov.files.readers.layout import Layout, Log, listed
from obscov.files.readers.sniff import naming
from obscov.user.checks import pair_counts, usable, warn_of_outliers
from obscov.user.options import MAX_STRIDE, check_structure, whole_number
from obscov.user.problem import examine
from obscov.user.result import Raw, assemble, check_reconditioning

WITHOUT_MODEL, WITH_MODEL = ("detrend", "lstm"), ("em", "d05", "di01")
MAX_MEMBERS = 10_000
# Residuals below this share of a channel's range are the arithmetic's own rounding.
ROUNDING = 1e-11


def _by_detrending(series: Series, log: Log) -> Raw:
    y = series.values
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
            "may be far outside its intervals. Sample more often, or use --model or `obscov desroziers`."
        )
    if fit.serial.any():
        log.warnings.append(
            f"The errors look correlated in time in {listed(series.channels[fit.serial])}, or part of the "
            "signal is too fast for the sampling. R is then not identifiable from the series alone: errors "
            "that persist are removed with the signal, and fast signal counts as error. Use `obscov "
            "desroziers` if you can."
        )
    return Raw(found.R, found.low, found.high, pair_counts(y))


def _check_options(method: str, network: Any, model: Any, structure: str | None, **for_model: Any) -> None:
    if method not in (*WITHOUT_MODEL, *WITH_MODEL):
        raise InputError(f"--method must be one of {', '.join(WITHOUT_MODEL + WITH_MODEL)}, not {method!r}.")
    if (method == "lstm") != (network is not None):
        raise InputError("--method lstm and --network FILE go together.")
    if (method in WITH_MODEL) != (model is not None):
        raise InputError(f"--model FILE goes with the methods {', '.join(WITH_MODEL)}, and they need it.")
    check_structure(structure)
    for option, value in for_model.items():
        if value is not None and model is None:
            raise InputError(f"--{option} needs --model.")
    for option, least, most in (("stride", 1, MAX_STRIDE), ("members", 2, MAX_MEMBERS), ("seed", 0, 2**32)):
        if for_model[option] is not None:
            whole_number(for_model[option], option, least, most)
    if (length := for_model["localise"]) is not None and not (
        isinstance(length, Real) and 0 < float(length) < np.inf
    ):
        raise InputError(f"--localise must be a length above 0, not {length!r}.")


def estimate(
    data: Any,
    *,
    method: str | None = None,
    network: str | os.PathLike[str] | None = None,
    model: Any = None,
    structure: str | None = None,
    stride: int | None = None,
    members: int | None = None,
    localise: float | None = None,
    seed: int | None = None,
    times: Any = None,
    max_condition: float | None = None,
    recondition: str = "ridge",
    **layout: Any,
) -> xr.Dataset:
    """Estimate R from observations, time by channel.

    `data` is a path, a NumPy array (masked or not, with its `times` if they are uneven), a DataFrame or an
    xarray object. `method` is "detrend", or "lstm" with the path of a `network`. With a `model`, which is the path
    of a model file or any object with its names, it is "em", "d05" or "di01", and `stride`, `members`, `localise` and
    `seed` apply. `structure` is "full" or "diagonal". `max_condition` bounds the condition number, by "ridge" or
    "minimum-eigenvalue". Further keywords are the fields of `Layout`.

    Returns `R`, `R_low`, `R_high`, `count` and `R_raw` on (channel, channel_2); with a model also `Q`, the `analysis`
    and the `innovation`. Raises `InputError` for data that cannot be used, and gives an `EstimateWarning` for each
    doubt or repair.
    """
    check_reconditioning(max_condition, recondition)
    method = method or ("detrend" if model is None else "em")
    _check_options(
        method, network, model, structure, stride=stride, members=members, localise=localise, seed=seed
    )
    if (form := Layout(**layout)).pool:
        raise InputError("--pool is for departures: a series has one observation per time and channel.")
    log, extras = Log(), xr.Dataset()
    if network is not None:
        from obscov.user import networked

        networked.check_network(network)
    if model is not None:
        from obscov.user import modelled

        model = modelled.checked_model(model)
    with naming(data):
        series = read_series(data, times, form, log)
        if model is not None:
            options = (stride or 1, members and int(members), localise, seed or 0)
            series, raw, extras = modelled.with_model(series, model, method, structure, *options, log)
        else:
            series = usable(series, log)
            raw = (
                _by_detrending(series, log) if network is None else networked.by_network(series, network, log)
            )
    result = assemble(
        raw.diagonal() if structure == "diagonal" else raw, series, method, max_condition, recondition, log
    )
    return result.merge(extras, combine_attrs="no_conflicts")
