"""From the sums' strata to a Dataset with a dimension for each key of --by."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.data.finding import Finding
from obscov.departures.finding import StrataFinding, Variable
from obscov.departures.readers.common import label_of
from obscov.departures.strata import Key
from obscov.departures.sums import MOST_CELLS, Stratum, Sums, full_name
from obscov.errors import InputError
from obscov.log import Log, listed, natural
from obscov.result.dataset import (
    MEANINGS,
    PAIR,
    channel_coordinates,
    conditioning,
    matrices,
    told,
    units_of,
)

MOST_WARNINGS = 4


def _as_numbers(labels: list[str]) -> Array:
    """Numbers if every label is one, spelled plainly. The station 01234 stays text."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    plain = numbers.notna().all() and [str(label_of(one)) for one in numbers] == labels
    return numbers.to_numpy() if plain else np.array(labels, object)


def place_of(keys: list[Key], stratum: Stratum) -> str:
    return ", ".join(f"{key.name} {label}" for key, label in zip(keys, stratum, strict=True))


@dataclass
class Stratified:
    """The variables of a result, each with the stratum as its first axis."""

    sums: Sums
    keys: list[Key]
    strata: list[Stratum]
    log: Log
    variables: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    axes: dict[str, Any] = field(default_factory=dict)  # coordinates of the variables' own dimensions

    @property
    def channels(self) -> pd.Index:
        return pd.Index(self.sums.labels())

    def name(self, s: int, c: int) -> str:
        """Of a channel in a stratum, for a message."""
        return listed([self.channels[c]]) + f" at {place_of(self.keys, self.strata[s])}" * bool(self.keys)

    def __getitem__(self, name: str) -> Array:
        return self.variables[name][1]

    def add(self, name: str, values: Array, meaning: str, dims: tuple[str, ...] = PAIR[:1]) -> None:
        self.variables[name] = dims, values, meaning

    def add_R(self, finding: StrataFinding, max_condition: float | None, recondition: str) -> None:
        """Each stratum is repaired by itself, over the channels that are known in it."""
        known = finding.strata.known
        stacks = {name: np.full((*known.shape, known.shape[1]), np.nan) for name in MEANINGS}
        stacks["count"], warnings, channels = np.array(finding.count), list[str](), self.channels
        for s in np.flatnonzero(known.any(axis=1)):
            some, log = np.flatnonzero(known[s]), Log()
            cells = np.ix_(some, some)
            part = Finding(
                *(matrix[s][cells] for matrix in (finding.R, finding.low, finding.high)),
                count=stacks["count"][s][cells],
                stand_ins=None if finding.stand_ins is None else finding.stand_ins[s, some],
                together=finding.together,
            )
            made = matrices(part, channels[some], self.sums.facts.named, max_condition, recondition, log)
            for name, values in made.items():
                stacks[name][s][cells] = values
            self.attrs |= {k: max(v, self.attrs.get(k, 0)) for k, v in conditioning(made["R"]).items()}
            where = f"At {place_of(self.keys, self.strata[s])}: " * bool(self.keys)
            warnings += [where + warning for warning in log.warnings]
            self.log.notes += log.notes * (not self.keys)
        self.log.warnings += warnings[:MOST_WARNINGS]
        if len(warnings) > MOST_WARNINGS:
            self.log.warnings.append(f"{len(warnings) - MOST_WARNINGS:,} more strata needed such changes.")
        for name, values in stacks.items():
            self.add(name, values, MEANINGS[name].replace("times at", "reports in"), PAIR)
        self.add("standard_deviation", np.sqrt(variances(stacks["R"])), "standard deviation of the error")

    def add_assumed(self, assumed: Array) -> None:
        """From the sums (stratum, channel, ASSUMED). The ratio is that of departures over their own assumed errors."""
        if not (known := (assumed[..., 0] > 0) & ~np.isnan(self["standard_deviation"])).any():
            return
        count, v, weighted, w, wb, wa, wab = np.moveaxis(assumed, -1, 0)
        count, R, b = np.where(known, count, np.nan), variances(self["R_raw"]), self["bias"]
        a = self["analysis_bias"] if "analysis_bias" in self.variables else b
        square = (wab - a * wb - b * wa + a * b * w) / np.maximum(count - 1, 1)
        if a is b:
            square -= variances(self["HBHt"]) * w / count
        if (known & (weighted < count)).any():
            self.log.notes.append(
                "Some sums are of format version 1, so `ratio` is that of the two deviations."
            )
        plain = np.where(R > 0, R, self["standard_deviation"] ** 2) * count / v
        ratio = np.sqrt(np.where((weighted == count) & (square > 0), square, plain))
        self.add(
            "assumed_standard_deviation",
            np.sqrt(v / count),
            "root mean square of those that the assimilation used",
        )
        self.add("ratio", ratio, "diagnosed standard deviation of the departures over their own assumed ones")

    def _axes(self) -> tuple[dict[str, Any], list[str], tuple[Array, ...]]:
        """The coordinates, the dimensions, and where the strata lie along them."""
        coords: dict[str, Any] = {}
        dims, places = list[str](), []
        taken = {*self.variables, "units", *(dim for some, _, _ in self.variables.values() for dim in some)}
        for key, own in zip(self.keys, zip(*self.strata, strict=True), strict=False):
            dim = re.sub(r"[^\w@.]+", "_", key.name).strip("@.") or "stratum"
            while dim in taken or dim in coords:
                dim += "_stratum"
            labels = key.bins or sorted(set(own), key=natural)
            coords[dim] = (dim, _as_numbers(labels), {"long_name": key.name})
            for side, edges in (("low", key.edges[:-1]), ("high", key.edges[1:])) if key.edges else ():
                numbers = pd.to_numeric(pd.Series(edges), errors="coerce")
                coords[f"{dim}_{side}"] = (
                    dim,
                    numbers.to_numpy(float) if numbers.notna().all() else list(edges),
                )
            dims.append(dim)
            places.append(pd.Index(labels).get_indexer(pd.Index(own)))
        return coords, dims, tuple(places)

    def dataset(self, method: str) -> xr.Dataset:
        """A combination of the keys that has no values holds NaN, and a count of 0."""
        coords, dims, places = self._axes()
        sizes, facts, variables = [len(coords[dim][1]) for dim in dims], self.sums.facts, {}
        if (cells := np.prod(sizes, dtype=float) * len(self.channels) ** 2) > MOST_CELLS:
            raise InputError(
                f"--by makes R an array of {cells:,.0f} values, but the limit is {MOST_CELLS:,}."
            )
        for name, (own, values, meaning) in self.variables.items():
            spread = np.full(
                (*sizes, *values.shape[1:]), np.nan if values.dtype.kind == "f" else 0, values.dtype
            )
            spread[places] = values if dims else values[0]
            variables[name] = ((*dims, *own), spread, {"long_name": meaning})
        variables |= units_of([facts.units.get(full_name(one), "") for one in self.sums.channels])
        attrs = self.attrs | (
            {"instrument_channels": facts.instrument_channels} if facts.instrument_channels else {}
        )
        if codes := [facts.codes[name] for name in map(full_name, self.sums.channels) if name in facts.codes]:
            attrs["channel_codes"] = codes[0]
        coords |= self.axes | channel_coordinates(self.channels, facts.named)
        return xr.Dataset(variables, coords, attrs | told(method, facts.named, self.log))
