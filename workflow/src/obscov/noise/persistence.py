"""Errors that persist, without a model, so that the signal is taken to be smooth: their fit, and the test for them.

`fit_persistent` removes the signal as cycles and a spline. The functions after it serve methods that take the errors to
be independent: they weigh a smooth signal plus errors that persist against any signal plus white errors.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval, variances
from obscov.covariance.memory import LAGS, candidates
from obscov.errors import Log
from obscov.finding import Errors, Finding
from obscov.noise import memory
from obscov.noise.memory import FEWEST_VALUES, MATTERS, Autocovariance, MemoryFit
from obscov.series import Series, on_time_steps, pair_counts, with_noise
from obscov.signal import events
from obscov.signal.channels import NoiseFit, fit_noise
from obscov.signal.spectrum import CLEAR, Bands, separate, without_cycles
from obscov.signal.splines import DEGREE, Detrended, Spline, shared_correlations

MOST_TERMS = 0.2  # a signal needs at most so many terms for each value
# A strong signal leaks through the gaps and looks wider than it is, so the spline grows by at most this factor.
GROWTH = 4
STIFFEST = 2000  # values for each term
MOST_HIDDEN = 0.5
DOMINANT = 0.4  # errors with this share of the values' variance may well be the signal itself

# The memories that the test tries, as `candidates` takes them.
STEP, NUGGETS = 0.2, (0.01, 0.05, 0.2, 0.5)
# A long memory under white noise has the spectrum of a wandering signal, and counts as one.
LONGEST_UNDER_NOISE = 6
SMOOTH = 0.25  # the share of the frequencies that a smooth signal may hold
FLOOR = 1e-4  # of the spectrum; below it lie the leaks of the transform
PERSISTENT = 0.5  # the log odds from which on the errors are said to persist
MOST = 2  # the errors' variance over that of the values, which errors that persist can exceed by chance
SAMPLE, MOST_TESTED = 5000, 8  # times and channels, of the tests that cost as much as a fit
# Errors with less than this share of a channel's variance are told from its signal by their speed.
DENSE = 0.3
SUPPLE = 0.1  # a spline with more terms than this for each value may hold errors that persist
FILTERED = 0.45  # a signal that holds this share of the frequencies may be errors behind a filter


class _Separation(NamedTuple):
    fitted: MemoryFit
    residuals: Array
    period: float  # in steps; what is slower counts as signal
    rough: bool  # whether the signal reaches beyond that


def _separate(times: Array, steps: Array, values: Array) -> _Separation:
    """Separate one channel's values. The `steps` are their times in whole time steps."""
    times, terms = times - times[0], max(DEGREE + 1, len(steps) // STIFFEST)
    rest, most = without_cycles(times, values - values.mean())[0][:, None], int(MOST_TERMS * len(steps))

    def after(terms: int) -> tuple[Array, Autocovariance, int]:
        """The residuals, their products, and the first band that is clear of the spline."""
        spline = Spline(times, terms)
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
    period = 2 * lagged.spacing * lagged.highest / lagged.terms
    return _Separation(lagged.fit(first), residuals, period, cut > 0)


def _without_events(series: Series, c: int, drop_outliers: bool) -> tuple[_Separation, Array, int]:
    """Separate a channel's values less their jumps. Also return the rows that were used, and the number of jumps."""
    assert series.steps is not None
    rows = series.rows_of(c)
    times, steps, values = series.clock[rows], series.steps[rows], series.values[rows, c].astype(float)
    loud = events.loudness(values)
    jumps, outliers = events.plain_events(times, values, loud)
    values, used = values - np.cumsum(jumps), (outliers == 0) | (not drop_outliers)
    part = _separate(times[used], steps[used], values[used])
    sizes = np.abs(part.residuals) / loud[used]
    far = sizes > events.OUTLIER_DEVIATIONS * events.robust_deviation(sizes)
    if drop_outliers and far.any():
        used[used] = ~far
        part = _separate(times[used], steps[used], values[used])
    return part, rows[used], int(np.count_nonzero(jumps))


def _tell(series: Series, parts: list[_Separation], log: Log) -> None:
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
    variance, length, nugget = np.transpose([(f.variance, f.memory.length, f.memory.nugget) for f in fits])
    spread = np.array([np.nanvar(column) for column in series.values.T])
    like_signal = (nugget > 0) | (variance > DOMINANT * spread)
    long = length > np.where(like_signal, memory.LONG_UNDER_NOISE, memory.LONG)
    if long.any():
        c = int(long.argmax())
        log.warnings.append(
            f"A signal that wanders would look the same as the long memory of {series.names(long)}. In "
            f"{series.names(c)} the variance is {variance[c]:.3g} if that part is error, and "
            f"{variance[c] * nugget[c]:.3g} if it is signal. Only a forecast model can tell: give --model."
        )
    hidden = np.array([fit.hidden > MOST_HIDDEN for fit in fits]) & ~long & ~rough
    if hidden.any():
        log.warnings.append(
            f"Most of the errors of {series.names(hidden)} are as slow as the signal, and were inferred from the "
            "rest. Go by the intervals, and not by R."
        )


def _fit(series: Series, drop_outliers: bool, log: Log) -> Finding:
    """Fit a series that has its steps."""
    values, parts, jumps = np.full(series.values.shape[::-1], np.nan, np.float32).T, [], 0
    for c in range(len(series.channels)):
        part, rows, more = _without_events(series, c, drop_outliers)
        values[rows, c], jumps = part.residuals / np.sqrt(np.mean(part.residuals**2)), jumps + more
        parts.append(part._replace(residuals=np.empty(0)))
    dropped = int(np.count_nonzero(np.isnan(values) & ~np.isnan(series.values)))
    if dropped:
        log.notes.append(f"Dropped {dropped:,} gross outlier{'s' if dropped > 1 else ''}.")
        series = replace(series, values=np.where(np.isnan(values), np.nan, series.values))
    elif not drop_outliers:
        events.warn_of_outliers(series, values, log)
    if jumps:
        log.notes.append(f"Jumps in level count as signal: {jumps:,} in all.")
    _tell(series, parts, log)

    fits = [part.fitted for part in parts]
    counts, shapes = pair_counts(values), np.array([fit.memory.correlation for fit in fits])
    rho = np.where(counts > 3, shared_correlations(values, ~np.isnan(values)), np.nan)
    samples = counts / (2 * shapes @ shapes.T - 1)
    # Where one channel's spline is the more supple, the other keeps errors that this one has lost.
    kept = 1 - shapes @ np.hstack([memory.slow_part(2 / part.period, 1) for part in parts])
    lost = np.sqrt(np.maximum(np.diag(kept)[:, None] / np.maximum(kept, 0.05), 1))
    unit = np.sqrt([fit.variance for fit in fits])
    R = np.clip(rho * lost * lost.T, -1, 1) * np.outer(unit, unit)
    errors = np.array([fit.error for fit in fits])
    low, high = product_interval(R, np.outer(unit, unit), np.minimum(samples, 2 / np.outer(errors, errors)))
    for limit, sign in ((low, -1), (high, 1)):
        np.fill_diagonal(limit, unit**2 * np.exp(sign * Z * errors))
    finding = Finding(R, low, high, used=series, errors=Errors(values, unit, np.zeros(len(unit))))
    return finding.adding(memory.describe(series, fits, log))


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


class _Persisting(NamedTuple):
    """One channel's errors, on the assumption that they persist."""

    odds: float  # their logarithm, against independent errors
    variance: float
    high: float  # its upper limit
    correlation: float  # of neighbours in time


UNTESTED = _Persisting(-np.inf, 0, 0, 0)


@lru_cache(maxsize=8)
def _table(frequencies: bytes) -> tuple[Array, Array, Array, Array]:
    """Each candidate's reciprocal and log power in the bands, its log prior, and its neighbours' correlation."""
    memories, correlations, prior = candidates(STEP, NUGGETS)
    kept = [not one.nugget or one.length <= LONGEST_UNDER_NOISE for one in memories]
    waves = np.cos(np.pi * np.outer(np.arange(LAGS), np.frombuffer(frequencies)))
    waves = waves.reshape(LAGS, -1, 3).mean(axis=2)
    power = np.maximum(2 * correlations[kept] @ waves - 1, 0) + FLOOR
    return 1 / power, np.log(power), np.log(prior[kept] / prior[kept].sum()), correlations[kept, 1]


def _of_bands(bands: Bands, first: int) -> _Persisting:
    weights, logs, prior, neighbours = _table(bands.frequencies.tobytes())
    cuts = bands.by_cut(first, weights, logs, prior, SMOOTH)
    evidence = logsumexp(cuts.evidence)
    chances = cuts.chances / cuts.chances.sum(axis=0) * np.exp(cuts.evidence - evidence)
    logs = np.log(cuts.noise)
    mean = np.vdot(chances, logs)
    spread = np.sqrt(np.vdot(chances, (logs - mean) ** 2) + 2 / bands.n)
    odds = evidence - logsumexp(bands.evidence(first))
    return _Persisting(odds, np.exp(mean), np.exp(mean + 2 * spread), chances.sum(axis=1) @ neighbours)


def _of_spectra(stages: Sequence[tuple[Bands, int]]) -> _Persisting:
    """The likeliest fit to the spectra of one channel after ever larger splines."""
    return max(_of_bands(bands, first) for bands, first in stages if bands.edges[first] <= SMOOTH * bands.n)


def _weigh(finding: Finding, others: list[_Persisting], unclear: Array, log: Log) -> tuple[Finding, Array]:
    """Widen the intervals to hold those `others` that the data allow. Also return the channels warned of.

    `unclear` marks the channels in which the method has not told signal from noise.
    """
    series = finding.used
    assert series is not None
    odds, other, upper, correlations = np.transpose(others)
    own, highest = variances(finding.R), variances(finding.high)
    together = odds[odds > -np.inf].sum() > PERSISTENT + np.log(len(odds))
    likely = odds > (0 if together else PERSISTENT + 2 * np.log(len(odds)))
    likely = (likely & (other > MATTERS * own)) | (unclear & (other > MATTERS**4 * own))
    # A long record rejects a wrong explanation by far more than a short one.
    possible = (odds > -np.log(np.minimum(series.counts, 2000) / 20)) & (series.counts >= FEWEST_VALUES)
    upper = np.minimum(upper, MOST * np.nanvar(series.values, axis=0)) if (likely | possible).any() else upper
    possible = likely | (possible & (upper > MATTERS * highest))
    if not possible.any():
        return finding, likely
    c = int(np.argmax(np.where(likely if likely.any() else possible, other / own, 0)))
    both = (
        f"In {series.names(c)} the variance is {other[c]:.3g} if what persists is error, and {own[c]:.3g} if it "
        "is signal"
    )
    if likely.any():
        log.warnings.append(
            f"The errors of {series.names(likely)} seem to persist in time, with a correlation of about "
            f"{correlations[c]:.2f} between neighbours. R takes them to be independent, and is then too small. {both}; "
            "the intervals hold both. Give --correlated time, or --model if the signal itself is this fast."
        )
    else:
        log.notes.append(
            f"The series cannot tell a rough signal from errors that persist, in {series.names(possible)}. {both}, "
            "as R takes it to be; the intervals hold both. If the errors are autocorrelated, give --correlated time."
        )
    # What is added to the errors may be shared between the channels, with either sign.
    more = np.sqrt(np.where(possible, np.maximum(upper - highest, 0), 0))
    shared = np.outer(*[more * likely] * 2)
    np.fill_diagonal(shared, 0)
    return replace(finding, low=finding.low - shared, high=finding.high + shared + np.diag(more**2)), likely


def weigh_detrend(finding: Finding, fit: Detrended, log: Log) -> tuple[Finding, Array]:
    """Test the channels whose spline is supple or leaves correlated residuals. See `_weigh` for the results."""
    series, others = finding.used, [UNTESTED] * len(fit.terms)
    assert series is not None
    for c in np.flatnonzero(fit.serial | (fit.terms > SUPPLE * series.counts))[:MOST_TESTED]:
        some = series.take(series.rows_of(c)[:SAMPLE], [c])
        separated = separate(some.clock, some.values[:, 0], partial(Spline, some.clock))
        others[c] = _of_spectra(separated.spectrum.stages)
    return _weigh(finding, others, fit.too_fast, log)


def weigh_likelihood(finding: Finding, noise: NoiseFit, unclear: Array, log: Log) -> tuple[Finding, Array]:
    """Test every channel by the spectra that the method has fitted. See `_weigh` for the results."""
    series, others = finding.used, [_of_spectra(fit.stages) for fit in noise.fits]
    assert series is not None
    # The spectrum of a sensor behind a steep filter falls too far for the test's candidates.
    steep = np.array([fit.ignored > FILTERED for fit in noise.fits]) & (np.diag(noise.count) >= FEWEST_VALUES)
    for c in np.flatnonzero(steep)[:MOST_TESTED]:
        values = series.values[series.rows_of(c)[:SAMPLE], c]
        fit = _separate(np.arange(len(values), dtype=float), np.arange(len(values)), values).fitted
        others[c] = _Persisting(0, fit.variance, fit.variance * np.exp(2 * fit.error), fit.correlation[1])
    return _weigh(finding, others, unclear | steep, log)


def second_opinion(finding: Finding, log: Log) -> Finding:
    """Test a network's series. The tests count in the channels whose signal is sampled densely."""
    series = finding.used
    assert series is not None
    some, p = series.take(columns=slice(MOST_TESTED)), len(series.channels)
    noise, others = fit_noise(some.clock, some.values), [UNTESTED] * p
    errors = np.full(series.values.shape, np.nan, np.float32)
    for c, (fit, spread) in enumerate(zip(noise.fits, np.nanvar(some.values, axis=0), strict=True)):
        other = _of_spectra(fit.stages)
        if other.variance < DENSE * spread:
            others[c], errors[:, c] = other, noise.errors.values[:, c]
    if finding.errors is None:
        finding = replace(finding, errors=Errors(errors, np.sqrt(variances(finding.R)), np.zeros(p)))
    return _weigh(finding, others, np.zeros(p, bool), log)[0]
