"""The paper's Algorithm 2 for any Keras model: epochs of updates, early stopping, and the best weights kept."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obscov.arrays import Array, blocks
from obscov.errors import InputError
from obscov.networks import inputs
from obscov.networks.backend import keras
from obscov.networks.checkpoint import Checkpoint
from obscov.networks.layers import InputFilter, Record
from obscov.networks.network import Network, compiled
from obscov.networks.settings import BATCH, Training
from obscov.networks.source import Source
from obscov.networks.targets import Standardised, Targets
from obscov.progress import progress

log = logging.getLogger(__name__)

# Caps that keep the cost and the memory of the steps around Adam independent of the size of the training set.
SURVEY_SERIES = 256  # show what ordinary input looks like
RECORDED_SERIES = 512  # validation errors that the file keeps


@dataclass(frozen=True)
class History:
    losses: Array  # (epoch, [training, validation]); epoch 0 is before Adam
    batches: int  # in an epoch
    prior_loss: float  # of always answering the prior's mean
    updates: Array | None = None  # (epoch), so far
    windows: Array | None = None  # (epoch), of the last update
    cpu_seconds: Array | None = None  # (epoch), so far, over all resumptions
    rmse: Array | None = None  # (epoch, group of parameters), on the series that choose the epoch


class Trainer(ABC):
    """A subclass gives the layers and the updates. Series are streamed from their seeds, so memory stays flat."""

    # Set by `_prepare`.
    targets: Targets | Standardised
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
        y = keras.Input((window, train.channels), name="observations")
        outputs = self._layers(self._prepare()(y), len(train.family.groups), int(self.rng.integers(2**30)))
        self.model = keras.Model(y, Record(name="record")(outputs))
        # A last dense layer runs in NumPy, so that other weights for it can be tried without the layers before it.
        self.dense = self.model.layers[-2 if self.model.layers[-2].name == "dense" else -1]
        self._hidden = compiled(keras.Model(y, self.dense.input))

    @abstractmethod
    def _prepare(self) -> InputFilter:
        """Study the training series, and return what stands in front of the layers."""

    @abstractmethod
    def _layers(self, x: Any, outputs: int, seed: int) -> Any:
        """(series, output) from the filtered input (series, step, channel)."""

    @abstractmethod
    def _begin(self) -> Sequence[Any]:
        """Set the first weights, and return every variable that the updates change."""

    @abstractmethod
    def _update(self, number: int) -> float:
        """One step of Adam, which returns its loss."""

    def _window_at(self, updates: int) -> int:
        """The steps in the windows of the last of so many updates."""
        return self.window

    def _show(self, updates: int) -> None:  # noqa: B027
        """Put the weights after so many updates into the model, if the updates do not change it themselves."""

    def _survey(self, degree: int) -> tuple[Array, Array]:
        """Each channel's mean, and its root mean square about that or about a polynomial of this degree."""
        series = range(min(len(self.train), SURVEY_SERIES))
        traits = np.concatenate(
            [
                inputs.traits(self.train.observations(batch, self.window), degree)
                for batch in blocks(series, 16)
            ]
        )
        self._trait_range = np.array([traits.min(axis=0), traits.max(axis=0)])
        mean, spread, scatter = traits[:, 0], traits[:, 1], traits[:, 2]
        offset = mean.mean(axis=0)
        return offset, np.sqrt((scatter**2 if degree >= 0 else spread**2 + (mean - offset) ** 2).mean(axis=0))

    def hidden(self, twin: Source, series: range) -> Array:
        batches = progress(blocks(series, BATCH), len(series), f"{twin.split} series")
        return np.concatenate([self._hidden(twin.observations(batch, self.window)) for batch in batches])

    def _predicted(self, hidden: Array, dense: Sequence[Array]) -> Array:
        outputs = hidden @ dense[0].astype(np.float32) + dense[1].astype(np.float32) if dense else hidden
        if not np.isfinite(outputs).all():
            raise InputError("the network's output is not finite. Lower training.learning_rate.")
        chunks = np.array_split(outputs, len(outputs) // 256 + 1)
        return np.concatenate([self.train.family.project(self.targets.decode(chunk))[0] for chunk in chunks])

    def _loss(self, hidden: Array, dense: Sequence[Array]) -> float:
        errors = self._predicted(hidden, dense) - self.validation.true_parameters(range(len(hidden)))
        self._rmse = np.sqrt(self.train.family.pooled(errors**2).mean(axis=0))
        return float(np.mean(errors**2 @ self.loss_weights))

    def validate(self) -> float:
        return self._loss(self.hidden(self.validation, self.tuning), self.dense.get_weights())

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
    ) -> tuple[Network, History]:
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
            epoch, best_epoch = len(rows) - 1, int(np.argmin([row[1] for row in rows]))
            if checkpoint:
                checkpoint.save(state=[variable.numpy() for variable in state], best=best, history=rows)
            log.info("epoch %d of %d: validation loss %.5g", epoch, training.epochs, rows[-1][1])
            if epoch == training.epochs or epoch - max(best_epoch, self.patient_from) >= training.patience:
                break
            rows.append(self._row(self._epoch(epoch, report), rows))
            if rows[-1][1] < rows[best_epoch][1]:
                best = self.model.get_weights()
        self.model.set_weights(best)
        return Network(self.model, self._record()), self._history(np.array(rows))

    def _record(self) -> dict[str, Any]:
        series = range(min(len(self.validation), RECORDED_SERIES))
        predicted = self._predicted(self.hidden(self.validation, series), self.dense.get_weights())
        return {
            "family": self.train.family.model_dump(mode="json"),
            **self.targets.record(),
            "training": self.training.model_dump(mode="json"),
            "trait_range": self._trait_range.tolist(),
            "validation": {
                "true": self.validation.true_parameters(series).tolist(),
                "predicted": predicted.tolist(),
            },
        }

    def _history(self, rows: Array) -> History:
        updates, prior_loss = self.epoch_ends[: len(rows)], float(self.prior.var(axis=0) @ self.loss_weights)
        windows = np.array(list(map(self._window_at, updates)))
        return History(
            rows[:, :2], self.batches, prior_loss, np.array(updates), windows, rows[:, 2], rows[:, 3:]
        )
