"""Observations as an array of time by channel: in time order, with NaN in the gaps."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.log import Log, listed

if TYPE_CHECKING:
    import pandas as pd

# With fewer times, nothing is left to tell a trend from noise.
FEWEST_TIMES = 8
# Fourth powers of values within this factor of 1 neither overflow nor vanish.
LARGEST_SCALE = 1e60
# Noise below this share of a channel's range is the arithmetic's own rounding.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Series:
    times: "pd.Index"  # numbers or dates
    channels: "pd.Index"
    values: Array  # (time, channel)
    named: bool = True  # whether the channels' labels are the user's
    units: dict[Any, str] = field(default_factory=dict)  # by label
    steps: Array | None = None  # (time), the number of each row's time step, where a model needs it
    places: "pd.DataFrame | None" = None  # by label: latitude and longitude, or other axes
    stated: dict[Any, float] = field(default_factory=dict)  # by label: the file's own standard deviations

    @property
    def clock(self) -> Array:
        """The times as numbers from 0."""
        elapsed = self.times - self.times[0]
        return np.asarray(elapsed.total_seconds() if elapsed.dtype.kind == "m" else elapsed, dtype=float)

    @property
    def counts(self) -> Array:
        """The number of values in each channel."""
        return np.count_nonzero(~np.isnan(self.values), axis=0)

    def rows_of(self, channel: int) -> Array:
        """The rows in which a channel has a value."""
        return np.flatnonzero(~np.isnan(self.values[:, channel]))

    def names(self, which: Any) -> str:
        """Quote channels for a message, given as one index, several, or a mask."""
        return listed(self.channels[np.atleast_1d(which)])

    def plain_times(self) -> Array:
        """The times as netCDF can hold them: dates with a time zone are given in UTC."""
        return (self.times.tz_convert(None) if getattr(self.times, "tz", None) else self.times).to_numpy()

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> Self:
        values, steps = self.values[rows][:, columns], None if self.steps is None else self.steps[rows]
        return replace(
            self, times=self.times[rows], channels=self.channels[columns], values=values, steps=steps
        )

    def on_steps(self) -> Array:
        """The values with a row for every time step from 0, and NaN in the rows that the series lacks."""
        assert self.steps is not None
        y = np.full((self.steps[-1] + 1, len(self.channels)), np.nan)
        y[self.steps] = self.values
        return y


def usable(series: Series, log: Log) -> Series:
    """Leave out the channels that are constant or have too few values, and the times that have none."""
    counts = series.counts
    if counts.max() < FEWEST_TIMES:
        hint = " If the rows are channels, give --transpose." if len(counts) >= FEWEST_TIMES else ""
        raise InputError(
            f"too few rows: no channel has more than {counts.max()} values, and R needs {FEWEST_TIMES}.{hint}"
        )
    lowest, highest = np.fmin.reduce(series.values), np.fmax.reduce(series.values)
    few = counts < FEWEST_TIMES
    constant = (lowest == highest) & ~few
    kept = ~few & ~constant
    if not kept.any():
        raise InputError(
            f"constant channel: {series.names(constant)} never changes from {lowest[constant][0]:g}, so it "
            "shows no error."
        )
    for reason, which, messages in (
        ("as constant", constant, log.notes),
        ("as empty", counts == 0, log.notes),
        (f"with fewer than {FEWEST_TIMES} values", few & (counts > 0), log.warnings),
    ):
        if which.any():
            messages.append(f"Left out, {reason}: {series.names(which)}.")
    if not kept.all():
        series = series.take(columns=kept)
    extreme = np.abs(np.log(np.maximum(-lowest, highest)[kept])) > np.log(LARGEST_SCALE)
    if extreme.any():
        raise InputError(
            f"the values of {series.names(extreme)} are beyond {LARGEST_SCALE:g} or all below "
            f"{1 / LARGEST_SCALE:g}. Change their units, or give a fill value to --missing."
        )
    empty = np.isnan(series.values).all(axis=1)
    return series.take(~empty) if empty.any() else series


def with_noise(series: Series, variances: Array, log: Log) -> Series:
    """Leave out the channels that hold no noise, such as those computed from the time, or return the series itself."""
    spans = np.nanmax(series.values, axis=0) - np.nanmin(series.values, axis=0)
    exact = np.sqrt(variances) <= ROUNDING * spans
    if not exact.any():
        return series
    if exact.all():
        raise InputError(f"{series.names(exact)} is a smooth curve without noise, so it shows no error.")
    log.notes.append(f"Left out, as a smooth curve without noise: {series.names(exact)}.")
    return usable(series.take(columns=~exact), log)


def require_values(series: Series, fewest: int, option: str) -> None:
    """Refuse an option that takes more values than some channel has."""
    counts = series.counts
    if counts.min() < fewest:
        raise InputError(
            f"too short for {option}: {series.names(counts.argmin())} has {counts.min()} values, and it "
            f"takes {fewest}. Leave out the option, or that channel with --exclude."
        )


def pair_counts(values: Array) -> Array:
    """The number of times that each pair of channels shares."""
    present = (~np.isnan(values)).astype(np.float32 if len(values) < 2**24 else float)
    return (present.T @ present).astype(np.int32)


def gap_patterns(values: Array) -> list[list[int]]:
    """Group the channels of `values` (time, channel) that have the same gaps."""
    patterns = defaultdict(list)
    for channel, gaps in enumerate(np.packbits(np.isnan(values), axis=0).T):
        patterns[gaps.tobytes()].append(channel)
    return list(patterns.values())
