"""Observations that several files hold. Only files whose footprints meet are compared, value by value."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from pandas.util import hash_array

from obscov.arrays import Array
from obscov.departures.columns import name_among
from obscov.departures.data import Departures
from obscov.departures.readers.sources import Cycle
from obscov.departures.sums import Facts, Sums
from obscov.errors import InputError
from obscov.log import Log, listed

ELSEWHERE = "are in another file too"
# Values under the same labels are of the same observations if their departures correlate by this much. Those of an
# ensemble's members share the observation's error, and those of two experiments or two satellites share nothing.
CORRELATED, FEWEST_MATCHES = 0.4, 30
# The step to which each label is rounded, so that precision and format do not matter.
STEPS = {"latitude": 0.01, "longitude": 0.01, "height": 1, "pressure": 0.1, "level": 0.01}
# Labels often lie at whole or half steps, where single and double precision would round to different sides. This
# shift of a step puts the boundary where no round number lies.
SHIFT = 0.37
FINGERPRINT_VALUES = 2**18  # stored sums hold fingerprints, so their recipe must not change
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the odd multiplier of Fibonacci hashing


def fingerprint(cycle: Departures) -> str:
    """A hash that is the same for the same departures, whatever the file's name and compression."""
    digest = hashlib.sha256(repr((cycle.channels, cycle.omb.shape)).encode())
    step = 1 + cycle.omb.size // FINGERPRINT_VALUES
    for values in (cycle.times, cycle.omb, cycle.oma):
        if values is not None:
            digest.update(np.nan_to_num(values[::step]).astype(np.float32).tobytes())
    return digest.hexdigest()[:24]


class Footprint(NamedTuple):
    """When and what a cycle observed."""

    times: list[float]  # the first and the last
    cycles: list[float]  # the same, if the file states them
    kinds: list[str]  # the instruments of its radiances, and its other channels
    platforms: list[str]

    @classmethod
    def of(cls, cycle: Departures, used: Array, channels: Iterable[int]) -> Self:
        rows = used.any(axis=1)

        def span(times: Array | None) -> list[float]:
            known = np.zeros(0) if times is None else times[rows & np.isfinite(times)]
            return [float(known.min()), float(known.max())] if len(known) else []

        kinds = sorted({cycle.channels[i].kind for i in channels})
        cycles = span(cycle.cycles) if cycle.stated_cycles else []
        return cls(span(cycle.times), cycles, kinds, sorted(cycle.platforms))

    def meets(self, other: Self) -> bool:
        """True unless something that both state tells them apart."""
        for ours, theirs in ((self.times, other.times), (self.cycles, other.cycles)):
            if ours and theirs and (ours[0] > theirs[1] or theirs[0] > ours[1]):
                return False
        apart = self.platforms and other.platforms and set(self.platforms).isdisjoint(other.platforms)
        return not apart and not set(self.kinds).isdisjoint(other.kinds)


def _labels(cycle: Departures) -> list[Array]:
    """The rounded time, place, level and station of the rows."""
    labels = {"time": np.floor(cycle.times + SHIFT) if cycle.dated else cycle.times.astype(float)}
    for name in [*STEPS, "station"]:
        key = name_among(name, cycle.columns)
        if key is None:
            continue
        values = np.broadcast_to(cycle.columns[key]()[:, 0], len(cycle.times))
        if name in STEPS and values.dtype.kind in "iuf":
            values = np.floor((values % 360.0 if name == "longitude" else values) / STEPS[name] + SHIFT)
        labels[name] = values.astype(float) if values.dtype.kind in "iuf" else values
    if all(name in labels and labels[name].dtype == float for name in ("height", "pressure")):
        # The height decides, as an assimilation may derive the pressure from its own state.
        labels["pressure"] = np.where(np.isnan(labels["height"]), labels["pressure"], 0)
    if "latitude" not in labels and cycle.places is not None:
        return [*labels.values(), *cycle.places.T.astype(np.float32)]
    return list(labels.values())


def identities(cycle: Departures, used: Array) -> Array:
    """A record of each `used` value: a hash of when, where and what was observed, and its departure."""
    rows = np.zeros(len(used), np.uint64)
    for label in _labels(cycle):
        label = np.nan_to_num(label, nan=-1) + 0 if label.dtype.kind == "f" else label  # -0 + 0 is 0
        rows = rows * _MIXER + hash_array(label)
    channels = hash_array(np.array([one.full_name for one in cycle.channels], object))[cycle.channel]
    records = np.empty(np.count_nonzero(used), [("id", np.uint64), ("omb", np.float32)])
    records["id"] = np.broadcast_to(rows[:, None] * _MIXER + channels, used.shape)[used]
    records["omb"] = cycle.omb[used]
    return records


def _are_members(cycle: Departures, ours: Array, theirs: Array, channels: Array) -> bool:
    """True if different departures under the same labels are those of the same observations."""
    if len(ours) < FEWEST_MATCHES:  # too few to correlate, so a full date and place decide
        return cycle.dated and cycle.places is not None
    counts = np.maximum(np.bincount(channels), 1)
    signs = [x > (np.bincount(channels, x) / counts)[channels] for x in (ours, theirs)]
    correlation = -np.cos(np.pi * np.mean(signs[0] == signs[1]))  # of Gaussian values with these signs
    return bool(correlation > max(CORRELATED, 4 / len(ours) ** 0.5))


def repeated(cycle: Departures, used: Array, earlier: Iterable[Array], log: Log) -> Array:
    """Which values are among the `earlier` identities, each of which is sorted by its id."""
    own, channels = identities(cycle, used), np.broadcast_to(cycle.channel, used.shape)[used]
    seen, differ = np.zeros(len(own), bool), False
    for other in filter(len, earlier):
        match = other[np.searchsorted(other["id"], own["id"]).clip(max=len(other) - 1)]
        hit = match["id"] == own["id"]
        if not hit.any():
            continue
        ours, theirs = own["omb"][hit], match["omb"][hit]
        equal = np.isclose(ours, theirs, rtol=0.01, atol=1e-3 * np.abs(ours).mean()).mean() > 0.5
        if equal or _are_members(cycle, ours, theirs, channels[hit]):
            seen, differ = seen | hit, differ or not equal
        if seen.all():
            break
    if seen.any():
        members = (
            " Their departures differ, as those of an ensemble's members do, and the first file's were used. "
            "--by file gives an R for each."
        )
        log.warnings.append("Observations that another file holds too were counted once." + members * differ)
    mask = np.zeros(used.shape, bool)
    mask[used] = seen
    return mask


class Ledger:
    """The sums so far, and the parts that they hold. A part is one cycle, and goes by its fingerprint."""

    def __init__(self) -> None:
        self.total: Sums | None = None
        self._footprints: dict[str, Footprint] = {}
        self._files: dict[str, Cycle] = {}  # of the parts that came as files
        self._stored_channels: dict[str, frozenset[str]] = {}  # of the parts that came as stored sums
        self._earlier: dict[str, tuple[Cycle, ...]] = {}  # the files whose footprints meet a part's
        # The names of the files for each warning.
        self._copies, self._unchecked, self._unnamed = list[str](), list[str](), list[str]()

    def earlier_files(self, cycle: Cycle, facts: Facts, stored: bool) -> tuple[Cycle, ...]:
        """Record the footprints of some sums. Returns the files before them that may hold the same observations."""
        if "file" in map(str.casefold, facts.settings.get("by", [])):
            return ()
        before = list(self._footprints.items())
        for part in [part for part in facts.footprints if part not in self._footprints]:
            own = self._footprints[part] = Footprint(*facts.footprints[part])
            meeting = [other for other, footprint in before if own.meets(footprint)]
            if any(stored or other not in self._files for other in meeting):
                self._unchecked.append(facts.parts[part])
            if not stored:
                self._files[part] = cycle
                self._earlier[part] = tuple(self._files[other] for other in meeting if other in self._files)
        return () if stored else self._earlier.get(min(facts.parts), ())

    def _refuse_unless_held(self, facts: Facts, shared: set[str]) -> None:
        """Refuse sums that add anything to the `shared` parts, which the total holds already."""
        names = listed(facts.parts[part] for part in sorted(shared))
        if len(shared) < len(facts.parts):
            raise InputError(
                f"holds {names}, which the files before it hold too. Sums cannot be taken apart."
            )
        held = [self._stored_channels.get(part, facts.units) for part in shared]
        lacking = [name for name in facts.units if not any(name in channels for channels in held)]
        if lacking:
            raise InputError(
                f"stored sums hold {names} too, but without {listed(lacking)}, and sums cannot be completed. Leave "
                "those sums out, or give the --channels that they were made with."
            )

    def add(self, name: str, sums: Sums, stored: bool) -> None:
        facts = sums.facts
        shared = facts.parts.keys() & (self.total.facts.parts if self.total else ())
        if shared:
            self._refuse_unless_held(facts, shared)
            self._copies += [name] if sums.channels else []
            return
        if stored:
            self._stored_channels |= dict.fromkeys(facts.parts, frozenset(facts.units))
        radiances = any(one.instrument for one in sums.channels) and not any(facts.platforms.values())
        if radiances and any(map(self._earlier.get, facts.parts)) and not facts.dropped.get(ELSEWHERE):
            self._unnamed.append(name)
        self.total = self.total.plus(sums) if self.total else sums

    def warn(self, separates_satellites: bool, log: Log) -> None:
        if self._copies:
            log.warnings.append(
                f"Counted once, as other files hold the same departures: {listed(self._copies)}."
            )
        if self._unchecked:
            log.warnings.append(
                f"The times and channels of {listed(dict.fromkeys(self._unchecked))} are also in other files or sums. "
                "Sums cannot be compared, so an observation that both hold counts twice. If any does, give the files "
                "themselves."
            )
        if self._unnamed and not separates_satellites:
            log.warnings.append(
                f"The radiances of {listed(self._unnamed)} were pooled with others of the same time, and the files "
                "name no satellite. If they are from several, give --by satellite or --by file."
            )
