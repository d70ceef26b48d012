"""R from a series of observations."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from obscov.api import error_structure
from obscov.api.modelled import checked_model, matched
from obscov.api.options import MAX_STRIDE, check_structure, need_tensorflow, whole_number
from obscov.api.places import finder
from obscov.data.checks import pair_counts, usable
from obscov.errors import InputError
from obscov.io.layout import Layout
from obscov.io.sniff import naming
from obscov.log import Log
from obscov.methods import registry
from obscov.methods.base import Method, Problem
from obscov.noise.constancy import warn_of_change
from obscov.noise.isotropic import made_isotropic
from obscov.noise.varying import relative_deviations, with_deviations
from obscov.result.dataset import assemble, check_reconditioning, inflated
from obscov.seeds import Seeds, Streams
from obscov.signal import sensors
from obscov.systems.python_file import Loaded

MAX_MEMBERS = 10_000


def _chosen(name: str, given: dict[str, Any], settings: dict[str, Any]) -> Method:
    """`given` holds the model and the network, and `settings` the options that are keys of some methods."""

    def names(test: Callable[[Method], bool]) -> str:
        return ", ".join(kind for kind, method in registry.offered().items() if test(method))

    method = registry.for_command(name)
    if method is None or "departures" in method.needs:
        raise InputError(
            f"--method must be one of {', '.join(registry.offered())}, or your FILE.py, not {name!r}."
        )
    for need, value in given.items():
        if need not in method.may_take and (need in method.needs) != (value is not None):
            those = names(lambda other: need in other.needs)  # noqa: B023
            raise InputError(f"--{need} FILE goes with the methods {those}, and they need it.")
    for key in settings.keys() - type(method).model_fields.keys():
        those = names(lambda other: key in type(other).model_fields)  # noqa: B023
        raise InputError(f"--{key.replace('_', '-')} goes with --method {those}.")
    return type(method)(**method.model_dump() | settings)


def _check_options(model: Any, **for_model: Any) -> None:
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
    method: str | os.PathLike[str] | None = None,
    network: str | os.PathLike[str] | None = None,
    architecture: str | os.PathLike[str] | None = None,
    model: Any = None,
    structure: str | None = None,
    stride: int | None = None,
    members: int | None = None,
    localise: float | None = None,
    seed: int | None = None,
    varying: str | None = None,
    correlated: str | None = None,
    drop_outliers: bool = False,
    times: Any = None,
    max_condition: float | None = None,
    recondition: str = "ridge",
    inflate: float | None = None,
    **layout: Any,
) -> xr.Dataset:
    """Estimate R from a series of observations.

    Parameters
    ----------
    data : path, array, DataFrame or xarray object
        The observations, time by channel. An array may be masked, and NaN marks a gap.
    method : str or path, optional
        A name that `obscov estimate --help` lists, or a `.py` file with a function `estimate`.
        By default "likelihood", or "model_likelihood" with a `model`, or
        "network" with a `network`.
    network : path, optional
        A `.keras` file from `train` or from the study.
    architecture : path, optional
        The file that the network was built from, if it has layers of its own.
    model : path or object, optional
        A model file, or any object that has its names.
    structure : {"full", "diagonal", "isotropic"}, optional
        Whether to find every covariance, variances only, or those and one correlation that falls with distance.
    stride : int, optional
        The model's steps in one time step of the data. By default, 1.
    members : int, optional
        The size of the ensemble. By default, what suits the model.
    localise : float, optional
        The length of the localisation, in the model's coordinates.
    seed : int, optional
        It seeds the ensemble.
    varying : str, optional
        Find the errors' size against "time", the signal's "level", the "hour", the "month" or a column.
    correlated : {"time"}, optional
        Let the errors persist in time, and find their memory.
    drop_outliers : bool
        Leave out values that are over 7 standard deviations out. By default they are kept, with a warning.
    times : array, optional
        The times of a plain array, if they are uneven.
    max_condition : float, optional
        A bound on the condition number of R.
    recondition : {"ridge", "minimum-eigenvalue", "correlations"}
        How that bound is reached. The last keeps the variances, and bounds the correlations' condition number.
    inflate : float, optional
        A factor on R.
    **layout
        How to read the data: the options of the command, such as `time`, `channels` and `angles`.

    Returns
    -------
    xarray.Dataset
        `R`, `R_low`, `R_high`, `R_raw` and `count` on (channel, channel_2), and the channels' `units` if the data
        state them. With a model there are also `Q`, the `analysis` and the `innovation`. `varying` adds the
        `deviation` with its band, and `correlated` the `correlation`, `length`, `nugget` and `allan_deviation`.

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
    check_reconditioning(max_condition, recondition, inflate)
    check_structure(structure)
    _check_options(model, stride=stride, members=members, localise=localise, seed=seed)
    name = os.fspath(method or "") or (
        "network" if network is not None else "likelihood" if model is None else "em"
    )
    settings: dict[str, Any] = {"members": members, "localise": localise, "drop_outliers": drop_outliers}
    settings["architecture"] = architecture and os.fspath(architecture)
    chosen = _chosen(name, {"network": network, "model": model}, {k: v for k, v in settings.items() if v})
    if (form := Layout(**layout)).pool:
        raise InputError("--pool is for departures: a series has one observation per time and channel.")
    if network is not None:
        if not Path(network).is_file():
            raise InputError(f"--network: there is no file {network}.")
        need_tensorflow("--network")
    error_structure.check_options(varying, correlated, chosen)
    if correlated and structure == "isotropic":
        raise InputError(
            "--structure isotropic takes errors that are independent in time. Leave out --correlated."
        )
    chosen.fingerprint()  # finds the faults of a file before the data are read
    model, log = None if model is None else checked_model(model), Log()
    with naming(data):
        series, key = error_structure.read_with_key(data, times, form, varying, log)
        if model is None and network is None:
            series = sensors.one_sign(sensors.unwrapped(series, form, log), log)
        series = sensors.readings(series, log)
        if model is not None:
            series, model = matched(series, model, log)
        elif network is None:
            series = usable(series, log)
        error_structure.check_series(series, key, correlated)
        problem = Problem(
            streams=Streams(Seeds(seed or 0, "user"), "test"),
            system=model and Loaded(model=model, stride=stride or 1),
            network=None if network is None else Path(network),
            structure=structure,
            correlated=bool(correlated),
            varying=partial(relative_deviations, key) if key else None,
            log=log,
        )
        learned = chosen.places(problem)
        if structure == "isotropic" or (structure is None and learned is not None and not correlated):
            problem = replace(problem, places=finder(series, model, learned, log))
        finding = chosen.fit(series, problem)
        series = finding.used or series
        if problem.places and "smoothness" not in (finding.extras or ()):
            finding = made_isotropic(finding, problem.places(series), pair_counts(series.values), log)
        if key:
            finding = with_deviations(key, series, finding, log)
        elif finding.errors:
            warn_of_change(series, finding.errors, log)
    if model is None and network is None:
        sensors.warn_of_rounding(series, finding.R, log)
    finding = finding.diagonal() if structure == "diagonal" else finding
    result = assemble(finding, series, name, max_condition, recondition, log)
    result.attrs["algorithm"] = chosen.kind
    if finding.extras is not None:
        result = result.merge(finding.extras, combine_attrs="no_conflicts")
    return inflated(sensors.with_stated(result, series), inflate)
