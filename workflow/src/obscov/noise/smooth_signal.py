"""Errors that persist, without a model: the signal is taken to be smooth, and is removed as cycles and a spline."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval, variances
from obscov.finding import Errors, Finding
from obscov.log import Log
from obscov.noise.correlated import describe
from obscov.noise.memory_fit import LONG, LONG_UNDER_NOISE, Autocovariance, MemoryFit, slow_part
from obscov.series import Series, pair_counts, with_noise
from obscov.signal.cycles import without_cycles
from obscov.signal.detrend import shared_sums
from obscov.signal.events import plain_events
from obscov.signal.outliers import OUTLIER_DEVIATIONS, QUARTILE, loudness, warn_of_outliers
from obscov.signal.separation import CLEAR
from obscov.signal.splines import DEGREE, Spline
from obscov.time_steps import on_time_steps

SMOOTH = 0.2  # a signal needs at most so many terms for each value
# A strong signal leaks through the gaps and looks wider than it is, so the spline grows by at most this factor.
GROWTH = 4
STIFFEST = 2000  # values for each term
MOST_HIDDEN = 0.5
DOMINANT = 0.4  # errors with this share of the values' variance may well be the signal itself


class Separation(NamedTuple):
    fitted: MemoryFit
    residuals: Array
    period: float  # in steps; what is slower counts as signal
    rough: bool  # whether the signal reaches beyond that


def separate(times: Array, steps: Array, values: Array) -> Separation:
    """Separate one channel's values. The `steps` are their times in whole time steps."""
    times, terms = times - times[0], max(DEGREE + 1, len(steps) // STIFFEST)
    rest, most = without_cycles(times, values - values.mean())[0][:, None], int(SMOOTH * len(steps))

    def after(terms: int) -> tuple[Array, Autocovariance, int]:
        """The residuals, their products, and the first band that is clear of the spline."""
        spline = Spline.through(times, terms)
        residuals = spline.residuals(rest)[:, 0]
        lagged = Autocovariance(steps, residuals, spline.terms)
        return residuals, lagged, lagged.band_at(CLEAR * spline.terms - 1)

    while True:
        _, lagged, first = after(terms)
        cut = int(lagged.cuts(first, max(1, lagged.band_at(CLEAR * most) - first + 1))[0].evidence.argmax())
        if not cut or terms >= most:
            break
        terms = int(min(max(lagged.edges[first + cut], terms + 1), GROWTH * terms, most))
    # What the spline leaves of the signal lies just above its reach, among the frequencies that were not tested.
    residuals, lagged, first = after(int(np.ceil(lagged.edges[first])) + DEGREE // 2)
    return Separation(
        lagged.fit(first), residuals, 2 * lagged.spacing * lagged.highest / lagged.terms, cut > 0
    )


def _without_events(
    times: Array, steps: Array, values: Array, drop_outliers: bool
) -> tuple[Separation, Array, int]:
    """Separate the values less their jumps. Also return which values were used, and the number of jumps."""
    loud = loudness(values)
    jumps, outliers = plain_events(times, values, loud)
    values, used = values - np.cumsum(jumps), (outliers == 0) | (not drop_outliers)
    part = separate(times[used], steps[used], values[used])
    sizes = np.abs(part.residuals) / loud[used]
    far = sizes > OUTLIER_DEVIATIONS * np.quantile(sizes, 0.75) / QUARTILE
    if drop_outliers and far.any():
        used[used] = ~far
        part = separate(times[used], steps[used], values[used])
    return part, used, int(np.count_nonzero(jumps))


def _tell(series: Series, parts: Sequence[Separation], log: Log) -> None:
    periods = [round(part.period) for part in parts]
    swing = " to ".join(f"{period:,}" for period in sorted({min(periods), max(periods)}))
    log.notes.append(
        "Without a model the signal is taken to be smooth: it is cycles of a fixed period, and what takes more than "
        f"{swing} steps to swing. All that is faster counts as error."
    )
    rough = np.array([part.rough for part in parts])
    if rough.any():
        log.warnings.append(
            f"The signal of {series.names(rough)} is not smooth enough to be told from errors that persist, so R may "
            "be far too large. Give a forecast model with --model, or sample more often."
        )
    fits = [part.fitted for part in parts]
    variance, length, nugget = np.transpose(
        [(fit.variance, fit.memory.length, fit.memory.nugget) for fit in fits]
    )
    spread = np.array([np.nanvar(column) for column in series.values.T])
    long = length > np.where((nugget > 0) | (variance > DOMINANT * spread), LONG_UNDER_NOISE, LONG)
    if long.any():
        c = int(long.argmax())
        fit = fits[c]
        log.warnings.append(
            f"A signal that wanders would look the same as the long memory of {series.names(long)}. In "
            f"{series.names(c)} the variance is {fit.variance:.3g} if that part is error, and "
            f"{fit.variance * fit.memory.nugget:.3g} if it is signal. Only a forecast model can tell: give --model."
        )
    hidden = np.array([fit.hidden > MOST_HIDDEN for fit in fits]) & ~long & ~rough
    if hidden.any():
        log.warnings.append(
            f"Most of the errors of {series.names(hidden)} are as slow as the signal, and were inferred from the "
            "rest. Go by the intervals, and not by R."
        )


def _fit(series: Series, drop_outliers: bool, log: Log) -> Finding:
    """Fit a series that has its steps."""
    assert series.steps is not None
    values, parts, jumps = np.full(series.values.shape[::-1], np.nan, np.float32).T, [], 0
    for c, column in enumerate(series.values.T):
        rows = series.rows_of(c)
        part, used, more = _without_events(
            series.clock[rows], series.steps[rows], column[rows].astype(float), drop_outliers
        )
        values[rows[used], c], jumps = part.residuals / np.sqrt(np.mean(part.residuals**2)), jumps + more
        parts.append(part._replace(residuals=np.empty(0)))
    dropped = int(np.count_nonzero(np.isnan(values) & ~np.isnan(series.values)))
    if dropped:
        log.notes.append(f"Dropped {dropped:,} gross outlier{'s' * (dropped > 1)}.")
        series = replace(series, values=np.where(np.isnan(values), np.nan, series.values))
    elif not drop_outliers:
        warn_of_outliers(series, values, log)
    if jumps:
        log.notes.append(f"Jumps in level count as signal: {jumps:,} in all.")
    _tell(series, parts, log)

    fits = [part.fitted for part in parts]
    counts, shapes = pair_counts(values), np.array([fit.memory.correlation for fit in fits])
    rho = np.where(counts > 3, shared_sums(values[:, None], ~np.isnan(values))[1], np.nan)
    samples = counts / (2 * shapes @ shapes.T - 1)
    # Where one channel's spline is the more supple, the other keeps errors that this one has lost.
    kept = 1 - shapes @ np.hstack([slow_part(2 / part.period, 1) for part in parts])
    lost = np.sqrt(np.maximum(np.diag(kept)[:, None] / np.maximum(kept, 0.05), 1))
    unit = np.sqrt([fit.variance for fit in fits])
    R = np.clip(rho * lost * lost.T, -1, 1) * np.outer(unit, unit)
    errors = np.array([fit.error for fit in fits])
    low, high = product_interval(R, np.outer(unit, unit), np.minimum(samples, 2 / np.outer(errors, errors)))
    for limit, sign in ((low, -1), (high, 1)):
        np.fill_diagonal(limit, unit**2 * np.exp(sign * Z * errors))
    finding = Finding(R, low, high, used=series, errors=Errors(values, unit, np.zeros(len(unit))))
    return finding.adding(describe(series, fits, log))


def fit_persistent(series: Series, drop_outliers: bool, log: Log) -> Finding:
    """Find R and each channel's memory, without the channels that hold no noise."""
    # Sixth differences leave nothing of a curve that was computed.
    starts = [column[~np.isnan(column)][:5000] for column in series.values.T]
    series = with_noise(series, np.array([np.mean(np.diff(one, 6) ** 2) / 64**2 for one in starts]), log)
    own = Log()
    finding = _fit(on_time_steps(series, own), drop_outliers, own)
    noisy = with_noise(series, variances(finding.R), log)
    if noisy is not series:
        return fit_persistent(noisy, drop_outliers, log)
    log.notes += own.notes
    log.warnings += own.warnings
    return finding
