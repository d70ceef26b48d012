"""The departures of one cycle or one file, as every reader returns them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.log import natural

# Observations that span at most this many seconds belong to one cycle. Longer records are cut into windows.
LONGEST_CYCLE, WINDOW = 12.5 * 3600, 6 * 3600
# With this many reports at each time, every time is a cycle.
CROWDED = 10
_UNIT_SPELLINGS = {"kelvin": "k", "degk": "k", "mb": "hpa", "mbar": "hpa", "pascal": "pa", "m/s": "ms-1"}


class Channel(NamedTuple):
    label: str | int
    instrument: str = ""  # of a radiance, whose label is the channel's number

    @property
    def full_name(self) -> str:
        return f"{self.instrument} {self.label}".strip()

    @property
    def kind(self) -> str:
        """The instrument of a radiance, or else the label."""
        return self.instrument or str(self.label)

    def sort_key(self) -> list[Any]:
        return [natural(self.instrument), natural(self.label)]


@dataclass(frozen=True)
class Flag:
    """A quality flag. There are several arrays where each file of a cycle has its own."""

    name: str
    good: tuple[int, ...]
    values: list[Array]


@dataclass(frozen=True)
class Rule:
    """A further condition of the assimilation system's, with what is said of the values that fail it."""

    failure: str
    kept: Array


@dataclass(frozen=True)
class Departures:
    """A row holds one value, or one for each channel. Arrays of two dimensions broadcast against `omb`.

    A report is a set of values that were observed together, and only those give covariances.
    """

    form: str  # the format's name
    channels: list[Channel]
    channel: Array  # (row, 1) or (1, channel): positions in `channels`
    omb: Array  # observation minus background; NaN marks a gap
    oma: Array | None  # observation minus analysis
    times: Array  # (row); seconds since 1970 if `dated`
    dated: bool = True
    reports: Array | None = None  # (row); by default each row is a report
    cycles: Array | None = None  # (row), where the file states them
    stated_cycles: bool = True  # if not, they were told from the times
    places: Array | None = None  # (row, axis), in `distance_unit`
    distance_unit: str = "km"
    assumed: Array | None = None  # the standard deviation that the system used
    flags: list[Flag] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    columns: dict[str, Callable[[], Array]] = field(default_factory=dict)  # read when they are asked for
    units: dict[Channel, str] = field(default_factory=dict)
    platforms: tuple[str, ...] = ()  # the satellites of its radiances
    instrument_channels: int = 0  # used or not, if the file says
    codes: dict[Channel, str] = field(default_factory=dict)  # what a label is, if only its system knows it
    named: bool = True  # whether the labels are the user's
    series: bool = False  # whether the channels are fixed sites, and a report is a time

    @property
    def fields(self) -> dict[str, Array]:
        """The departures that there are."""
        return {"omb": self.omb} if self.oma is None else {"omb": self.omb, "oma": self.oma}

    def of_rows(self, name: str) -> Array | None:
        """A column's value in each row, if there is such a column."""
        return np.broadcast_to(self.columns[name]()[:, 0], len(self.times)) if name in self.columns else None

    @cached_property
    def cycle_of_rows(self) -> Array:
        """The cycle of each row. Rows with the same number were assimilated together."""
        if self.cycles is not None:
            return self.cycles
        times = np.nan_to_num(self.times, nan=np.nanmin(self.times) if np.isfinite(self.times).any() else 0)
        reports = len(times) if self.reports is None else self.reports.max(initial=-1) + 1
        if not self.dated or reports >= CROWDED * len(np.unique(times)):
            return times
        if np.ptp(times) <= LONGEST_CYCLE:
            return np.full(len(times), np.round(np.median(times) / 3600) * 3600)
        return np.floor(times / WINDOW + 0.5) * WINDOW


def _plain_unit(text: str) -> str:
    bare = re.sub(r"[\s_.*^]", "", text.casefold())
    # A difference is the same in kelvins and in degrees Celsius.
    return "k" if re.fullmatch(r"(°|deg(rees?)?)?c(elsius)?", bare) else _UNIT_SPELLINGS.get(bare, bare)


def same_unit(first: str, second: str) -> bool:
    """True unless both are stated and differ by more than their spelling."""
    return not (first and second) or _plain_unit(first) == _plain_unit(second)
