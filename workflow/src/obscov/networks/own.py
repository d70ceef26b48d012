"""A user's own architecture: the Keras model that the function `build` of a Python file returns."""

import json
import random
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from obscov.errors import InputError
from obscov.networks.backend import keras, tf
from obscov.networks.curriculum import CurriculumTrainer, adam
from obscov.networks.layers import InputFilter, Record
from obscov.networks.network import Network, traced
from obscov.networks.settings import Stage
from obscov.userfile import UserFile


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """A layer that is given no seed draws one from the global generators."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    keras.utils.set_random_seed(seed)
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def built(file: UserFile, x: Any, outputs: int, seed: int) -> tuple[keras.Model, Any]:
    """The user's model, and its output for x (batch, time, channel)."""
    build, channels = file.function("build", "build(channels, outputs)"), x.shape[2]
    with _seeded(seed):
        with file.running(f"build({channels}, {outputs})"):
            model = build(channels, outputs)
        if not isinstance(model, keras.Layer):
            raise file.returned("build", f"{model!r:.40}, which is no Keras model.")
        with file.running(f"running its model on shape {tuple(x.shape)}"):
            y = model(x)
    if (shape := getattr(y, "shape", "several outputs")) != (None, outputs):
        raise file.returned(
            "build", f"a model that gives {shape}, but R's parameters take shape (None, {outputs})."
        )
    if not model.trainable_weights:
        raise file.returned("build", "a model without weights to train.")
    return model, y


def rehearse(architecture: str, window: int, channels: int, outputs: int) -> None:
    """Build the model, run it on noise, and store it."""
    file, x = UserFile(Path(architecture)), keras.Input((window, channels))
    model = keras.Model(x, built(file, x, outputs, 0)[1])
    with file.running("running its model"):
        y = model(np.random.default_rng(0).standard_normal((2, window, channels), np.float32), training=True)
    if not np.isfinite(y).all():
        raise file.returned("build", "a model that gives NaN or infinity on standard normal input.")
    with file.running("storing its model"), tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "network.keras"))


def load(path: Path, architecture: str) -> Network:
    """Builds the model again and reads only its weights, so it may have layers that Keras cannot restore."""
    try:
        with zipfile.ZipFile(path) as archive:
            first, filter, *_, last = (
                layer["config"] for layer in json.loads(archive.read("config.json"))["config"]["layers"]
            )
        record, y = json.loads(last["text"]), keras.Input(first["batch_shape"][1:])
        x, outputs = InputFilter.from_config(filter)(y), len(record["validation"]["true"][0])
        model = keras.Model(y, Record(name="record")(built(UserFile(Path(architecture)), x, outputs, 0)[1]))
        model.load_weights(path)
    except (KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path}: not a network that obscov trained from {architecture} as it is now."
        ) from None
    return Network(model, record)


class OwnTrainer(CurriculumTrainer):
    def _layers(self, x: Any, outputs: int, seed: int) -> Any:
        self._file = UserFile(Path(self.architecture))
        self._body, y = built(self._file, x, outputs, seed)
        self._schedule(list(map(self._possible, self.training.curriculum.stages)))
        return y

    def _possible(self, stage: Stage) -> Stage:
        """A model that takes only its whole window gets that in every stage."""
        try:
            self._body.compute_output_spec(
                keras.KerasTensor((None, stage.window or self.window, self.train.channels))
            )
        except Exception:  # each layer has its own
            return stage.model_copy(update={"window": None, "batch": 1})
        return stage

    def _program(self) -> tuple[list[Any], Callable[..., Any]]:
        body, loss_weights = self._body, self.lessons.loss_weights
        weights = [weight.value for weight in body.trainable_weights]

        def step(state: list[Any], x: Any, targets: Any, numbers: Any) -> Any:
            with tf.GradientTape() as tape:
                errors = body(tf.transpose(x, (1, 0, 2)), training=True) - targets
                loss = tf.reduce_mean(tf.reduce_sum(errors**2 * loss_weights, axis=1)) + sum(body.losses)
            gradients = tape.gradient(loss, weights, unconnected_gradients="zero")
            adam(state, list(map(tf.convert_to_tensor, gradients)), [1] * len(weights), numbers)
            return loss

        return weights, traced(step, body)

    def _begin(self) -> Sequence[Any]:
        """Batch normalisation and dropout have variables that are no trainable weights."""
        return [*super()._begin(), *self._body.non_trainable_variables]

    def _update(self, number: int) -> float:
        with self._file.running("training its model"):
            return super()._update(number)

    def _record(self) -> dict[str, Any]:
        return super()._record() | {"architecture": self._file.path.name}
