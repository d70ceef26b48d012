"""95% bootstrap intervals over series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array

PERCENTILES = (2.5, 97.5)
DRAWS_AT_ONCE = 2**21


class Interval(NamedTuple):
    value: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Bootstrap:
    """Percentile intervals. Series come first in every array, and are resampled alike in every call.

    No series is dropped: where one is not finite, so is the mean, and there is no interval.
    """

    seed: int
    resamples: int

    def _resampled_means(self, values: Array) -> Array:
        rng, n = np.random.default_rng(self.seed), len(values)
        flat = values.reshape(n, -1)
        finite = np.isfinite(flat).all(axis=0)
        flat = np.where(finite, flat, 0)
        means = []
        for part in np.array_split(
            range(self.resamples), min(self.resamples, self.resamples * n // DRAWS_AT_ONCE + 1)
        ):
            counts = np.array(
                [np.bincount(drawn, minlength=n) for drawn in rng.integers(n, size=(len(part), n))]
            )
            means.append(counts.astype(float) @ flat / n)
        return np.where(finite, np.concatenate(means), np.nan).reshape(-1, *values.shape[1:])

    def mean(self, values: Array) -> Interval:
        return Interval(
            values.mean(axis=0), *np.percentile(self._resampled_means(values), PERCENTILES, axis=0)
        )

    @np.errstate(invalid="ignore", divide="ignore")
    def ratio(self, values: Array, reference: Array) -> Interval:
        """The ratio of two means, paired over the series that both have."""
        n = min(len(values), len(reference))
        means = self._resampled_means(np.stack([values[:n], reference[:n]], axis=1))
        bounds = np.percentile(means[:, 0] / means[:, 1], PERCENTILES, axis=0)
        return Interval(values[:n].mean(axis=0) / reference[:n].mean(axis=0), *bounds)

    def difference(self, values: Array, reference: Array) -> Interval:
        """The paired difference of the means, as a share of the reference's."""
        return Interval(*(part - 1 for part in self.ratio(values, reference)))
