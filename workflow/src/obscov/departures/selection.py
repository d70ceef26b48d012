"""Which of a file's values count, and how many each rule dropped."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES
from obscov.departures import conditions
from obscov.departures.columns import column, name_among
from obscov.departures.data import Channel, Departures, Flag
from obscov.departures.sums import full_name
from obscov.errors import InputError
from obscov.io.layout import Layout, items
from obscov.log import Log, listed

RARE = 0.002  # of a file's values, which changes no R


def _among(values: Array, accepted: list[str]) -> Array:
    if values.dtype.kind in "iufb":
        numbers = pd.to_numeric(pd.Series(accepted), errors="coerce").dropna().to_numpy()
        return values == numbers[0] if len(numbers) == 1 else np.isin(values, numbers)
    return np.isin(np.char.lower(np.char.strip(values.astype(str))), [one.lower() for one in accepted])


def _flags(found: Departures, layout: Layout) -> list[Flag]:
    if layout.qc is None:
        if layout.accept is not None and not found.flags:
            raise InputError("--accept: no quality flags were found. Name their column with --qc.")
        return found.flags
    own, flags = {flag.name: flag for flag in found.flags}, []
    for name in [] if str(layout.qc).casefold() == "none" else items(layout.qc):
        if key := name_among(name, list(own)):
            flags.append(own[key])
        else:
            flags.append(Flag(name, (0,), [column(found, name)]))
    return flags


def is_called(channel: Channel, name: str) -> bool:
    """By its label, with or without the instrument."""
    with suppress(ValueError):
        if float(name) == channel.label:
            return True
    return name.casefold() in (str(channel.label).casefold(), full_name(channel).casefold())


def wanted_channels(found: Departures, layout: Layout) -> Array:
    """A file may lack some of the channels that are asked for, so a name that fits none is no fault yet."""

    def named(option: str | None) -> Array:
        # A number that is no label counts the columns. Only all the files together can settle that.
        return np.array([any(is_called(one, name) for name in items(option)) for one in found.channels], bool)

    words = not any(isinstance(one.label, int) for one in found.channels)
    if words and any(name.isdecimal() for name in items(layout.channels) + items(layout.exclude)):
        return np.ones(len(found.channels), bool)
    return (named(layout.channels) | (layout.channels is None)) & ~named(layout.exclude)


def _rules(found: Departures, layout: Layout, where: list[str]) -> Iterator[tuple[str, Array]]:
    if layout.channels is not None or layout.exclude is not None:
        yield "are of other channels", wanted_channels(found, layout)[found.channel]
    for text in where:
        yield f"fail {text}", conditions.parse(text)(lambda name, against: column(found, name, against))
    for flag in _flags(found, layout):
        accepted = items(layout.accept) or list(map(str, flag.good))
        for values in flag.values:
            yield f"have {flag.name} other than {' or '.join(accepted)}", _among(values, accepted)
    for rule in found.rules if layout.qc is None else ():
        yield rule.failure, rule.kept
    for departure in (found.omb, found.oma):
        if departure is not None:
            yield "lack a departure", np.isfinite(departure)


class Selection:
    """A value that fails several rules counts under the first."""

    def __init__(self, found: Departures, layout: Layout, where: list[str]) -> None:
        self.used, self.dropped = np.ones(found.omb.shape, bool), dict[str, int]()
        self._left = self.used.size
        for failure, kept in _rules(found, layout, where):
            self.keep(failure, kept)

    def without_stand_ins(self, found: Departures, log: Log) -> None:
        """Leave out departures that are exactly 0, or exactly equal, far more often than their rounding explains."""
        tests: list[tuple[str, Array, Array | None]]
        tests = [("have a departure of exactly 0", x, None) for x in (found.omb, found.oma) if x is not None]
        tests += [("were not assimilated, as O-A equals O-B", found.omb, found.oma)] * (found.oma is not None)
        for failure, values, other in tests:
            exact = (values == (0 if other is None else other)) & self.used
            if np.count_nonzero(exact) < max(FEWEST_TIMES, RARE * self._left):
                continue
            channels = np.broadcast_to(found.channel, exact.shape)
            sizes = np.abs(values if other is None else values - other)
            for channel in np.unique(channels[exact]):
                own = self.used & (channels == channel)
                rest = sizes[own & ~exact]
                # The two rounded values next to 0 would together be twice as frequent as it, or be most of the rest.
                beside = np.count_nonzero(rest < 1.5 * rest.min(initial=np.inf))
                if np.count_nonzero(exact & own) < FEWEST_TIMES + 2 * beside or 2 * beside > len(rest):
                    exact &= ~own
            if exact.any():
                self.keep(failure, ~exact)
                names = listed(found.channels[i].label for i in np.unique(channels[exact]))
                log.warnings.append(f"Left out values of {names} that {failure}.")

    def keep(self, failure: str, kept: Array) -> None:
        self.used &= kept
        before, self._left = self._left, int(np.count_nonzero(self.used))
        self.dropped[failure] = self.dropped.get(failure, 0) + before - self._left
