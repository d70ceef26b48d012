"""From a raw estimate to the users' Dataset: repaired, reconditioned, and with every change on record."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import METHODS, condition_number, correlations, make_usable, scale, variances
from obscov.errors import EstimateWarning, Log, listed
from obscov.finding import Finding
from obscov.options import Reconditioning
from obscov.series import Series, pair_counts
from obscov.variables import VARIABLES, labelled

MOST_WARNINGS = 4  # of changes to R


def strata_of(result: xr.Dataset) -> list[str]:
    """The dimensions that --by has added."""
    return list(map(str, result["R"].dims[:-2]))


def deviations(result: xr.Dataset) -> list[Array]:
    """The standard deviations (stratum..., channel), and their lower and upper limits."""
    return [np.sqrt(np.maximum(variances(result[name].values), 0)) for name in ("R", "R_low", "R_high")]


def counted(channels: pd.Index) -> str:
    return f"{len(channels):,} channel{'s' * (len(channels) > 1)}: {listed(channels)}"


def _gaps(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return np.full(shape, np.nan if dtype.kind == "f" else 0, dtype)


def _repaired(raw: Finding, channels: pd.Index, named: bool, changes: list[str]) -> Array:
    """A positive definite R, with a sentence in `changes` for each repair."""
    R, unknown = np.where(np.isnan(raw.R), 0.0, raw.R), np.argwhere(np.triu(np.isnan(raw.R)))
    if len(unknown) and raw.together:
        pairs = f"{len(unknown):,} pairs of channels, such as {listed(channels[unknown[0]])},"
        changes.append(f"Repair: {pairs} share too few times. Their covariance was set to 0.")
    negative = np.flatnonzero(variances(R) <= 0)
    if raw.stand_ins is not None and len(negative):
        estimates = ", ".join(f"{variance:.3g}" for variance in variances(R)[negative[:6]])
        changes.append(
            f"Repair: negative variance estimate for {listed(channels[negative])} ({estimates}). The analysis "
            "overshoots, or a departure has the wrong sign. R holds the variance of O-B, an upper bound."
        )
        R[negative] = R[:, negative] = 0
        R[negative, negative] = raw.stand_ins[negative]
    usable, repaired = make_usable(R)
    if repaired:
        times, advice = np.max(np.asarray(raw.count)), "" if named else " and --transpose"
        few = f", with {len(R)} channels and only {times} times (see --max-condition{advice})"
        cause = few if 2 * len(R) > times else ""
        moved = np.abs(correlations(usable) - correlations(R)).max()
        changes.append(
            f"Repair: the estimate was not positive definite{cause}. Its smallest eigenvalues were raised, "
            f"which kept the variances and moved correlations by up to {moved:.2g}."
        )
    return usable


def _reconditioned(R: Array, limit: float, method: str, channels: pd.Index, changes: list[str]) -> Array:
    before = condition_number(correlations(R) if method == "correlations" else R)
    if before <= limit:
        return R
    changed, numbers = METHODS[method](R, limit), f"from condition number {before:.4g} to {limit:g}"
    if method == "correlations":
        moved = np.abs(correlations(changed) - correlations(R)).max()
        changes.append(f"Reconditioned the correlations {numbers}. They moved by up to {moved:.2g}.")
    else:
        growth = np.sqrt(variances(changed) / variances(R))
        changes.append(
            f"Reconditioned by {method} {numbers}. Standard deviations grew by a factor of up to "
            f"{growth.max():.4g}, in {listed([channels[growth.argmax()]])}. --recondition correlations keeps them."
        )
    return changed


@dataclass
class Result:
    """The `variables` are those of `obscov.variables`, with the stratum as their first axis. A series has one."""

    channels: pd.Index
    named: bool  # whether the channels' labels are the user's
    units: list[str]
    log: Log
    places: tuple[str, ...] = ("",)  # each stratum in words, such as " at month 3"
    variables: dict[str, Array] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    coords: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.variables[name]

    def names(self, channels: Any) -> str:
        """The channels at these positions, or in this mask, for a message."""
        return listed(self.channels[channels])

    def put(self, s: int, c: int, variables: Mapping[str, Any]) -> None:
        """Set some variables of one channel in one stratum. Where they are never set, they are NaN or 0."""
        for name, values in variables.items():
            if name not in self.variables:
                shape = (len(self.places), *np.shape(values), len(self.channels))
                self.variables[name] = _gaps(shape, np.asarray(values).dtype)
            self.variables[name][s, ..., c] = values

    def add_R(self, findings: Mapping[int, Finding], known: Array, limit: float | None, method: str) -> None:
        """Repair and recondition each stratum's finding, which is of its `known` (stratum, channel) channels."""
        stacks, warned = np.full((4, *known.shape, len(self.channels)), np.nan), list[str]()
        for s, raw in findings.items():
            channels, changes = self.channels[known[s]], list[str]()
            R = _repaired(raw, channels, self.named, changes)
            if limit is not None:
                R = _reconditioned(R, limit, method, channels, changes)
            warned += [f"In R{self.places[s]}: {text}" if self.places[s] else text for text in changes]
            bound = scale(np.ones_like(R), np.sqrt(variances(R)))  # of a covariance that is not known
            low, high = np.where(np.isnan(raw.R), [-bound, bound], [raw.low, raw.high])
            rows, columns = np.ix_(known[s], known[s])
            stacks[:, s, rows, columns] = R, np.minimum(low, R), np.maximum(high, R), raw.R
            for name, matrix in (("condition_number", R), ("correlation_condition_number", correlations(R))):
                self.attrs[name] = max(condition_number(matrix), self.attrs.get(name, 0))
        self.log.warnings += warned[:MOST_WARNINGS]
        if len(warned) > MOST_WARNINGS:
            self.log.warnings.append(f"{len(warned) - MOST_WARNINGS:,} more strata needed such changes.")
        self.variables |= zip(("R", "R_low", "R_high", "R_raw"), stacks, strict=True)

    def dataset(self, positions: Mapping[str, Array]) -> xr.Dataset:
        """The strata lie at these `positions` along the keys' dimensions. Between them are NaN, and counts of 0."""
        sizes, arrays = [len(self.coords[dim][1]) for dim in positions], dict[str, Array]()
        for name, values in self.variables.items():
            arrays[name] = _gaps((*sizes, *values.shape[1:]), values.dtype)
            arrays[name][tuple(positions.values())] = values if sizes else values[0]
        if any(self.units):
            arrays["units"] = np.array(self.units, object)
        numeric = self.channels.dtype.kind in "iuf"
        labels = self.channels.to_numpy() if numeric else np.array(list(map(str, self.channels)), object)
        meaning = {"long_name": "channel" if self.named else "position of the channel"}
        coords = self.coords | {dim: (dim, labels, meaning) for dim in ("channel", "channel_2")}
        return labelled(arrays, coords, self.attrs, list(positions))


def told(method: str, named: bool, log: Log) -> dict[str, Any]:
    """The attributes of a result. The warnings are also given to the caller of the public function."""
    depth, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("obscov."):
        depth, frame = depth + 1, frame.f_back
    for warning in log.warnings:
        warnings.warn(warning, EstimateWarning, stacklevel=depth)
    said = {"notes": "\n".join(log.notes), "warnings": "\n".join(log.warnings)}
    return {"method": method, "channels_named": int(named), **said}


def of_series(raw: Finding, series: Series, options: Reconditioning, log: Log) -> xr.Dataset:
    """The result of a series, before `inflated`."""
    count, channels = pair_counts(series.values) if raw.count is None else raw.count, series.channels
    result = Result(channels, series.named, [series.units.get(label, "") for label in channels], log)
    known = np.ones((1, len(channels)), bool)
    result.add_R({0: replace(raw, count=count)}, known, options.max_condition, options.recondition)
    result.variables["count"] = count[None]
    span = f"{series.times.nunique():,} times from {series.times[0]} to {series.times[-1]}"
    log.notes.append(f"Used {span}, and {counted(channels)}.")
    return result.dataset({}).merge(raw.extras or {}, combine_attrs="no_conflicts")


def inflated(result: xr.Dataset, factor: float | None) -> xr.Dataset:
    """With R times the factor, and its deviations likewise. `R_raw` and `ratio` stay as they were found."""
    if factor is None:
        return result
    for name in map(str, result.data_vars):
        if VARIABLES[name].power:
            result[name].values = result[name].values * factor ** VARIABLES[name].power
    note = f"R was multiplied by {factor:g}, and so its standard deviations by {factor**0.5:.4g}."
    return result.assign_attrs(inflate=float(factor), notes=f"{result.attrs['notes']}\n{note}")
