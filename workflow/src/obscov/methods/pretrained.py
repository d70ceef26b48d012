"""R from any series, with no model and no training: a pretrained network says what each channel's errors are like.

Once their spectrum is known, the signal is separated from them as in `likelihood`. That gives the correlations, each
value's error and, for independent Gaussian errors, the last digits of the variance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import Z, correlations, scale, variances
from obscov.covariance.memory import WHITE, Memory
from obscov.errors import Log, time_at
from obscov.finding import Finding
from obscov.methods.base import Problem
from obscov.methods.detrend import Modelless
from obscov.networks.pretrained.network import LAGS, WEIGHTS
from obscov.networks.pretrained.reading import Readings, batches, read
from obscov.noise import memory
from obscov.robust import OUTLIER_DEVIATIONS
from obscov.series import Series, left_out, on_time_steps, pair_counts, with_noise
from obscov.settings import SPANS
from obscov.signal.channels import NoiseFit, fit_noise
from obscov.signal.local import corners, spikes_and_jumps
from obscov.userfile import fingerprint

# A spike is this many times the largest error that the network believes, and a jump or a corner this many times.
BEYOND, SURE = 1.6, 1.4
LOUD = 1.5  # where the errors are this many times the usual, so must a jump be
TOLD = 10  # standard deviations, from which on a jump is no chance and is worth a note
# The likelihood's variance is taken within so many standard errors of the network's, or within this share.
AGREE, CLOSE = 1.5, 0.04
LOUDER = 2  # errors with this many times the network's variance hold loud stretches that it took for signal
NEAR = 0.025  # the standard error of an autocorrelation that the network has read
FEWEST_DOF = 4  # at which a correlation is halved
PAUSE = 3  # a jump is no news after a pause of this many usual steps
FEW = 3  # values are too few if an interval is at most this many times as wide as that of bare errors
DEFINITION = (
    "R is that of the errors that are forgotten within about ten readings. To see slower ones, give --model, or "
    "run `obscov compare` with a second instrument."
)


class Fit(NamedTuple):
    readings: Readings
    memories: list[Memory]  # in each channel's own usual steps
    colours: Array  # (channel, frequency), their spectra
    noise: NoiseFit  # of the values less their jumps, corners and spikes
    unit: Array  # (channel), of `noise` and `spikes`
    spikes: Array  # (time, channel), their heights, or 0
    jumps: Array  # (time, channel), whether the level has just jumped
    pairs: Array  # (channel, channel), the number of times without a spike

    @property
    def dof(self) -> Array:
        """The degrees of freedom of each correlation, which are no more than those of either variance."""
        own = np.diag(self.noise.dof)
        return np.minimum(self.noise.dof, np.minimum.outer(own, own))

    @property
    def R(self) -> Array:
        """Errors with unlike spectra overlap only in part. A correlation that the data hardly show is drawn to 0."""
        spectra = np.sqrt(self.colours / self.colours.sum(axis=1, keepdims=True))
        factors = spectra @ spectra.T * self.dof**2 / (self.dof**2 + FEWEST_DOF**2)
        np.fill_diagonal(factors, 1)
        return scale(self.noise.correlations * factors, np.sqrt(self.readings.variance))


def _without_events(times: Array, y: Array, readings: Readings) -> tuple[Array, Array, Array]:
    """The values less their events, and the spikes, both in the errors' deviations; and the marks of the jumps."""
    calm, spikes = np.full(y.shape[::-1], np.nan), np.zeros(y.shape[::-1], np.float32)
    jumped = np.zeros(y.shape[::-1], bool)
    for channels, rows, clock, values in batches(times, y):
        unit, own = np.sqrt(readings.variance[channels, None]), np.ix_(channels, rows)
        # A false jump or corner would pass for a rough signal, so they must lie well beyond the errors' tail.
        far = SURE * readings.largest[channels, None] / unit
        heights, jumps = spikes_and_jumps(clock, values, far, LOUD)
        values -= values[:, :1] + jumps.cumsum(axis=1)
        values -= corners(clock, values - heights, far)
        is_spike = np.abs(heights) > np.maximum(
            OUTLIER_DEVIATIONS * unit, BEYOND * readings.largest[channels, None]
        )
        calm[own] = np.where(is_spike, np.nan, values / unit)
        if is_spike.any():
            spikes[own] = is_spike * heights / unit
        if jumps.any():
            jumped[own] = (np.abs(jumps) > TOLD * unit) & (np.diff(clock, prepend=0) < PAUSE)
    return calm.T, spikes.T, jumped.T


def _sharpened(readings: Readings, noise: NoiseFit) -> Readings:
    """Take the likelihood's variance for white errors if the two agree. Loud stretches raise the upper limit."""
    factors, squares = noise.without_outliers, noise.errors.unit**2  # over the network's variance
    loud = readings.variance * np.where(readings.white & (squares > LOUDER), LOUDER**0.5 * squares, 0)
    agree = np.abs(np.log(factors + 1e-300)) < np.maximum(AGREE * readings.spread, CLOSE)
    factors = np.where(readings.white & agree, factors, 1)
    variance, (low, high) = readings.variance * factors, np.sqrt(factors) * [readings.low, readings.high]
    return readings._replace(
        variance=variance, low=np.fmin(low, variance), high=np.max([high, variance, loud], axis=0)
    )


def fit_errors(times: Array, y: Array, correlated: str | None = None) -> Fit:
    """Fit y (time, channel) at increasing `times`. NaN marks a gap."""
    readings = read(times, y, correlated)
    calm, spikes, jumps = _without_events(times, y, readings)
    pairs = zip(readings.white, readings.correlation, strict=True)
    memories = [WHITE if white else memory.nearest(LAGS, correlation, NEAR) for white, correlation in pairs]
    spectra = {one: one.spectrum for one in set(memories)}
    colours = np.array([spectra[one] for one in memories])
    noise, unit = fit_noise(times, calm, colours=colours), np.sqrt(readings.variance)
    readings = _sharpened(readings, noise)
    return Fit(readings, memories, colours, noise, unit, spikes, jumps, pair_counts(calm))


def _intervals(fit: Fit) -> tuple[Array, Array]:
    """The limits of R. A covariance's combine the sampling error of its correlation with the variances' limits."""
    R, (variance, low, high) = fit.R, fit.readings[:3]
    sampling = (1 - correlations(R) ** 2) / np.maximum(fit.dof - 3, 0.1)
    sampling += fit.noise.kurtosis / np.maximum(fit.pairs, 1)
    sampling = scale(Z * np.sqrt(np.abs(sampling)), (variance * high) ** 0.25)
    shrunk, grown = (np.abs(scale(R, np.sqrt(limit / variance)) - R) for limit in (low, high))
    bound, unknown = np.sqrt(np.outer(high, high)), np.outer(low, low) == 0
    lower = np.where(unknown, -bound, R - np.hypot(sampling, np.where(R > 0, shrunk, grown)))
    upper = np.where(unknown, bound, R + np.hypot(sampling, np.where(R > 0, grown, shrunk)))
    lower, upper = np.maximum(lower, -bound), np.minimum(upper, bound)
    np.fill_diagonal(lower, low)
    np.fill_diagonal(upper, high)
    return lower, upper


def _with_spikes(finding: Finding, spikes: Array) -> Finding:
    """Add the products of the `spikes` (time, channel), which are in the errors' units. Their number is a draw too."""
    assert finding.used is not None and finding.errors is not None
    count, hit = pair_counts(finding.used.values), spikes[spikes.any(axis=1)] * finding.errors.unit
    added = hit.T @ hit / np.maximum(count, 1)
    sizes = (hit / finding.errors.unit) ** 2
    margin = Z * np.sqrt(sizes.T @ sizes) * np.outer(*[finding.errors.unit] * 2) / np.maximum(count, 1)
    low, high = finding.low + added - margin, finding.high + added + margin
    np.fill_diagonal(low, np.maximum(variances(low), variances(finding.low)))
    errors = replace(finding.errors, values=np.where(spikes, spikes, finding.errors.values))
    return replace(finding, R=finding.R + added, low=low, high=high, count=count, errors=errors)


def _explain(series: Series, readings: Readings, problem: Problem) -> None:
    """Tell why intervals are wide, unless the values are simply few."""
    with np.errstate(divide="ignore"):
        spans = np.sqrt(readings.high / readings.low)
    wide = (spans >= SPANS[0]) & (np.log(spans) > FEW * Z * np.sqrt(2 / series.counts))
    hidden = wide & (spans >= SPANS[1])
    problem.log.doubt(
        series.channels[hidden],
        f"The signal of {series.names(hidden)} may change as fast as the errors, so the series gives only an upper "
        "limit. Give --model, or sample more often.",
        believed=False,
    )
    if (wide & ~hidden).any():  # the interval holds every reading, so there is nothing to warn of
        stated = problem.correlated or problem.independent
        problem.log.doubted |= dict.fromkeys(series.channels[wide & ~hidden], True)
        problem.log.notes.append(
            f"R is uncertain for {series.names(wide & ~hidden)}, as some of what changes fast may be signal or error. "
            f"--model would settle it{'' if stated else ', or --correlated none if the errors are independent'}."
        )


def _in_time_steps(series: Series, memories: list[Memory]) -> Iterator[Memory]:
    """Stretch the memory of each channel that reports less often than the series has rows."""
    clock = series.clock
    usual = np.median(np.diff(clock))
    for c, own in enumerate(memories):
        pace = 1 if own == WHITE else np.median(np.diff(clock[series.rows_of(c)])) / usual
        yield own.slowed(max(1, round(pace)))


def _measured_memories(series: Series, fit: Fit, log: Log) -> xr.Dataset:
    """The variables of --correlated time."""
    stepped = series if series.steps is not None else on_time_steps(series, log)
    assert stepped.steps is not None
    rows, memories = series.times.get_indexer(stepped.times), _in_time_steps(series, fit.memories)
    channels = zip(fit.noise.likeliest.T, memories, fit.noise.gains, fit.readings.spread, strict=True)
    fits = [
        memory.completed(stepped.steps, errors[rows], own, gains, spread)
        for errors, own, gains, spread in channels
    ]
    return memory.describe(stepped, fits, log)


class Pretrained(Modelless):
    """Reads each channel with a network that has learned from many kinds of signal and error, and ships with obscov."""

    kind: Literal["pretrained"] = "pretrained"
    drops_outliers = True
    any_window = False

    def allows_for(self, disturbance: str) -> bool:
        return True

    def fingerprint(self) -> str:
        return fingerprint([WEIGHTS])

    def covariances(self, y: Array) -> Array:
        return np.array([fit_errors(np.arange(len(values)), values).R for values in y])

    def fit(self, data: Series, problem: Problem) -> Finding:
        log, stated = problem.log, "time" if problem.correlated else "none" if problem.independent else None
        fit = fit_errors(data.clock, data.values, stated)
        readings, noise = fit.readings, fit.noise
        noisy = with_noise(data, readings.variance * np.minimum(1, noise.without_outliers), log)
        if noisy is not data:
            return self.fit(noisy, problem)
        low, high = _intervals(fit)
        measured = fit.unit * noise.errors.unit
        is_measured = (measured**2 > LOUDER * readings.variance) | (readings.white & bool(problem.varying))
        unit = np.where(is_measured, measured, np.sqrt(readings.variance))
        errors = replace(noise.errors, unit=unit, signal=data.values - fit.unit * noise.likeliest)
        finding = Finding(fit.R, low, high, count=fit.pairs, used=data, errors=errors)
        spikes = np.count_nonzero(fit.spikes, axis=0)
        if problem.keep_outliers:
            finding = _with_spikes(finding, fit.spikes * np.float32(fit.unit / unit))
        elif spikes.any():
            left_out(log, f"{spikes.sum():,} spike{'s' * int(spikes.sum() > 1)} in {data.names(spikes > 0)}")
        if fit.jumps.any():
            first = time_at(data.times, fit.jumps.any(axis=1).argmax())
            names = data.names(fit.jumps.any(axis=0))
            left_out(
                log, f"the jumps in level of {names} as signal ({fit.jumps.sum():,} in all, from {first} on)"
            )
        _explain(data, readings, problem)
        if problem.correlated:
            return finding.adding(_measured_memories(data, fit, log))
        log.notes.append(DEFINITION)
        return finding.adding(memory.summary(list(_in_time_steps(data, fit.memories))))
