"""Counts, means and centred products of departures. Those of two samples merge without loss."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from obscov.arrays import Array
from obscov.departures.grids import Grid
from obscov.departures.resampling import GROUPS
from obscov.errors import InputError

# The last axis of the moments; b is observation minus background, and a minus analysis. Means and products are those
# of the reports that hold both channels. The products are centred, so that a large bias costs no precision.
MOMENTS = ("count", "mean_b", "mean_a", "bb", "ab", "aa")
COUNT, MEAN_B, MEAN_A, BB, AB, AA = range(len(MOMENTS))
_FACTORS = {BB: (MEAN_B, MEAN_B), AB: (MEAN_A, MEAN_B), AA: (MEAN_A, MEAN_A)}
# The sums over the values whose assumed variance v is known. Sums of format version 1 lack the last five.
ASSUMED = ("count", "v", "count with weights", "1/v", "b/v", "a/v", "ab/v")
# A file in single precision is multiplied in it, this many reports at a time, and summed in double precision.
ROWS = 1024
SMALLEST_SINGLE, LARGEST = 1e-25, 1e120  # sums of squares


def _partner(means: Array, square: bool) -> Array:
    return np.swapaxes(means, -1, -2) if square else means


def _merged(first: Array, second: Array, square: bool) -> Array:
    """The moments of two samples together (Chan et al., 1979): of pairs of channels if `square`."""
    both = first + second
    share = second[..., COUNT] / np.maximum(both[..., COUNT], 1)
    step = second[..., :BB] - first[..., :BB]
    for mean in (MEAN_B, MEAN_A):
        both[..., mean] = first[..., mean] + share * step[..., mean]
    for product, (x, y) in _FACTORS.items():
        both[..., product] += first[..., COUNT] * share * step[..., x] * _partner(step[..., y], square)
    return both


def _centred(raw: Array, origin: Array, square: bool) -> Array:
    """Moments from the plain sums (moment, ...) of values less their `origin` (channel, [b, a])."""
    raw = np.moveaxis(raw, 0, -1)
    moments = raw.copy()
    moments[..., MEAN_B:BB] /= np.maximum(raw[..., :MEAN_B], 1)
    for product, (x, y) in _FACTORS.items():
        moments[..., product] -= raw[..., x] * _partner(moments[..., y], square)
    moments[..., MEAN_B:BB] += (origin[:, None] if square else origin) * (raw[..., :MEAN_B] > 0)
    return moments


@np.errstate(all="ignore")
def _of_grid(grid: Grid, groups: Array, dtype: type[np.floating]) -> tuple[Array, Array]:
    """The moments of each pair of channels, and of each channel in each group."""
    p = len(grid.channels)
    pairs, grouped = np.zeros((len(MOMENTS), p, p)), np.zeros((len(MOMENTS), GROUPS, p))
    fields = [grid.omb] if grid.oma is None else [grid.omb, grid.oma]
    # Each channel's first value lies within a few standard deviations of its mean.
    first, origin = (grid.present.argmax(axis=0), np.arange(p)), np.zeros((2, p), dtype)
    origin[: len(fields)] = [np.where(grid.present[first], values[first], 0) for values in fields]
    for start in range(0, len(groups), ROWS):
        rows = slice(start, start + ROWS)
        present = grid.present[rows]
        shifted = [np.where(present, values[rows] - origin[k], 0) for k, values in enumerate(fields)]
        ones, b, a, complete = present.astype(dtype), shifted[0], shifted[-1], present.all()
        factors = {COUNT: (ones, ones), MEAN_B: (b, ones), BB: (b, b)}
        if grid.oma is not None:
            factors |= {MEAN_A: (a, ones), AB: (a, b), AA: (a, a)}
        met = np.unique(groups[rows])
        membership = (groups[rows, :, None] == met).any(axis=1).astype(dtype).T
        for k, (x, y) in factors.items():
            pairs[k] += x.sum(axis=0)[:, None] if complete and y is ones else x.T @ y
            grouped[k, met] += membership @ (x if y is ones else x * y)
    return _centred(pairs, origin.T, square=True), _centred(grouped, origin.T, square=False)


def _assumed_sums(grid: Grid, assumed: Array) -> Array:
    """The sums (channel, ASSUMED). Without an analysis, a is b."""
    sums, size = np.zeros((len(ASSUMED), len(grid.channels))), max(ROWS, 2**16 // len(grid.channels))
    for rows in (slice(start, start + size) for start in range(0, len(grid.rows), size)):
        known = grid.present[rows] & (assumed[rows] > 0) & (assumed[rows] < np.inf)
        v = np.square(np.where(known, assumed[rows], 0), dtype=float)
        w = np.divide(1, v, out=np.zeros_like(v), where=known)
        b, a = (np.where(known, x[rows], 0) for x in (grid.omb, grid.omb if grid.oma is None else grid.oma))
        ones, wb = np.ones(len(v)), w * b
        count = ones @ known
        sums += [count, ones @ v, count, ones @ w, ones @ wb, ones @ (w * a), ones @ (wb * a)]
    return sums.T


@dataclass
class Moments:
    pairs: Array  # (stratum, channel, channel, MOMENTS)
    groups: Array  # (stratum, group, channel, MOMENTS)
    assumed: Array  # (stratum, channel, ASSUMED)

    @classmethod
    def zeros(cls, strata: int, channels: int) -> Self:
        pairs, groups = (np.zeros((strata, rows, channels, len(MOMENTS))) for rows in (channels, GROUPS))
        return cls(pairs, groups, np.zeros((strata, channels, len(ASSUMED))))

    def own(self, moment: int) -> Array:
        """One moment of each channel with itself, (stratum, channel)."""
        return np.diagonal(self.pairs[..., moment], axis1=1, axis2=2)

    def enter(self, grid: Grid, groups: Array) -> None:
        """Fill in the grid's stratum and channels. `groups` are those of the cycle's rows."""
        single = all(values is None or values.dtype == np.float32 for values in (grid.omb, grid.oma))
        pairs, grouped = _of_grid(grid, groups[grid.rows], np.float32 if single else np.float64)
        squares = np.diagonal(pairs[..., BB])
        if single and not (np.isfinite(pairs).all() and ((squares == 0) | (squares > SMALLEST_SINGLE)).all()):
            pairs, grouped = _of_grid(grid, groups[grid.rows], np.float64)
        if not np.abs(pairs).max() < LARGEST:
            raise InputError(
                "some departures are beyond 1e+60. Change their units, or give a fill value to --missing."
            )
        self.pairs[grid.stratum][np.ix_(grid.channels, grid.channels)] = pairs
        self.groups[grid.stratum][:, grid.channels] = grouped
        if grid.assumed is not None:
            self.assumed[grid.stratum, grid.channels] = _assumed_sums(grid, grid.assumed)

    def add(self, other: "Moments", strata: Array, channels: Array) -> None:
        """Merge in moments whose strata and channels have these positions here."""
        pairs, groups = np.ix_(strata, channels, channels), np.ix_(strata, np.arange(GROUPS), channels)
        self.pairs[pairs] = _merged(self.pairs[pairs], other.pairs, square=True)
        self.groups[groups] = _merged(self.groups[groups], other.groups, square=False)
        self.assumed[np.ix_(strata, channels)] += other.assumed

    def only(self, channels: Array) -> "Moments":
        pairs = self.pairs[:, channels][:, :, channels]
        return Moments(pairs, self.groups[:, :, channels], self.assumed[:, channels])
