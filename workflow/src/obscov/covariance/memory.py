"""Models of errors in time. Errors that persist are white noise behind a filter, with more white noise on top."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, Self, get_args

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.seeds import log_uniform

Kind = Literal["first-order", "moving average", "second-order low-pass", "fourth-order low-pass"]
# For each kind, the longest scale that counts as error and not as signal, and its weight before the data are seen.
LONGEST: dict[Kind, float] = dict(zip(get_args(Kind), (60, 24, 14, 14), strict=True))
WEIGHTS, SHORTEST = (0.6, 0.2, 0.1, 0.1), 0.4
PURE = 0.5  # the prior weight of having no white noise on top
LAGS = 512  # beyond them, every memory that is fitted has faded
THINNED = 0.2  # the correlation at which errors pass for independent
JUMP, DRIFT = (3, 9), 3  # the factor on a simulated variance at a jump, and the largest of its drift
SAMPLE = 20_000  # values that are enough to measure an autocorrelation


@lru_cache(maxsize=512)
def _filter(kind: Kind, scale: float) -> tuple[Array, Array, Array]:
    """The filter's numerator and denominator in powers of the lag, and its impulse response, of norm 1."""
    above: Array
    if kind == "first-order":
        above, below = np.ones(1), np.array([1, -np.exp(-1 / scale)])
    elif kind == "moving average":
        above, below = np.ones(round(scale)), np.ones(1)
    else:  # Butterworth's
        order = 2 if kind == "second-order low-pass" else 4
        analogue = np.exp(0.5j * np.pi * (1 + (2 * np.arange(order) + 1) / order)) / scale
        above, below = np.poly(-np.ones(order)), np.poly((1 + analogue) / (1 - analogue)).real
    response = fft.irfft(fft.rfft(above, 2 * LAGS) / fft.rfft(below, 2 * LAGS))[:LAGS]
    return above, below, response / np.linalg.norm(response)


@dataclass(frozen=True)
class Memory:
    """The autocorrelation model of one channel's errors, whose variance is 1."""

    kind: Kind
    scale: float  # in time steps: the width of a moving average, and for the others about their `length`
    nugget: float = 0  # the white noise's share of the variance

    @property
    def response(self) -> Array:
        return np.sqrt(1 - self.nugget) * _filter(self.kind, self.scale)[2]

    @property
    def correlation(self) -> Array:
        """The autocorrelation at each lag from 0."""
        correlation = fft.irfft(np.abs(fft.rfft(self.response, 2 * LAGS)) ** 2)[:LAGS]
        correlation[0] = 1
        return correlation

    @property
    def spectrum(self) -> Array:
        """The power at even steps from the lowest frequency to the highest, with a mean of about 1."""
        return np.abs(fft.rfft(self.response, 2 * LAGS))[:LAGS] ** 2 + self.nugget

    def slowed(self, factor: float) -> Self:
        """The memory of a sensor that reports every so many time steps, in those steps."""
        return self if self.nugget == 1 else replace(self, scale=min(self.scale * factor, LAGS / 6))

    @cached_property
    def length(self) -> float:
        """The lag at which the correlated part has fallen to 1/e."""
        if self.nugget == 1 or self.kind == "first-order":
            return self.scale * (self.nugget < 1)
        part = Memory(self.kind, self.scale).correlation
        after = int(np.argmax(part < 1 / np.e))
        return after - (1 / np.e - part[after]) / (part[after - 1] - part[after])

    @property
    def thinning(self) -> int:
        """The least number of steps between two values whose errors are nearly independent."""
        return int(np.flatnonzero(self.correlation > THINNED + 1e-9)[-1]) + 1

    @property
    def inflation(self) -> float:
        """The factor on R at which independent errors would leave the mean of many values as unsure."""
        return float(self.response.sum() ** 2 + self.nugget)

    def state_space(self) -> tuple[Array, Array]:
        """M and b such that the persistent part is the first entry of s, where s' = M s + b w and w is white."""
        above, below, _ = _filter(self.kind, self.scale)
        size = max(len(above), len(below) - 1)
        M = np.eye(size, k=1)
        M[: len(below) - 1, 0] = -below[1:]
        return M, np.pad(above, (0, size - len(above))) * self.response[0] / above[0]


WHITE = Memory("first-order", 1, 1)


@lru_cache(maxsize=4)
def candidates(step: float, nuggets: tuple[float, ...]) -> tuple[list[Memory], Array, Array]:
    """Memories whose scales lie `step` apart in their logarithm, their correlations (memory, lag), and their prior."""
    shapes, weights = [], []
    for (kind, longest), weight in zip(LONGEST.items(), WEIGHTS, strict=True):
        scales = np.exp(np.arange(np.log(SHORTEST), np.log(longest), step))
        if kind == "moving average":  # its spectrum has zeros, which only the right width meets
            scales = np.arange(2.0, longest + 1)
        shapes += [Memory(kind, float(scale)) for scale in scales]
        density = 1 / scales if kind == "moving average" else np.ones(len(scales))
        weights += list(weight * density / density.sum())
    white = np.array([0, *nuggets])
    correlations = np.array([shape.correlation for shape in shapes])[:, None] * (1 - white[:, None])
    correlations[..., 0] = 1
    memories = [Memory(shape.kind, shape.scale, float(nugget)) for shape in shapes for nugget in white]
    prior = np.outer(weights, np.where(white, (1 - PURE) / len(nuggets), PURE))
    return memories, correlations.reshape(-1, LAGS), prior.ravel()


def persisting(memory: Memory, behind: Array, on_top: Array) -> Array:
    """Simulate errors (time, channel) from two independent sets of white ones of the same covariance.

    The set `behind` the filter has `LAGS` more times, over which it forgets its start.
    """
    size = fft.next_fast_len(len(behind), real=True)
    spectrum = fft.rfft(behind, size, axis=0) * fft.rfft(memory.response, size)[:, None]
    filtered = fft.irfft(spectrum, size, axis=0)[len(behind) - len(on_top) : len(behind)]
    return filtered + memory.nugget**0.5 * on_top


def changing(rng: np.random.Generator, times: int) -> Array:
    """Draw factors (time) on the errors' deviation, with one jump and a slow drift. Their squares have the mean 1."""
    share, size = np.arange(times) / times, np.log(log_uniform(rng, JUMP, ())) * rng.choice([-1, 1])
    drift = np.log(DRIFT) / 2 * np.cos(np.pi * (rng.uniform(0.5, 1.5) * share + rng.uniform(0, 2)))
    variances = np.exp(drift + size * (share > rng.uniform(0.2, 0.8)))
    return np.sqrt(variances / variances.mean())


def serial_factor(errors: Array) -> Array:
    """The factor by which autocorrelation raises the variance of the mean square of Gaussian errors (channel, time).

    Gaps are 0. The squared autocorrelations are summed until they are within chance.
    """
    if not errors[:, :SAMPLE].all():  # a slower sensor's neighbours are those of its own values
        own = [row[row != 0][:SAMPLE] for row in errors]
        errors = np.array([np.pad(row, (0, max(map(len, own)) - len(row))) for row in own])
    errors = errors[:, :SAMPLE]
    counts, total = np.count_nonzero(errors, axis=1) + 1, np.einsum("ct,ct->c", errors, errors) + 1e-30
    factor, significant = np.ones(len(errors)), np.ones(len(errors), bool)
    for lag in range(1, min(100, errors.shape[1] // 8)):
        square = (np.einsum("ct,ct->c", errors[:, lag:], errors[:, :-lag]) / total) ** 2
        factor += 2 * significant * np.maximum(square - factor / counts, 0)
        if lag > 1:
            significant &= square > 4 * factor / counts + 1e-3
        if not significant.any():
            break
    return factor
