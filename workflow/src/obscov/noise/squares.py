"""Squared errors in the order of a key: what the test of constancy and the fit of --varying work on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from obscov.arrays import Array

SMALLEST_BIN = 16  # values
# From this many bins on, the differences between neighbours show the scatter of their means.
ENOUGH_BINS = 8
SAMPLE = 20_000  # times, for what is only a scale or has to be sorted


def serial_factor(errors: Array) -> Array:
    """The factor by which autocorrelation raises the variance of the mean square of Gaussian errors (channel, time).

    Gaps are 0. The squared autocorrelations are summed until they are within chance.
    """
    if not errors[:, :SAMPLE].all():  # a slower sensor's neighbours are those of its own values
        own = [row[row != 0][:SAMPLE] for row in errors]
        errors = np.array([np.pad(row, (0, max(map(len, own)) - len(row))) for row in own])
    errors = errors[:, :SAMPLE]
    counts, total = np.count_nonzero(errors, axis=1) + 1, np.einsum("ct,ct->c", errors, errors) + 1e-30
    factor, significant = np.ones(len(errors)), np.ones(len(errors), bool)
    for lag in range(1, min(100, errors.shape[1] // 8)):
        square = (np.einsum("ct,ct->c", errors[:, lag:], errors[:, :-lag]) / total) ** 2
        factor += 2 * significant * np.maximum(square - factor / counts, 0)
        if lag > 1:
            significant &= square > 4 * factor / counts + 1e-3
        if not significant.any():
            break
    return factor


@dataclass(frozen=True)
class MeanSquares:
    """One channel's mean squares, or Desroziers' mean products, at increasing keys. A series has counts of 1."""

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

    def coarse(self, most: int) -> Self:
        """Merge neighbours into at most so many bins, of about equal counts."""
        total = self.counts.sum()
        most = int(max(2, min(most, total / SMALLEST_BIN)))
        if len(self.keys) <= most:
            return self
        bins = (np.cumsum(self.counts) - self.counts / 2) * most // total
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        counts, keys, sums = (np.add.reduceat(self.counts * x, starts) for x in (1, self.keys, self.means))
        return replace(self, keys=keys / counts, counts=counts, means=sums / counts, binned=True)

    def deviation_range(self, parts: int, leak: float = 0) -> tuple[float, float]:
        """The least and the largest standard deviation in so many parts, without the `leak` of the signal."""
        means = np.maximum(self.coarse(parts).means, 0)
        deviations = np.sqrt(np.maximum(means - leak, means / 4))
        return deviations.min(), deviations.max()

    def neighbour_scatter(self) -> Array:
        """The dispersion that each difference between neighbours shows, times the square of their mean."""
        return np.diff(self.means) ** 2 / (1 / self.counts[1:] + 1 / self.counts[:-1]) / 2

    def robust_dispersion(self, bins: int) -> float:
        """The dispersion, raised to what the median difference between so many bins shows."""
        if not self.binned:
            return self.dispersion
        merged = self.coarse(bins)
        if len(merged.keys) < ENOUGH_BINS:
            return self.dispersion
        levels = np.maximum((merged.means[1:] + merged.means[:-1]) / 2, 1e-3 * merged.mean)
        return max(self.dispersion, np.median(merged.neighbour_scatter() / levels**2) / chdtri(1, 0.5))
