"""One channel beside its reference: sensor(t) = gain * reference(t - delay) + offset + error."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from obscov.arrays import Array
from obscov.comparison.intervals import margin, margin_of_product
from obscov.comparison.track import Track
from obscov.covariance.matrices import Z
from obscov.series import FEWEST_TIMES, ROUNDING

FASTER = 1.5  # the ratio of two time steps from which on the rates differ
SMOOTH = (
    0.05  # a slower reference is interpolated if its roughness is below this share of the errors' variance
)
SHOWN = 2  # margins by which an effect must stand out for its size to be given
STRONG = (
    30  # the squared z-score of a reference's autocorrelation, from which on its neighbours can stand for it
)
SAMPLE, MOST_CELLS = 20_000, 2**20  # values that refine a delay, and time steps on which it is sought
REVERSED = 10  # a delay that needs a negative gain counts as so many times as long
GOLDEN = (5**0.5 - 1) / 2  # a share of a step that no regular clock meets, and whose multiples have no period
NOT_SHOWN = np.full(3, np.nan)
Pairs = tuple[Array, Array, Array]  # the numbers of the sensor's readings, its values, and the reference's


class Delay(NamedTuple):
    limits: Array = NOT_SHOWN  # the estimate, and its lower and upper limit
    rival: float = np.nan  # another delay that fits as well


class Calibration(NamedTuple):
    gain: Array  # with its limits
    delay: Delay
    is_sparse: bool  # whether only the reference's times count
    roughness: float  # of the reference, if it was interpolated


def varies(values: Array) -> bool:
    """True if the values differ by more than the arithmetic's rounding."""
    return len(values) >= FEWEST_TIMES and bool(np.ptp(values) > ROUNDING * np.abs(values).max())


def gain(sensor: Array, reference: Array) -> Array:
    """The gain and its limits, or NaN. The reference's noise would shrink a gain that least squares fit.

    So the mean of its two neighbours, which shares its signal and not its noise, is the instrumental variable. If
    they share too little, the interval reaches the gain that would hold if all the noise were the reference's.
    """
    if not varies(reference):
        return NOT_SHOWN
    y, x = sensor - sensor.mean(), reference - reference.mean()
    neighbours = np.convolve(np.pad(x, 1, "reflect"), [0.5, 0, 0.5], "valid")
    neighbours -= neighbours.mean()
    is_strong = len(x) * (neighbours @ x) ** 2 > STRONG * (neighbours @ neighbours) * (x @ x)
    instrument = neighbours if is_strong else x
    slope = instrument @ y / (instrument @ x)
    half = margin_of_product(instrument, y - slope * x) / abs(np.mean(instrument * x))
    if abs(slope) <= SHOWN * half:
        return NOT_SHOWN
    steepest = slope if is_strong else y @ y / (x @ y)
    return np.array([slope, min(slope, steepest) - half, max(slope, steepest) + half])


def _peaks(fixed: Track, moved: Track) -> list[float]:
    """Where to look for a delay: at 0, at the nearest high peak of the cross-correlation, and at the highest other."""
    span = min(np.ptp(fixed.times), np.ptp(moved.times))
    start = max(fixed.times[0], moved.times[0]) - span / 2
    end = min(fixed.times[-1], moved.times[-1]) + span / 2
    step = max(fixed.step, moved.step, 2 * span / MOST_CELLS)
    size, spectra = fft.next_fast_len(int((end - start + span / 2) / step) + 2, real=True), []
    for track in (fixed, moved):
        near = (track.times >= start) & (track.times <= end)
        cells, values = ((track.times[near] - start) / step + GOLDEN).astype(int), track.values[near]
        counts = np.bincount(cells, minlength=size)
        means = np.bincount(cells, values - values.mean(), size) / np.maximum(counts, 1)
        spectra.append([fft.rfft(x) for x in (counts > 0, means, means**2)])
    lags = np.arange(-int(span / 2 / step), int(span / 2 / step) + 1)
    n, a, b, aa, bb, ab = (
        fft.irfft(spectra[0][i] * spectra[1][j].conj(), size)[lags]
        for i, j in ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    )
    with np.errstate(all="ignore"):
        rho = (n * ab - a * b) / np.sqrt((n * aa - a**2) * (n * bb - b**2))
    height = np.where((n > n.max() / 2) & (np.abs(rho) < 1.001), np.abs(rho), 0)
    peaks = np.flatnonzero((height >= np.roll(height, 1)) & (height > np.roll(height, -1)))
    high = peaks[height[peaks] >= 0.9 * height.max()]
    nearest = high[np.argsort(np.abs(lags[high]) * np.where(rho[high] < 0, REVERSED, 1))[:1]]
    others = np.setdiff1d(high, nearest)
    return list(dict.fromkeys([0, *step * lags[[*nearest, *others[np.argsort(-height[others])[:1]]]]]))


def _crossing(function: Callable[[float], float], start: float, step: float, precision: float) -> float:
    """The distance from `start` to a function's first zero on a way that doubles, or NaN if it is NaN before."""
    near, far = 0.0, step
    while function(start + near) * function(start + far) > 0:
        near, far = far, 2 * far
    try:
        return optimize.brentq(
            lambda way: function(start + way), near, far, xtol=1e-7 * abs(step), rtol=precision
        )
    except ValueError:
        return np.nan


def _baseline(track: Track) -> float:
    """Half the time over which a slope stands out from the noise."""
    values, steps = track.values, 1
    noise = np.var(np.diff(values))
    enough = min(3 * noise, 0.45 * noise + 0.9 * values.var())
    while 16 * steps < len(values) and np.var(values[2 * steps :] - values[: -2 * steps]) < enough:
        steps *= 2
    return steps * track.step


def delay(fixed: Track, moved: Track) -> Delay:
    """The time by which `fixed` lags behind `moved`, which is the one to be interpolated.

    At that delay the residuals do not correlate with the slope. Of delays that fit alike, the shortest is taken.
    """
    shared = np.flatnonzero((fixed.times >= moved.times[0]) & (fixed.times <= moved.times[-1]))
    shared = shared[shared * GOLDEN % 1 < SAMPLE / max(len(shared), 1)]
    times, values, baseline = fixed.times[shared], fixed.values[shared], _baseline(moved)
    fewest = max(FEWEST_TIMES, np.isfinite(moved.at(times)).sum() / 4)

    @cache
    def fitted(lag: float) -> tuple[Array, Array, float]:
        """The residuals of a straight line from `moved` to `fixed`, the slope of `moved`, and the gain's sign."""
        ahead, behind = (
            np.interp(times - lag + side * baseline, moved.times, moved.values, np.nan, np.nan)
            for side in (1, -1)
        )
        table = np.array([moved.at(times - lag), values, ahead - behind])
        known = np.isfinite(table).all(axis=0)
        if known.sum() < fewest or not varies(table[0, known]):
            return times * np.nan, times * np.nan, np.nan
        table = np.where(known, table - table[:, known].mean(axis=1, keepdims=True), 0)
        gains = table[1:] @ table[0] / (table[0] @ table[0])
        residuals, slopes = np.where(known, table[1:] - np.outer(gains, table[0]), np.nan)
        return residuals, slopes, np.sign(gains[0])

    def refined(start: float) -> Array:
        sign = fitted(start)[2]

        def excess(lag: float, level: float = 0) -> float:
            """Rises through `level` with the lag."""
            products = np.multiply(*fitted(lag)[:2])
            return sign * np.nanmean(products) - level if np.isfinite(products).any() else np.nan

        root = start + _crossing(excess, start, -np.copysign(moved.step / 2, excess(start)), 1e-4)
        if np.isnan(root) or fitted(root)[2] != sign:
            return NOT_SHOWN
        level = margin_of_product(*(row[~np.isnan(row)] for row in fitted(root)[:2]))
        ends = [
            _crossing(partial(excess, level=k * level), root, np.sign(k) * moved.step / 2, precision)
            for k, precision in ((-1, 0.05), (1, 0.05), (-SHOWN, 2), (SHOWN, 2))
        ]
        return root + np.append(0, ends[:2]) if level > 0 and np.isfinite(ends).all() else NOT_SHOWN

    def is_better(lag: float, other: float) -> bool:
        pair = np.array([fitted(lag)[0], fitted(other)[0]])
        own, others = pair[:, np.isfinite(pair).all(axis=0)]
        chance = 6 * margin(own) / Z / own.std() if varies(own) else np.inf
        return np.log(others.var() / own.var()) > 0.05 + chance if chance < np.inf else False

    found = [limits for limits in map(refined, _peaks(fixed, moved)) if np.isfinite(limits).all()]
    found.sort(key=lambda limits: abs(limits[0]) * (REVERSED if fitted(limits[0])[2] < 0 else 1))
    best = NOT_SHOWN
    for limits in found:
        is_first = np.isnan(best[0]) and not is_better(0, limits[0])
        best = limits if is_first or is_better(limits[0], np.nan_to_num(best[0])) else best
    apart = [lag for lag, low, high in found if low > best[2] or high < best[1]]
    return Delay(best, next((lag for lag in apart if not is_better(best[0], lag)), np.nan))


def has_slower_rate(reference: Track, sensor: Track) -> bool:
    """True if the two are better compared at the reference's times. A constant is known at any."""
    return reference.step > FASTER * sensor.step and varies(reference.values)


def paired(sensor: Track, reference: Track, lag: float, at_reference: bool) -> Pairs:
    """Pair the two at the times of the sensor, or at those of the reference."""
    if at_reference:
        times = reference.times + lag
        rows, y, x = sensor.nearest(times), sensor.at(times), reference.values
    else:
        rows, y, x = np.arange(len(sensor.times)), sensor.values, reference.at(sensor.times - lag)
    known = ~np.isnan(y - x)
    return rows[known], y[known], x[known]


def calibrate(sensor: Track, reference: Track, pairs: Pairs) -> tuple[Calibration, Array, Array]:
    """The gain and the delay, and the difference of each of the sensor's readings before and after they are applied.

    The `pairs` are those without a delay, at the times of the slower of the two.
    """
    is_slower, lag = has_slower_rate(reference, sensor), Delay()
    if varies(reference.values):
        lag = delay(reference, sensor) if is_slower else delay(sensor, reference)
        lag = Delay(-lag.limits[[0, 2, 1]], -lag.rival) if is_slower else lag
    rows, y, x = paired(sensor, reference, np.nan_to_num(lag.limits[0]), is_slower)
    gains = gain(y, x)
    lag, factor = (Delay(), 1) if np.isnan(gains[0]) else (lag, gains[0])
    is_sparse = is_slower and not factor**2 * reference.roughness < SMOOTH * np.var(y - factor * x)
    if is_sparse != is_slower or np.isnan(gains[0]):
        rows, y, x = paired(sensor, reference, np.nan_to_num(lag.limits[0]), is_sparse)
    raw, calibrated = np.full((2, len(sensor.times)), np.nan)
    calibrated[rows] = y - factor * x
    rows, y, x = pairs if is_sparse == is_slower else paired(sensor, reference, 0, is_sparse)
    raw[rows] = y - x
    apart = np.abs(reference.times[reference.nearest(sensor.times[rows])] - sensor.times[rows])
    is_interpolated = not is_sparse and apart.mean() > 0.05 * reference.step
    return Calibration(gains, lag, is_sparse, reference.roughness if is_interpolated else 0), raw, calibrated
