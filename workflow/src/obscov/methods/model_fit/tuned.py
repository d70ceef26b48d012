"""The tuned filter in the user's units: its Q, parameters, biases and states, and what is left open of them."""

from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import Z, correlations, scale, variances
from obscov.errors import Log, listed
from obscov.methods.model_fit.blocks import SmoothCovariance, StatedCovariance
from obscov.methods.model_fit.likelihood import Point
from obscov.methods.model_fit.limits import covariance_in, limits_of_Q, tails, with_limits
from obscov.methods.model_fit.refinement import Refinement
from obscov.noise import distance
from obscov.series import Series
from obscov.variables import labelled

# The factors on a variance of the analysis from which on a doubt about Q is worth a note, and a warning. The upper
# limit for a variable that has no noise at all gives about ten.
OVERCONFIDENT = (4, 20)
TRADES = 0.99  # the correlation from which on two parameters only stand in for each other
Q_WORDS = {
    "scalar": "one factor on each variable's spread",
    "diagonal": "a variance for each variable",
    "full": "a full matrix",
}


def in_words(point: Point, series: Series) -> str:
    """What was fitted beside R."""
    (_, Q, _, bias, growth, *_), unit = point.unknowns, point.model.unit
    if isinstance(Q, StatedCovariance):
        parts = {"a factor on Q_shape": Q.shapes.any(), "Q_known": Q.known.any() or not Q.shapes.any()}
        sentences = [f"Q is {' plus '.join(part for part, is_used in parts.items() if is_used)}."]
    elif isinstance(Q, SmoothCovariance):
        sentences = [f"Q is smooth in space, over a length of {np.exp(Q.falloff.numbers[0]):.3g}."]
    else:
        sentences = [f"Q is {Q_WORDS[Q.structure]}."]
    if bias:
        c = np.abs(bias.value).argmax()
        size = f"{bias.value[c] * unit[c]:.3g}"
        size += f" in {series.names(c)}" if np.count_nonzero(bias.value) > 1 else ""
        sentences.append(f"R is without the bias of {series.names(bias.value != 0)} ({size}).")
    if growth:
        sentences.append("The errors' size follows the signal's level, so R and Q are the record's means.")
    return " ".join(sentences)


def _parameters(point: Point, log: Log) -> dict[str, Array]:
    parameters, names = point.unknowns.parameters, np.array(list(point.model.system.parameters))
    assert parameters
    covariance = covariance_in("parameters", point)
    has_effect = np.diag(point.slopes.information)[point.unknowns.places["parameters"]] > 0
    margins = np.where(has_effect, Z * np.sqrt(np.diag(covariance)), np.inf)
    is_open = margins > 2 * parameters.sizes
    is_traded = ((np.abs(correlations(covariance)) > TRADES) & is_open).sum(axis=1) > 1
    causes = {
        "as nothing that is observed depends on it": ~has_effect,
        "as one can stand in for another": has_effect & is_open & is_traded,
        "as its effect is too small, or one that the state can have too": has_effect & is_open & ~is_traded,
    }
    log.warnings += [
        f"The record cannot determine {listed(names[which])}, {cause}. Take such a number out of parameters, or give "
        "a record in which it matters."
        for cause, which in causes.items()
        if which.any()
    ]
    value = parameters.value
    return {"parameter_value": value, "parameter_low": value - margins, "parameter_high": value + margins}


def _noise(fit: Refinement, log: Log) -> dict[str, Array]:
    point, Q, model = fit.point, fit.point.unknowns.Q, fit.point.model
    limits, growths = limits_of_Q(fit.newton, point, fit.fuller)
    limits = scale(limits if len(Q.value) == model.n else limits * np.eye(model.n), model.spread[: model.n])
    arrays, (low, high) = distance.with_limits("Q", limits), variances(limits[1:])
    # A model that needs no noise anywhere may well have none.
    if low.any() and (growths > OVERCONFIDENT[0]).any():
        rows = np.flatnonzero(growths > OVERCONFIDENT[0])
        (log.warnings if growths.max() > OVERCONFIDENT[1] else log.notes).append(
            f"Q is undetermined for the variable{'s' * (len(rows) > 1)} {', '.join(map(str, rows))} (counted from 0), "
            f"and may be up to {high[rows[0]]:.2g}{' for the first' * (len(rows) > 1)}. A filter with the estimate may "
            "be far too sure of itself. State the noise's form as Q_shape, or use the diagonal of Q_high there."
        )
    if isinstance(Q, StatedCovariance) and Q.shapes.any():
        sampling = Q.factor**2 * covariance_in("Q", point) * tails(point)
        factors = with_limits(np.array([[Q.factor]]), sampling, may_vanish=True)[:, 0, 0]
        factors[2] = factors[2] if Q.known.any() else Q.factor * high.sum() / np.trace(limits[0])
        arrays |= distance.with_limits("Q_factor", factors)
    return arrays


def variables(fit: Refinement, series: Series, log: Log) -> xr.Dataset:
    """The result's variables that describe the filter."""
    newton, point, rows = fit.newton, fit.point, series.steps
    model, filtered, bias, n = point.model, point.filtered, point.unknowns.bias, point.model.n
    smoothed = point.trajectory[0] if point.trajectory else filtered.smoothed
    assert smoothed is not None
    newton.conclude(point)
    times, likelihoods, by_pass = map(np.array, zip(*newton.history, strict=True))
    constant = filtered.used.sum(axis=0) @ np.log(np.sqrt(2 * np.pi) * model.unit)
    arrays = _noise(fit, log) | {
        "bias": model.unit * (bias.value if bias else 0),
        "analysis": model.origin[:n] + model.spread[:n] * filtered.analysis[rows],
        "smoothed": model.origin[:n] + model.spread[:n] * smoothed[rows],
        "P": scale(filtered.last @ filtered.last.T, model.spread[:n]),
        "nis": np.vdot(filtered.innovations, filtered.weighted) / filtered.used.sum(),
        "observation": series.values,
        "variance_by_pass": by_pass * model.unit**2,
        "log_likelihood": np.where(times == len(model.y), likelihoods - constant, np.nan),
    }
    coords: dict[str, Any] = {
        "time": series.plain_times(),
        "variable": np.arange(n),
        "variable_2": np.arange(n),
    }
    coords |= {"pass": np.arange(len(times)) + 1}
    if len(model.starts) > 1:
        records = np.cumsum(model.counted == 0)[rows] - 1
        coords["record"] = "time", records, {"long_name": "position of the record"}
    if point.unknowns.parameters:
        arrays |= _parameters(point, log)
        coords["parameter"] = np.array(list(map(str, model.system.parameters)), object)
    counts = {"losses": filtered.losses, "blow_ups": filtered.blow_ups}
    return labelled(arrays, coords, {"converged": int(point.converged), **counts})
