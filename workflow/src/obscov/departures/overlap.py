"""Observations that several files hold. Only files whose footprints meet are compared, value by value."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from pandas.util import hash_array

from obscov.arrays import Array
from obscov.departures.columns import name_among
from obscov.departures.data import Departures
from obscov.departures.sums import full_name

# Values under the same labels are of the same observations if their departures correlate by this much. Those of an
# ensemble's members share the observation's error, and those of two experiments or two satellites share nothing.
ALIKE, FEWEST = 0.4, 30
# The step to which each label is rounded, so that precision and format do not matter.
STEPS = {"latitude": 0.01, "longitude": 0.01, "height": 1, "pressure": 0.1, "level": 0.01}
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Footprint(NamedTuple):
    times: list[float]  # the first and the last
    cycles: list[float]  # the same, if the file states them
    kinds: list[str]  # the instruments of its radiances, and its other channels
    platforms: list[str]

    @classmethod
    def of(cls, cycle: Departures, used: Array, channels: Iterable[int]) -> "Footprint":
        rows = used.any(axis=1)
        spans = (np.zeros(0) if x is None else x[rows & np.isfinite(x)] for x in (cycle.times, cycle.cycles))
        times, cycles = ([float(x.min()), float(x.max())] if len(x) else [] for x in spans)
        kinds = {cycle.channels[i].instrument or str(cycle.channels[i].label) for i in channels}
        return cls(times, cycles if cycle.stated_cycles else [], sorted(kinds), sorted(cycle.platforms))

    def meets(self, other: "Footprint") -> bool:
        """What either leaves open may be the same."""
        for ours, theirs in ((self.times, other.times), (self.cycles, other.cycles)):
            if ours and theirs and (ours[0] > theirs[1] or theirs[0] > ours[1]):
                return False
        apart = self.platforms and other.platforms and set(self.platforms).isdisjoint(other.platforms)
        return not apart and not set(self.kinds).isdisjoint(other.kinds)


def _labels(cycle: Departures) -> Iterable[Array]:
    """Of the rows. The height comes before the pressure, which an assimilation may derive from its own state."""
    yield np.floor(cycle.times + 0.37) if cycle.dated else cycle.times.astype(float)
    found = {}
    for name in [*STEPS, "station"]:
        if (own := name_among(name, list(cycle.columns))) is not None:
            values = np.broadcast_to(cycle.columns[own]()[:, 0], len(cycle.times))
            if name in STEPS and values.dtype.kind in "iuf":
                values = np.floor((values % 360.0 if name == "longitude" else values) / STEPS[name] + 0.37)
            found[name] = values.astype(float) if values.dtype.kind in "iuf" else values
    if (
        "height" in found
        and "pressure" in found
        and found["height"].dtype == found["pressure"].dtype == float
    ):
        found["pressure"] = np.where(np.isnan(found["height"]), found["pressure"], 0)
    yield from found.values()
    if "latitude" not in found and cycle.places is not None:
        yield from cycle.places.T.astype(np.float32)


def identities(cycle: Departures, used: Array) -> Array:
    """A record of each `used` value: a hash of when, where and what was observed, and its departure."""
    rows = np.zeros(len(used), np.uint64)
    for label in _labels(cycle):
        rows = rows * _ODD + hash_array(
            np.nan_to_num(label, nan=-1) + 0 if label.dtype.kind == "f" else label
        )
    channels = hash_array(np.array(list(map(full_name, cycle.channels)), object))[cycle.channel]
    found = np.empty(np.count_nonzero(used), [("id", np.uint64), ("omb", np.float32)])
    found["id"], found["omb"] = (
        np.broadcast_to(rows[:, None] * _ODD + channels, used.shape)[used],
        cycle.omb[used],
    )
    return found


def _correlation(ours: Array, theirs: Array, channels: Array) -> float:
    """Of their signs about each channel's mean, as the correlation that Gaussian values would have."""
    counts = np.maximum(np.bincount(channels), 1)
    signs = [x > (np.bincount(channels, x) / counts)[channels] for x in (ours, theirs)]
    return float(-np.cos(np.pi * np.mean(signs[0] == signs[1])))


def repeated(cycle: Departures, used: Array, earlier: Iterable[Array]) -> tuple[Array, bool]:
    """Which values are among the `earlier` identities, each sorted by its id; and whether their departures differ."""
    own, channels = identities(cycle, used), np.broadcast_to(cycle.channel, used.shape)[used]
    again, differ = np.zeros(len(own), bool), False
    for other in filter(len, earlier):
        match = other[np.searchsorted(other["id"], own["id"]).clip(max=len(other) - 1)]
        if not (count := np.count_nonzero(hit := match["id"] == own["id"])):
            continue
        ours, theirs = own["omb"][hit], match["omb"][hit]
        equal = np.isclose(ours, theirs, rtol=0.01, atol=1e-3 * np.abs(ours).mean()).mean() > 0.5
        placed = cycle.dated and cycle.places is not None
        if equal or (
            placed
            if count < FEWEST
            else _correlation(ours, theirs, channels[hit]) > max(ALIKE, 4 / count**0.5)
        ):
            again, differ = again | hit, differ or not equal
        if again.all():
            break
    found = np.zeros(used.shape, bool)
    found[used] = again
    return found, differ
