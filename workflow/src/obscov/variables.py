"""Every variable that a result can hold, and the function that labels arrays with them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from obscov.settings import LEVEL


class Variable(NamedTuple):
    """In the texts, {key} is that of --varying, {unit} that of a separation, and {bin} the dimension of separations."""

    dims: str
    long_name: str
    power: float = 0  # the variable scales with R to this power


def _with_limits(name: str, dims: str, long_name: str, power: float = 0) -> dict[str, Variable]:
    return {
        name: Variable(dims, long_name, power),
        f"{name}_low": Variable(dims, f"lower limit of the {LEVEL:.0%} interval of {name}", power),
        f"{name}_high": Variable(dims, f"upper limit of the {LEVEL:.0%} interval of {name}", power),
    }


VARIABLES = {
    **_with_limits("R", "channel channel_2", "observation-error covariance", 1),
    "R_raw": Variable("channel channel_2", "the method's own R over all accepted values, before any repair"),
    "count": Variable("channel channel_2", "number of times or reports in which both channels were used"),
    "verdict": Variable("channel", "whether the channel's R is reliable, uncertain or undetermined"),
    "units": Variable("channel", "units of the channel"),
    "stated_standard_deviation": Variable("channel", "root mean square of the errors that the file states"),
    # With a model
    **_with_limits(
        "Q", "variable variable_2", "covariance of the model's error over the file's usual time step"
    ),
    **_with_limits("Q_factor", "", "factor on the model's Q_shape"),
    "parameter_value": Variable("parameter", "fitted parameter of the model"),
    "parameter_low": Variable("parameter", f"lower limit of the {LEVEL:.0%} interval of the parameter"),
    "parameter_high": Variable("parameter", f"upper limit of the {LEVEL:.0%} interval of the parameter"),
    "P": Variable("variable variable_2", "covariance of the last analysis' error"),
    "nis": Variable("", "mean squared normalised innovation, over its expectation"),
    "smoothed": Variable("time variable", "the state, given the later observations too"),
    "analysis": Variable("time variable", "the filter's estimate of the state"),
    "observation": Variable("time channel", "observation"),
    "analysed": Variable("time channel", "the analysis, as observed with the bias"),
    "innovation": Variable("time channel", "observation minus forecast, over its expected deviation"),
    "autocorrelation": Variable("lag channel", "autocorrelation of the innovations"),
    "variance_by_pass": Variable("pass channel", "diagonal of R in each pass of the filter"),
    "log_likelihood": Variable("pass", "log-likelihood of each pass through the whole series"),
    # From departures
    "standard_deviation": Variable("channel", "standard deviation of the error", 0.5),
    "assumed_standard_deviation": Variable("channel", "root mean square of the assumed errors"),
    "ratio": Variable("channel", "diagnosed standard deviation over the assumed one"),
    "HBHt": Variable("channel channel_2", "covariance of the background's errors at the observations"),
    "bias": Variable("channel", "mean of the observations less the background, the model or the reference"),
    "analysis_bias": Variable("channel", "mean of observation minus analysis"),
    "pairs": Variable("{bin} channel", "number of pairs of observations in the bin"),
    "distance": Variable("bin channel", "mean distance of the bin's pairs, in {unit}"),
    "covariance": Variable("bin channel", "covariance of observation minus background"),
    "curve": Variable("point channel", "fitted covariance of observation minus background"),
    "curve_distance": Variable("point", "distance, in {unit}"),
    # Errors whose size varies
    **_with_limits("deviation", "{key} channel", "standard deviation of the error", 0.5),
    "jump": Variable("{key} channel", "1 where the deviation has just jumped up, and -1 down"),
    "ramp_x0": Variable("channel", "key at which the fitted ramp starts"),
    "ramp_x1": Variable("channel", "key at which the fitted ramp ends"),
    "ramp_err0": Variable("channel", "standard deviation up to the start of the ramp", 0.5),
    "ramp_err1": Variable("channel", "standard deviation from the end of the ramp on", 0.5),
    "ramp_misfit": Variable("channel", "root mean square of the logarithm of the ramp over the deviation"),
    # Errors that are correlated in time or in space
    **_with_limits("correlation", "separation channel", "correlation of the errors, as measured"),
    "correlation_fitted": Variable("separation channel", "correlation of the errors, as fitted"),
    **_with_limits("length", "channel", "separation at which the correlated part is down to 1/e, in {unit}"),
    **_with_limits("nugget", "channel", "share of the variance that is not correlated"),
    "smoothness": Variable("", "order of the fitted Matérn correlation"),
    "thinning": Variable("channel", "separation from which on the errors pass for independent, in {unit}"),
    "inflation": Variable("channel", "factor on the variance for a filter that assumes independent errors"),
    "allan_deviation": Variable("tau channel", "overlapping Allan deviation of the values"),
    # The check of a trained network
    "rmse": Variable("method parameter", "root-mean-square error on unseen series"),
    "factor": Variable("method size", "median factor by which a variance is off, in each third of the range"),
}
COORDINATES = {"separation": "separation in {unit}", "tau": "averaging time in time steps"}
# A user's column that becomes a dimension must not take one of these names.
RESERVED = {*VARIABLES, *(dim for one in VARIABLES.values() for dim in one.dims.split())}
# From a second instrument. No column becomes a dimension there, so these names are not reserved.
VARIABLES |= {
    **_with_limits("gain", "channel", "factor on the reference, or on the first twin"),
    **_with_limits("delay", "channel", "time by which the sensor lags, in the file's unit or in seconds"),
    **_with_limits("difference_variance", "", "variance of the difference of two twins", 1),
    "bias_low": Variable("channel", f"lower limit of the {LEVEL:.0%} interval of bias"),
    "bias_high": Variable("channel", f"upper limit of the {LEVEL:.0%} interval of bias"),
    "offset": Variable("channel", "mean of the sensor less the gain times the delayed reference"),
    "R_calibrated": Variable(
        "channel channel_2", "covariance of the sensor less the calibrated reference", 1
    ),
    "time_constant": Variable("channel", "length, in the file's unit of time or in seconds"),
    "allan_fitted": Variable("tau channel", "Allan deviation of the fitted errors"),
    "difference": Variable(
        "time channel", "reading less the reference, or less the other twins' weighted mean"
    ),
}


def labelled(
    arrays: Mapping[str, Any],
    coords: Mapping[str, Any] | None = None,
    attrs: Mapping[str, Any] | None = None,
    strata: Sequence[str] = (),
) -> xr.Dataset:
    """A Dataset of `arrays`, which are named as in `VARIABLES`.

    The dimensions of `strata` come before a variable's own. An array with fewer axes takes the last of those
    dimensions, so that a single number can stand for all channels.
    """
    attrs = dict(attrs or {})
    words = {
        "key": attrs.get("varying"),
        "unit": attrs.get("separation_unit") or attrs.get("distance_unit") or "the coordinates' unit",
        "bin": "separation" if "correlated" in attrs else "bin",
    }
    variables = {}
    for name, values in arrays.items():
        dims = [*strata, *(dim.format_map(words) for dim in VARIABLES[name].dims.split())]
        long_name = VARIABLES[name].long_name.format_map(words)
        variables[name] = dims[len(dims) - np.ndim(values) :], values, {"long_name": long_name}
    dataset = xr.Dataset(variables, coords, attrs)
    for name in COORDINATES.keys() & dataset.coords:
        dataset[name].attrs.setdefault("long_name", COORDINATES[name].format_map(words))
    return dataset
