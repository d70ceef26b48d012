"""--varying: each channel's standard deviation as a function of a key, beside one matrix of correlations."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z, scale, variances
from obscov.errors import InputError, TooFew
from obscov.finding import Errors, Finding
from obscov.log import Log
from obscov.noise import ramp
from obscov.noise.constancy import warn_of_change
from obscov.noise.keys import MEANINGS, Key
from obscov.noise.profile import MOST_BINS, Profile, profile
from obscov.noise.squares import MeanSquares
from obscov.series import Series, require_values
from obscov.variables import RESERVED, labelled

FEWEST_VALUES, POINTS, MOST_NAMED = 40, 200, 8
MOST_IN_DOUBLE = 10**6  # more deviations are held in single precision, to save memory
# Of the squares, at least this share is taken for error, however much the method expects of the signal in them.
LEAST_OWN = 0.15
LARGEST_KEY = 1e290  # sums of larger ones can overflow
LARGEST_LOG = 100  # a fit that strays further from the mean square, in the logarithm, has diverged


@dataclass(frozen=True)
class Deviation:
    """One channel's standard deviation against a key."""

    squares: MeanSquares
    profile: Profile  # of the variance plus the `leak`, over the square of the `unit`
    leak: float = 0
    unit: float = 1

    @classmethod
    def fit(cls, squares: MeanSquares, period: float | None = None) -> Self:
        """Fit a smooth curve with jumps. Raise TooFew, with the cause, if the squares do not determine one."""
        if squares.counts.sum() < FEWEST_VALUES // 2:
            raise TooFew(f"is known at only {squares.counts.sum():.0f} of the values")
        if not np.abs(squares.keys).max() < LARGEST_KEY:
            raise TooFew(f"is beyond {LARGEST_KEY:g} at some of the values")
        keys = squares.keys % period if period else squares.keys
        if np.ptp(keys) == 0:
            raise TooFew(f"is constant, at {squares.keys[0]:g}, for the values")
        if 0 < squares.mean < np.inf:
            dispersion = squares.robust_dispersion(MOST_BINS // 2)
            with np.errstate(all="ignore"):
                fit = profile(
                    keys, squares.means, dispersion, period, squares.counts if squares.binned else None
                )
            if (np.abs(fit.log_mean - np.log(squares.mean)) + fit.error < LARGEST_LOG).all():
                return cls(squares, fit)
        raise TooFew("gives no curve, as the variance is 0 or negative along much of it, for the values")

    def total(self, keys: Array) -> Array:
        """The mean square at these keys, which holds the leak."""
        return np.exp(np.interp(keys, self.profile.keys, self.profile.log_mean, period=self.profile.period))

    def variance(self, keys: Array) -> Array:
        """The variance at these keys, over the square of the `unit`."""
        return self._less_leak(self.total(keys))

    def _less_leak(self, total: Array) -> Array:
        return np.maximum(total - self.leak, LEAST_OWN * total)

    def jumps_on(self, grid: Array) -> list[tuple[int, float]]:
        """The point of the grid that is nearest to each jump, and the jump's factor on the deviation."""
        grid = grid % self.profile.period if self.profile.period else grid
        return [(int(np.abs(grid - jump.key).argmin()), jump.factor**0.5) for jump in self.profile.jumps]

    def on_grid(
        self, grid: Array, trim: bool = False, shared_variance: float = 0, leak_margins: Array | float = 0
    ) -> dict[str, Array]:
        """The result's variables: the deviation, the limits of its band, and the marks of its jumps.

        With `trim`, they are NaN beyond the channel's own keys. `shared_variance` is that of an error in the
        logarithm which all keys share. `leak_margins` say how far the leak may be off, downward and upward.
        """
        (logs, error), signs = self.profile.at(grid), np.array([[-1], [1]])
        total, error = np.exp(logs), np.sqrt(error**2 + shared_variance)
        variance = self._less_leak(total)
        margins = np.clip(leak_margins, self.leak / 4, [4 * self.leak, self.leak])
        reach = np.hypot(total * np.expm1(signs * Z * error), margins[:, None])
        low, high = np.maximum([total - self.leak, variance] + signs * reach, 0)
        curves, marks = self.unit * np.sqrt([variance, low, high]), np.zeros(len(grid), np.int8)
        if trim:
            first, last = (np.abs(grid - key).argmin() for key in self.squares.keys[[0, -1]])
            curves[:, :first] = curves[:, last + 1 :] = np.nan
        for point, factor in self.jumps_on(grid):
            marks[point] = np.sign(factor - 1)
        return {
            "deviation": curves[0],
            "deviation_low": curves[1],
            "deviation_high": curves[2],
            "jump": marks,
        }

    def ramp(self) -> dict[str, float]:
        """The result's variables of a ramp. Single squares may be outliers, so the fitted curve stands for them."""
        if self.squares.binned:
            bins = self.squares.coarse(MOST_BINS)
            keys, counts, means = bins.keys, bins.counts, bins.means
        else:
            keys, counts = np.unique(
                np.quantile(self.squares.keys, np.linspace(0, 1, POINTS)), return_counts=True
            )
            means = self.variance(keys)
        numbers = ramp.ramp(keys, counts, self.unit**2 * means, self.unit * np.sqrt(self.variance(keys)))
        return dict(zip(ramp.VARIABLES, numbers, strict=True))


def dimension(key: str) -> str:
    """The key's name in the result. netCDF takes no slash in a name, and wants a letter or a digit first."""
    name = "".join(char if char.isprintable() and char != "/" else "_" for char in key)
    return name if name[0].isalnum() and name not in RESERVED else f"key {name}"


def jumps_in_words(key: str, jumps: list[tuple[str, Any, float]]) -> str:
    """The note on jumps, each given as its channel's name, its place, and its factor on the deviation."""
    if not jumps:
        return f"The standard deviation has no jump against {key}."
    named = [f"{name} at {key} {place}, to {factor:.2g} times its size" for name, place, factor in jumps]
    more = f"; and {len(jumps) - MOST_NAMED:,} more" if len(jumps) > MOST_NAMED else ""
    return f"The standard deviation jumps in {'; '.join(named[:MOST_NAMED])}{more}."


def check_key(key: Key, series: Series) -> None:
    if key.column is None and key.period and series.times.dtype.kind != "M":
        raise InputError(
            f"--varying {key.name} needs times that are dates, or a column called {key.name}. Name the dates with "
            "--time."
        )
    require_values(series, FEWEST_VALUES, "--varying")


def _from_neighbours(totals: Array, spill: float) -> float:
    """The share of a smoother's residuals that does not follow the key, as it comes from times with other keys."""
    reach = min(len(totals) // 4, round(0.5 / max(spill, 1e-3)))
    centred = totals - totals.mean()
    sums = np.cumsum(np.pad(centred, (reach + 1, reach), "edge"))
    around = (sums[2 * reach + 1 :] - sums[: -2 * reach - 1] - centred) / (2 * reach)
    return spill * float(np.clip(1 - around @ centred / (centred @ centred + 1e-300), 0, 1.5))


def _fit_channel(key: Key, series: Series, errors: Errors, c: int) -> tuple[Deviation, Array]:
    """Fit one channel of a series. Also return its key at each time."""
    keys, values = key.of(series, errors, c), errors.values[:, c]
    try:
        fit = Deviation.fit(MeanSquares.of_errors(keys, values), key.period)
    except TooFew as cause:
        raise InputError(f"--varying: {key.name} {cause} of {series.names(c)}.") from None
    mixed = 0.0
    if errors.spill is not None:
        totals = fit.total(keys[~np.isnan(keys + values)])
        mixed = _from_neighbours(totals, min(errors.spill[c], 0.5))
    unmixed = replace(fit.profile, log_mean=fit.profile.log_mean - np.log(1 - mixed))
    return Deviation(fit.squares, unmixed, (errors.leak[c] + mixed) / (1 - mixed), errors.unit[c]), keys


def relative_deviations(key: Key, series: Series, errors: Errors) -> Array:
    """The deviations (time, channel), scaled so that their squares have the mean 1 in each channel."""
    deviations = np.empty(errors.values.shape)
    for c, column in enumerate(deviations.T):
        fit, keys = _fit_channel(key, series, errors, c)
        column[:] = np.sqrt(np.nan_to_num(fit.variance(keys) / fit.variance(fit.squares.keys).mean(), nan=1))
    return deviations


def _grid(key: Key, series: Series, errors: Errors) -> Array:
    """The keys at which the result is given: every time, every value of a key that has few, or else a selection."""
    if key.is_time:
        return series.clock
    grids, channels = [], len(series.channels) if key.is_own else 1
    points = max(POINTS // channels, 20)
    for c in range(channels):
        keys = key.of(series, errors, c)
        keys = np.unique(keys[np.isfinite(keys)])
        if len(keys) > points:
            quantiles = np.quantile(keys, np.linspace(0, 1, points // 2))
            keys = np.append(quantiles, np.linspace(keys[0], keys[-1], points // 2))
        grids.append(keys)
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
        for name, values in fit.on_grid(grid, key.is_own, leak_margins=leak_margins).items():
            columns[name].append(values if name == "jump" else values.astype(precision))
        if key.column is not None and not key.period:
            for name, value in fit.ramp().items():
                columns[name].append(value)
        jumps += [(series.names(c), key.spelled(series, at), size**0.5) for at, size in fit.profile.jumps]
        del fit, keys  # they are as long as the record, and the next fit needs the room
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
