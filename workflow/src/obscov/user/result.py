"""From a raw estimate to the users' Dataset: repaired, reconditioned, and with every change on record."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.confidence import LEVEL
from obscov.covariance.recondition import METHODS, condition_number
from obscov.covariance.repair import correlations, make_usable, variances
from obscov.data.records import Records
from obscov.errors import InputError
from obscov.files.readers.layout import Log, listed

PAIR = ("channel", "channel_2")


class EstimateWarning(UserWarning):
    """Something about the data or the estimate that the user should know before using R."""


@dataclass(frozen=True)
class Raw:
    """Each (channel, channel). NaN marks a pair of channels that the data say nothing about."""

    R: Array
    low: Array
    high: Array
    count: Array
    stand_ins: Array | None = None  # (channel,) variances for channels whose estimate is not positive

    def diagonal(self) -> "Raw":
        R, low, high = (np.diag(np.diag(matrix)) for matrix in (self.R, self.low, self.high))
        return Raw(R, low, high, self.count, self.stand_ins)


def check_reconditioning(max_condition: float | None, recondition: str) -> None:
    if max_condition is not None and not 1 < max_condition < np.inf:
        raise InputError(f"--max-condition must be a number above 1, not {max_condition:g}.")
    if recondition not in METHODS:
        raise InputError(f"--recondition must be one of {listed(METHODS)}, not {recondition!r}.")


def _repair(raw: Raw, series: Records, log: Log) -> Array:
    R = raw.R.copy()
    if (unknown := np.argwhere(np.triu(np.isnan(R)))).size and not series.pooled:
        log.warnings.append(
            f"Repair: {len(unknown):,} pairs of channels, such as {listed(series.channels[unknown[0]])}, "
            "share too few times. Their covariance was set to 0."
        )
    R[np.isnan(R)] = 0
    if raw.stand_ins is not None and (negative := np.flatnonzero(variances(R) <= 0)).size:
        spelled = ", ".join(f"{listed([series.channels[i]])} ({R[i, i]:.3g})" for i in negative)
        log.warnings.append(
            f"Repair: negative variance estimate for {spelled}. The analysis overshoots these observations, "
            "or a departure has the wrong sign. R holds their variance of observation minus background, an "
            "upper bound."
        )
        R[negative] = R[:, negative] = 0
        R[negative, negative] = raw.stand_ins[negative]
    usable, repaired = make_usable(R)
    if repaired:
        few = 2 * len(R) > (times := raw.count.max())
        options = "--max-condition" if series.named else "--max-condition and --transpose"
        cause = f", with {len(R)} channels and only {times} times (see {options})" * bool(few)
        log.warnings.append(
            f"Repair: the estimate was not positive definite{cause}. Its smallest eigenvalues were raised, "
            "which kept the variances and moved correlations by up to "
            f"{np.abs(correlations(usable) - correlations(R)).max():.2g}."
        )
    return usable


def _recondition(R: Array, limit: float, method: str, series: Records, log: Log) -> Array:
    if (before := condition_number(R)) <= limit:
        log.notes.append(f"The condition number is within {limit:g}, so R was not reconditioned.")
        return R
    changed = METHODS[method](R, limit)
    growth = np.sqrt(variances(changed) / variances(R))
    log.warnings.append(
        f"Reconditioned by {method} from condition number {before:.4g} to {limit:g}. Standard deviations "
        f"grew by a factor of up to {growth.max():.4g}, in {listed([series.channels[growth.argmax()]])}."
    )
    return changed


def assemble(
    raw: Raw, series: Records, method: str, max_condition: float | None, recondition: str, log: Log
) -> xr.Dataset:
    R = _repair(raw, series, log)
    if max_condition is not None:
        R = _recondition(R, max_condition, recondition, series, log)
    deviations = np.sqrt(variances(R))
    bound = np.outer(deviations, deviations)
    low, high = np.where(np.isnan(raw.R), -bound, raw.low), np.where(np.isnan(raw.R), bound, raw.high)
    channels = series.channels
    labels = (
        channels.to_numpy()
        if channels.dtype.kind in "iuf"
        else np.array(list(map(str, channels)), dtype=object)
    )
    span = f"{series.times.nunique():,} times from {series.times[0]} to {series.times[-1]}"
    log.notes.append(f"Used {span}, and {len(R):,} channel{'s' * (len(R) > 1)}: {listed(channels)}.")
    variables = {
        "R": (R, "observation-error covariance"),
        "R_low": (np.minimum(low, R), f"lower limit of the {LEVEL:.0%} interval of R"),
        "R_high": (np.maximum(high, R), f"upper limit of the {LEVEL:.0%} interval of R"),
        "count": (raw.count, "number of times at which both channels were used"),
        "R_raw": (raw.R, "estimate of R before any repair or reconditioning"),
    }
    for warning in log.warnings:
        warnings.warn(warning, EstimateWarning, stacklevel=3)
    return xr.Dataset(
        {name: (PAIR, values, {"long_name": meaning}) for name, (values, meaning) in variables.items()},
        {
            dim: (dim, labels, {"long_name": "channel" if series.named else "position of the channel"})
            for dim in PAIR
        },
        {
            "method": method,
            "condition_number": condition_number(R),
            "correlation_condition_number": condition_number(correlations(R)),
            "channels_named": int(series.named),
            "notes": "\n".join(log.notes),
            "warnings": "\n".join(log.warnings),
        },
    )
