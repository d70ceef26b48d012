"""One channel's noise, told from its signal by their spectra: the noise's is flat, and the signal's falls.

The squared cosine coefficients of a series are nearly independent, with the spectrum as their mean (Whittle, 1953).
They are summed in bands, so a fit costs the same at any length. A candidate is the signal's power over the noise's in
each band. Given one, the noise's variance has a closed form, so all candidates are fitted by two matrix products.

The values are transformed in their order, whatever their times. A strong smooth signal would leak from the gaps and
the ends into all frequencies, so `separate` first takes it out at the true times, as cycles and as a spline.
"""

from functools import lru_cache
from math import log
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtri, ndtri, softmax

from obscov.arrays import BLOCK, Array
from obscov.settings import LEVEL
from obscov.signal.splines import DEGREE, SplineOf

# The signal's power goes as (knee² + 4 sin²(ω/2))^-order. Order 1 is a random walk without a knee, and AR(1) with one.
# Each row has an order, its prior weight without a knee, and that of all its knees together.
SHAPES, NO_SIGNAL = ((1, 0.2, 0.2), (2, 0.12, 0.1), (3, 0.04, 0.04), (5, 0.04, 0.04)), 0.2
# The power of a smooth flow, even a chaotic one, falls as exp(-rate ω). These are the rates, and their weight together.
RATES, EXPONENTIAL = (2, 10), 0.04
# Above this knee a signal forgets itself within two steps, and is much like noise. Such knees get a small weight.
FAST_KNEE, FAST_WEIGHT, HIGHEST_KNEE = 0.5, 0.1, 1.8
# The candidates lie this far apart in the logarithms of their size and knee, and closer beyond so many values.
STEP, KNEE_STEP, RESOLVED = 0.25, 0.45, 1000
FAINTEST, STRONGEST = 0.05, 400  # the signal over the noise, at the lowest and at the highest frequency
BAND_RATIO, FEWEST_BANDS, SMALLEST_BAND = 1.3, 24, 3
HIGHEST_CUT = 0.6  # the most of the frequencies that is given up to a signal that no candidate follows
CUT_COST, BAND_COST = 2, 1.5  # what giving up any frequencies, and each band of them, costs in log-likelihood

MOST_CYCLES, FEWEST_TURNS, VALUES_PER_CYCLE = 12, 6, 64
HEIGHT, NEAR, FAR = 20, 3, 28  # a cycle has HEIGHT times the median power from NEAR to FAR frequencies away

CLEAR = 1.25  # a spline of K terms leaves the coefficients alone from this many times K on
STRONG = (30, 2)  # a smooth signal is taken out above this many times the noise: at first, and after a spline
LEFT_OVER = 0.3  # a spline that was held back grows on if it leaves this much signal beside the noise
MISFIT = 0.6  # a signal was the spline's own misfit if twice the terms leave less than this share of it
MOST_SPLINES, GROWTH = 5, 1.3
MOST_IGNORED, FEWEST_LEFT = 0.8, 6  # the share of the coefficients that a spline may hold, and a count
WEAKEST = 0.03  # of the noise's mean power; what is weaker is not whitened
COMPARED = (np.arange(512) + 0.5) / 512  # the frequencies at which the channels' filters are compared


class _Candidates(NamedTuple):
    weights: Array  # (candidate, band), the noise's share of the power
    logs: Array  # (candidate, band), minus their logarithm
    prior: Array  # its logarithm
    order: Array


@lru_cache(maxsize=8)
def _bands(n: int) -> tuple[Array, Array]:
    """The edges of the bands of n coefficients, and three frequencies (band, 3) in each, as shares of the highest."""
    edges = [1]
    while edges[-1] < n:
        width = min((BAND_RATIO - 1) * edges[-1], n / FEWEST_BANDS)
        edges.append(edges[-1] + max(round(width), SMALLEST_BAND if n > 50 else 1))
    edges[-2 if n - edges[-2] < width / 2 else -1 :] = [n]
    within = np.array(edges)[:-1, None] - 0.5 + np.outer(np.diff(edges), np.arange(3) + 0.5) / 3
    return np.array(edges), np.maximum(within, 1) / n


def _sizes(order: int, fall: float, step: float) -> Array:
    """Logarithms of the signal over the noise at the highest frequency. The extremes are told apart less finely."""
    sizes, faintest = [log(STRONGEST)], log(FAINTEST / fall)
    while sizes[-1] > faintest:
        widening = max(0, -sizes[-1] - 1) / (4 * order) + max(0, sizes[-1] - 1) / 2
        sizes.append(sizes[-1] - step * (1 + widening))
    return np.array(sizes)


@lru_cache(maxsize=8)
def _candidates(n: int, fineness: float) -> _Candidates:
    """Tabulate the signals that are tried on n values, each shape at many sizes."""
    frequencies = _bands(n)[1]
    square = 4 * np.sin(np.pi / 2 * frequencies) ** 2
    ratios, prior, orders = [np.zeros((1, len(square)))], [np.array([NO_SIGNAL])], [0.0]
    for order, plain, bent in SHAPES:
        spacing = KNEE_STEP * order**0.5 / fineness
        knees = np.exp(np.arange(np.log(HIGHEST_KNEE), np.log(max(0.015, 3 / n)), -spacing))
        shares = np.where(knees > FAST_KNEE, FAST_WEIGHT, 1)
        for knee, share in zip([0, *knees], [plain, *(bent * shares / max(shares.sum(), 1))], strict=True):
            shape = (((knee**2 + 4) / (knee**2 + square)) ** order).mean(axis=1)
            sizes = _sizes(order, shape[0], STEP / fineness)
            # The prior is flat in the logarithm of a faint signal, and in the share of the noise beside a strong one.
            density = -np.gradient(sizes) / (1 + np.exp(sizes))
            ratios.append(np.outer(np.exp(sizes), shape))
            prior.append(share * density / density.sum())
            orders += [order] * len(sizes)
    rates = np.exp(np.arange(np.log(RATES[0]), np.log(RATES[1]), STEP / fineness))
    for rate in rates:
        shape = np.cosh(rate * np.pi * (1 - frequencies)).mean(axis=1)  # with its alias
        sizes = _sizes(3, shape[0], STEP / fineness)
        sizes = sizes[(sizes < 0) & (sizes + np.log(shape[0]) > 2)]  # strong at first, and faint at last
        ratios.append(np.outer(np.exp(sizes), shape))
        prior.append(np.full(len(sizes), EXPONENTIAL / len(rates) / len(sizes)))
        orders += [np.inf] * len(sizes)
    total = 1 + np.vstack(ratios)
    return _Candidates(1 / total, np.log(total), np.log(np.concatenate(prior)), np.array(orders))


class Cuts(NamedTuple):
    evidence: Array  # (cut), its logarithm
    chances: Array  # (candidate, cut), over the likeliest of each cut
    noise: Array  # (candidate, cut), its variance


def by_cut(counts: Array, sums: Array, table: tuple[Array, Array, Array], cuts: int, least: float) -> Cuts:
    """Fit a `table` of weights, logs and prior once for each of the first bands as the lowest that it has to follow.

    Below the cut each band has a level of its own, at a cost. No signal brings that below the `least`.
    """
    (weights, logs, prior), above = table, np.tri(len(counts), cuts)
    left = counts @ above
    noise = (weights @ (sums[:, None] * above)) / left
    # Logarithms and exponentials take most of the time, and much less of it in single precision.
    log_noise = np.log(np.minimum(noise / least, 1e38), dtype=np.float32) + np.log(np.float64(least))
    fits = prior[:, None] - (left * log_noise + logs @ (counts[:, None] * above)) / 2
    levels = np.maximum(sums / np.maximum(counts, 1e-9), least)
    own = -(counts * (np.log(levels) - 1) + sums / levels) / 2 - BAND_COST
    best = fits.max(axis=0)
    chances = np.exp(np.maximum(fits - best, -30), dtype=np.float32)
    evidence = np.log(chances.sum(axis=0)) + best + own @ (1 - above) - CUT_COST * (np.arange(cuts) > 0)
    return Cuts(evidence, chances, noise)


class Spectrum(NamedTuple):
    """The average over the candidates. Nothing in it grows with the series' length."""

    noise: float  # its variance
    limits: Array  # of that
    ratio: Array  # (band), of the signal to the noise
    ignored: float  # the share of the frequencies that was left to the signal
    steep: bool  # whether the signal is more likely smooth than rough
    cycles: int = 0


def _limits(variances: Array, chances: Array, count: float) -> Array:
    """The limits of the noise's variance, from the candidates' `variances` of so many coefficients.

    The spread between the candidates and that within each add in quadrature. The candidates lie apart, so their
    quantiles alone can fall short, and are averaged with their standard deviation.
    """
    mean, tails = chances @ variances, np.array([1 - LEVEL, 1 + LEVEL]) / 2
    logs = np.log(variances / mean)
    quantiles = np.abs(np.quantile(logs, tails, weights=chances, method="inverted_cdf"))
    scatter = ndtri(tails[1]) * np.sqrt(chances @ logs**2)
    between = (quantiles + np.clip(scatter, quantiles, 1.5 * quantiles)) / 2
    return mean * np.exp([-1, 1] * np.hypot(between, np.log(count / chdtri(count, tails))))


class Bands:
    """The squared cosine coefficients of n values, summed in bands. A fit has used up the coefficients `lost`."""

    def __init__(self, squares: Array, lost: Array) -> None:
        self.n = n = len(squares)
        # Series of about the same length share their candidates.
        self._similar = n if n <= 200 else round(1.04 ** round(np.log(n) / np.log(1.04)))
        edges = _bands(self._similar)[0]
        self.edges = np.round(edges * n / self._similar).astype(int)
        self.counts = np.maximum(np.diff(self.edges) - np.histogram(lost, self.edges)[0], 0).astype(float)
        sums = np.add.reduceat(squares, self.edges[:-1])
        sums += 1e-32 * sums.sum() + 1e-200  # the values may hold no noise at all
        self.sums = np.where(self.counts > 0, sums, 0)

    def _table(self, finest: float = 2) -> tuple[_Candidates, float]:
        """The candidates, and a weight on the data that keeps the likelihood no sharper than their spacing."""
        fineness = min(max(1, (self._similar / RESOLVED) ** 0.5), finest)
        return _candidates(self._similar, fineness), min(1, 2 * RESOLVED * fineness**2 / self.n)

    def band_at(self, coefficient: float) -> int:
        """The first band that starts there or later."""
        return int(np.searchsorted(self.edges, coefficient))

    def cut(self, first: int) -> int:
        """The likeliest band, from `first` on, below which no candidate follows the signal."""
        table, weight = self._table()
        counts, sums = weight * self.counts[first:], weight * self.sums[first:]
        cuts = max(1, self.band_at(HIGHEST_CUT * self.n) - first)
        noise = sums[cuts - 1 :].sum() / counts[cuts - 1 :].sum()
        candidates = table.weights[:, first:], table.logs[:, first:], table.prior
        return first + int(by_cut(counts, sums, candidates, cuts, noise).evidence.argmax())

    def fit(self, first: int) -> Spectrum:
        """Average the candidates by their likelihood in the bands from `first` on."""
        table, weight = self._table(finest=4)
        used = (np.arange(len(self.counts)) >= first) & (self.counts > 0)
        counts, sums = self.counts * used, self.sums * used
        noise = table.weights @ sums / counts.sum()
        fits = table.prior - weight * (counts.sum() * np.log(noise) + table.logs @ counts) / 2
        likely = np.flatnonzero(fits > fits.max() - 12)
        chances = softmax(fits[likely])
        return Spectrum(
            noise=chances @ noise[likely],
            limits=_limits(noise[likely], chances, counts.sum()),
            ratio=1 / (chances @ table.weights[likely]) - 1,
            ignored=self.edges[first] / self.n,
            steep=chances @ (table.order[likely] > 1) > 0.5,
        )


def _lines(times: Array, values: Array) -> list[float]:
    """The frequencies of the spectrum's lines, in turns over the whole series, strongest first."""
    size = int(np.clip(np.rint(times[-1] / np.median(np.diff(times[:2000]))), 64, 4 * len(times)))
    steps = np.diff(np.interp(np.linspace(0, times[-1], size + 1), times, values))
    padded = fft.next_fast_len(size, real=True)
    height = np.abs(fft.rfft((steps - steps.mean()) * np.hanning(size), padded))
    blocks = np.pad(height, (0, -len(height) % FAR), "edge").reshape(-1, FAR)
    excess = height / (np.repeat(np.partition(blocks, FAR // 3)[:, FAR // 3], FAR)[: len(height)] + 1e-300)
    is_peak = (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])
    peaks, lines = 1 + np.flatnonzero(is_peak & (excess[1:-1] > HEIGHT**0.5)), []
    for k in peaks[np.argsort(-excess[peaks])][: 3 * MOST_CYCLES]:
        sides = height[max(k - FAR, 1) : max(k - NEAR + 1, 1)], height[k + NEAR : k + FAR]
        background = max(median(side.tolist()) for side in sides if len(side))
        if k >= FEWEST_TURNS and height[k] ** 2 > HEIGHT * background**2:
            before, top, after = height[k - 1 : k + 2]
            lines.append((k + 2 * (after - before) / (before + 2 * top + after)) * size / padded)
    return lines


def without_cycles(times: Array, values: Array) -> tuple[Array, Array]:
    """The values less their cycles, such as a day's or a tide's, and how often each turns. `times` start at 0.

    The cycles are fitted to the steps between the values, where a wandering signal disturbs them least.
    """
    most = min(MOST_CYCLES, len(values) // VALUES_PER_CYCLE)
    turns = np.array(_lines(times, values)[:most] if most else [])
    if not len(turns):
        return values, turns
    share = times / times[-1]
    taper = np.minimum(1, 10 * np.minimum(share[1:], 1 - share[:-1]))
    weights = np.sqrt(taper / np.maximum(np.diff(share), 1 / (3 * len(taper))))

    @lru_cache(maxsize=1)
    def terms(start: int) -> Array:
        """The waves at a block of times and the next, then a slope and the values. Waves may slowly grow or slip."""
        own = slice(start, start + BLOCK + 1)
        phases = 2 * np.pi * np.outer(turns, share[own])
        waves = np.vstack([np.sin(phases), np.cos(phases)])
        return np.vstack([waves, waves * (share[own] - 0.5), share[own], values[own]])

    starts = range(0, len(values), BLOCK)
    designs = (np.diff(terms(start)) * weights[start : start + BLOCK] for start in starts)
    products = np.sum([design @ design.T for design in designs], axis=0)
    sizes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-10)[0]
    return values - np.concatenate([sizes[:-1] @ terms(start)[:-2, :BLOCK] for start in starts]), turns


class Separated(NamedTuple):
    """A channel through two filters: Wiener's for the noise, and one for where noise and signal meet."""

    spectrum: Spectrum
    wiener: Array  # the first filter's gain on each cosine coefficient; 0 on those that the spline holds
    gains: Array  # (filter, frequency), at those that are `COMPARED`
    filtered: Array  # (filter, time); for white noise, the first is the `likeliest`
    likeliest: Array  # (time), the noise


def separate(times: Array, values: Array, spline_of: SplineOf, colour: Array | None = None) -> Separated:
    """Grow a spline until the spectrum of what it leaves can be fitted. The `times` start at 0.

    Noise that is not white is whitened. It has a variance of about 1, and this `colour`: its power at the `COMPARED`.
    """
    n = len(values)
    rest, turns = without_cycles(times, values - values.mean())
    lost = np.repeat(2 * turns, 4)  # each cycle has four waves
    coefficients, whitening, filled = fft.dct(rest, norm="ortho"), np.ones(1), np.zeros(1)
    if colour is not None:
        # Whitening would blow up the frequencies that the noise lacks, so they are filled in with what it would hold.
        whitening = (np.interp(np.arange(n) / n, COMPARED, colour) + WEAKEST) ** -0.5
        coefficients, filled = coefficients * whitening, WEAKEST * whitening**2
    bands, first, held_back = Bands(coefficients**2 + filled, lost), 0, False
    for splines in range(MOST_SPLINES + 1):
        cut = bands.cut(first)
        spectrum = bands.fit(cut)
        if spectrum.steep:
            strong = int(np.count_nonzero(spectrum.ratio > STRONG[first > 0]))
            cut = max(cut, min(strong, bands.band_at(HIGHEST_CUT * n) - 1))
        if held_back and spectrum.ratio[first] > LEFT_OVER:
            cut = max(cut, first + 1)
        if cut > first:  # leaks make the signal look wider than it is, so the spline grows by steps
            terms = int(max(DEGREE + 1, min(bands.edges[cut], max(GROWTH * bands.edges[first], n / 8))))
            held_back = terms < bands.edges[cut]
        elif first and spectrum.ratio[first] > STRONG[1]:  # a rough signal, or the spline's own misfit
            terms = 2 * int(bands.edges[first])
        else:
            break
        if splines == MOST_SPLINES or CLEAR * terms > min(n - FEWEST_LEFT, MOST_IGNORED * n):
            break
        spline = spline_of(terms)
        clear = bands.band_at(CLEAR * spline.terms)
        if clear >= len(bands.counts) - 1 or n - bands.edges[clear] < FEWEST_LEFT:
            break
        left = fft.dct(spline.residuals(rest[:, None])[:, 0], norm="ortho") * whitening
        grown = Bands(left**2 + filled, lost)
        if cut == first and grown.fit(clear).ratio[clear] > MISFIT * spectrum.ratio[clear]:
            break
        coefficients, bands, first = left, grown, clear
    if cut > first:
        spectrum = bands.fit(first)
    places = np.append(np.arange(n), n * COMPARED)
    centres = (bands.edges[:-1] + bands.edges[1:] - 1) / 2
    ratios = np.exp(np.interp(np.log(places + 1e-12), np.log(centres), np.log(spectrum.ratio + 1e-12)))
    wiener = (places > bands.edges[first] - 0.5) / (1 + ratios)
    gains = np.array([wiener, wiener * np.sqrt(ratios)])
    filtered = fft.idct(gains[:, :n] * coefficients, norm="ortho")
    likeliest, compared = filtered[0], gains[:, n:]
    if colour is not None:
        likeliest = fft.idct(wiener[:n] * coefficients / whitening, norm="ortho")
        compared = compared * np.sqrt(colour / (colour + WEAKEST))
    return Separated(spectrum._replace(cycles=len(turns)), wiener[:n], compared, filtered, likeliest)
