"""Which of a cycle's values count, and how many each rule dropped."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures import conditions
from obscov.departures.columns import column, name_among
from obscov.departures.data import Channel, Departures, Flag
from obscov.errors import InputError
from obscov.io.names import items
from obscov.log import Log, listed
from obscov.options import Layout
from obscov.series import FEWEST_TIMES

RARE = 0.002  # a share of a file's values that changes no R


def is_called(channel: Channel, name: str) -> bool:
    """True if the name is the channel's label, with or without its instrument."""
    with suppress(ValueError):
        if float(name) == channel.label:
            return True
    return name.casefold() in (str(channel.label).casefold(), channel.full_name.casefold())


def wanted_channels(cycle: Departures, layout: Layout) -> Array:
    """Which channels --channels and --exclude leave. A name that fits none may fit one of another file."""
    names = items(layout.channels), items(layout.exclude)
    numbered = any(isinstance(one.label, int) for one in cycle.channels)
    if not numbered and any(name.isdecimal() for name in names[0] + names[1]):
        # A number that is no label is a position, which only all the files together can settle.
        return np.ones(len(cycle.channels), bool)
    chosen, excluded = (
        np.array([any(is_called(one, name) for name in some) for one in cycle.channels], bool)
        for some in names
    )
    return (chosen | (layout.channels is None)) & ~excluded


def _is_accepted(flags: Array, accepted: list[str]) -> Array:
    if flags.dtype.kind in "iufb":
        numbers = pd.to_numeric(pd.Series(accepted), errors="coerce").dropna().to_numpy()
        return flags == numbers[0] if len(numbers) == 1 else np.isin(flags, numbers)
    return np.isin(np.char.lower(np.char.strip(flags.astype(str))), [one.lower() for one in accepted])


def _flags(cycle: Departures, layout: Layout) -> list[Flag]:
    """The system's own flags, or those that --qc names."""
    if layout.qc is None:
        if layout.accept is not None and not cycle.flags:
            raise InputError("--accept: no quality flags were found. Name their column with --qc.")
        return cycle.flags
    own, flags = {flag.name: flag for flag in cycle.flags}, []
    for name in [] if str(layout.qc).casefold() == "none" else items(layout.qc):
        key = name_among(name, own)
        flags.append(own[key] if key else Flag(name, (0,), [column(cycle, name)]))
    return flags


class Selection:
    """The values that are `used`, and how many were `dropped` by the first rule that they failed."""

    def __init__(self, cycle: Departures, layout: Layout, where: list[str]) -> None:
        self.used, self.dropped = np.ones(cycle.omb.shape, bool), dict[str, int]()
        self._cycle, self._count = cycle, self.used.size
        self._departures = [values for values in (cycle.omb, cycle.oma) if values is not None]
        if layout.channels is not None or layout.exclude is not None:
            self.keep("are of other channels", wanted_channels(cycle, layout)[cycle.channel])
        for text in where:
            self.keep(f"fail {text}", conditions.parse(text).holds(partial(column, cycle)))
        for flag in _flags(cycle, layout):
            accepted = items(layout.accept) or list(map(str, flag.good))
            for values in flag.values:
                self.keep(
                    f"have {flag.name} other than {' or '.join(accepted)}", _is_accepted(values, accepted)
                )
        for rule in cycle.rules if layout.qc is None else ():
            self.keep(rule.failure, rule.kept)
        for values in self._departures:
            self.keep("lack a departure", np.isfinite(values))

    def keep(self, failure: str, kept: Array) -> None:
        self.used &= kept
        before, self._count = self._count, int(np.count_nonzero(self.used))
        self.dropped[failure] = self.dropped.get(failure, 0) + before - self._count

    def drop_placeholders(self, log: Log) -> None:
        """Drop departures that are exactly 0, or exactly equal, far more often than their rounding explains."""
        for values in self._departures:
            self._drop_equal("have a departure of exactly 0", values, 0, log)
        if self._cycle.oma is not None:
            self._drop_equal("were not assimilated, as O-A equals O-B", self._cycle.omb, self._cycle.oma, log)

    def _drop_equal(self, failure: str, values: Array, others: Array | int, log: Log) -> None:
        equal = (values == others) & self.used
        if np.count_nonzero(equal) < max(FEWEST_TIMES, RARE * self._count):
            return
        channels, sizes = np.broadcast_to(self._cycle.channel, equal.shape), np.abs(values - others)
        for channel in np.unique(channels[equal]):
            own = self.used & (channels == channel)
            rest = sizes[own & ~equal]
            # With rounding alone, the two values next to 0 are twice as frequent as it, or are most of the rest.
            nearest = np.count_nonzero(rest < 1.5 * rest.min(initial=np.inf))
            if np.count_nonzero(equal & own) < FEWEST_TIMES + 2 * nearest or 2 * nearest > len(rest):
                equal &= ~own
        if equal.any():
            self.keep(failure, ~equal)
            names = listed(self._cycle.channels[i].label for i in np.unique(channels[equal]))
            log.warnings.append(f"Left out values of {names} that {failure}.")
