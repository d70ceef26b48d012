"""A spectrum as flat noise plus a signal that falls with frequency, averaged over many candidates for the signal.

The squared cosine coefficients of a series are nearly independent, with the spectrum as their mean (Whittle, 1953).
They are summed in bands, so a fit costs the same at any length. A candidate is the signal's power over the noise's in
each band. Given one, the noise's variance has a closed form, so all candidates are fitted by two matrix products.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from obscov.arrays import Array
from obscov.settings import LEVEL

# The signal's power goes as (knee² + 4 sin²(ω/2))^-order. Order 1 is a random walk without a knee, and AR(1) with one.
# Each row has an order, its prior weight without a knee, and that of all its knees together.
SHAPES = ((1, 0.2, 0.2), (2, 0.12, 0.1), (3, 0.04, 0.04), (5, 0.04, 0.04))
NO_SIGNAL = 0.2
# The power of a smooth flow, even a chaotic one, falls as exp(-rate ω). These are the rates, and their weight together.
RATES, EXPONENTIAL = (2, 10), 0.04
# Above this knee a signal forgets itself within two steps, and is much like noise. Such knees get a small weight.
FAST_KNEE, FAST_WEIGHT, HIGHEST_KNEE = 0.5, 0.1, 1.8
# The candidates lie this far apart in the logarithms of their size and knee, for a series of so many values.
STEP, KNEE_STEP, RESOLVED = 0.25, 0.45, 1000
FINEST = 4  # longer series get candidates that are up to this many times as close
FAINTEST, STRONGEST = 0.05, 400  # the signal over the noise, at the lowest and at the highest frequency
BAND_RATIO, FEWEST_BANDS, SMALLEST_BAND = 1.3, 24, 3
# No more than this share of the frequencies is given up to a signal that no candidate follows.
HIGHEST_CUT = 0.6
# What giving up any frequencies, and each band of them, costs in the logarithm of the likelihood.
CUT_COST, BAND_COST = 2, 1.5


@dataclass(frozen=True)
class _Candidates:
    edges: Array  # (band + 1), the first coefficient of each band
    weights: Array  # (candidate, band), the noise's share of the power
    logs: Array  # (candidate, band), minus their logarithm
    prior: Array  # its logarithm
    order: Array
    knee: Array


def _edges(n: int) -> Array:
    edges = [1]
    while edges[-1] < n:
        width = min((BAND_RATIO - 1) * edges[-1], n / FEWEST_BANDS)
        edges.append(edges[-1] + max(round(width), SMALLEST_BAND if n > 50 else 1))
    return np.array([*edges[: -1 - (n - edges[-2] < width / 2)], n])


def _within(edges: Array) -> Array:
    """Three coefficients (band, 3) that are spread evenly over each band."""
    return np.maximum(edges[:-1, None] - 0.5 + np.diff(edges)[:, None] * (np.arange(3) + 0.5) / 3, 1)


def _sizes(order: int, fall: float, step: float) -> Array:
    """Logarithms of the signal over the noise at the highest frequency. Faint signals are told apart less finely."""
    sizes = [np.log(STRONGEST)]
    while sizes[-1] > np.log(FAINTEST) - fall:
        sizes.append(
            sizes[-1] - step * (1 + max(0, -sizes[-1] - 1) / (4 * order) + max(0, sizes[-1] - 1) / 2)
        )
    return np.array(sizes)


@lru_cache(maxsize=8)
def _candidates(n: int, fineness: float) -> _Candidates:
    edges = _edges(n)
    within = _within(edges)
    square = 4 * np.sin(np.pi / 2 * within / n) ** 2
    ratios, prior, labels = [np.zeros((1, len(square)))], [np.array([NO_SIGNAL])], [(0.0, 0.0)]
    for order, plain, bent in SHAPES:
        knees = np.exp(
            np.arange(np.log(HIGHEST_KNEE), np.log(max(0.015, 3 / n)), -KNEE_STEP * order**0.5 / fineness)
        )
        shares = np.where(knees > FAST_KNEE, FAST_WEIGHT, 1)
        for knee, share in zip([0, *knees], [plain, *(bent * shares / max(shares.sum(), 1))], strict=True):
            shape = (((knee**2 + 4) / (knee**2 + square)) ** order).mean(axis=1)
            sizes = _sizes(order, np.log(shape[0]), STEP / fineness)
            # The prior is flat in the logarithm of a faint signal, and in the share of the noise beside a strong one.
            density = -np.gradient(sizes) / (1 + np.exp(sizes))
            ratios.append(np.exp(sizes)[:, None] * shape)
            prior.append(share * density / density.sum())
            labels += [(order, knee)] * len(sizes)
    rates = np.exp(np.arange(np.log(RATES[0]), np.log(RATES[1]), STEP / fineness))
    for rate in rates:
        shape = np.cosh(rate * np.pi * (1 - within / n)).mean(axis=1)  # with its alias
        sizes = _sizes(3, np.log(shape[0]), STEP / fineness)
        sizes = sizes[(sizes < 0) & (sizes + np.log(shape[0]) > 2)]  # strong at first, and faint at last
        ratios.append(np.exp(sizes)[:, None] * shape)
        prior.append(np.full(len(sizes), EXPONENTIAL / len(rates) / len(sizes)))
        labels += [(np.inf, 0.0)] * len(sizes)
    total = 1 + np.vstack(ratios)
    return _Candidates(edges, 1 / total, np.log(total), np.log(np.concatenate(prior)), *np.transpose(labels))


@dataclass(frozen=True)
class Spectrum:
    """The average over the candidates: the noise's variance with its limits, and the signal."""

    noise: float
    low: float
    high: float
    frequencies: Array  # (band), as shares of the highest
    ratio: Array  # (band), of the signal to the noise
    steep: bool  # whether the signal is more likely smooth than rough
    fast: float  # the chance of a signal that is much like noise
    misfit: float  # of the best candidate, in standard deviations


class Cuts(NamedTuple):
    evidence: Array  # (cut), its logarithm
    chances: Array  # (candidate, cut), over the likeliest of each cut
    noise: Array  # (candidate, cut), its variance


def by_cut(counts: Array, sums: Array, table: tuple[Array, Array, Array], cuts: int, least: float) -> Cuts:
    """Fit the candidates once for each of the first bands as the lowest that they have to follow.

    The `table` has their weights, logs and prior, as in `_Candidates`. Below the cut each band has a level of its
    own, at a cost. No signal brings that below the `least`.
    """
    (weights, logs, prior), above = table, np.tri(len(counts), cuts)
    left = counts @ above
    noise = (weights @ (sums[:, None] * above)) / left
    fits = prior[:, None] - (left * np.log(noise) + logs @ (counts[:, None] * above)) / 2
    levels = np.maximum(sums / np.maximum(counts, 1e-9), least)
    own = -(counts * (np.log(levels) - 1) + sums / levels) / 2 - BAND_COST
    best = fits.max(axis=0)
    chances = np.exp(np.maximum(fits - best, -30))
    evidence = np.log(chances.sum(axis=0)) + best + own @ (1 - above) - CUT_COST * (np.arange(cuts) > 0)
    return Cuts(evidence, chances, noise)


def _limits(variances: Array, chances: Array, count: float) -> Array:
    """The limits of the noise's variance, from the candidates' increasing `variances` of so many coefficients.

    The spread between the candidates and that within each add in quadrature. The candidates lie apart, so their
    quantiles alone can fall short, and are averaged with their standard deviation.
    """
    mean, tails = chances @ variances, np.array([1 - LEVEL, 1 + LEVEL]) / 2
    logs = np.log(variances / mean)
    quantiles = np.abs(logs[np.searchsorted(np.cumsum(chances), tails).clip(max=len(logs) - 1)])
    scatter = ndtri(tails[1]) * np.sqrt(chances @ logs**2)
    between = (quantiles + np.clip(scatter, quantiles, 1.5 * quantiles)) / 2
    return mean * np.exp([-1, 1] * np.hypot(between, np.log(count / chdtri(count, tails))))


class Bands:
    """The cosine coefficients of n values, summed in bands. Each of `lost` is a coefficient that a fit has used up."""

    def __init__(self, coefficients: Array, lost: Array) -> None:
        self.n = n = len(coefficients)
        # Series of about the same length share their candidates.
        self._similar = n if n <= 200 else round(1.04 ** round(np.log(n) / np.log(1.04)))
        self.edges = np.round(self._table(2)[0].edges * n / self._similar).astype(int)
        self.sums = np.add.reduceat(coefficients**2, self.edges[:-1])
        self.sums += 1e-32 * self.sums.sum() + 1e-200  # the values may hold no noise at all
        self.counts = np.maximum(np.diff(self.edges) - np.histogram(lost, self.edges)[0], 0).astype(float)
        self.sums[self.counts == 0] = 0
        self._evidence: dict[int, Array] = {}

    @property
    def frequencies(self) -> Array:
        """Three frequencies within each band (band, 3), as shares of the highest."""
        return _within(self._table(2)[0].edges) / self._similar

    def _table(self, finest: float) -> tuple[_Candidates, float]:
        """The candidates, and a weight on the data that keeps the likelihood no sharper than their spacing."""
        fineness = float(np.clip(np.sqrt(self._similar / RESOLVED), 1, finest))
        return _candidates(self._similar, fineness), min(1, 2 * RESOLVED * fineness**2 / self.n)

    def band_at(self, coefficient: float) -> int:
        """The first band that starts there or later."""
        return int(np.searchsorted(self.edges, coefficient))

    def by_cut(self, first: int, weights: Array, logs: Array, prior: Array, highest: float) -> Cuts:
        """Fit other candidates from the band `first` on. At most the share `highest` of the frequencies is cut."""
        weight = self._table(2)[1]
        counts, sums = weight * self.counts[first:], weight * self.sums[first:]
        cuts, last = (max(1, self.band_at(share * self.n) - first) for share in (highest, HIGHEST_CUT))
        noise = sums[last - 1 :].sum() / counts[last - 1 :].sum()
        return by_cut(counts, sums, (weights[:, first:], logs[:, first:], prior), cuts, noise)

    def evidence(self, first: int) -> Array:
        """The log marginal likelihood of a signal plus white noise, for each lowest band that is used."""
        if first not in self._evidence:
            table = self._table(2)[0]
            cuts = self.by_cut(first, table.weights, table.logs, table.prior, HIGHEST_CUT)
            self._evidence[first] = cuts.evidence
        return self._evidence[first]

    def cut(self, first: int) -> int:
        """The band from which on the candidates fit. Below it each band is better off with a level of its own."""
        return first + int(np.argmax(self.evidence(first)))

    def fit(self, first: int) -> Spectrum:
        """Average the candidates by their likelihood in the bands from `first` on."""
        table, weight = self._table(FINEST)
        used = np.arange(len(self.counts)) >= first
        counts, sums = self.counts * used, self.sums * used
        left = counts.sum()
        noise = table.weights @ sums / left
        fits = table.prior - weight * (left * np.log(noise) + table.logs @ counts) / 2
        likely = np.flatnonzero(fits > fits.max() - 12)
        likely = likely[np.argsort(noise[likely])]
        chance = np.exp(fits[likely] - fits.max())
        chance /= chance.sum()
        low, high = _limits(noise[likely], chance, left)
        best, filled = fits.argmax(), counts > 0
        seen = (sums * table.weights[best])[filled] / counts[filled] / noise[best]
        deviance = weight * counts[filled] @ (seen - 1 - np.log(seen + 1e-300))
        return Spectrum(
            noise=float(chance @ noise[likely]),
            low=low,
            high=high,
            frequencies=(self.edges[:-1] + self.edges[1:] - 1) / (2 * self.n),
            ratio=1 / (chance @ table.weights[likely]) - 1,
            steep=bool(chance @ (table.order[likely] > 1) > 0.5),
            fast=float(chance @ (table.knee[likely] > FAST_KNEE)),
            misfit=float((deviance - filled.sum()) / np.sqrt(2 * filled.sum())),
        )
