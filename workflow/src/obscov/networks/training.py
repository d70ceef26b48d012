"""Training a network on series whose R is known: the paper's Algorithm 2, with early stopping and checkpoints."""

import itertools
import logging
import os
import time
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from obscov.arrays import Array, blocks
from obscov.atomic import atomic
from obscov.covariance.family import Family
from obscov.errors import InputError
from obscov.io.store import variable
from obscov.networks.recipes import BATCH, DENOISER, LSTM, Training
from obscov.progress import progress
from obscov.twin import Twin

if TYPE_CHECKING:
    from obscov.networks.stored import Network

log = logging.getLogger(__name__)
PRIOR_DRAWS, FEWEST_DRAWS = 2048, 128
MATRIX_VALUES = 2**22  # the denoiser keeps each draw's matrices, and so makes fewer draws for many channels
SIGNAL_VALUES = 2**25  # of the error-free series that are kept in memory
Report = Callable[[float], None]  # is given the share of a training that is done


def signals_of(twin: Twin, steps: int) -> Array:
    """As many different error-free series (series, step, channel) as fit in memory."""
    series = range(min(twin.signals, max(1, SIGNAL_VALUES // (steps * twin.channels))))
    return np.concatenate([twin.signal(batch, steps) for batch in blocks(series, 64)])


def draws(family: Family, rng: np.random.Generator, count: int) -> Array:
    """Parameters (series, parameter) from the prior."""
    return np.array([family.draw(rng) for _ in range(count)])


@dataclass(frozen=True)
class Checkpoint:
    """Groups of arrays on disk that count only for the training that `key` names. It touches no other kind of file."""

    path: Path
    key: str = ""

    @classmethod
    def beside(cls, output: Path, key: str = "") -> Self:
        return cls(output.with_suffix(".checkpoint.npz"), key)

    def load(self) -> dict[str, list[Array]]:
        """The groups, or none if this training has no checkpoint. A file that is no checkpoint is refused."""
        if not os.path.lexists(self.path):
            return {}
        if self.path.is_file() and zipfile.is_zipfile(self.path):
            with suppress(OSError, EOFError, ValueError, zipfile.BadZipFile), np.load(self.path) as stored:
                if {"key", "state 0", "best 0", "history 0"} <= set(stored.files):
                    ours = stored.files if str(stored["key"]) == self.key else []
                    groups = itertools.groupby(ours, key=lambda name: name.split()[0])
                    return {group: [stored[name] for name in names] for group, names in groups}
        raise InputError(
            f"{self.path}: the training keeps its checkpoint under this name, but obscov did not write this file, or "
            "it is damaged. Move it away, or choose another name for the network."
        )

    def save(self, **groups: list[Array]) -> None:
        self.load()  # refuses a stranger's file
        self.path.parent.mkdir(parents=True, exist_ok=True)
        arrays = {f"{name} {k}": array for name, group in groups.items() for k, array in enumerate(group)}
        with atomic(self.path) as partial:
            np.savez(partial, allow_pickle=False, key=self.key, **arrays)

    def remove(self) -> None:
        self.load()  # likewise
        self.path.unlink(missing_ok=True)


class Trainer(ABC):
    """The loop over the epochs. A subclass for each recipe builds the network and makes its updates."""

    network: "Network"
    variables: list[Any]  # all that an update changes, with the optimiser's state
    patient_from = 0  # the epoch from which `patience` counts
    correction: Twin | None = None  # the series from which a denoiser's correction learns, if it has one
    keeps_last = False  # whether the last weights are kept, and not those of the least validation loss

    def __init__(
        self, architecture: str, training: Training, train: Twin, validation: Twin, window: int
    ) -> None:
        self.started = time.process_time()
        self.architecture, self.training, self.window = architecture, training, window
        self.train, self.validation, self.family = train, validation, train.family
        self.batches = training.batches or max(1, len(train) // training.batch_size)
        self.epoch_ends = [epoch * self.batches for epoch in range(training.epochs + 1)]  # in updates
        self.weight_seed = int(train.seeds.stream("network", training.seed).integers(2**30))
        self.prior = self.prior_of(train)
        # In the validation loss each group of parameters counts the same, and the prior's mean scores 1.
        groups = np.array(list(self.family.groups.values()))
        members = (groups[:, None] == groups).sum(axis=1)
        self.score_weights = 1 / (self.prior.var(axis=0) * members * len(set(groups)))
        settings = {"family": self.family, "training": training}
        self.build({key: value.model_dump(mode="json") for key, value in settings.items()})

    @abstractmethod
    def build(self, record: dict[str, Any]) -> None:
        """Make the untrained `network`, whose record starts with these entries, and the `variables`."""

    @abstractmethod
    def update(self, number: int) -> Any:
        """Make one update and return its loss. The batch follows from the number, so a training can be resumed."""

    @abstractmethod
    def predict(self, y: Array) -> Array:
        """The parameters that the network reads off y (series, step, channel) while it learns."""

    @abstractmethod
    def finish(self, tuning: range) -> None:
        """Record how the trained network errs on the validation series."""

    def prior_of(self, twin: Twin) -> Array:
        """The draws that stand for the prior."""
        most = MATRIX_VALUES // self.family.p**2 if self.architecture == DENOISER else PRIOR_DRAWS
        count = int(np.clip(most, FEWEST_DRAWS, PRIOR_DRAWS))
        return draws(self.family, twin.seeds.stream(f"{twin.split} prior"), count)

    def window_at(self, updates: int) -> int:
        """The steps in the series of the last of so many updates."""
        return self.network.window

    def stream(self, purpose: str, index: int = 0) -> np.random.Generator:
        return self.train.seeds.stream(f"{self.train.split} {purpose} {self.training.seed}", index)

    def predicted(self, series: range) -> Array:
        """The parameters that the network reads off these validation series."""
        batches = self.validation.batches(series, BATCH, self.network.window)
        return np.concatenate([self.predict(y) for _, y in batches])

    def validate(self, updates: int, tuning: range) -> Array:
        """The validation loss after so many updates, followed by the RMSE of each group of parameters."""
        squares = (self.predicted(tuning) - self.validation.true_parameters(tuning)) ** 2
        rmse = np.sqrt(self.family.pooled(squares).mean(axis=0))
        return np.array([np.mean(squares @ self.score_weights), *rmse])

    def _epoch(self, epoch: int, report: Report | None) -> float:
        """Make the updates that follow this epoch, and return their mean loss."""
        numbers, total = range(*self.epoch_ends[epoch : epoch + 2]), 0.0
        for (number,) in progress(blocks(numbers, 1), len(numbers), "batches"):
            total += float(self.update(number))
            if report:
                report((epoch + (number + 1 - numbers.start) / len(numbers)) / self.training.epochs)
            if not np.isfinite(total):
                raise InputError(f"the loss overflows at batch {number + 1}. Lower training.learning_rate.")
        return total / max(len(numbers), 1)

    def run(self, tuning: range, checkpoint: Checkpoint | None, report: Report | None) -> xr.Dataset:
        """Train from the checkpoint's last epoch on, and return the history."""
        model, epochs = self.network.model, self.training.epochs
        saved = checkpoint.load() if checkpoint else {}
        # Each epoch has a row: the CPU time so far, the training loss, and what `validate` gives.
        rows, best = saved.get("history", []), saved.get("best", [])
        if saved:
            for state, value in zip(self.variables, saved["state"], strict=True):
                state.assign(value)
            self.started -= rows[-1][0]
            log.info("resuming after epoch %d", len(rows) - 1)

        def kept() -> int:
            return len(rows) - 1 if self.keeps_last else int(np.argmin([row[2] for row in rows]))

        for epoch in range(len(rows), epochs + 1):
            if rows and epoch - max(kept(), self.patient_from) > self.training.patience:
                break
            loss = self._epoch(epoch - 1, report) if epoch else np.nan
            scores = self.validate(self.epoch_ends[epoch], tuning)
            rows.append(np.array([time.process_time() - self.started, loss, *scores]))
            if kept() == epoch:
                best = model.get_weights()
            if checkpoint:
                checkpoint.save(state=[state.numpy() for state in self.variables], best=best, history=rows)
            log.info("epoch %d of %d: validation loss %.5g", epoch, epochs, scores[0])
        model.set_weights(best)
        self.finish(tuning)
        rows[-1][0] = time.process_time() - self.started
        return self._history(np.array(rows)).assign_attrs(kept=kept(), series=len(tuning))

    def _history(self, rows: Array) -> xr.Dataset:
        updates, prior_loss = self.epoch_ends[: len(rows)], self.prior.var(axis=0) @ self.score_weights
        windows = [self.window_at(number) for number in updates]
        variables = {
            "training_loss": variable("epoch", rows[:, 1], "mean loss of the epoch's batches"),
            "validation_loss": variable("epoch", rows[:, 2], "validation loss; epoch 0 is before Adam"),
            "prior_loss": variable("", prior_loss, "loss of always answering the prior's mean"),
            "batches": variable("epoch", np.array(updates, np.int32), "Adam updates so far"),
            "window": variable("epoch", np.array(windows, np.int32), "steps in the last update's windows"),
            "cpu_seconds": variable("epoch", rows[:, 0], "CPU time of the training so far", "s"),
            "rmse": variable("epoch group", rows[:, 3:], "RMSE of the parameters on the validation series"),
        }
        coords = {"epoch": np.arange(len(rows), dtype=np.int32), "group": self.family.group_names}
        return xr.Dataset(variables, coords, {"recipe": self.training.recipe, "steps": self.network.window})


def train_network(
    architecture: str,
    training: Training,
    train: Twin,
    validation: Twin,
    window: int,
    tuning: int | None = None,
    checkpoint: Checkpoint | None = None,
    report: Report | None = None,
    correction: Twin | None = None,
) -> tuple["Network", xr.Dataset]:
    """The network for series of `window` steps, and its history. The first `tuning` of `validation` pick the epoch."""
    from obscov.networks.curriculum import LSTMTrainer, OwnTrainer, PublishedTrainer
    from obscov.networks.denoiser.training import DenoiserTrainer

    default = LSTMTrainer if architecture == LSTM else OwnTrainer
    kinds: dict[str, Any] = {"default": default, "published": PublishedTrainer, DENOISER: DenoiserTrainer}
    trainer = kinds[training.recipe](architecture, training, train, validation, window)
    trainer.correction = correction
    return trainer.network, trainer.run(range(len(validation))[:tuning], checkpoint, report)
