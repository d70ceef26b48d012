"""Fresh series for the denoiser: pieces of simulated signals, with new errors and gaps."""

import itertools
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, variances
from obscov.covariance.memory import LAGS, Memory, candidates, changing, persisting
from obscov.networks.recipes import DENOISER, Training
from obscov.networks.task import prior_draws, signals_of
from obscov.seeds import log_uniform
from obscov.twin import Twin

# Half of the series have their R multiplied by a factor from this range, even in its log. So the network leans little
# toward its prior, and can tell when a variance lies outside it.
WIDENING = (1 / 30, 10)
GAPPY = 0.35  # share of the series
VARYING, PERSISTENT = 0.5, 0.8  # likewise, if the training asks for them
LONGEST = 10  # steps, of a memory


def gaps(rng: np.random.Generator, steps: int, channels: int) -> Array:
    """Where values are missing (step, channel): singly, at whole times, in stretches, or as a sensor is slower."""
    time, kinds = np.arange(steps)[:, None], rng.random(5) < (0.7, 0.25, 0.25, 0.25, 0.15)
    some = rng.random((3, channels)) < rng.uniform(0, 0.6)
    start, length = rng.uniform(-0.5, 1, channels) * steps, steps * rng.uniform(0.05, 1.3, channels) ** 2
    patterns = (
        rng.random((steps, channels), np.float32) < rng.uniform(0, 0.4),
        rng.random((steps, 1)) < rng.uniform(0, 0.4),
        some[0] & (time >= start) & (time < start + length),
        some[1] & (rng.random((steps, channels), np.float32) < rng.uniform(0, 0.9, channels)),
        some[2] & ((time + rng.integers(12)) % rng.integers(2, 5) > 0),
    )
    absent = np.zeros((steps, channels), bool)
    for pattern in itertools.compress(patterns, kinds):
        absent |= pattern
    return absent


def _memory(rng: np.random.Generator) -> Memory:
    memories, _, prior = candidates(0.1, (0.05, 0.2, 0.5))
    chances = prior * [memory.length <= LONGEST for memory in memories]
    return memories[rng.choice(len(memories), p=chances / chances.sum())]


class Batch(NamedTuple):
    y: Array  # (series, step, channel), with NaN in the gaps
    errors: Array  # likewise, with 0 there
    R: Array  # (series, p, p)
    whitening: Array  # (series, p, p), which takes errors of covariance R to about the identity


class Simulator:
    def __init__(self, twin: Twin, steps: int, training: Training) -> None:
        """The signals are `steps` long."""
        self._training, family = training, twin.family
        self.prior, self.signals = prior_draws(twin, DENOISER), signals_of(twin, steps)
        self.R = family.matrix(self.prior)
        self._factors = np.linalg.cholesky(self.R).swapaxes(1, 2).astype(np.float32, order="C")
        softened = np.linalg.cholesky(correlations(self.R) + 1e-3 * np.eye(family.p))
        # The loss multiplies by the inverse factor many times.
        self._whitening = (np.linalg.inv(softened) / np.sqrt(variances(self.R))[:, None]).astype(np.float32)

    def _disturbed(self, rng: np.random.Generator, white: Array) -> Array:
        """Let one series' white errors (time, channel) persist or change in size, if the training asks for that."""
        if self._training.correlated and rng.random() < PERSISTENT:
            behind = rng.standard_normal((len(white) + LAGS, white.shape[1]), np.float32)
            white = persisting(_memory(rng), behind, white)
        if self._training.varying and rng.random() < VARYING:
            white = white * changing(rng, len(white))[:, None]
        return white

    def draw(
        self, rng: np.random.Generator, series: int, steps: int, pieces: int = 1, widen: bool = True
    ) -> Batch:
        """Each series has one R and one kind of gaps, and is so many pieces of `steps`, each from its own place."""
        (truths, length, channels), p, times = self.signals.shape, self.R.shape[1], pieces * steps
        chosen, factors = rng.integers(len(self.R), size=series), np.ones((series, 1, 1), np.float32)
        if widen:
            wide = np.sqrt(log_uniform(rng, WIDENING, factors.shape))
            np.copyto(factors, wide, where=rng.random(factors.shape) < 0.5)
        white = rng.standard_normal((series, times * channels // p, p), np.float32)
        if self._training.varying or self._training.correlated:
            for one in white.reshape(series, times, channels):
                one[:] = self._disturbed(rng, one)
        errors = (white @ (factors * self._factors[chosen])).reshape(series, times, channels)
        starts = rng.integers(length - steps + 1, size=(series, pieces, 1))
        if length > 2 * steps:  # a real series often starts where the model does
            starts[rng.random(series) < 0.1, 0] = 0
        signal = self.signals[rng.integers(truths, size=starts.shape), starts + np.arange(steps)]
        y = signal.reshape(errors.shape) + errors
        for k in np.flatnonzero(rng.random(series) < GAPPY):
            missing = gaps(rng, times, channels)
            y[k, missing], errors[k, missing] = np.nan, 0
        return Batch(y, errors, factors**2 * self.R[chosen], self._whitening[chosen] / factors)
