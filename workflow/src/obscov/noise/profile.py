"""The mean of squared errors as a function of a key: a smooth curve in its logarithm, with jumps where the data ask."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from obscov.arrays import Array
from obscov.noise.smoothing import Smoother

MOST_BINS, SMALLEST_BIN = 256, 8
MOST_JUMPS = 40
ANOTHER = 0.4  # the prior odds of one more jump
# A square counts up to this many times its expected size, which Gaussian errors pass once in 2,000 values.
CLIPPED = 12
ROUNDS = 3
SURE = 5000  # the values in a bin whose mean needs no support from its neighbours


class Jump(NamedTuple):
    key: float  # the first after it
    factor: float  # on the variance


@dataclass(frozen=True)
class Profile:
    keys: Array  # the distinct ones, in order
    log_mean: Array  # at each
    error: Array  # its standard error
    jumps: list[Jump]
    period: float | None

    def at(self, keys: Array) -> tuple[Array, Array]:
        """The logarithm of the mean, and its standard error."""
        logs, error = (np.interp(keys, self.keys, x, period=self.period) for x in (self.log_mean, self.error))
        return logs, error


class _Curve(NamedTuple):
    evidence: float
    mean: Array  # at each distinct key
    variance: Array
    places: list[int]  # of the jumps among those keys
    sizes: Array


class _Squares:
    """Squares sorted by their keys. A `place` is the number of a distinct key, and each bin holds whole places."""

    def __init__(self, keys: Array, squares: Array, period: float | None, counts: Array | None) -> None:
        order = np.argsort(keys, kind="stable")
        self.keys, self._first, self._entries = np.unique(keys[order], return_index=True, return_counts=True)
        self.squares, self.cyclic = squares[order], period is not None
        self.weights = np.ones(len(keys)) if counts is None else counts[order]
        self.counts = np.add.reduceat(self.weights, self._first)
        ranks = (np.cumsum(self.counts) - self.counts / 2) / self.counts.sum()
        # Half the rank, so that a few far keys do not squeeze the others together.
        self.x = (
            self.keys / period if period else (ranks + (self.keys - self.keys[0]) / np.ptp(self.keys)) / 2
        )
        bins = min(MOST_BINS, self.counts.sum() // SMALLEST_BIN)
        self.starts = np.flatnonzero(np.diff((ranks * bins).astype(int), prepend=-1))
        self.sizes = np.add.reduceat(self.counts, self.starts)
        self.centres = self.binned(self.x)

    def binned(self, values: Array) -> Array:
        """Average values at the places in each bin."""
        return np.add.reduceat(values * self.counts, self.starts, axis=-1) / self.sizes

    def spread(self, values: Array) -> Array:
        """Interpolate from the bins to the places."""
        if self.cyclic or len(values) < 2:
            return np.interp(self.x, self.centres, values, period=1)
        centres = np.pad(self.centres, 1, "reflect", reflect_type="odd")
        return np.interp(self.x, centres, np.pad(values, 1, "reflect", reflect_type="odd"))

    def ratios(self, log_mean: Array) -> Array:
        """Each square over the mean at its place."""
        return self.squares * np.repeat(np.exp(-log_mean), self._entries)

    def by_place(self, ratios: Array) -> Array:
        return np.add.reduceat(ratios * self.weights, self._first) / self.counts

    def first_guess(self) -> Array:
        """The log mean at each place, as the median of three bins."""
        means = np.abs(self.binned(self.by_place(self.squares)))
        sure, means = self.sizes > SURE, np.pad(means, 1, "reflect")
        medians = np.where(sure, means[1:-1], np.median([means[:-2], means[1:-1], means[2:]], axis=0))
        return np.repeat(
            np.log(medians + 1e-6 * medians.mean() + 1e-30), np.diff([*self.starts, len(self.x)])
        )


def _cost(smoother: Smoother, jumps: int) -> float:
    """Minus the log prior of so many jumps in given bins."""
    return float(np.log(len(smoother.centres) / (ANOTHER * np.arange(1, jumps + 1))).sum())


def _search(smoother: Smoother) -> list[list[int]]:
    """The likeliest sets of bins that start with a jump: none, those beside a curve, and those that replace it."""

    def score(starts: list[int]) -> float:
        return smoother.fit(starts).evidence - _cost(smoother, len(starts))

    def grown(flat: bool) -> list[int]:
        starts: list[int] = []
        while len(starts) < MOST_JUMPS:
            fit = smoother.fit(starts)
            before, after = (x[:, :1] if flat else x for x in (fit.log_evidence, fit.with_each_step()))
            gains = logsumexp(after, axis=(0, 1)) - logsumexp(before)
            gains[starts + [0] * (not smoother.cyclic)] = -np.inf
            # The first of two jumps that enclose a short stretch gains little alone.
            cost = _cost(smoother, len(starts) + 1) - _cost(smoother, len(starts))
            if gains.max() < (cost / 3 if flat or not starts else cost):
                break
            starts.append(int(gains.argmax()))
        return sorted(starts)

    def pruned(starts: list[int]) -> list[int]:
        while len(starts) > 1:
            sizes = np.abs(smoother.fit(starts).sizes[0, 0, 1:])
            lengths = np.diff([0, *starts, len(smoother.centres)]) + 1e-9
            weakest = np.argsort(sizes**2 / (1 / lengths[1:] + 1 / lengths[:-1]))[:4]
            best = max(([*starts[:k], *starts[k + 1 :]] for k in weakest), key=score)
            if score(best) < score(starts):
                break
            starts = best
        return starts

    distinct = {(), *(tuple(pruned(grown(flat))) for flat in (False, True))}
    return [list(starts) for starts in distinct]


def _curve(data: _Squares, smoother: Smoother, starts: list[int], dispersion: float) -> _Curve:
    """Fit the bins, move each jump to where the single values put it, and blur it by the uncertainty of that place."""
    x, places = data.x, [int(data.starts[start]) for start in starts]
    fit = smoother.fit(starts)
    mean, variance, sizes = fit.posterior()
    sharp = data.spread(mean - sizes @ smoother.regressors(starts)) - data.cyclic * sizes.sum() * x
    for place, size in zip(places, sizes, strict=True):
        sharp[place:] += size
    blur, evidence, soft = np.zeros(len(x)), fit.evidence - _cost(smoother, len(starts)), sharp.copy()
    for k, size in enumerate(sizes):
        near = slice(places[k - 1] + 1 if k else int(not data.cyclic), [*places, len(x)][k + 1])
        after = np.arange(near.start, near.stop) >= places[k]
        ratios = data.by_place(np.minimum(data.ratios(sharp), CLIPPED * np.exp(abs(size))))[near]
        ratios = np.minimum(ratios * np.exp(size * after), CLIPPED * max(1, np.exp(size)))
        gains = data.counts[near] * (ratios * -np.expm1(-size) - size) / (2 * dispersion)
        gains = np.cumsum(gains[::-1])[::-1]  # the log likelihood of the jump at each place
        chance = np.exp(gains - gains.max())
        passed = np.cumsum(chance) / chance.sum()
        places[k] = near.start + int(np.searchsorted(passed, 0.5))
        soft[near] += size * (passed - after)
        sharp[near] += size * ((passed >= 0.5) * 1.0 - after)
        blur[near] += size**2 * passed * (1 - passed)
        evidence += np.log1p(chance.sum() * len(data.starts) / len(x))
    return _Curve(evidence, soft, np.exp(data.spread(np.log(variance + 1e-12))) + blur, places, sizes)


def profile(
    keys: Array, squares: Array, serial: float = 1, period: float | None = None, counts: Array | None = None
) -> Profile:
    """Fit the mean of squares against their keys, as the average of curves with and without jumps.

    `serial` is the factor by which the squares' correlation raises the variance of their mean. With `counts`, each
    square is the mean of so many, and `serial` covers their tails too.

    The cube root of a bin's mean is nearly Gaussian (Wilson & Hilferty, 1931), and stands in for its logarithm
    around the last round's fit. Clipping keeps outliers from passing for jumps; they count in the overall level.
    """
    data = _Squares(keys, squares, period, counts)
    mean = data.first_guess()
    for _ in range(ROUNDS):
        ratios = np.clip(data.ratios(mean), -CLIPPED, CLIPPED)
        dispersion = serial * (max(ratios.var() / ratios.mean() ** 2 / 2, 0.5) if counts is None else 1)
        roots = np.cbrt(data.binned(data.by_place(ratios))) + 2 * dispersion / (9 * data.sizes)
        # A bin that holds a jump counts for the side of its centre.
        logs = mean[np.searchsorted(data.x, data.centres - 1e-12)] + 3 * (roots - 1)
        smoother = Smoother(data.centres, data.sizes, data.cyclic, logs, 2 * dispersion)
        curves = [_curve(data, smoother, starts, dispersion) for starts in _search(smoother)]
        evidence = np.array([curve.evidence for curve in curves])
        chances = np.exp(evidence - logsumexp(evidence))
        mean = chances @ [curve.mean for curve in curves]
    variance = chances @ [curve.variance + (curve.mean - mean) ** 2 for curve in curves]
    ratios, best = data.ratios(mean), curves[chances.argmax()]
    tails = max(serial * ratios.var() / ratios.mean() ** 2 - 2 * dispersion, 0) / data.counts.sum()
    jumps = [Jump(data.keys[at], np.exp(size)) for at, size in zip(best.places, best.sizes, strict=True)]
    level = max(np.average(ratios, weights=data.weights), 1e-3)
    return Profile(data.keys, mean + np.log(level), np.sqrt(variance + tails), jumps, period)
