"""Which of a cycle's values count, and in which stratum: quality control, the options, and what other files hold."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from pandas.util import hash_array

from obscov.arrays import Array
from obscov.departures.conditions import Key, Plan
from obscov.departures.readers import common
from obscov.departures.readers.common import HIGHEST_HPA, Channel, Columns, Departures, Flag, base_name
from obscov.errors import InputError, Log, listed
from obscov.io.names import items, plain
from obscov.options import Layout
from obscov.series import FEWEST_TIMES

MOST_STRATA = 20_000
RARE = 0.002  # a share of a file's values that changes no R
HUGE = (
    1e6  # a departure beyond this, and beyond so many times its channel's median, is a fill value or damage
)
MANY = 0.1  # the share of a channel's values from which on placeholders point to a fault in the file
COMPARED_ROWS = 1000  # of a key, with the departures
# The words that make a plain name a departure's, whichever channel, group or correction it also names.
_DEPARTURE = re.compile(r"(^|_)(om[abf]|ombg|oman|o_[abf]|obs_minus|\w+_depar[a-z]*|innovations?)(_|$)")
ELSEWHERE = "are in another file too"
# Values under the same labels are of the same observations if their departures correlate by this much. Those of an
# ensemble's members share the observation's error, and those of two experiments or two satellites share nothing.
CORRELATED, FEWEST_MATCHES = 0.4, 30
# The step to which each label is rounded, so that precision and format do not matter. Labels often lie at whole or
# half steps, so the boundaries are shifted to where no round number lies.
STEPS, SHIFT = {"latitude": 0.01, "longitude": 0.01, "height": 1, "pressure": 0.1, "level": 0.01}, 0.37
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the odd multiplier of Fibonacci hashing


def dates(seconds: Array) -> Array:
    return np.round(np.where(np.abs(seconds) < 1e15, seconds, np.nan)).astype("M8[s]")


def _all_columns(cycle: Departures) -> Columns:
    """The file's own columns go before the derived ones, but for `time` and `channel`."""

    def calendar(part: str) -> Array:
        return np.asarray(getattr(pd.DatetimeIndex(dates(cycle.times)), part), float)[:, None]

    shown, labels = dates if cycle.dated else np.asarray, [one.label for one in cycle.channels]
    dtype = int if all(isinstance(label, int) for label in labels) else object
    columns: Columns = {name: one.view for name, one in zip(("omb", "oma"), cycle.fields, strict=False)}
    columns["cycle"] = lambda: shown(cycle.cycle_of_rows)[:, None]
    columns |= {part: partial(calendar, part) for part in ("year", "month", "day", "hour") if cycle.dated}
    fixed: Columns = {"time": lambda: shown(cycle.times)[:, None]}
    fixed["channel"] = lambda: np.array(labels, dtype)[cycle.channel]
    return fixed | columns | cycle.columns | fixed


def name_among(name: str, names: Iterable[str]) -> str | None:
    """Find a name by its spelling, in any letter case, or without its group or table."""
    spellings = (str, str.casefold) if "/" in name else (str, str.casefold, base_name)
    return next((one for spell in spellings for one in names if spell(one) == spell(name)), None)


def column(cycle: Departures, name: str, compared_with: Iterable[str] = ()) -> Array:
    """A column's values, which broadcast. `pressure` is in hPa, unless it is compared with numbers in Pa."""
    columns = _all_columns(cycle)
    key = name_among(name, columns)
    if key is None:
        known = listed(sorted(columns, key=str.casefold), 60)
        raise InputError(f"there is no column {name!r}, only {known}.")
    with suppress(ValueError):
        if key.casefold() == "pressure" and any(HIGHEST_HPA < float(text) < np.inf for text in compared_with):
            return np.round(columns.get("pressure", columns[key])().astype(float) * 100, 1)
    values = columns[key]()
    return values[:, :1] if values.shape[1] > 1 and (values == values[:, :1]).all() else values


def varying_key(cycle: Departures, name: str) -> Array:
    """The numbers that --varying goes along. The `time` is the cycle, or in a series the time itself."""
    if name == "time":
        return (cycle.times if cycle.series else cycle.cycle_of_rows)[:, None]
    values = column(cycle, name)
    if values.dtype.kind not in "iufb":
        raise InputError(f"--varying {name}: that column holds text or dates, and no numbers. See --by.")
    return values.astype(float)


def source_of_key(cycle: Departures, name: str) -> dict[str, list[str]]:
    """The file's own column for the key of --varying, and the factor that takes the key to the unit that IODA has."""
    own, key = name_among(name, cycle.columns), varying_key(cycle, name)
    if own is None or key.shape != (len(cycle.times), 1):
        return {"varying_column": [""]}
    if own in common.USUAL:
        own = common.usual(own, (one for one in cycle.columns if one.startswith("MetaData/"))) or own
    if not common.usual("pressure", [own]):
        return {"varying_column": [own], "varying_factor": ["1"]}
    pascals = cycle.columns[own]() if "/" in own else 100 * cycle.columns["pressure"]()
    factors = np.divide(pascals, key, out=np.full(key.shape, np.nan), where=key > 0)
    return {"varying_column": [own], "varying_factor": [f"{one:.3g}" for one in factors[factors > 0][:1]]}


def is_called(channel: Channel, name: str) -> bool:
    """True if the name is the channel's label, with or without its instrument."""
    with suppress(ValueError):
        if float(name) == channel.label:
            return True
    return name.casefold() in (str(channel.label).casefold(), channel.full_name.casefold())


def wanted_channels(cycle: Departures, layout: Layout) -> Array:
    """Which channels --channels and --exclude leave. A name that fits none may fit one of another file."""

    def among(names: list[str]) -> Array:
        return np.array([any(is_called(one, name) for name in names) for one in cycle.channels], bool)

    chosen, excluded = items(layout.channels), items(layout.exclude)
    numbered = any(isinstance(one.label, int) for one in cycle.channels)
    if not numbered and any(name.isdecimal() for name in chosen + excluded):
        # A number that is no label is a position, which only all the files together can settle.
        return np.ones(len(cycle.channels), bool)
    return (among(chosen) | (layout.channels is None)) & ~among(excluded)


def _flags(cycle: Departures, layout: Layout) -> Iterator[Flag]:
    """The system's own flags, or those that --qc names."""
    if layout.qc is None:
        if layout.accept is not None and not cycle.flags:
            raise InputError("--accept: no quality flags were found. Name their column with --qc.")
        yield from cycle.flags
    for name in items(layout.qc) if str(layout.qc).casefold() != "none" else ():
        own = name_among(name, [flag.name for flag in cycle.flags])
        yield from [flag for flag in cycle.flags if flag.name == own] or [Flag(name, 0, column(cycle, name))]


def _is_accepted(flags: Array, accepted: list[str]) -> Array:
    if flags.dtype.kind in "iufb":
        numbers = pd.to_numeric(np.array(accepted, object), errors="coerce")
        return flags == numbers[0] if len(numbers) == 1 else np.isin(flags, numbers)
    return np.isin(np.char.lower(np.char.strip(flags.astype(str))), [one.lower() for one in accepted])


def _are_members(cycle: Departures, ours: Array, theirs: Array, channels: Array) -> bool:
    """True if different departures under the same labels are those of the same observations."""
    if len(ours) < FEWEST_MATCHES:  # too few to correlate, so a full date and place decide
        return cycle.dated and cycle.places is not None
    counts = np.maximum(np.bincount(channels), 1)
    signs = [x > (np.bincount(channels, x) / counts)[channels] for x in (ours, theirs)]
    correlation = -np.cos(np.pi * np.mean(signs[0] == signs[1]))  # of Gaussian values with these signs
    return bool(correlation > max(CORRELATED, 4 / len(ours) ** 0.5))


class Selection:
    """The values that are `used`, and how many were `dropped` by the first rule that they failed."""

    def __init__(self, cycle: Departures, plan: Plan, log: Log) -> None:
        self.cycle, self.log, self.dropped, layout = cycle, log, Counter[str](), plan.options
        self.used: Array = np.ones(cycle.fields[0].shape, bool)
        self.count = self.used.size
        if layout.channels is not None or layout.exclude is not None:
            self.keep("are of other channels", wanted_channels(cycle, layout)[cycle.channel])
        for text, condition in plan.where.items():
            self.keep(f"fail {text}", condition.holds(partial(column, cycle)))
        for flag in _flags(cycle, layout):
            good = items(layout.accept) or [str(flag.good)]
            self.keep(f"have {flag.name} other than {' or '.join(good)}", _is_accepted(flag.values, good))
        for failure, kept in cycle.rules.items() if layout.qc is None else ():
            self.keep(failure, kept)
        for values in cycle.fields:
            self.keep("lack a departure", np.isfinite(values))
        if plan.start is not None:
            times = cycle.cycle_of_rows if plan.by_cycle else cycle.times
            self.keep("were skipped", times[:, None] >= plan.start)
        for values in cycle.fields:
            self._drop_equal("have a departure of exactly 0", values, 0)
            self._drop_huge(values)
        if plan.analysis:
            self._drop_equal("were not assimilated, as O-A equals O-B", *cycle.fields)
        for name in [plan.varying, *(key.name for key in plan.keys)]:
            if name and name != "time" and self._is_departure(name):
                raise InputError(
                    f"{name!r} is a departure, so a result along it would be circular. Give --by and --varying what "
                    "the error may depend on, such as a cloud amount."
                )

    def keep(self, failure: str, kept: Array) -> None:
        self.used &= kept
        before, self.count = self.count, int(np.count_nonzero(self.used))
        self.dropped[failure] += before - self.count

    @property
    def channels(self) -> Array:
        """The channel of each value."""
        return np.broadcast_to(self.cycle.channel, self.used.shape)

    def _drop(self, failure: str, dropped: Array) -> None:
        """Drop values that are no departures, and warn of the channels that lose many."""
        if not dropped.any():
            return
        size = len(self.cycle.channels)
        lost, held = (np.bincount(self.channels[some], minlength=size) for some in (dropped, self.used))
        self.keep(failure, ~dropped)
        names = listed(self.cycle.channels[i].label for i in np.flatnonzero(lost > MANY * held))
        if names:
            self.log.warnings.append(f"Left out many values of {names} that {failure}. Check the file.")

    def _drop_huge(self, values: Array) -> None:
        huge = (np.abs(values) > HUGE) & self.used
        if huge.any():
            sizes = pd.Series(np.abs(values[self.used]), dtype=float)
            huge[self.used] &= sizes > HUGE * sizes.groupby(self.channels[self.used]).transform("median")
            self._drop("have a departure over a million times the usual", huge)

    def _drop_equal(self, failure: str, values: Array, others: Array | int) -> None:
        """Drop placeholders: values that equal the `others` far more often than their rounding explains."""
        equal = (values == others) & self.used
        if np.count_nonzero(equal) < max(FEWEST_TIMES, RARE * self.count):
            return
        sizes = np.abs(values - others)
        for channel in np.unique(self.channels[equal]):
            own = self.used & (self.channels == channel)
            rest = sizes[own & ~equal]
            # With rounding alone, the two values next to 0 are twice as frequent as it, or are most of the rest.
            nearest = np.count_nonzero(rest < 1.5 * rest.min(initial=np.inf))
            if np.count_nonzero(equal & own) < FEWEST_TIMES + 2 * nearest or 2 * nearest > len(rest):
                equal &= ~own
        self._drop(failure, equal)

    def _is_departure(self, name: str) -> bool:
        """True if a column is named like a departure, or repeats the size of some channel's departures."""
        values, rows = column(self.cycle, name), np.flatnonzero(self.used.any(axis=1))[:COMPARED_ROWS]
        if values.dtype.kind not in "iuf":
            return False
        sizes, used = np.abs(np.broadcast_to(values, self.used.shape)[rows]), self.used[rows]
        for departures in self.cycle.fields:
            own = np.abs(departures[rows])
            varies = own.max(axis=0, initial=0, where=used) > own.min(axis=0, initial=np.inf, where=used)
            if (varies & np.isclose(sizes, own, rtol=1e-3, atol=0).all(axis=0, where=used)).any():
                return True
        return bool(_DEPARTURE.search(plain(name_among(name, _all_columns(self.cycle)))))

    def identities(self) -> Array:
        """A record of each value: a hash of its rounded time, place, level and station, and its departure."""
        cycle, used = self.cycle, self.used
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
        return np.rec.fromarrays([ids, cycle.fields[0][used]], [("id", np.uint64), ("omb", np.float32)])

    def drop_repeated(self, earlier: Iterable[Array]) -> None:
        """Drop the values that are among the `earlier` identities, each of which is sorted by its id."""
        own, channels = self.identities(), self.channels[self.used]
        new, kept = np.ones(len(own), bool), self.used.copy()
        for other in filter(len, earlier):
            match = other[np.searchsorted(other["id"], own["id"]).clip(max=len(other) - 1)]
            hit = match["id"] == own["id"]
            ours, theirs = own["omb"][hit], match["omb"][hit]
            if (
                hit.any()
                and np.isclose(ours, theirs, rtol=0.01, atol=1e-3 * np.abs(ours).mean()).mean() > 0.5
            ):
                new &= ~hit
            elif hit.any() and _are_members(self.cycle, ours, theirs, channels[hit]):
                new &= ~hit
                self.log.notes.append("Of an ensemble's members the first was used; see --by file.")
            if not new.any():
                break
        kept[self.used] = new
        self.keep(ELSEWHERE, kept)

    def divide(self, keys: list[Key]) -> tuple[Array, list[tuple[str, ...]]]:
        """Each value's stratum, and the labels of the strata that have values. Values in none are dropped."""
        classified = [(key.name, *key.classify(column(self.cycle, key.name, key.edges))) for key in keys]
        for key, (name, codes, _) in zip(keys, classified, strict=True):
            self.keep(f"lie outside the bins of {name}" if key.edges else f"have no {name}", codes >= 0)
        numbers, strata = np.zeros((1, 1), np.int64), list[tuple[str, ...]]([()])
        for name, codes, labels in classified:
            joint = numbers * len(labels) + codes
            used = self.used if joint.shape[1] > 1 else self.used.any(axis=1, keepdims=True)
            filled = np.unique(np.broadcast_to(joint, used.shape)[used])
            if len(filled) > MOST_STRATA:
                raise InputError(f"--by {name} gives over {MOST_STRATA:,} strata. Give the edges of bins.")
            numbers = np.searchsorted(filled, joint)
            strata = [(*strata[one // len(labels)], labels[one % len(labels)]) for one in filled]
        return numbers, strata
