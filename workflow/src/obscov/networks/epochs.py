"""The paper's Algorithm 2 for any Keras model: epochs of updates, early stopping, and the best weights kept."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from obscov.arrays import Array, blocks
from obscov.errors import InputError
from obscov.networks.backend import keras
from obscov.networks.checkpoint import Checkpoint
from obscov.networks.settings import Training
from obscov.networks.source import Source
from obscov.progress import progress

log = logging.getLogger(__name__)
Trained = TypeVar("Trained")


@dataclass(frozen=True)
class History:
    losses: Array  # (epoch, [training, validation]); epoch 0 is before Adam
    batches: int  # in an epoch
    prior_loss: float  # of always answering the prior's mean
    updates: Array | None = None  # (epoch), so far
    windows: Array | None = None  # (epoch), of the last update
    cpu_seconds: Array | None = None  # (epoch), so far, over all resumptions
    rmse: Array | None = None  # (epoch, group of parameters), on the series that choose the epoch
    kept: int = 0  # the epoch whose weights are kept


class Epochs(ABC, Generic[Trained]):
    """A subclass gives the model and the updates. Series are streamed from their seeds, so memory stays flat."""

    # Set by `_build`.
    model: keras.Model
    prior: Array  # (series, parameter), draws from it
    loss_weights: Array  # on the parameters' squared errors in the validation loss
    epoch_ends: list[int]  # the number of updates up to each epoch, from epoch 0
    patient_from = 0  # the epoch from which `patience` counts

    def __init__(
        self,
        train: Source,
        validation: Source,
        window: int,
        training: Training,
        tuning: int | None = None,
        architecture: str = "lstm",
    ) -> None:
        """The first `tuning` validation series make the choices; by default, all."""
        self._clock = time.process_time()
        self.train, self.validation, self.window, self.training = train, validation, window, training
        self.tuning, self.rng = range(len(validation))[:tuning], train.seeds.stream("network", training.seed)
        self.batches = training.batches or max(1, len(train) // training.batch_size)
        self.architecture = architecture
        self._rmse = np.full(len(train.family.group_names), np.nan)
        self._build()

    @abstractmethod
    def _build(self) -> None: ...

    @abstractmethod
    def validate(self) -> float:
        """The loss on the series that make the choices."""

    @abstractmethod
    def _finish(self) -> Trained:
        """The network, once the model has the weights that are kept."""

    @abstractmethod
    def _begin(self) -> Sequence[Any]:
        """Set the first weights, and return every variable that the updates change."""

    @abstractmethod
    def _update(self, number: int) -> float:
        """One step of the optimiser, which returns its loss."""

    def _window_at(self, updates: int) -> int:
        """The steps in the windows of the last of so many updates."""
        return self.window

    def _kept(self, rows: Any) -> int:
        """The epoch whose weights are kept."""
        return int(np.argmin([row[1] for row in rows]))

    def _show(self, updates: int) -> None:
        """Put the weights after so many updates into the model, if the updates do not change it themselves."""

    def _score(self, errors: Array) -> float:
        """The validation loss of the parameters' errors (series, parameter)."""
        self._rmse = np.sqrt(self.train.family.pooled(errors**2).mean(axis=0))
        return float(np.mean(errors**2 @ self.loss_weights))

    def _row(self, training_loss: float, rows: list[Array]) -> Array:
        """Of the epoch that follows `rows`: the two losses, the CPU time so far, and the RMSE of each group."""
        self._show(self.epoch_ends[len(rows)])
        loss, before, self._clock = self.validate(), self._clock, time.process_time()
        return np.array(
            [training_loss, loss, (rows[-1][2] if rows else 0) + self._clock - before, *self._rmse]
        )

    def _epoch(self, epoch: int, report: Callable[[float], None] | None) -> float:
        """The mean loss of the updates after this epoch."""
        numbers, total = range(*self.epoch_ends[epoch : epoch + 2]), 0.0
        for (number,) in progress(blocks(numbers, 1), len(numbers), "batches"):
            total += self._update(number)
            if report:
                report((epoch + (number + 1 - numbers.start) / len(numbers)) / self.training.epochs)
            if not np.isfinite(total):
                raise InputError(
                    f"the training loss is not finite at batch {number + 1}. "
                    f"Lower training.learning_rate, now {self.training.learning_rate:g}."
                )
        return total / max(len(numbers), 1)

    def run(
        self, checkpoint: Checkpoint | None = None, report: Callable[[float], None] | None = None
    ) -> tuple[Trained, History]:
        """It resumes from the checkpoint's last epoch. `report` is given the share of the work that is done."""
        training, state = self.training, self._begin()
        if saved := checkpoint and checkpoint.load():
            for variable, value in zip(state, saved["state"], strict=True):
                variable.assign(value)
            best, rows = saved["best"], saved["history"]
            log.info("resuming after epoch %d", len(rows) - 1)
        else:
            rows = [self._row(np.nan, [])]
            best = self.model.get_weights()
        while True:
            epoch, best_epoch = len(rows) - 1, self._kept(rows)
            if checkpoint:
                checkpoint.save(state=[variable.numpy() for variable in state], best=best, history=rows)
            log.info("epoch %d of %d: validation loss %.5g", epoch, training.epochs, rows[-1][1])
            if epoch == training.epochs or epoch - max(best_epoch, self.patient_from) >= training.patience:
                break
            rows.append(self._row(self._epoch(epoch, report), rows))
            if self._kept(rows) > epoch:
                best = self.model.get_weights()
        self.model.set_weights(best)
        network = self._finish()
        rows[-1][2] += time.process_time() - self._clock
        return network, self._history(np.array(rows))

    def _history(self, rows: Array) -> History:
        updates, prior_loss = self.epoch_ends[: len(rows)], float(self.prior.var(axis=0) @ self.loss_weights)
        windows = np.array(list(map(self._window_at, updates)))
        return History(
            rows[:, :2],
            self.batches,
            prior_loss,
            np.array(updates),
            windows,
            rows[:, 2],
            rows[:, 3:],
            self._kept(rows),
        )
