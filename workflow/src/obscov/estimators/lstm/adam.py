"""Algorithm 2: Adam on all weights, early stopping, the best weights kept. It resumes from its last epoch."""

import itertools
import logging
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from obscov.arrays import Array, blocks
from obscov.atomic import atomic
from obscov.errors import InputError
from obscov.estimators.lstm.backend import keras, tf
from obscov.estimators.lstm.recipe import Training
from obscov.progress import progress

log = logging.getLogger(__name__)
WARM_UP = 0.1  # share of the steps

Loss = Callable[[Array, Array], tuple[float, Array]]


@dataclass(frozen=True)
class Checkpoint:
    """Arrays on disk that count only for the training that `key` names."""

    path: Path
    key: str

    def save(self, **groups: list[Array]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        arrays: dict[str, Any] = {
            f"{name} {k}": a for name, group in groups.items() for k, a in enumerate(group)
        }
        with atomic(self.path) as partial:
            np.savez(partial, key=self.key, **arrays)

    def load(self) -> dict[str, list[Array]] | None:
        try:
            with np.load(self.path) as stored:
                if stored["key"] != self.key:
                    return None
                grouped = itertools.groupby(stored.files, key=lambda name: name.split()[0])
                return {group: [stored[name] for name in names] for group, names in grouped}
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            return None


def learning_rate(training: Training, progress: float) -> float:
    if training.schedule == "constant":
        return training.learning_rate
    return training.learning_rate * min(progress / WARM_UP, (1 - progress) / (1 - WARM_UP))


def _stepper(
    model: keras.Model, sizes: list[Array], optimizer: keras.Optimizer, loss_and_gradient: Loss
) -> Callable[..., Any]:
    """One update. Adam moves displacements that start at zero, and a weight follows by its own step size."""
    weights = model.trainable_variables
    displacements = [keras.Variable("zeros", weight.shape, name=f"d{k}") for k, weight in enumerate(weights)]
    optimizer.build(displacements)

    def in_numpy(outputs: Array, parameters: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            return [np.asarray(part, np.float32) for part in loss_and_gradient(outputs, parameters)]

    @tf.function(autograph=False)
    def step(y: Any, parameters: Any) -> Any:
        with tf.GradientTape() as tape:
            outputs = model(y, training=True)
        loss, slope = tf.numpy_function(in_numpy, [outputs, parameters], [tf.float32, tf.float32])
        gradients = tape.gradient(outputs, weights, tf.reshape(slope, outputs.shape))
        optimizer.apply([g * size for g, size in zip(gradients, sizes, strict=True)], displacements)
        for weight, displacement, size in zip(weights, displacements, sizes, strict=True):
            weight.assign_add(displacement * size)
            displacement.assign(tf.zeros(displacement.shape))
        return loss

    return step


def run_adam(
    model: keras.Model,
    training: Training,
    start: Callable[[], tuple[list[Array], float]],
    batch: Callable[[int], tuple[Array, Array]],
    loss: Loss,
    batches: int,
    validate: Callable[[], float],
    checkpoint: Checkpoint | None = None,
    notes: Callable[[list[Array]], Sequence[float]] = lambda history: (),
) -> Array:
    """Train, leave the best weights in the model, and return (epoch, [training loss, validation loss, notes]).

    `start` sets the first weights, and returns their step sizes and their validation loss, which is epoch 0.
    `notes` is given the rows so far after each validation.
    """
    saved = checkpoint.load() if checkpoint else None
    if saved:
        model.set_weights(saved["weights"])
        sizes, best, history = saved["sizes"], saved["best"], saved["history"]
        log.info("resuming after epoch %d", len(history) - 1)
    else:
        sizes, first_loss = start()
        best, history = model.get_weights(), [np.array([np.nan, first_loss, *notes([])])]
    sizes = [size.astype(np.float32) for size in sizes]
    optimizer = keras.optimizers.Adam(training.learning_rate)
    step = _stepper(model, sizes, optimizer, loss)
    if saved:
        optimizer.set_weights(saved["optimizer"])

    while True:
        epoch, best_epoch = len(history) - 1, int(np.argmin([row[1] for row in history]))
        if checkpoint:
            state = [variable.numpy() for variable in optimizer.variables]
            checkpoint.save(
                weights=model.get_weights(), sizes=sizes, best=best, history=history, optimizer=state
            )
        log.info("epoch %d of %d: validation loss %.5g", epoch, training.epochs, history[-1][1])
        if epoch == training.epochs or epoch - best_epoch >= training.patience:
            break
        total = 0.0
        for (number,) in progress(
            blocks(range(epoch * batches, (epoch + 1) * batches), 1), batches, "batches"
        ):
            optimizer.learning_rate = learning_rate(training, (number + 0.5) / (training.epochs * batches))
            total += float(step(*batch(number)))
            if not np.isfinite(total):
                raise InputError(
                    f"the training loss is not finite at batch {number + 1}. "
                    f"Lower training.learning_rate, now {training.learning_rate:g}."
                )
        history.append(np.array([total / batches, validate(), *notes(history)]))
        if history[-1][1] < history[best_epoch][1]:
            best = model.get_weights()
    model.set_weights(best)
    return np.array(history)
