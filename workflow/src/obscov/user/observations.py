"""R from a series of observations."""

import os
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from obscov.errors import InputError
from obscov.files.readers.inputs import read_series
from obscov.files.readers.layout import Layout
from obscov.files.readers.sniff import naming
from obscov.log import Log
from obscov.user import sensors, unmodelled
from obscov.user.checks import usable
from obscov.user.options import MAX_STRIDE, check_structure, whole_number
from obscov.user.result import assemble, check_reconditioning

WITHOUT_MODEL, WITH_MODEL = ("likelihood", "detrend", "lstm"), ("em", "d05", "di01")
MAX_MEMBERS = 10_000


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
    drop_outliers: bool = False,
    times: Any = None,
    max_condition: float | None = None,
    recondition: str = "ridge",
    **layout: Any,
) -> xr.Dataset:
    """Estimate R from a series of observations.

    Parameters
    ----------
    data : path, array, DataFrame or xarray object
        The observations, time by channel. An array may be masked, and NaN marks a gap.
    method : {"likelihood", "detrend", "lstm", "em", "d05", "di01"}, optional
        By default "likelihood", or "em" with a `model`. The last three need a model, and "lstm" a `network`.
    network : path, optional
        A `.keras` file from `train` or from the study.
    model : path or object, optional
        A model file, or any object that has its names.
    structure : {"full", "diagonal"}, optional
        Whether to find covariances, or variances only.
    stride : int, optional
        The model's steps in one time step of the data. By default, 1.
    members : int, optional
        The size of the ensemble. By default, what suits the model.
    localise : float, optional
        The length of the localisation, in the model's coordinates.
    seed : int, optional
        It seeds the ensemble.
    drop_outliers : bool
        Leave out values that are over 7 standard deviations out. By default they are kept, with a warning.
    times : array, optional
        The times of a plain array, if they are uneven.
    max_condition : float, optional
        A bound on the condition number of R.
    recondition : {"ridge", "minimum-eigenvalue"}
        How that bound is reached.
    **layout
        How to read the data: the options of the command, such as `time`, `channels` and `angles`.

    Returns
    -------
    xarray.Dataset
        `R`, `R_low`, `R_high`, `R_raw` and `count` on (channel, channel_2), and the channels' `units` if the data
        state them. With a model there are also `Q`, the `analysis` and the `innovation`.

    Raises
    ------
    obscov.errors.InputError
        For data that cannot be used. Each doubt or repair gives an `obscov.errors.EstimateWarning`.

    Examples
    --------
    >>> steps, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    >>> round(obscov.estimate(steps.cumsum() + 2 * noise).R.item())
    4
    """
    check_reconditioning(max_condition, recondition)
    method = method or ("likelihood" if model is None else "em")
    _check_options(
        method, network, model, structure, stride=stride, members=members, localise=localise, seed=seed
    )
    if drop_outliers and method != "likelihood":
        raise InputError("--drop-outliers goes with --method likelihood.")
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
        elif network is not None:
            series = usable(series, log)
            raw = networked.by_network(series, network, log)
        else:
            series = usable(sensors.readings(sensors.unwrapped(series, form, log), log), log)
            if method == "detrend":
                series, raw = unmodelled.by_detrending(series, log)
            else:
                series, raw = unmodelled.by_likelihood(series, drop_outliers, log)
            sensors.warn_of_rounding(series, raw.R, log)
    result = assemble(
        raw.diagonal() if structure == "diagonal" else raw, series, method, max_condition, recondition, log
    )
    return result.merge(extras, combine_attrs="no_conflicts")
