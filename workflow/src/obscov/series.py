"""Observations as an array of time by channel: their checks and notes, and the whole time steps on which they lie."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError, Log, listed

if TYPE_CHECKING:
    import pandas as pd

FEWEST_TIMES = 8  # with fewer, nothing is left to tell a trend from noise
LARGEST_SCALE = 1e60  # fourth powers of values within this factor of 1 neither overflow nor vanish
ROUNDING = 1e-11  # noise below this share of a channel's range is the arithmetic's own rounding
MAX_TIMES = 1_000_000
MOST_SPANNED = 4 * MAX_TIMES  # without a model, whose every step is dearer
OFF_STEP = 0.15  # a time may lie this share of a step beside its place; months differ by a tenth
MOST_OFF = 0.1  # of the pauses; a row beside its place spoils two
FAR = 100  # steps; a few rows that lie so far from the rest, and further than those span, are strays
UNITS = {"days": 86_400, "h": 3600, "min": 60, "s": 1}


@dataclass(frozen=True)
class Series:
    times: "pd.Index"  # increasing numbers or dates
    channels: "pd.Index"
    values: Array  # (time, channel), with NaN in the gaps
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
        """The series in some of its rows and columns."""
        times, channels, values = self.times[rows], self.channels[columns], self.values[rows][:, columns]
        steps = None if self.steps is None else self.steps[rows]
        return replace(self, times=times, channels=channels, values=values, steps=steps)

    def on_steps(self) -> Array:
        """The values with a row for every time step from 0, and NaN in the rows that the series lacks."""
        assert self.steps is not None
        y = np.full((self.steps[-1] + 1, len(self.channels)), np.nan)
        y[self.steps] = self.values
        return y


def _extend_note(log: Log, opening: str, clause: str) -> None:
    for i, note in enumerate(log.notes):
        if note.startswith(opening):
            log.notes[i] = f"{note.removesuffix('.')}; {clause}."
            return
    log.notes.append(f"{opening}{clause}.")


def was_read(log: Log, clause: str) -> None:
    """Add to the one note on how the input was read."""
    _extend_note(log, "Read ", clause)


def left_out(log: Log, clause: str) -> None:
    """Add to the one note on the columns and values that do not count."""
    _extend_note(log, "Left out ", clause)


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
        names, value = series.names(constant), lowest[constant][0]
        raise InputError(f"constant channel: {names} never changes from {value:g}, so it shows no error.")
    too_few = f"with fewer than {FEWEST_TIMES} values"
    for reason, which in {
        "as constant": constant,
        "as empty": counts == 0,
        too_few: few & (counts > 0),
    }.items():
        if which.any():
            left_out(log, f"{series.names(which)} {reason}")
    largest = np.maximum(-lowest, highest)
    extreme = kept & ((largest > LARGEST_SCALE) | (largest < 1 / LARGEST_SCALE))
    if extreme.any():
        raise InputError(
            f"the values of {series.names(extreme)} are beyond {LARGEST_SCALE:g} or all below "
            f"{1 / LARGEST_SCALE:g}. Change their units, or give a fill value to --missing."
        )
    filled = (~np.isnan(series.values) & kept).any(axis=1)
    return series if filled.all() and kept.all() else series.take(filled, kept)


def with_noise(series: Series, variances: Array, log: Log) -> Series:
    """Leave out the channels that hold no noise, such as those computed from the time, or return the series itself."""
    spans = np.nanmax(series.values, axis=0) - np.nanmin(series.values, axis=0)
    exact = np.sqrt(variances) <= ROUNDING * spans
    if not exact.any():
        return series
    if exact.all():
        raise InputError(f"{series.names(exact)} is a smooth curve without noise, so it shows no error.")
    left_out(log, f"{series.names(exact)} as a smooth curve without noise")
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


def _commonest(pauses: Array) -> float:
    ordered = np.sort(pauses)
    ends = np.searchsorted(ordered, ordered * (1 + OFF_STEP), "right")
    start = int(np.argmax(ends - np.arange(len(ends))))
    return float(np.median(ordered[start : ends[start]]))


def _is_off(counts: Array, exact: bool = False) -> Array:
    """Mark the numbers of steps that are not whole. Long pauses get more leeway, as months drift against each other."""
    leeway = 1e-6 if exact else OFF_STEP + 0.02 * (counts > 4) * counts
    return (np.abs(counts - counts.round()) > leeway) | (counts < 0.5)


def _step(pauses: Array) -> float | None:
    """The usual pause, or an exact part of it, on which nearly all rows lie."""
    usual = _commonest(pauses)
    for parts in range(1, 7):
        counts = pauses * parts / usual
        off = _is_off(counts, exact=parts > 1)
        if off.sum() <= max(2, MOST_OFF * len(pauses)):
            short = ~off & (counts < 4.5 * parts)
            return float(pauses[short].sum() / counts[short].round().sum())
    return None


def _fitting(times: Array) -> Array:
    """Mark the rows that lie on the steps of their neighbours. `times` are in steps."""
    fits = np.ones(len(times), bool)
    for before in np.flatnonzero(_is_off(np.diff(times))):
        if fits[before]:
            later = times[before + 1 : before + FEWEST_TIMES] - times[before]
            whole = ~_is_off(later)
            if whole.any() or before + FEWEST_TIMES > len(times):
                fits[before + 1 : before + 1 + np.append(whole, True).argmax()] = False
            elif before + 1 < FEWEST_TIMES:
                fits[: before + 1] = False
    few = min(FEWEST_TIMES, len(times) // 3)
    if few > 1:
        far = np.diff(times) > max(FAR, times[-few] - times[few - 1])
        fits[: 1 + max(np.flatnonzero(far[: few - 1]), default=-1)] = False
        fits[len(times) - few + 1 + min(np.flatnonzero(far[1 - few :]), default=few) :] = False
    return fits


def shortened(steps: Array, longest: int) -> tuple[Array, int]:
    """The steps from 0 with no pause above the `longest`, which is halved until they fit in memory; and that pause."""
    pauses = np.diff(steps)
    while np.minimum(pauses, longest).sum() > MOST_SPANNED and longest > 1:
        longest //= 2
    return np.append(0, np.minimum(pauses, longest).cumsum()), longest


def _spelled(step: float, series: Series) -> str:
    if series.times.dtype.kind not in "Mm":
        return f"{step:.6g}"
    unit = next((name for name, size in UNITS.items() if step >= 2 * size or step == size != 86_400), "s")
    return f"{step / UNITS[unit]:.4g} {unit}"


def on_time_steps(series: Series, log: Log, strict_for: str = "") -> Series:
    """Number each row's time step, and leave out the few rows that fit none.

    Times that have no common step are refused if `strict_for` names what needs one, and are otherwise rounded.
    """
    if len(series.times) < FEWEST_TIMES:
        return replace(series, steps=np.arange(len(series.times)))
    pauses = np.diff(series.clock)
    step = _step(pauses)
    fits = _fitting(series.clock / step) if step else np.ones(len(series.times), bool)
    if not fits.all():
        strays = listed(series.times[~fits])
        log.warnings.append(f"Left out, as they do not fit the others' time step: the rows at {strays}.")
        series = series.take(fits)
    usual = step or _commonest(pauses)
    counts = np.diff(series.clock) / usual
    off, steps = _is_off(counts), np.append(0, np.maximum(counts.round(), 1).cumsum())
    if strict_for and not step:
        raise InputError(
            f"{strict_for} needs times that are whole steps apart, but the pause after time "
            f"{series.times[off.argmax()]} is {counts[off][0]:.3g} times the usual one. Round them to the model's step."
        )
    if strict_for and steps[-1] > MAX_TIMES:
        raise InputError(f"the times span {steps[-1]:,.0f} steps, but the limit is {MAX_TIMES:,}.")
    was_read(log, f"a time step of {_spelled(usual, series)}")
    if off.any():
        rounded = listed(series.times[1:][off])
        log.warnings.append(f"Rounded to whole time steps: the pauses before the rows at {rounded}.")
    return replace(series, steps=steps.astype(int))
