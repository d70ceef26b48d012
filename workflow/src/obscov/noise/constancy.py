"""Squared errors in the order of a key, and Neyman's smooth test that their size does not change along it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import chdtri, fdtrc

from obscov.arrays import Array, blocks
from obscov.covariance.memory import SAMPLE, serial_factor
from obscov.errors import Log
from obscov.finding import Errors
from obscov.series import Series

PERIODS = {"hour": 24.0, "month": 12.0}
MEANINGS = {"level": "level of the signal", "hour": "hour of the day", "month": "month of the year"}
IN_WORDS = {"time": "time"} | {key: f"the {meaning}" for key, meaning in MEANINGS.items()}
# The chance of a false alarm falls from the first of these at SHORT times to the second, as the test gains power.
FALSE_ALARMS, SHORT = (0.03, 0.005), 200
# The numbers of cosines that are tested together, and the keys, each with its share of the false alarms.
ORDERS, SHARES = np.array([1, 2, 4, 8, 16, 32]), np.array([0.5, 0.2, 0.1, 0.1, 0.05, 0.05])
KEY_SHARES = {"time": 0.7, "level": 0.15, "hour": 0.15}
BINS, FEWEST = 64, 24
ENOUGH_BINS = 8  # from this many on, the differences between neighbours show the scatter of their means
LEAST = 0.1  # the least spread of the variance, as a share of itself, that is worth a note
MUCH = 2  # a change of the deviation by this factor is worth a warning
MOST_COMPARED = 8  # channels, among which the largest change is sought
CAPPED = 0.05  # the share of the squares that are capped, so that outliers decide nothing
TINY_KEY = 1e-290  # a smaller one counts as 0, since the slope between two of them overflows
BLOCK = 2**19  # values that are tested at once


@dataclass(frozen=True)
class Key:
    """What the size of a series' errors may depend on: a `column`, or its own time, level, hour or month."""

    name: str
    column: pd.DataFrame | None = None  # by time, with one column for all channels or one for each

    @property
    def period(self) -> float | None:
        return PERIODS.get(self.name.casefold())

    @property
    def is_time(self) -> bool:
        return self.column is None and self.name == "time"

    @property
    def is_own(self) -> bool:
        """Whether each channel has a key of its own."""
        return self.name == "level" if self.column is None else self.column.shape[1] > 1

    def of(self, series: Series, errors: Errors, channel: int) -> Array:
        """A channel's key at each time, and NaN where it is not known."""
        if self.column is not None:
            column = self.column[series.channels[channel]] if self.is_own else self.column.iloc[:, 0]
            return column.reindex(series.times).to_numpy(float)
        if not self.period:
            return series.clock if self.is_time else errors.level(series, channel)
        times = pd.DatetimeIndex(series.times)
        return np.asarray(times.month if self.name == "month" else times.hour + times.minute / 60, float)


@dataclass(frozen=True)
class MeanSquares:
    """One channel's mean squares, or Desroziers' mean products, at ascending keys. A series has counts of 1."""

    keys: Array
    counts: Array
    means: Array
    dispersion: float = 1  # a mean's variance is at least twice this times its square, over its count
    binned: bool = True  # if not, the single squares show the errors' tails, which the dispersion leaves out

    @classmethod
    def of_errors(cls, keys: Array, errors: Array) -> Self:
        """Square a series' errors. The times at which either array is NaN are left out."""
        errors = errors.astype(float)
        known = np.flatnonzero(~np.isnan(keys + errors))
        order = known[np.argsort(keys[known], kind="stable")]
        cap = 3 * np.quantile(np.abs(errors[known]), 0.9) if len(known) else 0
        serial = serial_factor(np.clip(np.nan_to_num(errors), -cap, cap)[None]).item()
        return cls(keys[order], np.broadcast_to(1.0, len(order)), errors[order] ** 2, serial, binned=False)

    @property
    def mean(self) -> float:
        return float(self.counts @ self.means / self.counts.sum())

    def wrapped(self, period: float | None) -> Self:
        """Sort by the keys' remainders after whole periods, if there is a period."""
        keys = np.where(np.abs(self.keys) < TINY_KEY, 0, self.keys)
        keys = keys % period if period else keys
        order = np.argsort(keys, kind="stable") if period else slice(None)
        return replace(self, keys=keys[order], counts=self.counts[order], means=self.means[order])

    def ranks(self) -> Array:
        """The share of the values that lies below each key, with half of those at it."""
        _, first, repeats = np.unique(self.keys, return_index=True, return_counts=True)
        counts = np.add.reduceat(self.counts, first)
        return np.repeat((np.cumsum(counts) - counts / 2) / counts.sum(), repeats)

    def bin_starts(self, most: int, smallest: int) -> Array:
        """The first index of each of at most so many bins. Their counts are about equal, and `smallest` or more."""
        bins = max(2, min(most, self.counts.sum() // smallest))
        return np.flatnonzero(np.diff((self.ranks() * bins).astype(int), prepend=-1))

    def coarse(self, most: int, smallest: int = 16) -> Self:
        """Merge neighbours into at most so many bins."""
        if len(self.keys) <= min(most, self.counts.sum() / smallest):
            return self
        starts = self.bin_starts(most, smallest)
        counts, keys, sums = (np.add.reduceat(self.counts * x, starts) for x in (1, self.keys, self.means))
        return replace(self, keys=keys / counts, counts=counts, means=sums / counts, binned=True)

    def deviation_range(self, parts: int, leak: float = 0) -> Array:
        """The least and the largest standard deviation in so many parts, without the `leak` of the signal."""
        means = np.maximum(self.coarse(max(parts, 2)).means, 0)
        return np.sqrt(np.sort(np.maximum(means - leak, means / 4))[[0, -1]])

    def neighbour_scatter(self) -> Array:
        """The dispersion that each difference between neighbours shows, times the square of their mean."""
        return np.diff(self.means) ** 2 / (1 / self.counts[1:] + 1 / self.counts[:-1]) / 2

    def robust_dispersion(self, most: int) -> float:
        """The dispersion, raised to what the median difference between at most so many bins shows."""
        bins = self.coarse(most) if self.binned else None
        if bins is None or len(bins.keys) < ENOUGH_BINS:
            return self.dispersion
        levels = np.maximum((bins.means[1:] + bins.means[:-1]) / 2, 1e-3 * bins.mean)
        return max(self.dispersion, np.median(bins.neighbour_scatter() / levels**2) / chdtri(1, 0.5))


def _smooth_test(sums: Array, counts: Array, variance: Array, orders: int, dof: float = 1e6) -> Array:
    """Minus the log p-value of each channel's change along the bins (channel, bin), or 0 for a slight change.

    The `sums` are of so many squares, in units of their mean. Their total's `variance` has `dof` degrees of freedom.
    """
    n, tested = np.maximum(counts.sum(axis=1, keepdims=True), 1), ORDERS[:orders]
    sums, variance = sums - counts * sums.sum(axis=1, keepdims=True) / n, variance[:, None] + 1e-30
    phases = np.pi * (counts.cumsum(axis=1) - counts / 2) / n
    waves = np.cos(np.arange(1, tested[-1] + 1)[:, None] * phases[:, None], dtype=np.float32)
    statistics = np.cumsum(2 * (waves @ sums[..., None])[..., 0] ** 2 / variance, axis=1)[:, tested - 1]
    valid = (n >= np.maximum(8 * tested, FEWEST)) & ((counts > 0).sum(axis=1, keepdims=True) >= 2 * tested)
    matters = (statistics - tested) * variance > (LEAST * n) ** 2
    p_values = fdtrc(tested, dof, statistics / tested) * SHARES[:orders].sum() / SHARES[:orders]
    # Where the p-value underflows, the statistic itself keeps the keys apart.
    scores = np.where(p_values > 1e-200, -np.log(p_values + 1e-300), (statistics - tested) / 2)
    return (scores * (valid & matters)).max(axis=1)


def test_bins(squares: MeanSquares, dof: float) -> float:
    """Test binned products. Their scatter counts as noise; too few to show it have a dispersion of `dof` degrees."""
    bins, dispersion = squares.coarse(BINS), squares.dispersion
    if len(bins.keys) >= ENOUGH_BINS:
        dispersion = max(dispersion, bins.neighbour_scatter().mean() / bins.mean**2)
        dof = 2 / 3 * len(bins.keys)
    sums, variance = bins.counts * (bins.means / bins.mean - 1), 2 * dispersion * bins.counts.sum()
    return _smooth_test(sums[None], bins.counts[None], np.array([variance]), len(ORDERS), dof).item()


class _CappedSquares(NamedTuple):
    """The squares of many channels (channel, time) less their mean, in units of it, and 0 in the gaps."""

    values: Array
    present: Array
    serial: Array  # (channel), from `serial_factor`

    @classmethod
    def of(cls, errors: Array) -> Self:
        present, sizes = ~np.isnan(errors), np.nan_to_num(errors)
        counts = present.sum(axis=1, keepdims=True)
        caps = np.take_along_axis(np.sort(np.abs(sizes)), -1 - (CAPPED * counts).astype(int), axis=1)
        serial = serial_factor(np.clip(sizes, -caps, caps, out=sizes))
        sizes **= 2
        sizes /= sizes.sum(axis=1, keepdims=True) / np.maximum(counts, 1) + 1e-30
        return cls(sizes - present, present, serial)

    def test(self, order: Array | None = None, orders: int = len(ORDERS)) -> Array:
        """Test the times in this `order`, which has one row, or one for each channel."""
        values, present = self.values, self.present
        if order is not None:
            values, present = (np.take_along_axis(x, order, axis=1) for x in (values, present))
        starts = np.unique(np.linspace(0, values.shape[1], BINS, endpoint=False).astype(int))
        sums, counts = np.add.reduceat(values, starts, 1), np.add.reduceat(present, starts, 1, dtype=np.int32)
        return _smooth_test(sums, counts, self.serial * np.vecdot(values, values), orders)


def _test_series(series: Series, errors: Errors, keys: list[Key]) -> Array:
    """Minus the log p-values (key, channel), and in a last column those of all channels together."""
    n, p = errors.values.shape
    rows = np.arange(n) if n <= SAMPLE else np.unique(np.random.default_rng(0).integers(n, size=SAMPLE))
    sample = (series, errors) if n <= SAMPLE else (series.take(rows), errors.take(rows))

    def test(squares: _CappedSquares, key: Key, channels: range) -> Array:
        if not key.is_own:
            return squares.test(None if key.is_time else rows[key.of(*sample, 0).argsort(stable=True)][None])
        levels = np.array([key.of(*sample, c) for c in channels])
        # Where the signal hardly moves, its estimate follows the errors.
        moves = np.fmax.reduce(levels, 1) - np.fmin.reduce(levels, 1) > 4 * errors.unit[channels]
        return moves * squares.test(rows[np.argsort(levels)], orders=1)

    scores, (total, seen), serial = np.zeros((len(keys), p + 1)), np.zeros((2, 1, n), np.float32), np.zeros(1)
    for channels in blocks(range(p), max(1, BLOCK // n)):
        squares = _CappedSquares.of(errors.values[:, channels.start : channels.stop].T)
        scores[:, channels] = [test(squares, key, channels) for key in keys]
        total += squares.values.sum(axis=0)
        seen += squares.present.sum(axis=0)
        serial += squares.serial.sum() / p
    if p > 1:
        pooled = _CappedSquares(total / np.sqrt(np.maximum(seen, 1)), seen > 0, serial)
        scores[:, p] = [0 if key.is_own else test(pooled, key, range(p)).item() for key in keys]
    return scores


def not_constant(names: str, key: str, worst: str, low: float, high: float) -> str:
    """The warning for the channels `names`. In the `worst`, the standard deviation goes from `low` to `high`."""
    return (
        f"R is not constant: the errors of {names} change in size with {IN_WORDS[key]}. In {worst} their standard "
        f"deviation goes from about {low:.2g} to {high:.2g}, and R is the mean. Give --varying {key}."
    )


def tell_of_change(log: Log, names: str, key: str, worst: str, low: float, high: float) -> None:
    """R is defined as the mean, so a change leaves the verdict alone, and only a large one draws a warning."""
    (log.warnings if high >= MUCH * low else log.notes).append(not_constant(names, key, worst, low, high))


def warn_of_change(series: Series, errors: Errors, log: Log, allowed: str = "") -> None:
    """Test a series against the time, the level and the hour, but for the key that its errors have `allowed` for."""
    days = (series.times[-1] - series.times[0]).days if series.times.dtype.kind == "M" else 0
    keys = [Key(name) for name in KEY_SHARES if name != allowed and (name != "hour" or days >= 2)]
    n, p = errors.values.shape
    false_alarms = np.clip(FALSE_ALARMS[0] * SHORT / n, *FALSE_ALARMS[::-1])
    shares = np.outer([KEY_SHARES[key.name] for key in keys], [1 / p] * p + [1]) / min(p, 2)
    scores = _test_series(series, errors, keys) + np.log(shares * false_alarms)
    # The errors of a fit that is not believed may well be signal.
    believed = [log.doubted.get(label, True) and log.doubted.get(None, True) for label in series.channels]
    scores[:, ~np.append(believed, all(believed))] = -np.inf
    if not (scores > 0).any():
        return
    k = np.argmax(np.maximum(scores, 0) @ ([1] * p + [1e-3]))
    key, failed, ranges = keys[k], scores[k, :p] > 0, {}
    names = series.names(failed) if failed.any() else "the channels together"
    for c in np.argsort(-scores[k, :p])[: np.clip(failed.sum(), 1, MOST_COMPARED)]:
        squares = MeanSquares.of_errors(key.of(series, errors, c), errors.values[:, c])
        parts = min(len(squares.keys) // 60, 12)
        ranges[c] = errors.unit[c] * squares.deviation_range(parts, 0 if allowed else errors.leak[c])
    worst = min(ranges, key=lambda c: ranges[c][0] / ranges[c][1])
    low, high = ranges[worst]
    if allowed:
        (log.warnings if high >= MUCH * low else log.notes).append(
            f"The errors of {names} also change in size with {IN_WORDS[key.name]}, which --varying {allowed} does "
            f"not follow. Compare --varying {key.name}."
        )
    else:
        tell_of_change(log, names, key.name, series.names(worst), low, high)
