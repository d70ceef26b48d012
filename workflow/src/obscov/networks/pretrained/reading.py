"""What the network reads off each channel: the errors' variance with its limits, their memory and their tail."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from obscov.arrays import Array, blocks
from obscov.covariance.matrices import variances
from obscov.errors import Log
from obscov.finding import Finding
from obscov.networks.pretrained import network
from obscov.networks.pretrained.features import LONGEST, features
from obscov.networks.pretrained.network import KINDS, LASTING, WHITE
from obscov.series import gap_patterns
from obscov.settings import LEVEL
from obscov.signal.chaos import chaotic
from obscov.signal.local import clock_of

DOUBTED = 0.2  # the factor on the odds of white errors if the user says that they persist
HIDDEN = (
    0.5  # a component that spreads more than this in the logarithm stands for errors that the signal hides
)
NEAR = 0.12  # in the logarithm of a deviation
# Errors count as white from this probability on. It is low, as any rough signal under them could be a memory.
PLAUSIBLE = 0.14
TAILS = (1 - LEVEL) * np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # the shares below an interval that are tried
MOST_SAMPLES, STRETCH = 3, 500  # of a long record, and the values in each of their stretches
AT_ONCE = 2**17  # values
NOISY = 0.2  # errors with this share of the values' variance may be a signal that is sampled too coarsely
SOONER = 0.2  # the factor on that share for errors that seem to persist
MATTERS = 1.2  # the least factor on a variance that is worth a word


class Readings(NamedTuple):
    """Each field has the channel first."""

    variance: Array
    low: Array
    high: Array
    spread: Array  # the standard error of the variance's logarithm, given the errors' kind
    white: Array  # whether the errors count as independent
    correlation: Array  # (lag), at the network's lags, if they do not
    largest: Array  # the largest error that is no spike


def _quantiles(weights: Array, means: Array, spreads: Array, shares: Array) -> Array:
    """The quantiles (share, series) of mixtures of Gaussians (series, component), by bisection."""
    at = np.tile(np.vecdot(weights, means)[:, None], (len(shares), 1, 1))
    for step in 0.5 ** np.arange(-4, 20):
        below = np.vecdot(ndtr((at - means) / spreads), weights) < shares[:, None]
        at += np.where(below, step, -step)[..., None]
    return at[..., 0]


def spreads(y: Array) -> Array:
    """The variance of each channel's values."""
    return np.array([np.var(values[~np.isnan(values)]) for values in y.T])


def batches(times: Array, y: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield channels of y (time, channel) that share their gaps, with their rows, clock and values (channel, time)."""
    for channels in map(np.array, gap_patterns(y)):
        rows = np.flatnonzero(~np.isnan(y[:, channels[0]]))
        clock = clock_of(times[rows])
        for some in blocks(range(len(channels)), 1 + AT_ONCE // len(rows)):
            yield channels[some], rows, clock, y.T[channels[some]].take(rows, axis=1).astype(float)


def _samples(clock: Array, values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the series, or a few samples of a long one. Each joins the steps of short stretches from end to end."""
    is_quiet = (
        np.count_nonzero(np.diff(values), axis=1).min() < len(clock) / 20
    )  # a sample may hold no change
    if len(clock) < 1.5 * LONGEST or is_quiet:
        yield clock, values
        return
    count, both = min(MOST_SAMPLES, len(clock) // LONGEST + 1), np.vstack([clock, values])
    starts = np.linspace(0, len(clock) - STRETCH - 1, count * (LONGEST // STRETCH)).astype(int)
    for k in range(count):
        rows = np.add.outer(starts[k::count], np.arange(STRETCH)).ravel()
        joined = np.cumsum(both[:, rows + 1] - both[:, rows], axis=1)
        yield joined[0], joined[1:]


def _outputs(times: Array, y: Array) -> network.Output:
    """The network's output for each channel, averaged over its samples. The means are in the channel's own unit."""
    parts = [(own, *features(*one)) for own, _, *whole in batches(times, y) for one in _samples(*whole)]
    channels, seen, reference = map(np.concatenate, zip(*parts, strict=True))
    out, order, counts = network.apply(network.load(), seen), np.argsort(channels), np.bincount(channels)
    out = out._replace(means=out.means + np.log(reference)[:, None])
    sums = (np.add.reduceat(one[order], counts.cumsum() - counts) for one in out)
    return network.Output(*((one.T / counts).T for one in sums))


def _mode(weights: Array, means: Array, spreads: Array) -> tuple[Array, Array]:
    """The value that each mixture is likeliest to lie `NEAR`, by mean shift, and the spread of the components there."""
    widths = spreads**2 + NEAR**2
    at = np.take_along_axis(means, np.argmax(weights / widths**0.5, axis=1, keepdims=True), axis=1)
    for _ in range(20):
        pulls = weights * np.exp(-((at - means) ** 2) / (2 * widths)) / widths**1.5
        pulls /= pulls.sum(axis=1, keepdims=True)
        at = np.vecdot(pulls, means)[:, None]
    return at[:, 0], np.sqrt(np.vecdot(pulls, spreads**2 + (at - means) ** 2))


def _seen_white(out: network.Output) -> Array:
    """Mark the components that stand for white errors which the signal does not hide."""
    return (KINDS == WHITE) & (out.log_spreads < np.log(HIDDEN))


def _weights(out: network.Output, correlated: Array) -> Array:
    """The components' probabilities, given what is stated of each channel with --correlated."""
    weights = softmax(out.logits.astype(float), axis=1) + 1e-100
    white, _, lasting = (weights[:, kind == KINDS].sum(axis=1, keepdims=True) for kind in range(3))
    # By default a long memory is signal, and the white errors on top of it, where they show, are R.
    by_default = (KINDS != LASTING) * (1 + _seen_white(out) * lasting / white)
    stated = correlated[:, None] == "none", correlated[:, None] == "time"
    weights *= np.select(stated, [KINDS == WHITE, np.where(KINDS == WHITE, DOUBTED, 1)], by_default)
    return weights / weights.sum(axis=1, keepdims=True)


def _summary(out: network.Output, correlated: Array) -> Readings:
    """Sum up the mixtures. The limits are those of the shortest interval."""
    weights, mixture = _weights(out, correlated), (out.means, np.exp(out.log_spreads))
    chances = weights @ (KINDS[:, None] == np.arange(3))
    white = (np.vecdot(weights, _seen_white(out)) > PLAUSIBLE) | (chances[:, WHITE] > 0.5)
    lower, upper = np.split(_quantiles(weights, *mixture, np.append(TAILS, TAILS + LEVEL)), 2)
    shortest = np.argmin(upper - lower, axis=0), np.arange(len(white))
    mode, spread = _mode(weights * ((KINDS == WHITE) == white[:, None]), *mixture)
    variance, low, high = np.exp([mode, lower[shortest], upper[shortest]]) ** 2
    memories = chances[:, 1:, None] + 1e-30
    correlation = (memories * out.correlation).sum(axis=1) / memories.sum(axis=1)
    largest = np.sqrt(variance) * np.exp(out.log_largest)
    return Readings(variance, low, high, 2 * spread, white, correlation, largest)


def read(times: Array, y: Array, correlated: str | None = None) -> Readings:
    """Read y (time, channel), in which NaN marks a gap."""
    out, stated = _outputs(times, y), np.full(y.shape[1], correlated, object)
    readings, noisy = _summary(out, stated), NOISY * spreads(y)
    # The network cannot see that a signal is chaotic. What persists is then signal, and what does not may be too.
    is_chaos = chaotic(y, readings.variance > noisy * np.where(readings.white, 1, SOONER))
    if not is_chaos.any():
        return readings
    again = _summary(out, np.where(is_chaos, "none", stated))
    again.low[is_chaos & (again.variance > noisy)] = 0
    return again._replace(high=np.maximum(again.high, readings.high))  # errors may persist on chaos too


def second_opinion(finding: Finding, log: Log, independent: bool = False, sparse: bool = False) -> Finding:
    """Check the finding of a method that takes errors to be independent, and widen its intervals by the network's.

    A method that has learned the dynamics also copes with a `sparse` signal. It is checked only where errors persist.
    """
    series = finding.used
    assert series is not None
    other, own = read(series.clock, series.values, "none" if independent else None), variances(finding.R)
    noisy = other.variance > NOISY * spreads(series.values)
    counts = ~other.white & ~noisy & (other.variance > own) if sparse else np.ones(len(own), bool)
    apart = counts & ((own > MATTERS * other.high) | (MATTERS * own < other.low) | (other.low == 0))
    for which, cause in (
        (apart & ~other.white, "the errors seem to persist in time, and this method takes them not to"),
        (apart & other.white, "this method seems not to tell the signal or the spikes from the errors"),
    ):
        c = int(which.argmax())
        log.doubt(
            series.channels[which],
            f"In {series.names(which)} {cause}. The default method finds a deviation of {other.variance[c] ** 0.5:.3g} "
            f"in {series.names(c)}, and not {own[c] ** 0.5:.3g}. The intervals hold both.",
        )
    down = np.maximum(variances(finding.low) - other.low, 0) * counts * (not sparse)
    up = np.maximum(other.high - variances(finding.high), 0) * counts
    # What the two disagree on may be shared between the channels, with either sign.
    shared = np.sqrt(np.outer(*[np.maximum(up, down) * apart] * 2)) * (1 - np.eye(len(own)))
    return replace(
        finding, low=finding.low - shared - np.diag(down), high=finding.high + shared + np.diag(up)
    )
