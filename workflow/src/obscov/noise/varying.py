"""--varying: each channel's standard deviation as a function of a key, beside one matrix of correlations.

The logarithm of the mean square is a smooth curve plus steps. `_Regression` fits bins with given steps, `_search`
chooses the steps, `_curve` moves them to single values, and `Deviation` averages the curves.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from scipy.special import logsumexp, softmax

from obscov.arrays import Array
from obscov.covariance.matrices import Z, matern, scale, variances
from obscov.errors import InputError, Log, TooFew, time_at
from obscov.finding import Errors, Finding
from obscov.noise.constancy import MEANINGS, Key, MeanSquares, warn_of_change
from obscov.noise.distance import with_limits
from obscov.series import Series, require_values
from obscov.variables import RESERVED, labelled

FEWEST_VALUES, POINTS, MOST_NAMED = 40, 200, 8
MOST_BINS, SMALLEST_BIN, MOST_JUMPS, ROUNDS = 256, 8, 40, 3
# The curve's priors: its standard deviation, which is 0 half of the time, and its length over the key's range.
SIZES, LENGTHS = np.array([0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2]), np.array([2, 0.8, 0.3, 0.12, 0.05, 0.02, 0.008])
LOG_PRIOR = np.log(np.outer(LENGTHS**0.5, np.where(SIZES, 1, len(SIZES) - 1)))
STEP_SIZE, ANOTHER = 1.5, 0.4  # a step's standard deviation, and the prior odds of one more
CLIPPED = 12  # a square counts up to this many times its expected size, as 1 in 2,000 Gaussian ones is
SURE = 5000  # the values in a bin whose mean needs no support from its neighbours
LOUD = 6  # the factor on the deviation of a loud stretch
LEAST_OWN = 0.15  # of the squares, this share is error, however much the method expects of the signal in them
LARGEST_KEY = 1e290  # sums of larger ones can overflow
LARGEST_LOG = 100  # a fit that strays further from the mean square, in the logarithm, has diverged
MOST_IN_DOUBLE = 10**6  # more deviations are held in single precision, to save memory
RAMP = ("ramp_x0", "ramp_x1", "ramp_err0", "ramp_err1", "ramp_misfit")
CORNERS = np.linspace(0, 1, 9)  # the shares of the range, and the quantiles, from which a ramp is sought


@lru_cache(maxsize=2)
def _modes(centres: tuple[float], counts: tuple[float], cyclic: bool) -> tuple[Array, Array, Array]:
    """For each length, the eigenvalues of the bins' weighted Matérn 5/2 correlation, and two maps (mode, bin).

    One takes the bins' values to the eigenvectors. The other gives a step at each bin, and at last a constant.
    """
    apart, roots = np.abs(np.subtract.outer(centres, centres)), np.sqrt(counts)
    r = 5**0.5 * (np.sin(np.pi * apart) / np.pi if cyclic else apart) / LENGTHS[:, None, None]
    powers, vectors = np.linalg.eigh(matern(r, 2.5) * np.outer(roots, roots))
    steps = np.tri(len(roots)) - cyclic * np.array(centres)[:, None]  # on a circle, a slope takes it back
    to_modes = vectors.mT * roots
    return np.maximum(powers, 0), to_modes, to_modes @ np.column_stack([steps, np.ones(len(roots))])


class _Bins:
    """The bins of mean squares, along an axis `x` from 0 to 1."""

    def __init__(self, squares: MeanSquares, period: float | None) -> None:
        self.squares, self.cyclic, keys = squares, bool(period), squares.keys
        # Half the rank, so that a few far keys do not squeeze the others together.
        self.x = keys / period if period else (squares.ranks() + (keys - keys[0]) / np.ptp(keys)) / 2
        self.is_new_key = np.append(True, keys[1:] > keys[:-1])
        self.starts = squares.bin_starts(MOST_BINS, SMALLEST_BIN)
        self.counts = np.add.reduceat(squares.counts, self.starts)
        self.centres = self.average(self.x)
        self.powers, self.to_modes, self.steps = _modes(tuple(self.centres), tuple(self.counts), self.cyclic)

    def average(self, values: Array) -> Array:
        return np.add.reduceat(values * self.squares.counts, self.starts) / self.counts

    def spread(self, values: Array) -> Array:
        """Interpolate from the bins to the single keys, and extrapolate at the ends."""
        if self.cyclic:
            return np.interp(self.x, self.centres, values, period=1)
        centres, values = np.pad([self.centres, values], [(0, 0), (1, 1)], "reflect", reflect_type="odd")
        return np.interp(self.x, centres, values)


class _Regression:
    """Gaussian-process regression of the bins' `values`, with a step at the start of each of the bins `jumps`.

    A value has the variance `noise` over its count. Arrays start with the axes (length, size) of the priors, and
    hold the bins in each length's eigenvectors. The `score` is the log posterior of these jumps, less a constant.
    """

    def __init__(self, bins: _Bins, values: Array, noise: float, jumps: list[int]) -> None:
        self.bins, self.values, self.noise, self.jumps = bins, values, noise, sorted(jumps)
        self._precision = 1 / (noise + SIZES[:, None] ** 2 * bins.powers[:, None])
        rotated, columns = (bins.to_modes @ values)[:, None], bins.steps[:, None, :, [*self.jumps, -1]]
        self._weighted = columns.mT * self._precision[:, :, None]
        information = self._weighted @ columns + np.diag([STEP_SIZE**-2] * len(jumps) + [1e-4])
        self._covariance = np.linalg.inv(information)
        self._sizes = self._covariance @ self._weighted @ rotated[..., None]
        self._pull = self._precision * (rotated - (columns @ self._sizes)[..., 0])  # P times the residuals
        volume = np.log(self._precision).sum(axis=-1) - np.linalg.slogdet(information)[1]
        self._evidence = LOG_PRIOR + (volume - np.vecdot(self._pull, rotated)) / 2
        self._chances = softmax(self._evidence)
        self.score = logsumexp(self._evidence) - len(jumps) * np.log(STEP_SIZE) - self.cost(len(jumps))

    def cost(self, jumps: int) -> float:
        """Minus the log prior of so many jumps in given bins."""
        return float(np.log(len(self.values) / (ANOTHER * np.arange(1, jumps + 1))).sum())

    def _quadratic_form(self, vectors: Array) -> Array:
        """v' P v for each of the `vectors` (length, mode, vector), where P is the precision of the residuals."""
        along = self._weighted @ vectors[:, None]
        return self._precision @ vectors**2 - (along * (self._covariance @ along)).sum(axis=2)

    def gains(self, flat: bool) -> Array:
        """The log evidence for one more jump at each bin, beside a curve that may have to be `flat`."""
        steps, sizes = self.bins.steps[..., :-1], slice(1 if flat else None)
        information = np.maximum(self._quadratic_form(steps), 0) * STEP_SIZE**2 + 1
        gains = ((STEP_SIZE * self._pull @ steps) ** 2 / information - np.log(information)) / 2
        gains[..., self.jumps if self.bins.cyclic else [0, *self.jumps]] = -np.inf
        evidence = self._evidence[:, sizes]
        return logsumexp(evidence[..., None] + gains[:, sizes], axis=(0, 1)) - logsumexp(evidence)

    def weakest(self) -> int:
        """The jump that is smallest beside its standard error."""
        strength = self._sizes[..., 0] ** 2 / variances(self._covariance)
        return self.jumps[np.tensordot(self._chances, strength)[:-1].argmin()]

    def posterior(self) -> tuple[Array, Array, Array]:
        """The fit's mean and variance in each bin, and the size of each step."""
        average, own = partial(np.tensordot, self._chances), self.noise / self.bins.counts
        means = self.values - own * (self._pull @ self.bins.to_modes)
        within = np.maximum(own - own**2 * self._quadratic_form(self.bins.to_modes), 1e-12)
        mean = average(means)
        return mean, average(within + (means - mean) ** 2), average(self._sizes)[:-1, 0]


def _search(fit: _Regression, flat: bool) -> _Regression:
    """Add the likeliest jumps one by one, beside a curve or a `flat` line. Then drop those that do not pay."""
    with_jumps = partial(_Regression, fit.bins, fit.values, fit.noise)
    for count in range(MOST_JUMPS):
        gains, cost = fit.gains(flat), fit.cost(count + 1) - fit.cost(count)
        # The first of two jumps that enclose a short stretch gains little alone.
        if not gains.max() >= (cost / 3 if flat or not count else cost):
            break
        fit = with_jumps([*fit.jumps, int(gains.argmax())])
    while len(fit.jumps) > 1:
        fewer = with_jumps(list(set(fit.jumps) - {fit.weakest()}))
        if fewer.score < fit.score:
            break
        fit = fewer
    return fit


class _Curve(NamedTuple):
    evidence: float
    log_mean: Array  # at each key
    variance: Array
    jumps: list[tuple[float, float]]  # the first key after each, and its factor on the deviation


def _curve(fit: _Regression) -> _Curve:
    """Move each jump to where the single values put it, and blur it by the uncertainty of that place."""
    bins, squares, evidence = fit.bins, fit.bins.squares, fit.score
    mean, variance, sizes = fit.posterior()
    steps = (np.arange(len(mean)) >= np.c_[fit.jumps]) - bins.cyclic * bins.centres
    log_mean = bins.spread(mean - sizes @ steps) - bins.cyclic * sizes.sum() * bins.x
    variance, start, jumps = np.exp(bins.spread(np.log(variance))), int(not bins.cyclic), []
    for size, end in zip(sizes, [*bins.starts[fit.jumps], len(bins.x)][1:], strict=True):
        near = slice(start, end)  # between the last jump and the next
        ratios = np.minimum(squares.means[near] * np.exp(-log_mean[near]), CLIPPED * max(1, np.exp(size)))
        gains = squares.counts[near] * (ratios * -np.expm1(-size) - size) / fit.noise
        gains = np.where(bins.is_new_key[near], np.cumsum(gains[::-1])[::-1], -np.inf)
        chance = np.exp(gains - gains.max())
        passed = np.cumsum(chance) / chance.sum()
        log_mean[near] += size * passed
        log_mean[end:] += size
        variance[near] += size**2 * passed * (1 - passed)
        evidence += np.log1p(chance.sum() * len(mean) / bins.is_new_key.sum())
        start += int(np.searchsorted(passed, 0.5)) + 1
        jumps.append((squares.keys[start - 1], np.exp(size / 2)))
    return _Curve(evidence, log_mean, variance, jumps)


def _mean_curve(bins: _Bins, dispersion: float) -> _Curve:
    """Average the curves without jumps, with jumps, and of jumps alone, at each distinct key.

    The cube root of a bin's mean is nearly Gaussian (Wilson & Hilferty, 1931), and stands in for its logarithm
    around the last round's fit. Clipping keeps outliers from passing for jumps; they count in the overall level.
    """
    squares, means = bins.squares, np.abs(bins.average(bins.squares.means))
    means = np.where(bins.counts > SURE, means, scipy.ndimage.median_filter(means, 3, mode="mirror"))
    mean = np.repeat(np.log(means + 1e-6 * squares.mean), np.diff(bins.starts, append=len(bins.x)))
    for _ in range(ROUNDS):
        ratios = np.clip(squares.means * np.exp(-mean), -CLIPPED, CLIPPED)
        noise = dispersion * (2 if squares.binned else max(ratios.var() / ratios.mean() ** 2, 1))
        roots = np.cbrt(bins.average(ratios)) + noise / (9 * bins.counts)
        # A bin that holds a jump counts for the side of its centre.
        logs = mean[np.searchsorted(bins.x, bins.centres - 1e-12)] + 3 * (roots - 1)
        smooth = _Regression(bins, logs, noise, [])
        fits = {tuple(fit.jumps): fit for fit in (smooth, _search(smooth, False), _search(smooth, True))}
        curves = [_curve(fit) for fit in fits.values()]
        chances = softmax([curve.evidence for curve in curves])
        mean = chances @ [curve.log_mean for curve in curves]
    variance = chances @ [curve.variance + (curve.log_mean - mean) ** 2 for curve in curves]
    ratios = squares.means * np.exp(-mean)
    tails = dispersion * ratios.var() / ratios.mean() ** 2 - noise  # what the clipping has hidden
    variance += max(tails, 0) / squares.counts.sum()
    level = max(np.average(ratios, weights=squares.counts), 1e-3)
    mean, variance = mean[bins.is_new_key] + np.log(level), variance[bins.is_new_key]
    return curves[chances.argmax()]._replace(log_mean=mean, variance=variance)


@dataclass(frozen=True)
class Deviation:
    """One channel's standard deviation against a key."""

    squares: MeanSquares
    curve: _Curve  # of the variance plus the `leak`, over the square of the `unit`
    keys: Array  # the curve's, which are distinct and lie within one `period`
    period: float | None
    leak: float = 0
    unit: float = 1

    @classmethod
    @np.errstate(all="ignore")
    def fit(cls, squares: MeanSquares, period: float | None = None) -> Self:
        """Fit a smooth curve with jumps. Raise TooFew, with the cause, if the squares do not determine one."""
        if squares.counts.sum() < FEWEST_VALUES // 2:
            raise TooFew(f"is known at only {squares.counts.sum():.0f} of the values")
        if not np.abs(squares.keys).max() < LARGEST_KEY:
            raise TooFew(f"is beyond {LARGEST_KEY:g} at some of the values")
        turn = squares.wrapped(period)
        if np.ptp(turn.keys) == 0:
            raise TooFew(f"is constant, at {turn.keys[0]:g}, for the values")
        if 0 < squares.mean < np.inf:
            curve = _mean_curve(_Bins(turn, period), squares.robust_dispersion(MOST_BINS // 2))
            if (np.abs(curve.log_mean - np.log(squares.mean)) + curve.variance**0.5 < LARGEST_LOG).all():
                return cls(squares, curve, np.unique(turn.keys), period)
        raise TooFew("gives no curve, as the variance is 0 or negative along much of it, for the values")

    def total(self, keys: Array) -> Array:
        """The mean square at these keys, which holds the leak."""
        return np.exp(np.interp(keys, self.keys, self.curve.log_mean, period=self.period))

    def variance(self, keys: Array) -> Array:
        """The variance at these keys, over the square of the `unit`."""
        total = self.total(keys)
        return np.maximum(total - self.leak, LEAST_OWN * total)

    def jumps_on(self, grid: Array) -> list[tuple[int, float]]:
        """The point of the grid that is nearest to each jump, and the jump's factor on the deviation."""
        grid = grid % self.period if self.period else grid
        return [(int(np.abs(grid - key).argmin()), factor) for key, factor in self.curve.jumps]

    def on_grid(
        self, grid: Array, trim: bool = False, shared_variance: float = 0, leak_margins: Array | float = 0
    ) -> dict[str, Array]:
        """The result's variables. With `trim`, they are NaN beyond the channel's own keys.

        `shared_variance` is that of a log error which all keys share. The leak may be off by `leak_margins`.
        """
        total, variance, signs = self.total(grid), self.variance(grid), np.array([[-1], [1]])
        error = np.sqrt(np.interp(grid, self.keys, self.curve.variance, period=self.period) + shared_variance)
        margins = np.clip(leak_margins, self.leak / 4, [4 * self.leak, self.leak])
        reach = np.hypot(total * np.expm1(signs * Z * error), margins[:, None])
        limits = np.maximum([total - self.leak, variance] + signs * reach, 0)
        curves, marks = self.unit * np.sqrt([variance, *limits]), np.zeros(len(grid), np.int8)
        if trim:
            first, last = (np.abs(grid - key).argmin() for key in self.squares.keys[[0, -1]])
            curves[:, :first] = curves[:, last + 1 :] = np.nan
        for point, factor in self.jumps_on(grid):
            marks[point] = np.sign(factor - 1)
        return with_limits("deviation", curves) | {"jump": marks}

    @np.errstate(all="ignore")
    def ramp(self) -> dict[str, float]:
        """The likeliest deviation that is constant, then linear in the key, then constant (Geer & Bauer, 2011)."""
        bins, origin, span = self.squares.coarse(MOST_BINS, 1), self.keys[0], np.ptp(self.keys)
        x, shares = (bins.keys - origin) / span, bins.counts / bins.counts.sum()
        curve = self.variance(bins.keys)
        # Single squares may be outliers, so the fitted curve stands for them.
        means, logs = bins.means if self.squares.binned else curve, np.log(curve) / 2

        def ramp_at(numbers: Array) -> Array:
            return np.interp(x, np.sort(numbers[:2]), np.exp(numbers[2:]))

        def cost(numbers: Array) -> float:
            squares = ramp_at(numbers) ** 2
            return shares @ (means / squares + np.log(squares))

        corners = np.union1d(CORNERS, np.interp(CORNERS, bins.ranks(), x))
        starts = [np.append(two, np.interp(two, x, logs)) for two in combinations(corners, 2)]
        starts.sort(key=cost)
        bounds = [(0, 1)] * 2 + [(logs.min() - 2, logs.max() + 2)] * 2
        best = min((scipy.optimize.minimize(cost, start, bounds=bounds).x for start in starts[:3]), key=cost)
        misfit = np.sqrt(shares @ (np.log(ramp_at(best)) - logs) ** 2)
        numbers = [*origin + span * np.sort(best[:2]), *self.unit * np.exp(best[2:]), misfit]
        return dict(zip(RAMP, numbers, strict=True))


def dimension(key: str) -> str:
    """The key's name in the result. netCDF takes no slash in a name, and wants a letter or a digit first."""
    name = "".join(char if char.isprintable() and char != "/" else "_" for char in key)
    return name if name[0].isalnum() and name not in RESERVED else f"key {name}"


def jumps_in_words(key: str, jumps: list[tuple[str, Any, float]]) -> str:
    """The note on jumps, each given as its channel's name, its place, and its factor on the deviation."""
    named = [f"{name} at {key} {place}, to {factor:.2g} times its size" for name, place, factor in jumps]
    more = f"; and {len(jumps) - MOST_NAMED:,} more" if len(jumps) > MOST_NAMED else ""
    return f"The standard deviation jumps in {'; '.join(named[:MOST_NAMED])}{more}." if jumps else ""


def check_key(key: Key, series: Series) -> None:
    if key.column is None and key.period and series.times.dtype.kind != "M":
        raise InputError(f"--varying {key.name} needs times that are dates, or a column of that name.")
    require_values(series, FEWEST_VALUES, "--varying")


def _from_neighbours(totals: Array, spill: float) -> float:
    """The share of a smoother's residuals that does not follow the key, as it comes from times with other keys."""
    reach, centred = min(len(totals) // 4, round(0.5 / max(spill, 1e-3))), totals - totals.mean()
    window = (2 * reach + 1) * scipy.ndimage.uniform_filter1d(centred, 2 * reach + 1, mode="nearest")
    followed = (window - centred) @ centred / (2 * reach) / (centred @ centred + 1e-300)
    return spill * float(np.clip(1 - followed, 0, 1.5))


def _fit_channel(key: Key, series: Series, errors: Errors, c: int) -> tuple[Deviation, Array]:
    """Fit one channel of a series. Also return its key at each time."""
    keys, values, mixed = key.of(series, errors, c), errors.values[:, c], 0.0
    try:
        fit = Deviation.fit(MeanSquares.of_errors(keys, values), key.period)
    except TooFew as cause:
        raise InputError(f"--varying: {key.name} {cause} of {series.names(c)}.") from None
    leak, totals = errors.leak[c], fit.total(keys[~np.isnan(keys + values)])
    if errors.spill is not None:
        mixed = _from_neighbours(totals, min(errors.spill[c], 0.5))
        # The spectrum of a loud stretch is uneven by chance, which passes for a signal that the quiet times lack.
        leak *= totals.max() < LOUD**2 * totals.min()
    unmixed = fit.curve._replace(log_mean=fit.curve.log_mean - np.log(1 - mixed))
    return replace(fit, curve=unmixed, leak=(leak + mixed) / (1 - mixed), unit=errors.unit[c]), keys


def relative_deviations(key: Key, series: Series, errors: Errors) -> Array:
    """The deviations (time, channel), scaled so that their squares have the mean 1 in each channel."""
    fits = (_fit_channel(key, series, errors, c) for c in range(len(series.channels)))
    ratios = [fit.variance(keys) / fit.variance(fit.squares.keys).mean() for fit, keys in fits]
    return np.sqrt(np.nan_to_num(np.column_stack(ratios), nan=1))


def _grid(key: Key, series: Series, errors: Errors) -> Array:
    """The keys at which the result is given: every time, every value of a key that has few, or else a selection."""
    if key.is_time:
        return series.clock
    grids, channels = [], len(series.channels) if key.is_own else 1
    even = np.linspace(0, 1, max(POINTS // channels, 20) // 2)
    for c in range(channels):
        keys = key.of(series, errors, c)
        keys = np.unique(keys[np.isfinite(keys)])
        few = len(keys) <= 2 * len(even)
        grids += [keys] if few else [np.quantile(keys, even), np.quantile(keys[[0, -1]], even)]
    return np.unique(np.concatenate(grids))


def with_deviations(key: Key, series: Series, finding: Finding, log: Log) -> Finding:
    """Add the deviations to a finding. R becomes the mean of their squares, and keeps its correlations."""
    errors, p = finding.errors, len(series.channels)
    assert errors is not None
    grid, jumps, columns = _grid(key, series, errors), [], defaultdict[str, list[Any]](list)
    precision = float if p * len(grid) < MOST_IN_DOUBLE else np.float32
    means, sampling = np.empty((2, p))  # the mean variance, and the margin that sampling gives its logarithm
    evened, signal = errors.values.copy(), np.empty_like(errors.values)
    for c, unit in enumerate(errors.unit):
        fit, keys = _fit_channel(key, series, errors, c)
        means[c] = unit**2 * fit.variance(fit.squares.keys).mean()
        sampling[c] = Z * np.sqrt(fit.squares.means.var() / len(fit.squares.means))
        signal[:, c] = errors.level(series, c)
        evened[:, c] /= np.sqrt(fit.total(keys))
        # What the method's interval holds beyond sampling is how much of the squares is signal.
        margins = np.array([finding.low[c, c], finding.high[c, c]]) / unit**2 - 1
        leak_margins = np.sqrt(np.maximum(margins**2 - sampling[c] ** 2, 0))
        arrays: dict[str, Any] = fit.on_grid(grid, key.is_own, leak_margins=leak_margins)
        if key.column is not None and not key.period:
            arrays |= fit.ramp()
        for name, values in arrays.items():
            columns[name].append(values if name == "jump" else np.asarray(values, precision))
        for at, factor in fit.curve.jumps:
            at = 12 if at == 0 and key.period == 12 else at  # December
            place = time_at(series.times, np.searchsorted(grid, at)) if key.is_time else f"{at:.4g}"
            jumps.append((series.names(c), place, factor))
        del fit, keys, arrays  # they are as long as the record, and the next fit needs the room
    log.notes.append(jumps_in_words(key.name, jumps))
    warn_of_change(series, replace(errors, values=evened, signal=signal), log, key.name)

    meaning = MEANINGS.get(key.name, key.name) if key.column is None else key.name
    axis = series.plain_times() if key.is_time else (key.name, grid, {"long_name": meaning})
    arrays = {name: np.transpose(columns.pop(name)) for name in list(columns)}
    factors = np.sqrt(means / variances(finding.R))
    R, low, high = (scale(matrix, factors) for matrix in (finding.R, finding.low, finding.high))
    # The loud times decide the mean, so it is less sure than that of as many equal errors.
    np.fill_diagonal(low, np.minimum(variances(low), means * np.exp(-sampling)))
    np.fill_diagonal(high, np.maximum(variances(high), means * np.exp(sampling)))
    variables = labelled(arrays, {key.name: axis}, {"varying": key.name})
    return replace(finding, R=R, low=low, high=high).adding(variables)
