"""From a raw estimate to the users' Dataset: repaired, reconditioned, and with every change on record."""

import sys
import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import METHODS, condition_number, correlations, make_usable, variances
from obscov.errors import EstimateWarning
from obscov.finding import Finding
from obscov.log import Log, listed
from obscov.series import Series, pair_counts
from obscov.settings import LEVEL
from obscov.variables import VARIABLES

PAIR = ("channel", "channel_2")
MEANINGS = {
    "R": "observation-error covariance",
    "R_low": f"lower limit of the {LEVEL:.0%} interval of R",
    "R_high": f"upper limit of the {LEVEL:.0%} interval of R",
    "count": "number of times at which both channels were used",
    "R_raw": "estimate of R before any repair or reconditioning",
}


def strata_of(result: xr.Dataset) -> list[str]:
    """The dimensions that --by has added."""
    return list(map(str, result["R"].dims[:-2]))


def deviations(result: xr.Dataset) -> list[Array]:
    """The standard deviations (stratum..., channel), and their lower and upper limits."""
    return [np.sqrt(np.maximum(variances(result[name].values), 0)) for name in ("R", "R_low", "R_high")]


def _repair(raw: Finding, channels: pd.Index, named: bool, log: Log) -> Array:
    R = raw.R.copy()
    if (unknown := np.argwhere(np.triu(np.isnan(R)))).size and raw.together:
        log.warnings.append(
            f"Repair: {len(unknown):,} pairs of channels, such as {listed(channels[unknown[0]])}, "
            "share too few times. Their covariance was set to 0."
        )
    R[np.isnan(R)] = 0
    if raw.stand_ins is not None and (negative := np.flatnonzero(variances(R) <= 0)).size:
        spelled = ", ".join(f"{listed([channels[i]])} ({R[i, i]:.3g})" for i in negative[:6])
        spelled += f" and {len(negative) - 6} more" * (len(negative) > 6)
        log.warnings.append(
            f"Repair: negative variance estimate for {spelled}. The analysis overshoots these observations, "
            "or a departure has the wrong sign. R holds their variance of observation minus background, an "
            "upper bound."
        )
        R[negative] = R[:, negative] = 0
        R[negative, negative] = raw.stand_ins[negative]
    usable, repaired = make_usable(R)
    if repaired:
        few = 2 * len(R) > (times := np.max(cast(Array, raw.count)))
        options = "--max-condition" if named else "--max-condition and --transpose"
        cause = f", with {len(R)} channels and only {times} times (see {options})" * bool(few)
        log.warnings.append(
            f"Repair: the estimate was not positive definite{cause}. Its smallest eigenvalues were raised, "
            "which kept the variances and moved correlations by up to "
            f"{np.abs(correlations(usable) - correlations(R)).max():.2g}."
        )
    return usable


def _recondition(R: Array, limit: float, method: str, channels: pd.Index, log: Log) -> Array:
    alone = method == "correlations"
    if (before := condition_number(correlations(R) if alone else R)) <= limit:
        log.notes.append(f"The condition number is within {limit:g}, so R was not reconditioned.")
        return R
    changed = METHODS[method](R, limit)
    if alone:
        log.warnings.append(
            f"Reconditioned the correlations from condition number {before:.4g} to {limit:g}. They moved by up to "
            f"{np.abs(correlations(changed) - correlations(R)).max():.2g}, and the variances were kept."
        )
        return changed
    growth = np.sqrt(variances(changed) / variances(R))
    log.warnings.append(
        f"Reconditioned by {method} from condition number {before:.4g} to {limit:g}. Standard deviations "
        f"grew by a factor of up to {growth.max():.4g}, in {listed([channels[growth.argmax()]])}. "
        "--recondition correlations keeps them."
    )
    return changed


def matrices(
    raw: Finding, channels: pd.Index, named: bool, max_condition: float | None, recondition: str, log: Log
) -> dict[str, Array]:
    """Those of `MEANINGS`."""
    R = _repair(raw, channels, named, log)
    if max_condition is not None:
        R = _recondition(R, max_condition, recondition, channels, log)
    deviations = np.sqrt(variances(R))
    bound = np.outer(deviations, deviations)
    low, high = np.where(np.isnan(raw.R), -bound, raw.low), np.where(np.isnan(raw.R), bound, raw.high)
    return dict(
        zip(
            MEANINGS, (R, np.minimum(low, R), np.maximum(high, R), cast(Array, raw.count), raw.R), strict=True
        )
    )


def inflated(result: xr.Dataset, factor: float | None) -> xr.Dataset:
    """With R times the factor, and its deviations likewise. `R_raw` and `ratio` stay as they were found."""
    if factor is None:
        return result
    for name in map(str, result.data_vars):
        if VARIABLES[name].power:
            result[name].values = result[name].values * factor ** VARIABLES[name].power
    note = f"R was multiplied by {factor:g}, and so its standard deviations by {factor**0.5:.4g}."
    return result.assign_attrs(inflate=float(factor), notes=f"{result.attrs['notes']}\n{note}")


def conditioning(R: Array) -> dict[str, float]:
    return {
        "condition_number": condition_number(R),
        "correlation_condition_number": condition_number(correlations(R)),
    }


def channel_coordinates(channels: pd.Index, named: bool) -> dict[str, Any]:
    labels = (
        channels.to_numpy()
        if channels.dtype.kind in "iuf"
        else np.array(list(map(str, channels)), dtype=object)
    )
    return {
        dim: (dim, labels, {"long_name": "channel" if named else "position of the channel"}) for dim in PAIR
    }


def units_of(units: list[str]) -> dict[str, Any]:
    """The variable `units`, if any channel has one."""
    return (
        {"units": (PAIR[:1], np.array(units, object), {"long_name": "units of the channel"})}
        if any(units)
        else {}
    )


def counted(channels: pd.Index) -> str:
    return f"{len(channels):,} channel{'s' * (len(channels) > 1)}: {listed(channels)}"


def _depth() -> int:
    """How many of the calls that lead here are the package's own."""
    depth, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals["__name__"].startswith("obscov."):
        depth, frame = depth + 1, frame.f_back
    return depth


def told(method: str, named: bool, log: Log) -> dict[str, Any]:
    """The attributes of a result. The warnings are also given to the caller of the public function."""
    for warning in log.warnings:
        warnings.warn(warning, EstimateWarning, stacklevel=_depth())
    said = {"notes": "\n".join(log.notes), "warnings": "\n".join(log.warnings)}
    return {"method": method, "channels_named": int(named), **said}


def assemble(
    raw: Finding, series: Series, method: str, max_condition: float | None, recondition: str, log: Log
) -> xr.Dataset:
    if raw.count is None:
        raw = replace(raw, count=pair_counts(series.values))
    stored = matrices(raw, series.channels, series.named, max_condition, recondition, log)
    span = f"{series.times.nunique():,} times from {series.times[0]} to {series.times[-1]}"
    units = units_of([series.units.get(label, "") for label in series.channels])
    log.notes.append(f"Used {span}, and {counted(series.channels)}.")
    return xr.Dataset(
        {name: (PAIR, values, {"long_name": MEANINGS[name]}) for name, values in stored.items()} | units,
        channel_coordinates(series.channels, series.named),
        conditioning(stored["R"]) | told(method, series.named, log),
    )
