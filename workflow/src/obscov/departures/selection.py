"""Which of a cycle's values count, and in which stratum: the options, the columns that they name, and their effect."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.conditions import Key, parse
from obscov.departures.data import Channel, Departures, Flag
from obscov.departures.readers.common import HIGHEST_HPA, Columns, Request, base_name, usual
from obscov.errors import InputError
from obscov.io.names import items, plain
from obscov.log import Log, listed
from obscov.options import DesroziersOptions, HollingsworthOptions, Layout
from obscov.series import FEWEST_TIMES

MOST_STRATA = 20_000
RARE = 0.002  # a share of a file's values that changes no R
COMPARED_ROWS = 1000  # of a key, with the departures
# The options that change what is summed. Sums merge only if these agree.
_LISTS = ("channel", "omb", "oma", "qc", "accept", "missing")
_DECISIVE = (*_LISTS, "pool", "where", "by", "varying", "correlated")
# The words that make a plain name a departure's, whichever channel, group or correction it also names.
_DEPARTURE = re.compile(r"(^|_)(om[abf]|ombg|oman|o_[abf]|obs_minus|\w+_depar[a-z]*|innovations?)(_|$)")


def _as_options(settings: dict[str, Any]) -> str:
    options = [f"--{name}" if one is True else f"--{name} {one!r}" for name, one in settings.items()]
    return " ".join(options).replace("[", "").replace("]", "") or "no options"


@dataclass
class Plan:
    """The options, and what the run has found out that each cycle must know."""

    options: HollingsworthOptions
    alone: bool = True  # whether there is only one cycle of files
    start: float | None = None  # what is earlier is skipped
    by_cycle: bool = False  # whether `start` is a cycle, and not an observation's own time

    def __post_init__(self) -> None:
        """Parse --where and --by, so that a fault in them shows before any file is read."""
        self.where = {text: parse(text) for text in self.options.where or ()}
        texts = [[text] if ":" in text else text.split(",") for text in self.options.by or ()]
        self.keys = [Key.parse(text) for some in texts for text in some]
        names = tuple(key.name for key in self.keys)
        if len(set(map(str.casefold, names))) < len(names):
            raise InputError("--by names a column twice.")
        varying, self.correlated = (getattr(self.options, name, None) for name in ("varying", "correlated"))
        self.varying = "time" if str(varying).casefold() in ("time", "cycle") else varying
        self.analysis = isinstance(self.options, DesroziersOptions)  # whether the method needs O-A
        self.request = Request(self.options, self.analysis, names, self.correlated == "distance")
        named = set(names).union(*(condition.columns for condition in self.where.values()))
        self.separates_satellites = "file" in map(str.casefold, named) or bool(usual("satellite", named))

    @property
    def settings(self) -> dict[str, Any]:
        """The decisive options that were given, each in one spelling."""
        given: dict[str, Any] = {name: ",".join(items(getattr(self.options, name))) for name in _LISTS}
        given |= {"pool": self.options.pool, "where": sorted(self.options.where or ())}
        given |= {"by": list(map(str, self.keys)), "varying": self.varying, "correlated": self.correlated}
        return {name: value for name, value in given.items() if value}

    def adopting(self, settings: dict[str, Any], may_change: bool) -> Self:
        """The plan that stored sums were made with. It must hold all of this plan's settings."""
        if settings == self.settings:
            return self
        if not may_change or any(settings.get(name) != value for name, value in self.settings.items()):
            made, given = _as_options(settings), _as_options(self.settings)
            raise InputError(f"these sums were made with {made}, and not with {given}. Make them again.")
        options = {name: settings[name] for name in _DECISIVE if name in settings}
        return replace(self, options=replace(self.options, **options))


def dates(seconds: Array) -> Array:
    return np.round(np.where(np.abs(seconds) < 1e15, seconds, np.nan)).astype("M8[s]")


def _all_columns(cycle: Departures) -> Columns:
    """The file's own columns go before the derived ones, but for `time` and `channel`."""

    def calendar(part: str) -> Array:
        return np.asarray(getattr(pd.DatetimeIndex(dates(cycle.times)), part), float)[:, None]

    shown, labels = dates if cycle.dated else np.asarray, [one.label for one in cycle.channels]
    dtype = int if all(isinstance(label, int) for label in labels) else object
    columns: Columns = {name: partial(np.asarray, values) for name, values in cycle.fields.items()}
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


def _flags(cycle: Departures, layout: Layout) -> list[Flag]:
    """The system's own flags, or those that --qc names."""
    if layout.qc is None:
        if layout.accept is not None and not cycle.flags:
            raise InputError("--accept: no quality flags were found. Name their column with --qc.")
        return cycle.flags
    own = {flag.name: flag for flag in cycle.flags}
    names = [] if str(layout.qc).casefold() == "none" else items(layout.qc)
    return [own.get(name_among(name, own) or "") or Flag(name, (0,), [column(cycle, name)]) for name in names]


def _is_accepted(flags: Array, accepted: list[str]) -> Array:
    if flags.dtype.kind in "iufb":
        numbers = pd.to_numeric(np.array(accepted, object), errors="coerce")
        return flags == numbers[0] if len(numbers) == 1 else np.isin(flags, numbers)
    return np.isin(np.char.lower(np.char.strip(flags.astype(str))), [one.lower() for one in accepted])


class Selection:
    """The values that are `used`, and how many were `dropped` by the first rule that they failed."""

    def __init__(self, cycle: Departures, plan: Plan, log: Log) -> None:
        self.cycle, self.dropped, layout = cycle, Counter[str](), plan.options
        self.used: Array = np.ones(cycle.omb.shape, bool)
        self.count = cycle.omb.size
        if layout.channels is not None or layout.exclude is not None:
            self.keep("are of other channels", wanted_channels(cycle, layout)[cycle.channel])
        for text, condition in plan.where.items():
            self.keep(f"fail {text}", condition.holds(partial(column, cycle)))
        for flag in _flags(cycle, layout):
            good = items(layout.accept) or list(map(str, flag.good))
            for values in flag.values:
                self.keep(f"have {flag.name} other than {' or '.join(good)}", _is_accepted(values, good))
        for rule in cycle.rules if layout.qc is None else ():
            self.keep(rule.failure, rule.kept)
        for values in cycle.fields.values():
            self.keep("lack a departure", np.isfinite(values))
        if plan.start is not None:
            times = cycle.cycle_of_rows if plan.by_cycle else cycle.times
            self.keep("were skipped", times[:, None] >= plan.start)
        for values in cycle.fields.values():
            self._drop_equal("have a departure of exactly 0", values, 0, log)
        if cycle.oma is not None:
            self._drop_equal("were not assimilated, as O-A equals O-B", cycle.omb, cycle.oma, log)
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

    def _drop_equal(self, failure: str, values: Array, others: Array | int, log: Log) -> None:
        """Drop placeholders: values that equal the `others` far more often than their rounding explains."""
        equal = (values == others) & self.used
        if np.count_nonzero(equal) < max(FEWEST_TIMES, RARE * self.count):
            return
        channels, sizes = np.broadcast_to(self.cycle.channel, equal.shape), np.abs(values - others)
        for channel in np.unique(channels[equal]):
            own = self.used & (channels == channel)
            rest = sizes[own & ~equal]
            # With rounding alone, the two values next to 0 are twice as frequent as it, or are most of the rest.
            nearest = np.count_nonzero(rest < 1.5 * rest.min(initial=np.inf))
            if np.count_nonzero(equal & own) < FEWEST_TIMES + 2 * nearest or 2 * nearest > len(rest):
                equal &= ~own
        if equal.any():
            self.keep(failure, ~equal)
            names = listed(self.cycle.channels[i].label for i in np.unique(channels[equal]))
            log.warnings.append(f"Left out values of {names} that {failure}.")

    def _is_departure(self, name: str) -> bool:
        """True if a column is named like a departure, or repeats the size of some channel's departures."""
        values, rows = column(self.cycle, name), np.flatnonzero(self.used.any(axis=1))[:COMPARED_ROWS]
        if values.dtype.kind not in "iuf":
            return False
        sizes, used = np.abs(np.broadcast_to(values, self.used.shape)[rows]), self.used[rows]
        for departures in self.cycle.fields.values():
            own = np.abs(departures[rows])
            varies = own.max(axis=0, initial=0, where=used) > own.min(axis=0, initial=np.inf, where=used)
            if (varies & np.isclose(sizes, own, rtol=1e-3, atol=0).all(axis=0, where=used)).any():
                return True
        return bool(_DEPARTURE.search(plain(name_among(name, _all_columns(self.cycle)))))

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
