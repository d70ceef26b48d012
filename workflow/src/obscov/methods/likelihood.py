"""R from the observations alone, for signals of any roughness: their spectrum and the noise are fitted together."""

from typing import Literal

import numpy as np
from scipy.linalg import toeplitz

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval
from obscov.errors import Log
from obscov.finding import Finding
from obscov.methods.base import Problem
from obscov.methods.detrend import Detrend, Modelless, with_even_errors
from obscov.noise.persistence import weigh_likelihood
from obscov.series import Series, with_noise
from obscov.signal.channels import NoiseFit, fit_noise
from obscov.signal.events import report_outliers, size_range

# Signal and noise are not told apart if the interval spans this factor more than bare noise's would (the second
# where the signal is still this share of the noise at the highest frequency),
WIDEST, HIDDEN = (10, 3), 0.5
# or if the signal holds this share of the frequencies, or is likely to be much like noise.
MOST_IGNORED, LIKELY = 0.6, 0.7
FAINT = 0.2  # a signal below this share of the noise at every frequency may be chance
NOISY, MOST_TESTED = 0.2, 8  # so many channels with this share of noise are tested for chaos
CHAOS_TIMES, CHAOS_CHANNELS, NEIGHBOURS = (100, 1500), 4, 5
DEVIATIONS, SKILL = 5.5, 0.2  # by which forecasts of chaos must beat chance, and their least correlation
MISFIT = 5  # no candidate fits a spectrum if the best is this many standard deviations off
UNEVEN = 6  # the `size_range` beyond which one spectrum does not describe the errors
PAUSE = 3  # a jump is no news after a pause of this many usual steps
MOST_NAMED = 4


def _is_predictable(states: Array, target: Array) -> bool:
    """Whether the times with the nearest states forecast what a linear fit to the state leaves of the target."""
    rows = np.column_stack([states, target])
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < CHAOS_TIMES[0]:
        return False
    ranks = rows.argsort(axis=0).argsort(axis=0) / len(rows)  # so that an outlier counts like any value
    states, design = ranks[:, :-1], np.column_stack([ranks[:, :-1], np.ones(len(rows))])
    left = ranks[:, -1] - design @ np.linalg.lstsq(design, ranks[:, -1])[0]
    distances = (states**2).sum(axis=1) - 2 * states @ states.T  # squared, less a constant in each row
    distances[toeplitz(np.arange(len(rows)) < 10)] = np.inf  # neighbours in time are alike in any signal
    forecast = left[np.argpartition(distances, NEIGHBOURS)[:, :NEIGHBOURS]].mean(axis=1)
    skill = forecast @ left / np.sqrt((forecast @ forecast) * (left @ left) + 1e-300)
    return bool(skill > max(SKILL, DEVIATIONS / np.sqrt(len(left))))


def _inseparable(noise: NoiseFit, y: Array) -> Array:
    """Mark the channels whose spectrum does not tell signal from noise, or whose noise follows from their past."""
    low, high = product_interval(np.ones(1), np.ones(1), np.diag(noise.count) - 1.0)
    unclear, noisy = np.zeros((2, len(noise.fits)), bool)
    for c, fit in enumerate(noise.fits):
        wide = fit.limits[1] / fit.limits[0] > WIDEST[int(fit.ratio[-1] > HIDDEN)] * high[c] / low[c]
        unclear[c] = wide or fit.ignored > MOST_IGNORED or (fit.fast > LIKELY and fit.ratio.max() > FAINT)
        level = (y[:, c] - noise.jumps[:, c].cumsum())[noise.outliers[:, c] == 0]
        noisy[c] = noise.without_outliers[c] > NOISY * np.nanvar(level)
    y = y[: CHAOS_TIMES[1]] - noise.jumps[: CHAOS_TIMES[1]].cumsum(axis=0)  # a jump is predictable too
    for c in np.flatnonzero(noisy & ~unclear)[:MOST_TESTED]:
        by_itself = _is_predictable(np.column_stack([y[1:-1, c], y[:-2, c]]), y[2:, c])
        unclear[c] = by_itself or (1 < y.shape[1] <= CHAOS_CHANNELS and _is_predictable(y[1:-1], y[2:, c]))
    return unclear


def _intervals(noise: NoiseFit, inseparable: Array) -> tuple[Array, Array]:
    """The limits of R, widened for heavy tails. Those of an inseparable channel reach down to no error at all."""
    R, unit = noise.R, noise.errors.unit
    tails, gaussian = noise.kurtosis / np.maximum(noise.count, 1), 1 + noise.correlations**2
    dof = np.nan_to_num(gaussian / (gaussian / np.maximum(noise.dof, 1) + tails))
    low, high = product_interval(R, np.outer(unit, unit), dof)
    margins = np.log([fit.limits / fit.noise for fit in noise.fits])
    down, up = np.hypot(margins.T, Z * np.sqrt(np.diag(tails)))
    highest = np.diag(R) * np.exp(up)
    bound, unknown = np.sqrt(np.outer(highest, highest)), inseparable[:, None] | inseparable
    low = np.where(unknown, -bound, np.maximum(low, -bound))
    high = np.where(unknown, bound, np.minimum(high, bound))
    np.fill_diagonal(low, np.where(inseparable, 0, np.diag(R) * np.exp(-down)))
    np.fill_diagonal(high, highest)
    return low, high


def _report_events(series: Series, noise: NoiseFit, dropped: bool, log: Log) -> None:
    """Tell of the cycles, the jumps and the outliers."""
    cyclic, jumps = [c for c, fit in enumerate(noise.fits) if fit.cycles], []
    if cyclic:
        log.notes.append(f"Cycles of a fixed period count as signal in {series.names(cyclic)}.")
    for c in np.flatnonzero(noise.jumps.any(axis=0)).tolist():
        rows = series.rows_of(c)
        pauses = np.diff(series.clock[rows])
        sudden = (noise.jumps[rows[1:], c] != 0) & (pauses <= PAUSE * np.median(pauses))
        jumps += [f"{series.names(c)} at time {time}" for time in series.times[rows[1:][sudden]]]
    if jumps:
        more = f", and {len(jumps) - MOST_NAMED:,} more" if len(jumps) > MOST_NAMED else ""
        log.notes.append(f"Jumps in level count as signal: {', '.join(jumps[:MOST_NAMED])}{more}.")
    worst = noise.outliers.max(axis=0)
    hit = np.argsort(-worst)[: np.count_nonzero(worst)]
    if len(hit) and dropped:
        count = np.count_nonzero(noise.outliers)
        log.notes.append(
            f"Dropped {count:,} gross outlier{'s' if count > 1 else ''}, in {series.names(hit)}."
        )
    elif len(hit):
        without = ", ".join(
            f"{noise.without_outliers[c]:.4g} and not {noise.fits[c].noise:.4g} in {series.names(c)}"
            for c in hit[:MOST_NAMED]
        )
        advice = f"They were kept. Without them the variance is {without}: give --drop-outliers if they are faults."
        report_outliers(series, noise.outliers, log, advice)


class Likelihood(Modelless):
    """Fits the signal's spectrum and the noise together. It needs no model and no training, nor a smooth signal."""

    kind: Literal["likelihood"] = "likelihood"
    drop_outliers: bool = False
    """Leave out the values that are over 7 standard deviations out."""

    def covariances(self, y: Array) -> Array:
        return np.array([fit_noise(np.arange(len(values)), values, self.drop_outliers).R for values in y])

    def fit(self, data: Series, problem: Problem) -> Finding:
        plainly_varying = problem.varying and not (problem.correlated or self.drop_outliers)
        if plainly_varying and max(map(size_range, data.values.T)) > UNEVEN:
            problem.log.notes.append(
                "The errors differ too much in size for one spectrum, so the signal is taken to be smooth."
            )
            return Detrend(together=False).fit(data, problem)
        return super().fit(data, problem)

    def independent(self, series: Series, log: Log) -> Finding:
        noise = fit_noise(series.clock, series.values, self.drop_outliers)
        noisy = with_noise(series, noise.without_outliers, log)
        if noisy is not series:
            return self.independent(noisy, log)
        _report_events(series, noise, self.drop_outliers, log)
        inseparable = _inseparable(noise, series.values)
        low, high = _intervals(noise, inseparable)
        finding = Finding(noise.R, low, high, count=noise.count, used=series, errors=noise.errors)
        finding, persistent = weigh_likelihood(finding, noise, inseparable, log)
        unclear = inseparable & ~persistent
        if unclear.any():
            log.warnings.append(
                f"This series cannot separate signal from noise in {series.names(unclear)}. R is not identifiable, "
                "and may be far too large, so its intervals reach down to 0. Give --model, or sample more often."
            )
        misfit = np.array([fit.misfit > MISFIT for fit in noise.fits])
        odd = with_even_errors(series, misfit & ~inseparable & ~persistent)
        if odd.any():
            log.warnings.append(
                f"The spectrum of {series.names(odd)} is not that of a signal plus errors that are independent in "
                "time, so R may lie outside its intervals. Were the values filtered or differenced?"
            )
        return finding
