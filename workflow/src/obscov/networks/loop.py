"""The one training loop, which is the paper's Algorithm 2: epochs of updates, early stopping and checkpoints."""

import itertools
import logging
import os
import time
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from obscov.arrays import Array, blocks
from obscov.atomic import atomic
from obscov.errors import InputError
from obscov.io.store import variable
from obscov.networks.recipes import Training
from obscov.progress import progress

log = logging.getLogger(__name__)
Report = Callable[[float], None]  # is given the share of a training that is done


@dataclass(frozen=True)
class Learner:
    """What an architecture gives to the loop. A batch follows from its number, so a resumed training meets the same."""

    model: Any  # a Keras model
    variables: Sequence[Any]  # all that a step changes, with the optimiser's state
    epoch_ends: Sequence[int]  # the number of updates up to each epoch, from epoch 0
    batch: Callable[[int], tuple[Array, ...]]
    step: Callable[..., Any]  # `step(number, *batch(number))` makes one update, and returns its loss
    validate: Callable[[int], Array]  # after so many updates: the loss, then each group of parameters' RMSE
    finish: Callable[[], Any]  # the trained network, once the model has the weights that are kept
    window_at: Callable[[int], int]  # the steps in the series of the last of so many updates
    prior_loss: float  # the validation loss of always answering the prior's mean
    patient_from: int = 0  # the epoch from which `patience` counts
    keeps_last: bool = False  # whether the last weights are kept, and not those of the least validation loss


@dataclass(frozen=True)
class Checkpoint:
    """Groups of arrays on disk that count only for the training that `key` names. It touches no other kind of file."""

    path: Path
    key: str = ""

    @classmethod
    def beside(cls, output: Path, key: str = "") -> Self:
        checkpoint = cls(output.with_suffix(".checkpoint.npz"), key)
        checkpoint._stored_key()
        return checkpoint

    def _stored_key(self) -> str | None:
        """The key of the training that wrote the file, or None if there is no file. Any other file is refused."""
        if not os.path.lexists(self.path):
            return None
        if self.path.is_file() and zipfile.is_zipfile(self.path):
            with suppress(OSError, ValueError, zipfile.BadZipFile), np.load(self.path) as stored:
                if {"key", "state 0", "best 0", "history 0"} <= set(stored.files):
                    return str(stored["key"])
        raise InputError(
            f"{self.path}: the training keeps its checkpoint under this name, but obscov did not write this file, or "
            "it is damaged. Move it away, or choose another name for the network."
        )

    def load(self) -> dict[str, list[Array]] | None:
        if self._stored_key() != self.key:
            return None
        try:
            with np.load(self.path) as stored:
                grouped = itertools.groupby(stored.files, key=lambda name: name.split()[0])
                return {group: [stored[name] for name in names] for group, names in grouped}
        except (EOFError, ValueError, zipfile.BadZipFile):  # it is ours but damaged, so start afresh
            return None

    def save(self, **groups: list[Array]) -> None:
        self._stored_key()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        arrays = {f"{name} {k}": array for name, group in groups.items() for k, array in enumerate(group)}
        with atomic(self.path) as partial:
            np.savez(partial, allow_pickle=False, key=self.key, **arrays)

    def remove(self) -> None:
        if self._stored_key() is not None:
            self.path.unlink()


def _epoch(learner: Learner, training: Training, epoch: int, report: Report | None) -> float:
    """Make the updates that follow this epoch, and return their mean loss."""
    numbers, total = range(*learner.epoch_ends[epoch : epoch + 2]), 0.0
    for (number,) in progress(blocks(numbers, 1), len(numbers), "batches"):
        total += float(learner.step(number, *learner.batch(number)))
        if report:
            report((epoch + (number + 1 - numbers.start) / len(numbers)) / training.epochs)
        if not np.isfinite(total):
            raise InputError(
                f"the training loss is not finite at batch {number + 1}. "
                f"Lower training.learning_rate, now {training.learning_rate:g}."
            )
    return total / max(len(numbers), 1)


def run_epochs(
    build: Callable[[], Learner],
    training: Training,
    checkpoint: Checkpoint | None = None,
    report: Report | None = None,
) -> tuple[Any, xr.Dataset]:
    """Train the learner that `build` makes, from the checkpoint's last epoch on. Return the network and history."""
    started = time.process_time()
    saved = checkpoint.load() if checkpoint else None
    learner = build()
    # Each epoch has a row: the CPU time so far, the training loss, and what `validate` gives.
    rows: list[Array] = []
    if saved:
        for state, value in zip(learner.variables, saved["state"], strict=True):
            state.assign(value)
        best, rows = saved["best"], saved["history"]
        started -= rows[-1][0]
        log.info("resuming after epoch %d", len(rows) - 1)

    def kept() -> int:
        return len(rows) - 1 if learner.keeps_last else int(np.argmin([row[2] for row in rows]))

    for epoch in range(len(rows), training.epochs + 1):
        if rows and epoch - max(kept(), learner.patient_from) > training.patience:
            break
        loss = _epoch(learner, training, epoch - 1, report) if epoch else np.nan
        scores = learner.validate(learner.epoch_ends[epoch])
        rows.append(np.array([time.process_time() - started, loss, *scores]))
        if kept() == epoch:
            best = learner.model.get_weights()
        if checkpoint:
            checkpoint.save(state=[state.numpy() for state in learner.variables], best=best, history=rows)
        log.info("epoch %d of %d: validation loss %.5g", epoch, training.epochs, scores[0])
    learner.model.set_weights(best)
    network = learner.finish()
    rows[-1][0] = time.process_time() - started
    return network, _history(learner, np.array(rows)).assign_attrs(kept=kept())


def _history(learner: Learner, rows: Array) -> xr.Dataset:
    updates = learner.epoch_ends[: len(rows)]
    windows = [learner.window_at(number) for number in updates]
    variables = {
        "training_loss": variable("epoch", rows[:, 1], "mean loss of the epoch's batches"),
        "validation_loss": variable("epoch", rows[:, 2], "validation loss; epoch 0 is before Adam"),
        "prior_loss": variable("", learner.prior_loss, "loss of always answering the prior's mean"),
        "batches": variable("epoch", np.array(updates, np.int32), "Adam updates so far"),
        "window": variable("epoch", np.array(windows, np.int32), "steps in the last update's windows"),
        "cpu_seconds": variable("epoch", rows[:, 0], "CPU time of the training so far", "s"),
        "rmse": variable("epoch group", rows[:, 3:], "RMSE of the parameters on the validation series"),
    }
    return xr.Dataset(variables, {"epoch": np.arange(len(rows), dtype=np.int32)})
