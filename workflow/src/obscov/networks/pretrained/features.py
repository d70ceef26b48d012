"""What the network sees of a series: logarithms of deviations in many bands and stretches, and a few pure numbers.

All deviations are relative to one of them, so that a shift, a factor and a change of sign drop out.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.signal.local import FAR, differences, local_scale, resolution, spikes_and_jumps
from obscov.signal.splines import LONG_PAUSE, Spline

LONGEST = 12_000  # values in the prior; a longer series is said to have so many
# The edges of the bands, in 256ths of the highest frequency.
EDGES = np.array([2, 3, 4, 6, 8, 11, 15, 20, 26, 34, 44, 56, 70, 86, 104, 124, 144, 165, 187, 210, 233, 256])
GAINS = 2 * np.sin(np.pi / 4 * (EDGES[1:] + EDGES[:-1] - 1) / EDGES[-1]) ** 2  # of a first difference
WIDTHS = 6  # of the block means: 1, 2, 4 and so on
SMALLEST, QUIETEST = np.array([0.25, 0.5, 0.75, 0.92, 1]), np.array([0.1, 0.35, 0.7, 0.92])  # shares
ORDINARY = (30, 200)  # times their median, up to which squares are averaged
CAPS, RANKS = (8, 12, 20, 40), np.array([1, 2, 4, 8, 20])  # of the spikes' sizes
TIES = 0.15  # the share of equal values that shows a rounding
FLOOR = 1e-6  # of a variance, over the reference's
PURE = 18  # the last so many features are no deviations


def _power(values: Array, tapered: float) -> Array:
    """The periodogram, with this share of the values under the taper. White errors give their variance."""
    n = values.shape[1]
    ends = np.minimum(np.arange(n), np.arange(n)[::-1]) + 1
    taper = np.sin(np.pi / 2 * np.minimum(2 * ends / (tapered * (n + 1)), 1)) ** 2
    size = 2 * EDGES[-1] * -(-n // (2 * EDGES[-1]))
    return np.abs(fft.rfft((values * (taper / np.linalg.norm(taper))).astype(np.float32), size))[:, :-1] ** 2


def _in_bands(power: Array) -> Array:
    edges = EDGES * (power.shape[1] // EDGES[-1])
    return np.add.reduceat(power, edges[:-1], axis=1) / np.diff(edges)


def _above(bands: Array) -> Array:
    """The variance that lies above each band's lower edge."""
    return np.cumsum((bands * np.diff(EDGES))[:, ::-1], axis=1)[:, ::-1] / EDGES[-1]


@lru_cache(maxsize=3)
def _spline(clock_bytes: bytes, spacing: int) -> Spline:
    clock = np.frombuffer(clock_bytes)
    return Spline(clock, 1 + round(len(clock) / spacing))


def _spectra(clock: Array, raw: Array, y: Array) -> Iterator[Array]:
    """Spectra that leak in different ways. A geometric mean looks past the lines of cycles."""
    below, bends = EDGES[:-1] / EDGES[-1], differences(clock, y, 2)
    bends *= np.abs(bends) < FAR * local_scale(bends, np.full(1, 0.5), bends.shape[1])  # without the corners
    yield _in_bands(_power(differences(clock, raw, 1), 0.1)) / GAINS
    power = _power(bends, 1)
    yield _in_bands(power) * 1.5 / GAINS**2
    yield np.exp(_in_bands(np.log(power + FLOOR**2))) * 1.5 / GAINS**2
    steps = differences(clock, y, 1)
    bands = _in_bands(_power(steps - steps.mean(axis=1, keepdims=True), 0.2)) / GAINS
    yield from (bands, _above(bands) + bands * below)
    for spacing in (256, 24, 6):  # values for each term of a spline
        power = _power(_spline(clock.tobytes(), spacing).residuals(y.T).T, 0.1)
        bands = _in_bands(power)
        yield from (bands, _above(bands) + bands * below)
        if spacing == 24:
            yield from (_above(bands) / (1 - below), np.exp(_in_bands(np.log(power + FLOOR**2))))


def _first_means(values: Array, shares: Array) -> Array:
    """The means of the first values, for each of these shares of them."""
    counts = np.ceil(shares * values.shape[-1]).astype(int)
    return values.cumsum(axis=-1, dtype=float)[..., counts - 1] / counts


def _robust_means(ordered: Array) -> Iterator[Array]:
    """Means of the smallest squares: of fixed shares of them, and of all that are not far above their median."""
    yield _first_means(ordered, SMALLEST)
    for factor in ORDINARY:
        kept = ordered <= factor * ordered[:, [ordered.shape[1] // 2]]
        yield (np.vecdot(ordered, kept) / kept.sum(axis=1))[:, None]


def _rounding(y: Array) -> Array:
    """The step (series, 1) between the levels of values of which many are equal; else 0."""
    gaps = np.sort(np.diff(np.sort(y[:, :1000])))
    ties = np.count_nonzero(gaps == 0, axis=1, keepdims=True)
    return np.take_along_axis(gaps, (ties + gaps.shape[1] - 1) // 2, axis=1) * (ties > TIES * gaps.shape[1])


def _stretch_means(squares: Array, count: int) -> Array:
    edges = np.arange(count + 1) * squares.shape[1] // count
    return np.add.reduceat(squares, edges[:-1], axis=1) / np.maximum(edges[1:] - edges[:-1], 1).astype(
        np.float32
    )


def _squares(clock: Array, y: Array, order: int) -> Array:
    return differences(clock, y, order).astype(np.float32) ** 2


def _multiscale(clock: Array, y: Array) -> list[Array]:
    """Squared differences of the values and of ever wider block means. A short series repeats its widest."""
    squares = [_squares(clock, y, order) for order in (1, 3, 6)]
    for _ in range(WIDTHS):
        squares += [_squares(clock, y, 2), _squares(clock, y, 4)]
        if len(clock) >= 14:
            clock, y = (clock[:-1:2] + clock[1::2]) / 2, (y[:, :-1:2] + y[:, 1::2]) / 2**0.5
    return squares


def _correlation(a: Array, b: Array) -> Array:
    a, b = a - a.mean(axis=1, keepdims=True), b - b.mean(axis=1, keepdims=True)
    return np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b) + FLOOR)


def _of_times(clock: Array) -> list[float]:
    pauses = np.diff(clock)
    shares = np.mean([pauses > 1.5, pauses > 3.5, pauses >= LONG_PAUSE], axis=1)
    return [np.log(min(len(clock), LONGEST) / 500), 3 / len(clock) ** 0.5, np.log(pauses).std(), *shares**0.5]


def features(clock: Array, y: Array) -> tuple[Array, Array]:
    """The features (series, feature) of y (series, time), and the reference deviation (series). See `clock_of`."""
    (count, n), raw = y.shape, (y - y[:, :1]) / np.ptp(y, axis=1)[:, None]
    step, (spikes, jumps) = resolution(raw), spikes_and_jumps(clock, raw)
    clean = raw - spikes - jumps.cumsum(axis=1)
    reference = np.sqrt(_first_means(np.sort(differences(clock, clean, 4) ** 2), np.array([0.9]))) / 0.79
    reference = np.maximum(reference, np.maximum(step / 4, 1e-14))
    raw, clean = raw / reference, clean / reference
    spikes, jumps = (spikes / reference).astype(np.float32), (jumps / reference).astype(np.float32)

    squares, variances = _multiscale(clock, clean), list(_spectra(clock, raw, clean))
    for own in [*squares, _squares(clock, raw, 1), _squares(clock, raw, 4)]:
        stretches = _stretch_means(own, max(1, own.shape[1] // 10))
        variances += [*_robust_means(np.sort(own)), _first_means(np.sort(stretches), QUIETEST)]
    # The fine scales where the finest are quiet, and where a coarser one is: a busy signal is loud in both.
    stretches = np.stack([_stretch_means(own, max(1, n // 24)) for own in squares[3:9]], axis=1)
    for key in (stretches[:, [1]], stretches[:, [4]]):
        ordered = np.take_along_axis(stretches, key.argsort(), axis=2)
        variances.append(_first_means(ordered, QUIETEST).reshape(count, -1))
    heights, bends = spikes**2, squares[3].mean(axis=1, keepdims=True)
    variances += [bends + np.vecdot(heights, heights < cap**2)[:, None] / n for cap in CAPS]
    ranks = np.minimum(RANKS * max(1, n // LONGEST), n)
    variances += [1 + np.sort(own)[:, -ranks] for own in (heights, jumps**2)]
    variances += [0.1 + one**2 / 12 for one in (step / reference, _rounding(raw))]
    variances.append(raw.var(axis=1, keepdims=True))

    loudness, steps = np.log(stretches + FLOOR), np.diff(raw)
    swings = clean - clean.mean(axis=1, keepdims=True)
    swings /= swings.std(axis=1, keepdims=True) + FLOOR
    pure = [
        *np.outer(_of_times(clock), np.ones(count)),
        *(np.sqrt(np.count_nonzero(own, axis=1) / n) * 3 for own in (spikes, jumps)),
        *(np.abs(own.sum(axis=1)) / (np.abs(own).sum(axis=1) + FLOOR) for own in (spikes, jumps)),
        np.mean(steps == 0, axis=1),
        np.abs(np.sign(steps).mean(axis=1)),
        np.abs(_correlation(steps, np.abs(steps))),
        np.abs(_correlation(loudness[:, 1], _stretch_means(swings, loudness.shape[2]))),
        _correlation(loudness[:, 1], loudness[:, 4]),
        _correlation(loudness[:, 1], np.roll(loudness[:, 1], 1, axis=1)),
        np.abs(swings).mean(axis=1),
        np.abs(_correlation(swings, swings**2)),
    ]
    logs = np.log(np.clip(np.hstack(variances), FLOOR, FLOOR**-3)) / 2
    return np.hstack([logs, np.transpose(pure)]).astype(np.float32), reference[:, 0] * np.ptp(y, axis=1)
