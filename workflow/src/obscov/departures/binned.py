"""Desroziers' products in bins of a key: whether their size changes along it, and how."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from obscov.arrays import Array
from obscov.departures.sums import AB, BB, BLOCKS, COUNT
from obscov.noise.constancy import BINS, surprise
from obscov.noise.profile import MOST_BINS, SMALLEST_BIN, Profile, profile

# From this many bins on, the differences between neighbours show the scatter. With fewer, the regions do.
ENOUGH_BINS = 8


@dataclass(frozen=True)
class Binned:
    """Of one channel. A mean's variance is 2 `dispersion` times its square, over its count."""

    keys: Array
    counts: Array
    means: Array
    dispersion: float  # at the least

    @classmethod
    def of(cls, terms: Array, groups: Array) -> Self | None:
        """From its part of a tally, and its moments by group. None unless its variance is positive."""
        counts, keys, b, a, ab, bb, aa = terms.T
        n, (mean_b, mean_a) = counts.sum(), np.array([b.sum(), a.sum()]) / counts.sum()
        means = (ab - mean_a * b - mean_b * a) / counts + mean_a * mean_b
        if not (R := counts @ means / n) > 0:
            return None
        dispersion = (1 + (bb.sum() / n - mean_b**2) * (aa.sum() / n - mean_a**2) / R**2) / 2
        blocks = groups[:BLOCKS][groups[:BLOCKS, COUNT] > 1]
        if len(counts) < ENOUGH_BINS and len(blocks) > 1:
            own = blocks[:, AB if blocks[:, AB].any() else BB] / (sizes := blocks[:, COUNT] - 1)
            scatter = sizes @ (own / np.average(own, None, sizes) - 1) ** 2 / (len(blocks) - 1) / 2
            dispersion = max(dispersion, scatter)
        return cls(keys / counts, counts, means, dispersion)

    @property
    def mean(self) -> float:
        return float(self.counts @ self.means / self.counts.sum())

    def coarse(self, most: int) -> Self:
        """In at most so many bins, of about equal counts."""
        total = self.counts.sum()
        if len(self.keys) <= (most := int(max(2, min(most, total / SMALLEST_BIN / 2)))):
            return self
        starts = np.flatnonzero(
            np.diff((np.cumsum(self.counts) - self.counts / 2) * most // total, prepend=-1)
        )
        counts, keys, sums = np.add.reduceat(
            self.counts * [1 + 0 * self.keys, self.keys, self.means], starts, 1
        )
        return replace(self, keys=keys / counts, counts=counts, means=sums / counts)

    def _steps(self) -> Array:
        """The dispersion that each difference between neighbours shows, times the square of their mean."""
        return np.diff(self.means) ** 2 / (1 / self.counts[1:] + 1 / self.counts[:-1]) / 2

    def surprise(self) -> float:
        """As the test of constancy gives it. What differs from one bin to the next is weather, and no change."""
        own = self.coarse(BINS)
        shown = len(own.keys) >= ENOUGH_BINS
        dispersion = max(own.dispersion, own._steps().mean() / own.mean**2 if shown else 0)
        sums, variance = own.counts * (own.means / own.mean - 1), 2 * dispersion * own.counts.sum()
        dof = 2 / 3 * len(own.keys) if shown else BLOCKS - 1
        return surprise(sums[None], own.counts[None], np.array([variance]), dof=dof).item()

    def profile(self, period: float | None) -> Profile:
        own, shown = self.coarse(MOST_BINS // 2), 0.0
        if len(own.keys) >= ENOUGH_BINS:
            levels = np.maximum((own.means[1:] + own.means[:-1]) / 2, 1e-3 * own.mean)
            shown = np.median(own._steps() / levels**2) / chdtri(1, 0.5)
        keys = self.keys % period if period else self.keys
        return profile(keys, self.means, max(self.dispersion, shown), period, self.counts)
