"""Fresh training series for every update of a learned network."""

from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array, blocks
from obscov.covariance.repair import variances
from obscov.networks.settings import Training
from obscov.networks.source import Source
from obscov.networks.targets import Standardised

PRIOR_DRAWS = 2048  # for the targets' mean and spread
SIGNAL_VALUES = 2**25  # of the truths that are kept in memory
# Factorising R costs as much as a short window's update. So a stretch of updates shares a pool of matrices, and meets
# each of them a few times, with new noise.
POOL_UPDATES = 64
POOL_BATCHES = 8
# Where small errors are favoured, a variance counts as at least this share of the prior's largest.
SOFTENING = 0.003


@dataclass(frozen=True)
class Lesson:
    """What one update is shown, and how far it moves the weights."""

    number: int
    window: int
    series: int
    rate: float
    sparsity: float


class Lessons:
    """Each batch follows from its number alone, so a resumed training meets the same."""

    def __init__(self, source: Source, window: int, training: Training, offset: Array, scale: Array) -> None:
        self._source, self._settings, self._seed = source, training.curriculum, training.seed
        self.prior = self._draw(source.seeds.stream(f"{source.split} prior"), PRIOR_DRAWS)
        self.targets = Standardised.of(source.family, self._settings.roots, self.prior)
        truths = range(min(source.signals, max(1, SIGNAL_VALUES // (window * source.channels))))
        signal = np.concatenate([source.signal(some, window) for some in blocks(truths, 64)])
        self._signal, self._scale = ((signal - offset) / scale).astype(np.float32), scale.astype(np.float32)
        self._pooled: tuple[tuple[int, int], Array, Array, Array] | None = None

    def stream(self, purpose: str, index: int = 0) -> np.random.Generator:
        return self._source.seeds.stream(f"{self._source.split} {purpose} {self._seed}", index)

    def _draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.array([self._source.family.draw(rng) for _ in range(count)])

    @property
    def loss_weights(self) -> Array:
        """On the targets' squared errors. Correlations count by their own size, and not by their prior's width."""
        is_variance, share = self._source.family.is_variance, self._settings.variance_weight
        others = np.where(is_variance, 0, self.targets.spread**2)
        weights = share * is_variance / is_variance.sum() + (1 - share) * others / (others.sum() or 1)
        return (weights / weights.sum()).astype(np.float32)

    def _pool(self, lesson: Lesson) -> tuple[Array, Array, Array]:
        """The targets, the transposed Cholesky factors, and the chance of each to be drawn."""
        key, family = (lesson.number // POOL_UPDATES, lesson.series), self._source.family
        if self._pooled is None or self._pooled[0] != key:
            parameters = self._draw(self.stream("pool", key[0]), POOL_BATCHES * lesson.series)
            R = family.matrix(parameters)
            size = variances(R).mean(axis=1) / family.unit + SOFTENING * family.variance[1]
            chance = size**-self._settings.small_errors
            factors = np.linalg.cholesky(R).swapaxes(1, 2).astype(np.float32, order="C")
            targets = self.targets.encode(parameters).astype(np.float32)
            self._pooled = key, targets, factors, chance / chance.sum()
        return self._pooled[1:]

    def __call__(self, lesson: Lesson) -> tuple[Array, Array]:
        """The scaled input (step, series, channel) and the targets (series, output)."""
        (targets, factors, chance), rng = self._pool(lesson), self.stream("lesson", lesson.number)
        (truths, steps, channels), p = self._signal.shape, self._source.family.p
        chosen = rng.choice(len(chance), lesson.series, p=chance)
        white = rng.standard_normal((lesson.series, lesson.window * channels // p, p), np.float32)
        noise = (white @ factors[chosen]).reshape(lesson.series, lesson.window, channels)
        starts = rng.integers(steps - lesson.window + 1, size=lesson.series)
        x = self._signal[rng.integers(truths, size=lesson.series), starts + np.arange(lesson.window)[:, None]]
        x += noise.swapaxes(0, 1) / self._scale
        return x, targets[chosen]
