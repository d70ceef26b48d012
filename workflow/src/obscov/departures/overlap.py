"""Observations that several files hold. Only files whose footprints meet are compared, value by value."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from pandas.util import hash_array

from obscov.arrays import Array
from obscov.departures.data import Departures
from obscov.departures.selection import Selection, name_among
from obscov.log import Log

ELSEWHERE = "are in another file too"
# Values under the same labels are of the same observations if their departures correlate by this much. Those of an
# ensemble's members share the observation's error, and those of two experiments or two satellites share nothing.
CORRELATED, FEWEST_MATCHES = 0.4, 30
# The step to which each label is rounded, so that precision and format do not matter. Labels often lie at whole or
# half steps, so the boundaries are shifted to where no round number lies.
STEPS, SHIFT = {"latitude": 0.01, "longitude": 0.01, "height": 1, "pressure": 0.1, "level": 0.01}, 0.37
FINGERPRINT_VALUES = 2**18  # stored sums hold fingerprints, so their recipe must not change
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the odd multiplier of Fibonacci hashing


class Footprint(NamedTuple):
    """When and what a cycle observed."""

    times: list[float]  # the first and the last
    cycles: list[float]  # the same, if the file states them
    kinds: list[str]  # the instruments of its radiances, and its other channels
    platforms: list[str]


def fingerprint(cycle: Departures) -> str:
    """A hash that is the same for the same departures, whatever the file's name and compression."""
    digest = hashlib.sha256(repr((cycle.channels, cycle.omb.shape)).encode())
    step = 1 + cycle.omb.size // FINGERPRINT_VALUES
    for values in (cycle.times, *cycle.fields.values()):
        digest.update(np.nan_to_num(values[::step]).astype(np.float32).tobytes())
    return digest.hexdigest()[:24]


def footprint(cycle: Departures, used: Array, channels: list[int]) -> Footprint:
    def span(times: Array | None) -> list[float]:
        known = np.zeros(0) if times is None else times[used.any(axis=1) & np.isfinite(times)]
        return [float(known.min()), float(known.max())] if len(known) else []

    kinds = sorted({cycle.channels[i].kind for i in channels})
    cycles = span(cycle.cycles) if cycle.stated_cycles else []
    return Footprint(span(cycle.times), cycles, kinds, sorted(cycle.platforms))


def meet(first: Footprint, second: Footprint) -> bool:
    """True unless something that both state tells them apart."""
    for ours, theirs in ((first.times, second.times), (first.cycles, second.cycles)):
        if ours and theirs and (ours[0] > theirs[1] or theirs[0] > ours[1]):
            return False
    apart = first.platforms and second.platforms and set(first.platforms).isdisjoint(second.platforms)
    return not apart and not set(first.kinds).isdisjoint(second.kinds)


def identities(cycle: Departures, used: Array) -> Array:
    """A record of each `used` value: a hash of its rounded time, place, level and station, and its departure."""
    labels = {"time": np.floor(cycle.times + SHIFT) if cycle.dated else cycle.times.astype(float)}
    for name in [*STEPS, "station"]:
        values = cycle.of_rows(name_among(name, cycle.columns) or name)
        if values is None:
            continue
        if name in STEPS and values.dtype.kind in "iuf":
            values = np.floor((values % 360.0 if name == "longitude" else values) / STEPS[name] + SHIFT)
        labels[name] = values.astype(float) if values.dtype.kind in "iuf" else values
    if all(name in labels and labels[name].dtype == float for name in ("height", "pressure")):
        # The height decides, as an assimilation may derive the pressure from its own state.
        labels["pressure"] = np.where(np.isnan(labels["height"]), labels["pressure"], 0)
    axes = () if "latitude" in labels or cycle.places is None else cycle.places.T.astype(np.float32)
    rows = np.zeros(len(used), np.uint64)
    for label in [*labels.values(), *axes]:
        label = np.nan_to_num(label, nan=-1) + 0 if label.dtype.kind == "f" else label  # -0 + 0 is 0
        rows = rows * _MIXER + hash_array(label)
    channels = hash_array(np.array([one.full_name for one in cycle.channels], object))[cycle.channel]
    ids = np.broadcast_to(rows[:, None] * _MIXER + channels, used.shape)[used]
    return np.rec.fromarrays([ids, cycle.omb[used]], [("id", np.uint64), ("omb", np.float32)])


def _are_members(cycle: Departures, ours: Array, theirs: Array, channels: Array) -> bool:
    """True if different departures under the same labels are those of the same observations."""
    if len(ours) < FEWEST_MATCHES:  # too few to correlate, so a full date and place decide
        return cycle.dated and cycle.places is not None
    counts = np.maximum(np.bincount(channels), 1)
    signs = [x > (np.bincount(channels, x) / counts)[channels] for x in (ours, theirs)]
    correlation = -np.cos(np.pi * np.mean(signs[0] == signs[1]))  # of Gaussian values with these signs
    return bool(correlation > max(CORRELATED, 4 / len(ours) ** 0.5))


def drop_repeated(selection: Selection, earlier: Iterable[Array], log: Log) -> None:
    """Drop the values that are among the `earlier` identities, each of which is sorted by its id."""
    cycle, used = selection.cycle, selection.used
    own, channels = identities(cycle, used), np.broadcast_to(cycle.channel, used.shape)[used]
    new, advice = np.ones(len(own), bool), ""
    for other in filter(len, earlier):
        match = other[np.searchsorted(other["id"], own["id"]).clip(max=len(other) - 1)]
        hit = match["id"] == own["id"]
        ours, theirs = own["omb"][hit], match["omb"][hit]
        if hit.any() and np.isclose(ours, theirs, rtol=0.01, atol=1e-3 * np.abs(ours).mean()).mean() > 0.5:
            new &= ~hit
        elif hit.any() and _are_members(cycle, ours, theirs, channels[hit]):
            new &= ~hit
            advice = " They differ like an ensemble's members, and the first file's were used. See --by file."
        if not new.any():
            break
    if not new.all():
        log.warnings.append(f"Observations that another file holds too were counted once.{advice}")
    kept = used.copy()
    kept[used] = new
    selection.keep(ELSEWHERE, kept)
