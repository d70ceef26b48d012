"""From a raw estimate to the users' Dataset: repaired, reconditioned, and with every change on record."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import METHODS, condition_number, correlations, make_usable, scale, variances
from obscov.errors import EstimateWarning, Log, listed, time_at
from obscov.finding import Finding
from obscov.options import EstimateOptions
from obscov.result import verdict
from obscov.result.verdict import RELIABLE, UNCERTAIN, UNDETERMINED, VERDICTS
from obscov.series import Series, pair_counts
from obscov.variables import VARIABLES, labelled

MOST_CHANGES = 4  # lines on changes to R
NOTICEABLE = 0.1  # a repair that moves a correlation by this much is worth a warning


def strata_of(result: xr.Dataset) -> list[str]:
    """The dimensions that --by has added."""
    return list(map(str, result["R"].dims[:-2]))


def deviations(result: xr.Dataset) -> list[Array]:
    """The standard deviations (stratum..., channel), and their lower and upper limits."""
    return [np.sqrt(np.maximum(variances(result[name].values), 0)) for name in ("R", "R_low", "R_high")]


def counted(channels: pd.Index) -> str:
    return f"{len(channels):,} channel{'s' * (len(channels) > 1)}: {listed(channels)}"


def _gaps(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return np.full(shape, {"f": np.nan, "O": VERDICTS[UNDETERMINED]}.get(dtype.kind, 0), dtype)


class _Change(NamedTuple):
    """A line on a change to R, and the best grade that this leaves to each channel."""

    text: str
    warns: bool = False
    grades: Array | int = RELIABLE


def _repaired(raw: Finding, channels: pd.Index, named: bool, changes: list[_Change]) -> Array:
    """A positive definite R, with an entry in `changes` for each repair."""
    R, unknown = np.where(np.isnan(raw.R), 0.0, raw.R), np.argwhere(np.triu(np.isnan(raw.R)))
    if len(unknown) and raw.together:
        more = f", as do {len(unknown) - 1:,} more pairs" if len(unknown) > 1 else ""
        pairs = f"{listed(channels[unknown[0]])} share too few times{more}"
        changes.append(_Change(f"Repair: {pairs}. Their covariance was set to 0."))
    negative = variances(R) <= 0
    if raw.stand_ins is not None and negative.any():
        estimates = ", ".join(f"{variance:.3g}" for variance in variances(R)[negative][:6])
        text = (
            f"Repair: negative variance estimate for {listed(channels[negative])} ({estimates}). R holds the "
            "variance of O-B, an upper bound. Check whether the analysis overshoots, or a departure has the wrong sign."
        )
        changes.append(_Change(text, True, UNDETERMINED * negative))
        R[negative] = R[:, negative] = 0
        R[negative, negative] = raw.stand_ins[negative]
    usable, repaired = make_usable(R)
    if repaired:
        times, advice = np.max(np.asarray(raw.count)), "" if named else " and --transpose"
        few = f", with {len(R)} channels and only {times} times" if 2 * len(R) > times else ""
        moved = np.abs(correlations(usable) - correlations(R)).max()
        text = (
            f"Repair: R was not positive definite{few}, so its correlations were moved by up to {moved:.2g}."
        )
        text += f" See --max-condition{advice if few else ''}."
        changes.append(_Change(text, bool(few) or moved > NOTICEABLE))
    return usable


def _reconditioned(
    R: Array, raw: Finding, limit: float, method: str, channels: pd.Index, changes: list[_Change]
) -> Array:
    """Lower the condition number. A channel that this raises far beyond its interval becomes uncertain."""
    before = condition_number(correlations(R) if method == "correlations" else R)
    if before <= limit:
        return R
    changed, numbers = METHODS[method](R, limit), f"from condition number {before:.4g} to {limit:g}"
    if method == "correlations":
        moved = np.abs(correlations(changed) - correlations(R)).max()
        changes.append(_Change(f"Reconditioned the correlations {numbers}. They moved by up to {moved:.2g}."))
        return changed
    new, low, high = map(variances, (changed, raw.low, raw.high))
    growth, raised = np.sqrt(new / variances(R)), (new > high) & (verdict.span(low, new) >= verdict.SPANS[0])
    text = (
        f"Reconditioned by {method} {numbers}. Standard deviations grew by a factor of up to {growth.max():.4g}, in "
        f"{listed(channels[raised] if raised.any() else [channels[growth.argmax()]])}. "
        "--recondition correlations keeps them."
    )
    changes.append(_Change(text, raised.any(), UNCERTAIN * raised))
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

    def put(self, s: int, c: int, variables: Mapping[str, Any]) -> None:
        """Set some variables of one channel in one stratum. Where they are never set, they are NaN or 0."""
        for name, values in variables.items():
            if name not in self.variables:
                shape = (len(self.places), *np.shape(values), len(self.channels))
                self.variables[name] = _gaps(shape, np.asarray(values).dtype)
            self.variables[name][s, ..., c] = values

    def add_R(self, findings: Mapping[int, Finding], known: Array, limit: float | None, method: str) -> None:
        """Repair and recondition each stratum's finding, which is of its `known` (stratum, channel) channels."""
        stacks, lines = np.full((4, *known.shape, len(self.channels)), np.nan), list[tuple[bool, str]]()
        for s, raw in findings.items():
            channels, changes = self.channels[known[s]], list[_Change]()
            R = _repaired(raw, channels, self.named, changes)
            if limit is not None:
                R = _reconditioned(R, raw, limit, method, channels, changes)
            for text, warns, grades in changes:
                lines.append((warns, f"In R{self.places[s]}: {text}" if self.places[s] else text))
                self._failed[s, known[s]] = np.maximum(self._failed[s, known[s]], grades)
            own, lowest, highest = map(variances, (raw.R, raw.low, raw.high))
            self._spans[s, known[s]] = verdict.span(np.minimum(lowest, own), np.maximum(highest, own))
            bound = scale(np.ones_like(R), np.sqrt(variances(R)))  # of a covariance that is not known
            low, high = np.where(np.isnan(raw.R), [-bound, bound], [raw.low, raw.high])
            rows, columns = np.ix_(known[s], known[s])
            stacks[:, s, rows, columns] = R, np.minimum(low, R), np.maximum(high, R), raw.R
            for name, matrix in (("condition_number", R), ("correlation_condition_number", correlations(R))):
                self.attrs[name] = max(condition_number(matrix), self.attrs.get(name, 0))
        for warns, messages in ((True, self.log.warnings), (False, self.log.notes)):
            texts = [text for kind, text in lines if kind == warns]
            messages += texts[:MOST_CHANGES]
            if len(texts) > MOST_CHANGES:
                messages.append(f"{len(texts) - MOST_CHANGES:,} more strata needed such changes.")
        self.variables |= zip(("R", "R_low", "R_high", "R_raw"), stacks, strict=True)

    def _verdicts(self) -> Array:
        """Judge each stratum's channels, and explain the verdicts that no check has explained."""
        failed, by_width = (
            np.maximum(self._failed, verdict.doubted(self.channels, self.log)),
            verdict.graded(self._spans),
        )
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
