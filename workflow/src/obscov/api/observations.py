"""R from a series of observations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from obscov.api import error_structure
from obscov.api.keywords import documents
from obscov.api.modelled import checked_model, matched
from obscov.api.options import need_tensorflow
from obscov.api.places import finder
from obscov.data.checks import pair_counts, usable
from obscov.errors import InputError
from obscov.io.sniff import naming
from obscov.log import Log
from obscov.methods import registry
from obscov.methods.base import Method, Problem
from obscov.noise.constancy import warn_of_change
from obscov.noise.isotropic import made_isotropic
from obscov.noise.varying import relative_deviations, with_deviations
from obscov.options import EstimateOptions
from obscov.result.dataset import assemble, inflated
from obscov.seeds import Seeds, Streams
from obscov.signal import sensors
from obscov.systems.python_file import Loaded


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


@documents(EstimateOptions)
def estimate(data: Any, *, times: Any = None, **keywords: Any) -> xr.Dataset:
    """Estimate R from a series of observations.

    Parameters
    ----------
    data : path, array, DataFrame or xarray object
        The observations, time by channel. An array may be masked, and NaN marks a gap.
    times : array, optional
        The times of a plain array, if they are uneven.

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
    options = form = EstimateOptions.of(keywords)
    network, model, structure, correlated = (
        options.network,
        options.model,
        options.structure,
        options.correlated,
    )
    name = options.method or ("network" if network else "likelihood" if model is None else "model_likelihood")
    settings = {
        key: getattr(options, key) for key in ("members", "localise", "drop_outliers", "architecture")
    }
    chosen = _chosen(name, {"network": network, "model": model}, {k: v for k, v in settings.items() if v})
    if network is not None:
        if not Path(network).is_file():
            raise InputError(f"--network: there is no file {network}.")
        need_tensorflow("--network")
    error_structure.check_options(options.varying, correlated, chosen)
    chosen.fingerprint()  # finds the faults of a file before the data are read
    model, log = None if model is None else checked_model(model), Log()
    with naming(data):
        series, key = error_structure.read_with_key(data, times, form, options.varying, log)
        if model is None and network is None:
            series = sensors.one_sign(sensors.unwrapped(series, form, log), log)
        series = sensors.readings(series, log)
        if model is not None:
            series, model = matched(series, model, log)
        elif network is None:
            series = usable(series, log)
        error_structure.check_series(series, key, correlated)
        problem = Problem(
            streams=Streams(Seeds(options.seed or 0, "user"), "test"),
            system=model and Loaded(model=model, stride=options.stride or 1),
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
    result = assemble(finding, series, name, options.max_condition, options.recondition, log)
    result.attrs["algorithm"] = chosen.kind
    if finding.extras is not None:
        result = result.merge(finding.extras, combine_attrs="no_conflicts")
    return inflated(sensors.with_stated(result, series), options.inflate)
