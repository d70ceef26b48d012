"""Whether a spectrum is that of a smooth signal plus errors that persist, and not of any signal plus white errors."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.covariance.memory import LAGS, candidates
from obscov.finding import Errors, Finding
from obscov.log import Log
from obscov.noise.correlated import FEWEST_VALUES, MATTERS
from obscov.noise.smooth_signal import separate
from obscov.series import Series
from obscov.signal.detrend import Detrended
from obscov.signal.multichannel import NoiseFit, fit_noise
from obscov.signal.separation import separate as spectra_of
from obscov.signal.spectra import Bands
from obscov.signal.splines import Spline

# The memories that are tried, as `candidates` takes them.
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
SUPPLE = (
    0.1  # a spline with more terms than this for each value may have taken errors that persist for signal
)
FILTERED = 0.45  # a signal that holds this share of the frequencies may be errors behind a filter


class Persisting(NamedTuple):
    """One channel's errors, on the assumption that they persist."""

    odds: float  # their logarithm, against independent errors
    variance: float
    high: float  # its upper limit
    correlation: float  # of neighbours in time


UNTESTED = Persisting(-np.inf, 0, 0, 0)


@lru_cache(maxsize=8)
def _table(frequencies: bytes) -> tuple[Array, Array, Array, Array]:
    memories, correlations, prior = candidates(STEP, NUGGETS)
    kept = [not memory.nugget or memory.length <= LONGEST_UNDER_NOISE for memory in memories]
    waves = np.cos(np.pi * np.outer(np.arange(LAGS), np.frombuffer(frequencies)))
    waves = waves.reshape(LAGS, -1, 3).mean(axis=2)
    power = np.maximum(2 * correlations[kept] @ waves - 1, 0) + FLOOR
    return 1 / power, np.log(power), np.log(prior[kept] / prior[kept].sum()), correlations[kept, 1]


def _of_bands(bands: Bands, first: int) -> Persisting:
    weights, logs, prior, neighbours = _table(bands.frequencies.tobytes())
    cuts = bands.by_cut(first, weights, logs, prior, SMOOTH)
    evidence = logsumexp(cuts.evidence)
    chances = cuts.chances / cuts.chances.sum(axis=0) * np.exp(cuts.evidence - evidence)
    logs = np.log(cuts.noise)
    mean = np.vdot(chances, logs)
    spread = np.sqrt(np.vdot(chances, (logs - mean) ** 2) + 2 / bands.n)
    odds = evidence - logsumexp(bands.evidence(first))
    return Persisting(odds, np.exp(mean), np.exp(mean + 2 * spread), chances.sum(axis=1) @ neighbours)


def _of_spectra(stages: list[tuple[Bands, int]]) -> Persisting:
    """The likeliest fit to the spectra of one channel after ever larger splines."""
    return max(_of_bands(bands, first) for bands, first in stages if bands.edges[first] <= SMOOTH * bands.n)


def _behind_filter(values: Array) -> Persisting:
    """Fit a spectrum that falls too far for those candidates, as that of a sensor behind a steep filter does."""
    values = values[~np.isnan(values)][:SAMPLE]
    fit = separate(np.arange(len(values), dtype=float), np.arange(len(values)), values).fitted
    return Persisting(0, fit.variance, fit.variance * np.exp(2 * fit.error), fit.correlation[1])


def _of_channel(series: Series, channel: int) -> Persisting:
    """Fit a channel for a method that has no spectra of its own."""
    rows = series.rows_of(channel)[:SAMPLE]
    times = series.clock[rows] - series.clock[rows[0]]
    return _of_spectra(spectra_of(times, series.values[rows, channel], partial(Spline.through, times)).stages)


def _verdicts(odds: Array, counts: Array) -> tuple[Array, Array]:
    """The channels whose errors persist, alone or together with the others, and those whose errors may."""
    together = odds[odds > -np.inf].sum() > PERSISTENT + np.log(len(odds))
    likely = odds > (0 if together else PERSISTENT + 2 * np.log(len(odds)))
    # A long record rejects a wrong explanation by far more than a short one.
    return likely, (odds > -np.log(np.minimum(counts, 2000) / 20)) & (counts >= FEWEST_VALUES)


def _weigh(
    finding: Finding, alternatives: list[Persisting], unclear: Array, log: Log
) -> tuple[Finding, Array]:
    """Widen the intervals to hold the `alternatives` that the data allow. Also return the channels warned of.

    `unclear` marks the channels in which the method has not told signal from noise.
    """
    series = finding.used
    assert series is not None
    odds, other, upper, correlations = np.transpose(alternatives)
    own, highest = variances(finding.R), variances(finding.high)
    likely, possible = _verdicts(odds, series.counts)
    likely = (likely & (other > MATTERS * own)) | (unclear & (other > MATTERS**4 * own))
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
    assert finding.used is not None
    alternatives = [UNTESTED] * len(fit.terms)
    for c in np.flatnonzero(fit.serial | (fit.terms > SUPPLE * finding.used.counts))[:MOST_TESTED]:
        alternatives[c] = _of_channel(finding.used, c)
    return _weigh(finding, alternatives, fit.too_fast, log)


def weigh_likelihood(
    finding: Finding, noise: NoiseFit, inseparable: Array, log: Log
) -> tuple[Finding, Array]:
    """Test every channel by the spectra that the method has fitted. See `_weigh` for the results."""
    assert finding.used is not None
    alternatives = [_of_spectra(fit.stages) for fit in noise.fits]
    steep = np.array([fit.ignored > FILTERED for fit in noise.fits]) & (np.diag(noise.count) >= FEWEST_VALUES)
    for c in np.flatnonzero(steep)[:MOST_TESTED]:
        alternatives[c] = _behind_filter(finding.used.values[:, c])
    return _weigh(finding, alternatives, inseparable | steep, log)


def second_opinion(finding: Finding, log: Log) -> Finding:
    """Test a network's series. The tests count in the channels whose signal is sampled densely."""
    series = finding.used
    assert series is not None
    some, p = series.take(columns=slice(MOST_TESTED)), len(series.channels)
    noise, alternatives = fit_noise(some.clock, some.values), [UNTESTED] * p
    errors = np.full(series.values.shape, np.nan, np.float32)
    for c, (fit, spread) in enumerate(zip(noise.fits, np.nanvar(some.values, axis=0), strict=True)):
        alternative = _of_spectra(fit.stages)
        if alternative.variance < DENSE * spread:
            alternatives[c], errors[:, c] = alternative, noise.errors.values[:, c]
    if finding.errors is None:
        finding = replace(finding, errors=Errors(errors, np.sqrt(variances(finding.R)), np.zeros(p)))
    return _weigh(finding, alternatives, np.zeros(p, bool), log)[0]
