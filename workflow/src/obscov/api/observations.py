"""R from a series of observations."""

from dataclasses import replace
from typing import Any

import xarray as xr

from obscov.api.coordinates import channel_places, read_with_key
from obscov.api.keywords import documents
from obscov.api.modelled import is_several, read_for_model
from obscov.errors import InputError, Log
from obscov.finding import Finding
from obscov.io import naming
from obscov.methods import registry
from obscov.methods.base import Method, Problem
from obscov.methods.detrend import OfIndependent
from obscov.networks import need_tensorflow
from obscov.noise.constancy import Key, warn_of_change
from obscov.noise.distance import made_isotropic
from obscov.noise.memory import check_length
from obscov.noise.varying import check_key, with_deviations
from obscov.options import EstimateOptions
from obscov.result.dataset import inflated, of_series, told
from obscov.seeds import Seeds, Streams
from obscov.series import Series, pair_counts
from obscov.signal import sensors
from obscov.systems.model_file import Model


def _method(options: EstimateOptions, log: Log) -> Method:
    """The method that the options ask for, with its files checked before any data are read."""
    given = [name for name in ("model", "network") if getattr(options, name) is not None]
    keys = ("members", "localise", "drop_outliers", "architecture")
    method = registry.choose(options.method, given, **{key: getattr(options, key) for key in keys})
    if options.correlated == "time" and isinstance(method, OfIndependent):
        log.notes.append(f"The method is pretrained, as {method.kind} takes the errors to be independent.")
        method = registry.choose("pretrained")
    if options.network:
        if not options.network.is_file():
            raise InputError(f"--network: there is no file {options.network}.")
        need_tensorflow("--network")
    if (options.varying or options.correlated == "time") and not method.follows_errors:
        asked = "--varying" if options.varying else "--correlated"
        raise InputError(
            f"{asked} needs each value's error, and this method gives only R. Leave out --method."
        )
    method.fingerprint()
    return method


def _prepared(
    data: Any, times: Any, options: EstimateOptions, log: Log
) -> tuple[Series, Key | None, Model | None]:
    """The true readings of the data, the key of --varying, and the model of the usable channels."""
    if options.model is not None:
        return read_for_model(data, times, options, log)
    if is_several(data):
        raise InputError("Several records need --model. Without one, estimate each by itself.")
    with naming(data):
        series, key = read_with_key(data, times, options, options.varying, log)
        # A network needs every channel, as it was trained on them.
        series = sensors.readings(series, log) if options.network else sensors.cleaned(series, options, log)
    return series, key, None


def _fit(
    method: Method, series: Series, model: Model | None, key: Key | None, options: EstimateOptions, log: Log
) -> Finding:
    """The method's R, and then what holds for every method: how the errors fall with distance, or vary."""
    problem = Problem(
        streams=Streams(Seeds(options.seed or 0, "user"), "test"),
        system=model,
        network=options.network,
        structure=options.structure,
        correlated=options.correlated == "time",
        independent=options.correlated == "none",
        keep_outliers=options.keep_outliers,
        varying=key,
        log=log,
    )
    learned, places = method.places(problem), None
    is_unstated = not (options.structure or problem.correlated)
    if options.structure == "isotropic" or (learned is not None and is_unstated):
        places = channel_places(series, model, learned, log)
        problem = replace(problem, places=places.to_numpy(float))
    finding = method.fit(series, problem)
    used = finding.used or series
    if places is not None and "smoothness" not in (finding.extras or ()):
        kept = places.loc[used.channels].to_numpy(float)
        finding = made_isotropic(finding, kept, pair_counts(used.values), log)
    if key:
        finding = with_deviations(key, used, finding, log)
    elif finding.errors:
        warn_of_change(used, finding.errors, log)
    return finding.diagonal() if options.structure == "diagonal" else finding


@documents(EstimateOptions)
def estimate(data: Any, *, times: Any = None, **keywords: Any) -> xr.Dataset:
    """Estimate R from a series of observations.

    Parameters
    ----------
    data : path, array, DataFrame or xarray object
        The observations, time by channel. An array may be masked, and NaN marks a gap. With a model, a list of
        paths or frames is several records with one R and Q.
    times : array, optional
        The times of a plain array, if they are uneven.

    Returns
    -------
    xarray.Dataset
        `R`, `R_low`, `R_high`, `R_raw` and `count` on (channel, channel_2), and the channels' `units` if the data
        state them. `verdict` says whether each channel is reliable, uncertain or undetermined. The default method
        adds `length`, `nugget`, `thinning` and `inflation`, and a model adds `Q`, its parameters, `bias`, and the
        states `analysis` and `smoothed`.
        `varying` adds the `deviation` with its band, and `correlated="time"` the `correlation` and `allan_deviation`.

    Raises
    ------
    obscov.errors.InputError
        For data that cannot be used. Each failed check gives an `obscov.errors.EstimateWarning`.

    Examples
    --------
    >>> steps, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    >>> round(obscov.estimate(steps.cumsum() + 2 * noise).R.item())
    4
    """
    options, log = EstimateOptions.of(keywords), Log()
    method = _method(options, log)
    series, key, model = _prepared(data, times, options, log)
    with naming(data):
        if key:
            check_key(key, series)
        if options.correlated == "time":
            check_length(series)
        finding = _fit(method, series, model, key, options, log)
    series = finding.used or series
    if model is None and not options.network:
        sensors.warn_of_rounding(series, finding.R, log)
    result = of_series(finding, series, options, log)
    result.attrs |= told(options.method or method.kind, series.named, log) | {"algorithm": method.kind}
    return inflated(sensors.with_stated(result, series), options.inflate)
