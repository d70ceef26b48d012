"""What every architecture learns from: simulated series whose R is known, because it was drawn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array, blocks
from obscov.covariance.family import Family
from obscov.networks.recipes import BATCH, DENOISER, Training
from obscov.twin import Twin

PRIOR_DRAWS, FEWEST_DRAWS = 2048, 128
MATRIX_VALUES = 2**22  # the denoiser keeps each draw's matrices, and so makes fewer draws for many channels
SIGNAL_VALUES = 2**25  # of the error-free series that are kept in memory


def signals_of(twin: Twin, steps: int) -> Array:
    """As many different error-free series (series, step, channel) as fit in memory."""
    series = range(min(twin.signals, max(1, SIGNAL_VALUES // (steps * twin.channels))))
    return np.concatenate([twin.signal(batch, steps) for batch in blocks(series, 64)])


def draws(family: Family, rng: np.random.Generator, count: int) -> Array:
    """Parameters (series, parameter) from the prior."""
    return np.array([family.draw(rng) for _ in range(count)])


def prior_draws(twin: Twin, architecture: str) -> Array:
    """The draws that stand for the prior."""
    most = MATRIX_VALUES // twin.family.p**2 if architecture == DENOISER else PRIOR_DRAWS
    count = int(np.clip(most, FEWEST_DRAWS, PRIOR_DRAWS))
    return draws(twin.family, twin.seeds.stream(f"{twin.split} prior"), count)


def equal_groups(family: Family, prior: Array) -> Array:
    """Weights on squared errors under which each group of parameters counts the same, and the prior's mean scores 1."""
    groups = np.array(list(family.groups.values()))
    members = (groups[:, None] == groups).sum(axis=1)
    return 1 / (prior.var(axis=0) * members * len(set(groups)))


@dataclass(frozen=True)
class Task:
    architecture: str
    training: Training
    train: Twin
    validation: Twin
    window: int  # the steps of the series
    tuning: range  # the validation series that choose the epoch

    @property
    def family(self) -> Family:
        return self.train.family

    @property
    def batches(self) -> int:
        """Batches of whole windows in an epoch."""
        return self.training.batches or max(1, len(self.train) // self.training.batch_size)

    @property
    def even_epochs(self) -> list[int]:
        """The number of updates up to each epoch, if every batch costs the same."""
        return [epoch * self.batches for epoch in range(self.training.epochs + 1)]

    @property
    def weight_seed(self) -> int:
        return int(self.train.seeds.stream("network", self.training.seed).integers(2**30))

    def stream(self, purpose: str, index: int = 0) -> np.random.Generator:
        return self.train.seeds.stream(f"{self.train.split} {purpose} {self.training.seed}", index)

    def predicted(self, predict: Callable[[Array], Array], window: int, series: range) -> Array:
        """The parameters that `predict` reads off the first `window` steps of these validation series."""
        return np.concatenate([predict(y) for _, y in self.validation.batches(series, BATCH, window)])

    def scores(self, predicted: Array, weights: Array) -> Array:
        """The weighted squared error on the tuning series, followed by the RMSE of each group of parameters."""
        squares = (predicted - self.validation.true_parameters(self.tuning)) ** 2
        return np.array([np.mean(squares @ weights), *np.sqrt(self.family.pooled(squares).mean(axis=0))])
