"""A user's own architecture: the Keras model that the function `build` of a Python file returns."""

import random
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.networks import curriculum
from obscov.networks.backend import keras, tf
from obscov.networks.encoding import InputFilter
from obscov.networks.loop import Learner
from obscov.networks.recipes import Stage
from obscov.networks.stored import Record
from obscov.networks.task import Task
from obscov.networks.window import traced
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


def _applied(file: UserFile, x: Any, outputs: int, seed: int = 0) -> Any:
    """Build the user's model, and return its output for x (batch, time, channel)."""
    build, channels = file.function("build", "build(channels, outputs)"), x.shape[2]
    with _seeded(seed):
        with file.running(f"build({channels}, {outputs})"):
            model = build(channels, outputs)
        if not isinstance(model, keras.Layer):
            raise file.returned("build", f"{model!r:.40}, which is no Keras model.")
        with file.running(f"running its model on shape {tuple(x.shape)}"):
            y = model(x)
    shape = getattr(y, "shape", "several outputs")
    if shape != (None, outputs):
        raise file.returned(
            "build", f"a model that gives {shape}, but R's parameters take shape (None, {outputs})."
        )
    if not model.trainable_weights:
        raise file.returned("build", "a model without weights to train.")
    return y


def rehearse(architecture: str, window: int, channels: int, outputs: int) -> None:
    """Build the model, run it on noise, and store it."""
    file, x = UserFile(Path(architecture)), keras.Input((window, channels))
    model = keras.Model(x, _applied(file, x, outputs))
    with file.running("running its model"):
        y = model(np.random.default_rng(0).standard_normal((2, window, channels), np.float32), training=True)
    if not np.isfinite(y).all():
        raise file.returned("build", "a model that gives NaN or infinity on standard normal input.")
    with file.running("storing its model"), tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "network.keras"))


def rebuilt(architecture: str, layers: list[dict[str, Any]], outputs: int) -> keras.Model:
    """A stored model without its weights, from the user's file and the configs of the stored layers."""
    y = keras.Input(layers[0]["batch_shape"][1:])
    x = InputFilter.from_config(layers[1])(y)
    return keras.Model(y, Record(name="record")(_applied(UserFile(Path(architecture)), x, outputs)))


def _possible(stage: Stage, body: keras.Layer, task: Task) -> Stage:
    """The stage, or one of whole windows if the model takes no shorter ones."""
    try:
        body.compute_output_spec(keras.KerasTensor((None, stage.window or task.window, task.train.channels)))
    except Exception:  # each layer raises its own kind
        return stage.model_copy(update={"window": None, "batch": 1})
    return stage


def learner(task: Task) -> Learner:
    """The recipe `default`, with the model's own first weights and one rate for all of them."""
    file, lessons = UserFile(Path(task.architecture)), curriculum.Lessons(task)
    network = lessons.network(lambda x: _applied(file, x, len(task.family.groups), task.weight_seed))
    network.record["architecture"] = file.path.name
    body, loss_weights = network.model.layers[-2], lessons.loss_weights
    stages = [_possible(stage, body, task) for stage in task.training.curriculum.stages]
    timetable = curriculum.Timetable(task.training, stages, task.window, task.batches)
    weights = [weight.value for weight in body.trainable_weights]
    state = curriculum.adam_state(weights)

    def descend(x: Any, targets: Any, schedule: Any) -> Any:
        with tf.GradientTape() as tape:
            errors = body(tf.transpose(x, (1, 0, 2)), training=True) - targets
            loss = tf.reduce_mean(tf.reduce_sum(errors**2 * loss_weights, axis=1)) + sum(body.losses)
        gradients = tape.gradient(loss, weights, unconnected_gradients="zero")
        curriculum.adam(state, list(map(tf.convert_to_tensor, gradients)), [1] * len(weights), schedule)
        return loss

    compiled = traced(descend, body)

    def update(_: int, *batch: Array) -> Any:
        with file.running("training its model"):
            return compiled(*batch)

    # Batch normalisation and dropout have variables that are no trainable weights.
    variables = [*state, *body.non_trainable_variables]
    return curriculum.curriculum_learner(task, network, lessons, timetable, variables, update)
