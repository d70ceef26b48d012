"""A result's variables by stratum, and the Dataset with a dimension for each key of --by."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.departures.moments import COUNT, MEAN_A, MEAN_B
from obscov.departures.plan import Plan
from obscov.departures.readers.common import label_of
from obscov.departures.sums import MOST_CELLS, Sums
from obscov.errors import InputError
from obscov.finding import Finding
from obscov.log import Log, listed, natural
from obscov.result.dataset import channel_coordinates, conditioning, matrices, units_of
from obscov.variables import VARIABLES, labelled

MOST_WARNINGS = 4


def _as_numbers(labels: list[str]) -> Array:
    """Numbers if every label is one, spelled plainly. The station 01234 stays text."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    plain = numbers.notna().all() and [str(label_of(one)) for one in numbers] == labels
    return numbers.to_numpy() if plain else np.array(labels, object)


def _gaps(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return np.full(shape, np.nan if dtype.kind == "f" else 0, dtype)


@dataclass
class Stratified:
    """The `variables` are those of `obscov.variables`, each with the stratum as its first axis."""

    sums: Sums
    plan: Plan
    log: Log
    variables: dict[str, Array] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    coords: dict[str, Any] = field(default_factory=dict)  # of the variables' own dimensions

    def __getitem__(self, name: str) -> Array:
        return self.variables[name]

    @cached_property
    def channels(self) -> pd.Index:
        return pd.Index(self.sums.labels())

    def names(self, channels: Any) -> str:
        """The channels at these positions, or in this mask, for a message."""
        return listed(self.channels[channels])

    def place(self, s: int) -> str:
        """Such as " at month 3", or nothing if there are no keys."""
        labels = [
            f"{key.name} {label}" for key, label in zip(self.plan.keys, self.sums.strata[s], strict=True)
        ]
        return f" at {', '.join(labels)}" if labels else ""

    def put(self, s: int, c: int, variables: Mapping[str, Any]) -> None:
        """Set some variables of one channel in one stratum. Where they are never set, they are NaN or 0."""
        for name, values in variables.items():
            if name not in self.variables:
                shape = (len(self.sums.strata), *np.shape(values), len(self.channels))
                self.variables[name] = _gaps(shape, np.asarray(values).dtype)
            self.variables[name][s, ..., c] = values

    def add_estimate(self, finding: Finding, background: Array, known: Array) -> None:
        """Add a method's R (stratum, channel, channel), and what follows from it and the covariance of O-B."""
        moments = self.sums.moments
        self._add_repaired(replace(finding, count=moments.pairs[..., COUNT].astype(np.int64)), known)
        self.variables["standard_deviation"] = np.sqrt(variances(self["R"]))
        self.variables["HBHt"] = np.where(
            known[:, :, None] & known[:, None, :], background - finding.R, np.nan
        )
        means = {"bias": MEAN_B, "analysis_bias": MEAN_A} if self.plan.analysis else {"bias": MEAN_B}
        for name, mean in means.items():
            self.variables[name] = np.where(moments.own(COUNT) > 0, moments.own(mean), np.nan)
        self._add_assumed(known & (moments.assumed[..., 0] > 0))

    def _add_repaired(self, finding: Finding, known: Array) -> None:
        """Repair and recondition each stratum by itself, over the channels that are known in it."""
        assert finding.count is not None
        stacks = {
            name: np.full(finding.R.shape, np.nan) for name in ("R", "R_low", "R_high", "count", "R_raw")
        }
        stacks["count"], warnings, options = finding.count, list[str](), self.plan.options
        for s in np.flatnonzero(known.any(axis=1)).tolist():
            cells, log = np.ix_(known[s], known[s]), Log()
            R, low, high, count = (x[s][cells] for x in (finding.R, finding.low, finding.high, finding.count))
            stand_ins = None if finding.stand_ins is None else finding.stand_ins[s, known[s]]
            raw = replace(finding, R=R, low=low, high=high, count=count, stand_ins=stand_ins)
            channels, named = self.channels[known[s]], self.sums.facts.named
            repaired = matrices(raw, channels, named, options.max_condition, options.recondition, log)
            for name, values in repaired.items():
                stacks[name][s][cells] = values
            for name, number in conditioning(repaired["R"]).items():
                self.attrs[name] = max(number, self.attrs.get(name, 0))
            if self.plan.keys:
                warnings += [f"At{self.place(s).removeprefix(' at')}: {text}" for text in log.warnings]
            else:
                warnings += log.warnings
                self.log.notes += log.notes
        self.log.warnings += warnings[:MOST_WARNINGS]
        if len(warnings) > MOST_WARNINGS:
            self.log.warnings.append(f"{len(warnings) - MOST_WARNINGS:,} more strata needed such changes.")
        self.variables |= stacks

    def _add_assumed(self, known: Array) -> None:
        """Add the assumed deviation, and the diagnosed deviation of the departures over their own assumed ones."""
        if not known.any():
            return
        count, v, weighted, w, wb, wa, wab = np.moveaxis(self.sums.moments.assumed, -1, 0)
        count, R, b = np.where(known, count, np.nan), variances(self["R_raw"]), self["bias"]
        a = self.variables.get("analysis_bias", b)
        square = (wab - a * wb - b * wa + a * b * w) / np.maximum(count - 1, 1)
        if not self.plan.analysis:
            square -= variances(self["HBHt"]) * w / count
        if (weighted < count).any():
            self.log.notes.append(
                "Some sums are of format version 1, so `ratio` is that of the two deviations."
            )
        unweighted = np.where(R > 0, R, self["standard_deviation"] ** 2) * count / v
        self.variables["assumed_standard_deviation"] = np.sqrt(v / count)
        self.variables["ratio"] = np.sqrt(np.where((weighted == count) & (square > 0), square, unweighted))

    def _key_axes(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The coordinates of the keys, and the strata's positions along each of their dimensions."""
        coords, positions = dict[str, Any](), {}
        taken = {"units", *self.variables, *self.coords}
        taken |= {dim.strip("{}") for name in self.variables for dim in VARIABLES[name].dims.split()}
        for key, own in zip(self.plan.keys, zip(*self.sums.strata, strict=True), strict=True):
            dim = re.sub(r"[^\w@.]+", "_", key.name).strip("@.") or "stratum"
            while dim in taken or dim in coords:
                dim += "_stratum"
            labels = key.bins or sorted(set(own), key=natural)
            coords[dim] = (dim, _as_numbers(labels), {"long_name": key.name})
            positions[dim] = pd.Index(labels).get_indexer(pd.Index(own))
            if key.edges:
                numbers = pd.to_numeric(pd.Series(key.edges), errors="coerce")
                edges = numbers.to_numpy(float) if numbers.notna().all() else np.array(key.edges)
                coords |= {f"{dim}_low": (dim, edges[:-1]), f"{dim}_high": (dim, edges[1:])}
        return coords, positions

    def dataset(self) -> xr.Dataset:
        """A combination of the keys that has no values holds NaN, and a count of 0."""
        (coords, positions), facts = self._key_axes(), self.sums.facts
        sizes, arrays = [len(coords[dim][1]) for dim in positions], {}
        cells = np.prod(sizes, dtype=float) * len(self.channels) ** 2
        if cells > MOST_CELLS:
            raise InputError(
                f"--by makes R an array of {cells:,.0f} values, but the limit is {MOST_CELLS:,}."
            )
        for name, values in self.variables.items():
            arrays[name] = _gaps((*sizes, *values.shape[1:]), values.dtype)
            arrays[name][tuple(positions.values())] = values if sizes else values[0]
        names, attrs = [one.full_name for one in self.sums.channels], dict(self.attrs)
        if facts.instrument_channels:
            attrs["instrument_channels"] = facts.instrument_channels
        for name in names:
            if name in facts.codes:
                attrs.setdefault("channel_codes", facts.codes[name])
        coords |= self.coords | channel_coordinates(self.channels, facts.named)
        units = units_of([facts.units.get(name, "") for name in names])
        return labelled(arrays, coords, attrs, list(positions)).assign(units)
