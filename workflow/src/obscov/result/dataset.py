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
from obscov.covariance.matrices import (
    METHODS,
    ROUNDING,
    condition_number,
    correlations,
    make_usable,
    scale,
    variances,
)
from obscov.errors import EstimateWarning, Log, listed, time_at
from obscov.finding import Finding
from obscov.options import EstimateOptions
from obscov.result import verdict
from obscov.result.excerpt import excerpts
from obscov.result.verdict import RELIABLE, UNCERTAIN, UNDETERMINED, VERDICTS
from obscov.series import Series, pair_counts
from obscov.settings import SPANS
from obscov.variables import VARIABLES, labelled

NOTICEABLE = 0.1  # a repair that moves a correlation by this much is worth a warning


def strata_of(result: xr.Dataset) -> list[str]:
    """The dimensions that --by has added."""
    return list(map(str, result["R"].dims[:-2]))


def deviations(result: xr.Dataset) -> list[Array]:
    """The standard deviations (stratum..., channel), and their lower and upper limits."""
    return [np.sqrt(np.maximum(variances(result[name].values), 0)) for name in ("R", "R_low", "R_high")]


def errors_persist(result: xr.Dataset) -> bool:
    """Whether the errors of some channel of a series were found to be correlated in time."""
    return "inflation" in result and bool((np.abs(result["inflation"] - 1) > 0.005).any())


def counted(channels: pd.Index) -> str:
    return f"{len(channels):,} channel{'s' * (len(channels) > 1)}: {listed(channels)}"


def _gaps(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return np.full(shape, {"f": np.nan, "O": VERDICTS[UNDETERMINED]}.get(dtype.kind, 0), dtype)


def _repaired(raw: Finding, channels: pd.Index, named: bool, changes: dict[str, str]) -> Array:
    """A positive definite R, with a sentence in `changes` for each kind of repair."""
    R, unknown = np.where(np.isnan(raw.R), 0.0, raw.R), np.argwhere(np.triu(np.isnan(raw.R)))
    if len(unknown) and raw.together:
        more = f", as do {len(unknown) - 1:,} more pairs" if len(unknown) > 1 else ""
        pairs = f"{listed(channels[unknown[0]])} share too few times{more}"
        changes["unknown"] = f"Repair: {pairs}. Their covariance was set to 0."
    negative = variances(R) <= 0
    if raw.stand_ins is not None:
        R[negative] = R[:, negative] = 0
        R[negative, negative] = raw.stand_ins[negative]
    usable, repaired = make_usable(R)
    if repaired:
        times, advice = np.max(np.asarray(raw.count)), "" if named else " and --transpose"
        few = f", with {len(R)} channels and only {times} times" if 2 * len(R) > times else ""
        moved = np.abs(correlations(usable) - correlations(R))
        known = verdict.graded(verdict.span(variances(raw.low), variances(raw.high))) < UNDETERMINED
        matters = few or (moved[np.ix_(known, known)] > NOTICEABLE).any()
        changes["far from definite" if matters else "nearly definite"] = (
            f"Repair: R was not positive definite{few}, so its correlations were moved by up to {moved.max():.2g}. "
            f"See --max-condition{advice if few else ''}."
        )
    return usable


def _reconditioned(R: Array, limit: float, method: str, changes: dict[str, str]) -> Array:
    before = condition_number(correlations(R) if method == "correlations" else R)
    if before <= limit:
        return R
    changed = METHODS[method](R, limit)
    if method == "correlations":
        effect = f"They moved by up to {np.abs(correlations(changed) - correlations(R)).max():.2g}"
    else:
        growth = np.sqrt(variances(changed) / variances(R)).max()
        effect = f"Standard deviations grew by a factor of up to {growth:.4g}"
    changes["condition"] = (
        f"Reconditioned by {method} from condition number {before:.4g} to {limit:g}. {effect}."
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
    remedy: str = "More cycles"  # what would narrow a wide interval

    def __post_init__(self) -> None:
        shape = len(self.places), len(self.channels)
        self._failed = np.full(shape, RELIABLE)  # the best grade that the checks leave
        self._spans = np.full(shape, np.inf)  # of the intervals, before any change to R

    def __getitem__(self, name: str) -> Array:
        return self.variables[name]

    def names(self, channels: Any) -> str:
        """The channels at these positions, or in this mask, for a message."""
        return listed(self.channels[channels])

    def doubt(self, failed: Array, cause: str, believed: bool = True) -> None:
        """Record a check as `Log.doubt` does, but only where it has `failed` (stratum, channel)."""
        if failed.any():
            self.log.warnings.append(cause)
            self._failed = np.maximum(self._failed, failed * (UNCERTAIN if believed else UNDETERMINED))

    def widen(self, low: Array, high: Array, causes: Array, doubted: Array) -> None:
        """Make the intervals reach these limits, for the `causes` (stratum, channel).

        R gets uncertain where they are then wide or where it is `doubted`, but no worse.
        """
        known = ~np.isnan(self["R"])
        np.fmin(self["R_low"], low, out=self["R_low"], where=known)
        np.fmax(self["R_high"], high, out=self["R_high"], where=known)
        wide = doubted | (verdict.span(variances(low), variances(high)) >= SPANS[0])
        wide &= (causes != "") & (verdict.graded(self._spans) == RELIABLE)
        self._failed = np.maximum(self._failed, wide * UNCERTAIN)
        for cause in dict.fromkeys(causes[wide]):
            names = self.names((wide & (causes == cause)).any(axis=0)) + " in some strata" * (len(wide) > 1)
            self.log.notes.append(f"R is uncertain for {names}, as {cause}.")

    def put(self, s: int, c: int, variables: Mapping[str, Any]) -> None:
        """Set some variables of one channel in one stratum. Where they are never set, they are NaN or 0."""
        for name, values in variables.items():
            if name not in self.variables:
                shape = (len(self.places), *np.shape(values), len(self.channels))
                self.variables[name] = _gaps(shape, np.asarray(values).dtype)
            self.variables[name][s, ..., c] = values

    def add_R(self, findings: Mapping[int, Finding], known: Array, limit: float | None, method: str) -> None:
        """Repair and recondition each stratum's finding, which is of its `known` (stratum, channel) channels."""
        stacks = np.full((4, *known.shape, len(self.channels)), np.nan)
        lines = dict[str, list[tuple[str, str]]]()
        limits = np.full((2, *known.shape), np.nan)  # of the variances, before any change
        for s, raw in findings.items():
            changes = dict[str, str]()
            R = _repaired(raw, self.channels[known[s]], self.named, changes)
            if limit is not None:
                R = _reconditioned(R, limit, method, changes)
            for kind, text in changes.items():
                lines.setdefault(kind, []).append((self.places[s], text))
            limits[:, s, known[s]] = (
                variances(np.minimum(raw.low, raw.R)),
                variances(np.maximum(raw.high, raw.R)),
            )
            bound = scale(np.ones_like(R), np.sqrt(variances(R)))  # of a covariance that is not known
            low, high = np.where(np.isnan(raw.R), [-bound, bound], [raw.low, raw.high])
            rows, columns = np.ix_(known[s], known[s])
            stacks[:, s, rows, columns] = R, np.minimum(low, R), np.maximum(high, R), raw.R
            for name, matrix in (("condition_number", R), ("correlation_condition_number", correlations(R))):
                self.attrs[name] = max(condition_number(matrix), self.attrs.get(name, 0))
        self.variables |= zip(("R", "R_low", "R_high", "R_raw"), stacks, strict=True)
        for kind, ((place, text), *others) in lines.items():
            more = f" So it is in {len(others):,} more strata." if others else ""
            messages = self.log.warnings if kind == "far from definite" else self.log.notes
            messages.append(f"In R{place}: {text}{more}" if place else text)
        self._spans = np.where(known, verdict.span(*limits), np.inf)
        has_stand_ins = any(raw.stand_ins is not None for raw in findings.values())
        self._doubt_changed_variances(limits, has_stand_ins, method)

    def _doubt_changed_variances(self, limits: Array, has_stand_ins: bool, method: str) -> None:
        """Doubt the variances that were replaced, or that reconditioning raised well above these limits."""
        new, raw, (low, high) = variances(self["R"]), variances(self["R_raw"]), limits
        negative = (raw <= 0) & has_stand_ins
        estimates = ", ".join(f"{variance:.3g}" for variance in np.fmin.reduce(raw)[negative.any(axis=0)][:6])
        self.doubt(
            negative,
            f"Repair: negative variance estimate for {self.names(negative.any(axis=0))} ({estimates}). R holds the "
            "variance of O-B, an upper bound. Does the analysis overshoot, or has a departure the wrong sign?",
            believed=False,
        )
        raised = (raw > 0) & (new > (1 + ROUNDING) * high) & (verdict.span(low, new) >= SPANS[0])
        self.doubt(
            raised,
            f"Reconditioned by {method}, the errors of {self.names(raised.any(axis=0))} are larger than the data "
            "allow. --recondition correlations keeps their size.",
        )

    def _verdicts(self) -> Array:
        """Judge each stratum's channels, and explain the verdicts that no check has explained."""
        failed = np.maximum(self._failed, verdict.doubted(self.channels, self.log))
        by_width = verdict.graded(self._spans)
        unexplained = (by_width > RELIABLE) & (failed == RELIABLE) & ~np.isnan(variances(self["R"]))
        verdict.explain(
            unexplained, self._spans, variances(self["count"]), self.channels, self.remedy, self.log
        )
        return VERDICTS[np.maximum(failed, by_width)]

    def dataset(self, positions: Mapping[str, Array]) -> xr.Dataset:
        """Add the verdicts, once all checks are done, and label the variables.

        The strata lie at these `positions` along the keys' dimensions. Between them are NaN, and counts of 0.
        """
        self.variables["verdict"] = self._verdicts()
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
    said = {"notes": "\n".join(filter(None, log.notes)), "warnings": "\n".join(log.warnings)}
    return {"method": method, "channels_named": int(named), **said}


def of_series(raw: Finding, series: Series, options: EstimateOptions, log: Log) -> xr.Dataset:
    """The result of a series, before `inflated`."""
    count, channels = pair_counts(series.values) if raw.count is None else raw.count, series.channels
    result = Result(channels, series.named, [series.units.get(label, "") for label in channels], log)
    result.remedy = "A longer record" + (", or a forecast model (--model)," if options.model is None else "")
    known = np.ones((1, len(channels)), bool)
    result.add_R({0: replace(raw, count=count)}, known, options.max_condition, options.recondition)
    result.variables["count"] = count[None]
    span = f"{series.times.nunique():,} times from {time_at(series.times, 0)} to {time_at(series.times, -1)}"
    log.notes.append(f"Used {span}, and {counted(channels)}.")
    dataset = result.dataset({}).merge(raw.extras or {}, combine_attrs="no_conflicts")
    dataset.encoding["excerpts"] = excerpts(series, raw.errors, verdict.grades(dataset))
    return dataset


def inflated(result: xr.Dataset, factor: float | None) -> xr.Dataset:
    """With R times the factor, and its deviations likewise. `R_raw` and `ratio` stay as they were found."""
    if factor is None:
        return result
    for name in map(str, result.data_vars):
        if VARIABLES[name].power:
            result[name].values = result[name].values * factor ** VARIABLES[name].power
    note = f"R was multiplied by {factor:g}, and so its standard deviations by {factor**0.5:.4g}."
    return result.assign_attrs(inflate=float(factor), notes=f"{result.attrs['notes']}\n{note}")
