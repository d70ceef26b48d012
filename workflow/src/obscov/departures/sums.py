"""All that the methods need of any number of files. Two such sums merge without loss, in any order."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.departures.data import Channel, same_unit
from obscov.departures.moments import Moments
from obscov.departures.resampling import GROUPS
from obscov.departures.tally import Tally
from obscov.errors import InputError

MOST_CELLS = 12_000_000
Stratum = tuple[str, ...]  # a label for each key of --by


@dataclass
class Facts:
    """What the sums were made of. Stored sums hold these fields by name. Channels go by their full names."""

    settings: dict[str, Any]  # the options that chose the values
    parts: dict[str, str] = field(default_factory=dict)  # each cycle's fingerprint, and its file's name
    footprints: dict[str, list[Any]] = field(default_factory=dict)  # by fingerprint, as in `overlap`
    files: int = 0
    forms: list[str] = field(default_factory=list)
    values: int = 0  # read
    dropped: dict[str, int] = field(default_factory=dict)  # by each rule
    span: list[float] = field(default_factory=list)  # the first and the last time
    time_step: float = 0  # the usual one of a series
    known: list[str] = field(default_factory=list)  # all channels
    units: dict[str, str] = field(default_factory=dict)  # of each channel that was asked for
    platforms: dict[str, list[str]] = field(default_factory=dict)  # by instrument
    # The rest are as in `Departures`.
    codes: dict[str, str] = field(default_factory=dict)
    dated: bool = True
    named: bool = True
    series: bool = True
    instrument_channels: int = 0
    distance_unit: str = "km"

    def dropped_in_words(self) -> str:
        return "; ".join(f"{count:,} {rule}" for rule, count in self.dropped.items() if count)

    def add(self, other: Self) -> None:
        for name, unit in other.units.items():
            if not same_unit(self.units.get(name, ""), unit):
                raise InputError(
                    f"{name!r} is in {unit}, but in {self.units[name]} in the files before. Convert one of them."
                )
            self.units[name] = self.units.get(name) or unit
        for rule, count in other.dropped.items():
            self.dropped[rule] = self.dropped.get(rule, 0) + count
        for instrument, platforms in other.platforms.items():
            self.platforms[instrument] = sorted({*self.platforms.get(instrument, []), *platforms})
        self.parts |= other.parts
        self.footprints |= other.footprints
        self.codes |= other.codes
        self.files += other.files
        self.values += other.values
        self.forms = sorted({*self.forms, *other.forms})
        self.known = list(dict.fromkeys(self.known + other.known))
        times = sorted(self.span + other.span)
        self.span = times[:1] + times[-1:]
        self.time_step = min(filter(None, (self.time_step, other.time_step)), default=0)
        self.dated &= other.dated
        self.named &= other.named
        self.series &= other.series
        self.instrument_channels = max(self.instrument_channels, other.instrument_channels)


def _zeros(strata: int, channels: int, copies: int = 1) -> Moments:
    """Empty moments, if there is room for so many `copies` of them."""
    cells = copies * channels * (channels + GROUPS)
    if strata * cells > MOST_CELLS:
        raise InputError(
            f"{strata:,} strata of {channels:,} channels are too many; the limit is {MOST_CELLS // cells:,}. "
            "Give --by the edges of bins, or choose less with --channels or --where."
        )
    return Moments.zeros(strata, channels)


def _positions(some: list[Any], among: list[Any]) -> Array:
    position = {one: i for i, one in enumerate(among)}
    return np.array([position[one] for one in some], np.intp)


@dataclass
class Sums:
    facts: Facts
    strata: list[Stratum]
    channels: list[Channel]
    moments: Moments
    tallies: dict[str, Tally] = field(default_factory=dict)  # "cycles", "varying" and "correlated"
    # For Hollingsworth and Lönnberg's method: the moments of the differences of pairs, by their bin of distance.
    neighbours: dict[int, Moments] = field(default_factory=dict)
    spin_up: bool = False  # whether the only file starts with one

    @classmethod
    def empty(cls, facts: Facts, strata: list[Stratum], channels: list[Channel]) -> Self:
        return cls(facts, strata, channels, _zeros(len(strata), len(channels)))

    def neighbours_in(self, distance_bin: int) -> Moments:
        if distance_bin not in self.neighbours:
            copies = len(self.neighbours) + 2
            self.neighbours[distance_bin] = _zeros(len(self.strata), len(self.channels), copies)
        return self.neighbours[distance_bin]

    def _add(self, other: "Sums") -> None:
        strata, channels = _positions(other.strata, self.strata), _positions(other.channels, self.channels)
        self.moments.add(other.moments, strata, channels)
        for distance_bin, moments in other.neighbours.items():
            self.neighbours_in(distance_bin).add(moments, strata, channels)
        for name, tally in other.tallies.items():
            own = self.tallies.get(name, Tally.of([], tally.most))
            self.tallies[name] = own.plus(tally.renumbered(strata, channels))

    def plus(self, other: "Sums") -> "Sums":
        """Both together. These sums may be changed, and are not to be used again."""
        self.facts.add(other.facts)
        channels = self.channels or other.channels
        if other.channels and channels != other.channels:
            channels = sorted({*channels, *other.channels}, key=Channel.sort_key)
        strata, total = list(dict.fromkeys(self.strata + other.strata)), self
        if (strata, channels) != (self.strata, self.channels):
            total = Sums.empty(self.facts, strata, channels)
            total._add(self)
        total._add(other)
        return total

    def only(self, channels: Array) -> Self:
        """The sums of the channels at these positions."""
        strata, positions = np.arange(len(self.strata)), np.full(len(self.channels), -1)
        positions[channels] = range(len(channels))
        return replace(
            self,
            channels=[self.channels[i] for i in channels],
            moments=self.moments.only(channels),
            tallies={name: tally.renumbered(strata, positions) for name, tally in self.tallies.items()},
            neighbours={number: moments.only(channels) for number, moments in self.neighbours.items()},
        )

    def labels(self) -> list[str | int]:
        """The channels' labels, with the instrument only where they alone would not tell them apart."""
        instruments = {one.instrument for one in self.channels} - {""}
        if len(instruments) < 2 and len({str(one.label) for one in self.channels}) == len(self.channels):
            return [one.label for one in self.channels]
        return [one.full_name for one in self.channels]
