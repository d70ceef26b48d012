"""All that Desroziers' method needs of any number of files. Two such sums merge without loss, in any order."""

import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.departures.data import Channel
from obscov.departures.tally import Tally
from obscov.errors import InputError
from obscov.log import natural

# The last axis of the sums. Means and products are those of the reports that hold both channels, and the products are
# centred, so that a large bias costs no precision. b is observation minus background, and a minus analysis.
MOMENTS = ("count", "mean_b", "mean_a", "bb", "ab", "aa")
COUNT, MEAN_B, MEAN_A, BB, AB, AA = range(len(MOMENTS))
FACTORS = {BB: (MEAN_B, MEAN_B), AB: (MEAN_A, MEAN_B), AA: (MEAN_A, MEAN_A)}
# For the intervals, each channel's own moments are also kept by block within a file, and by cycle. A prime number of
# groups takes evenly spaced cycles in turn.
BLOCKS, CYCLE_GROUPS = 16, 17
GROUPS = BLOCKS + CYCLE_GROUPS
MOST_CELLS = 12_000_000
# The sums over the values whose assumed variance v is known. The last five are lacking in sums of format version 1.
ASSUMED = ("count", "v", "count with weights", "1/v", "b/v", "a/v", "ab/v")

Stratum = tuple[str, ...]
# The stratum of Hollingsworth and Lönnberg's sums ends in this, or in the number of a bin of distances.
WHOLE = "all"


def in_order(channel: Channel) -> list[Any]:
    return [natural(channel.instrument), natural(channel.label)]


def full_name(channel: Channel) -> str:
    return f"{channel.instrument} {channel.label}".strip()


def _partner(means: Array, square: bool) -> Array:
    return np.swapaxes(means, -1, -2) if square else means


def merged(first: Array, second: Array, square: bool) -> Array:
    """The moments of two samples together (Chan et al., 1979): of pairs if `square`, else of single channels."""
    both = first + second
    share = second[..., COUNT] / np.maximum(both[..., COUNT], 1)
    step = second[..., :BB] - first[..., :BB]
    for mean in (MEAN_B, MEAN_A):
        both[..., mean] = first[..., mean] + share * step[..., mean]
    for product, (x, y) in FACTORS.items():
        both[..., product] += first[..., COUNT] * share * step[..., x] * _partner(step[..., y], square)
    return both


def centred(raw: Array, origin: Array, square: bool) -> Array:
    """Moments from plain sums of values less their `origin` (channel, [b, a])."""
    found = raw.copy()
    found[..., MEAN_B:BB] /= np.maximum(raw[..., :MEAN_B], 1)
    for product, (x, y) in FACTORS.items():
        found[..., product] -= raw[..., x] * _partner(found[..., y], square)
    found[..., MEAN_B:BB] += (origin[:, None] if square else origin) * (raw[..., :MEAN_B] > 0)
    return found


def _places(some: list[Any], among: list[Any]) -> Array:
    place = {one: i for i, one in enumerate(among)}
    return np.array([place[one] for one in some], np.intp)


def _unit(text: str) -> str:
    spellings = {"kelvin": "k", "degk": "k", "mb": "hpa", "mbar": "hpa", "pascal": "pa", "m/s": "ms-1"}
    bare = re.sub(r"[\s_.*^]", "", text.casefold())
    # A difference is the same in kelvins and in degrees Celsius.
    return "k" if re.fullmatch(r"(°|deg(rees?)?)?c(elsius)?", bare) else spellings.get(bare, bare)


def same_unit(first: str, second: str) -> bool:
    return not (first and second) or _unit(first) == _unit(second)


@dataclass
class Facts:
    """What the sums were made of."""

    settings: dict[str, Any]  # the options that chose the values
    parts: dict[str, str] = field(default_factory=dict)  # each cycle's fingerprint, and its file's name
    files: int = 0
    forms: list[str] = field(default_factory=list)
    values: int = 0  # read
    dropped: dict[str, int] = field(default_factory=dict)  # by each rule
    span: list[float] = field(default_factory=list)  # the first and the last time
    dated: bool = True
    named: bool = True
    series: bool = True  # whether all channels could share every report
    units: dict[str, str] = field(default_factory=dict)  # by the full name of each channel that was asked for
    platforms: dict[str, list[str]] = field(default_factory=dict)  # by instrument
    instrument_channels: int = 0
    distance_unit: str = "km"
    known: list[str] = field(default_factory=list)  # the full names of all channels, asked for or not
    codes: dict[str, str] = field(default_factory=dict)  # by full name, as in `Departures`
    footprints: dict[str, list[Any]] = field(
        default_factory=dict
    )  # by fingerprint: when and what it observed
    partial: dict[str, list[list[str]]] = field(
        default_factory=dict
    )  # likewise: its channels, if only some were taken
    time_step: float = 0  # the usual one of a series

    @property
    def operational(self) -> bool:
        """Whether some of the files are in the format of an assimilation system."""
        return bool(set(self.forms) - {"a table", "arrays"})

    def add(self, other: Self) -> None:
        for label, unit in other.units.items():
            if not same_unit(self.units.get(label, ""), unit):
                raise InputError(
                    f"{label!r} is in {unit}, but in {self.units[label]} in the files before. Convert one of them."
                )
        self.units |= {label: self.units.get(label) or unit for label, unit in other.units.items()}
        for part in other.parts:
            before = self.partial.pop(part, [])
            if part in other.partial:
                self.partial[part] = before + other.partial[part]
        self.parts |= other.parts
        self.footprints |= other.footprints
        self.codes |= other.codes
        self.time_step = min(filter(None, (self.time_step, other.time_step)), default=0)
        self.known = list(dict.fromkeys(self.known + other.known))
        self.files += other.files
        self.values += other.values
        self.forms = sorted({*self.forms, *other.forms})
        for rule, count in other.dropped.items():
            self.dropped[rule] = self.dropped.get(rule, 0) + count
        for instrument, platforms in other.platforms.items():
            self.platforms[instrument] = sorted({*self.platforms.get(instrument, []), *platforms})
        self.span = [min(times), max(times)] if (times := self.span + other.span) else []
        self.dated, self.named = self.dated and other.dated, self.named and other.named
        self.series = self.series and other.series
        self.instrument_channels = max(self.instrument_channels, other.instrument_channels)


@dataclass
class Sums:
    facts: Facts
    strata: list[Stratum]
    channels: list[Channel]
    pairs: Array  # (stratum, channel, channel, moment)
    groups: Array  # (stratum, group, channel, moment)
    assumed: Array  # (stratum, channel, ASSUMED)
    tallies: dict[str, Tally] = field(default_factory=dict)  # "cycles", "varying" and "correlated"

    @classmethod
    def empty(cls, facts: Facts, strata: list[Stratum], channels: list[Channel]) -> Self:
        s, p, k = len(strata), len(channels), len(MOMENTS)
        if s * p * (p + GROUPS) > MOST_CELLS:
            raise InputError(
                f"{s:,} strata of {p:,} channels are too many; the limit is {MOST_CELLS // (p * (p + GROUPS)):,}. "
                "Give --by the edges of bins, or choose less with --channels or --where."
            )
        return cls(
            facts,
            strata,
            channels,
            np.zeros((s, p, p, k)),
            np.zeros((s, GROUPS, p, k)),
            np.zeros((s, p, len(ASSUMED))),
        )

    def _take_in(self, other: "Sums") -> None:
        s, c = _places(other.strata, self.strata), _places(other.channels, self.channels)
        pairs, groups = np.ix_(s, c, c), np.ix_(s, np.arange(GROUPS), c)
        self.pairs[pairs] = merged(self.pairs[pairs], other.pairs, square=True)
        self.groups[groups] = merged(self.groups[groups], other.groups, square=False)
        self.assumed[np.ix_(s, c)] += other.assumed
        for name, tally in other.tallies.items():
            moved = tally.renumbered(s, c)
            self.tallies[name] = self.tallies.get(name, Tally.of([], tally.most)).plus(moved)

    def plus(self, other: "Sums") -> "Sums":
        """Both together. This one may be changed, and is not to be used again."""
        self.facts.add(other.facts)
        channels = self.channels or other.channels
        if other.channels and channels != other.channels:
            channels = sorted({*channels, *other.channels}, key=in_order)
        strata, total = list(dict.fromkeys(self.strata + other.strata)), self
        if (strata, channels) != (self.strata, self.channels):
            total = Sums.empty(self.facts, strata, channels)
            total._take_in(self)
        total._take_in(other)
        return total

    def forget(self, names: list[str]) -> None:
        """Empty all that involves no other channels than these."""
        some = np.isin(list(map(full_name, self.channels)), names)
        self.pairs[:, np.outer(some, some)] = self.groups[:, :, some] = self.assumed[:, some] = 0
        strata, places = np.arange(len(self.strata)), np.where(some, -1, np.arange(len(some)))
        self.tallies = {name: one.renumbered(strata, places) for name, one in self.tallies.items()}

    def only(self, channels: Array) -> "Sums":
        pairs, names = self.pairs[:, channels][:, :, channels], [self.channels[i] for i in channels]
        places = np.full(len(self.channels), -1)
        places[channels] = range(len(channels))
        tallies = {
            name: one.renumbered(np.arange(len(self.strata)), places) for name, one in self.tallies.items()
        }
        return Sums(
            self.facts,
            self.strata,
            names,
            pairs,
            self.groups[:, :, channels],
            self.assumed[:, channels],
            tallies,
        )

    @property
    def counts(self) -> Array:
        """(stratum, channel)."""
        return np.diagonal(self.pairs[..., COUNT], axis1=1, axis2=2)

    def labels(self) -> list[str | int]:
        """The instrument is named only where the numbers alone would not tell the channels apart."""
        instruments = {one.instrument for one in self.channels} - {""}
        if len(instruments) < 2 and len({str(one.label) for one in self.channels}) == len(self.channels):
            return [one.label for one in self.channels]
        return list(map(full_name, self.channels))
