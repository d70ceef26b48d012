"""95% bootstrap intervals over series, and over a network's seeds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array

PERCENTILES = (2.5, 97.5)
DRAWS_AT_ONCE = 2**21

# Positive values with the series first; or a list of such arrays, one for each seed of a network.
Repeats = Array | list[Array]


def _stacked(values: Repeats) -> Array:
    return np.array(values) if isinstance(values, list) else values[None]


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
        parts = min(self.resamples, self.resamples * n // DRAWS_AT_ONCE + 1)
        for part in np.array_split(range(self.resamples), parts):
            draws = rng.integers(n, size=(len(part), n))
            counts = np.array([np.bincount(drawn, minlength=n) for drawn in draws], float)
            means.append(counts @ flat / n)
        return np.where(finite, np.concatenate(means), np.nan).reshape(-1, *values.shape[1:])

    @np.errstate(invalid="ignore")
    def _seed_factors(self, means: Array, stream: int = 0) -> Array | float:
        """Draws of the factor by which the mean over all seeds may differ from that of these few (seed, ...).

        Resampling a few seeds would give far too narrow an interval, so the logarithm follows Student's t.
        """
        if len(means) == 1:
            return 1
        from scipy.special import stdtrit

        ranks = np.random.default_rng([self.seed, stream]).permutation(self.resamples)
        t = stdtrit(len(means) - 1, (ranks + 0.5) / self.resamples)
        return np.exp(np.multiply.outer(t, np.log(means).std(axis=0, ddof=1) / np.sqrt(len(means))))

    def mean(self, values: Repeats) -> Interval:
        stacked = _stacked(values)
        pooled = stacked.mean(axis=0)
        resampled = self._resampled_means(pooled) * self._seed_factors(stacked.mean(axis=1))
        return Interval(pooled.mean(axis=0), *np.percentile(resampled, PERCENTILES, axis=0))

    @np.errstate(invalid="ignore", divide="ignore")
    def ratio(self, values: Repeats, reference: Repeats) -> Interval:
        """The ratio of two means, paired over the series that both have, and over the seeds if both have as many."""
        ours, theirs = _stacked(values), _stacked(reference)
        ours, theirs = ours[:, : theirs.shape[1]], theirs[:, : ours.shape[1]]
        if len(ours) == len(theirs):
            factors = self._seed_factors(ours.mean(axis=1) / theirs.mean(axis=1))
        else:
            factors = self._seed_factors(ours.mean(axis=1)) / self._seed_factors(theirs.mean(axis=1), 1)
        top, bottom = ours.mean(axis=0), theirs.mean(axis=0)
        means = self._resampled_means(np.stack([top, bottom], axis=1))
        bounds = np.percentile(means[:, 0] / means[:, 1] * factors, PERCENTILES, axis=0)
        return Interval(top.mean(axis=0) / bottom.mean(axis=0), *bounds)

    def difference(self, values: Repeats, reference: Repeats) -> Interval:
        """The paired difference of the means, as a share of the reference's."""
        return Interval(*(part - 1 for part in self.ratio(values, reference)))
