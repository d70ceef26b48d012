"""Training against the matrix-multiply rate and Keras' own gradient, and prediction against `Model.predict`."""

from collections.abc import Iterator

import numpy as np
import tensorflow as tf
from measure import EXPERIMENTS, Row, make_twin, race

from obscov.arrays import Array
from obscov.networks.curriculum import PublishedTrainer, loss_and_gradients
from obscov.networks.recipes import BATCH, Training
from obscov.networks.stored import Network

WINDOW = 200
SMALL_BATCH = 8  # as the default recipe's on whole windows
MATRIX_SIZE = 1024


def _seconds_per_operation() -> float:
    matrix = np.ones((MATRIX_SIZE, MATRIX_SIZE), np.float32)
    return race(lambda: matrix @ matrix.copy())[0] / (2 * MATRIX_SIZE**3)


def _operations(training: Training, channels: int) -> int:
    """Of an update's matrix products: forward, the weights' gradients, and the recurrent state's gradient."""
    return 2 * training.batch_size * WINDOW * 4 * training.units * (2 * channels + 3 * training.units)


def _predict(network: Network, y: Array) -> list[float]:
    """Only our side also turns the outputs into a usable R."""
    return race(lambda: network.estimate(y), lambda: network.model.predict(y, len(y), verbose=0), rounds=4)


def _gradient(network: Network, y: Array) -> list[float]:
    """Ours, and automatic differentiation with and without XLA."""
    model, x = network.model, y.swapaxes(0, 1).copy()
    weights, ones = model.get_weights(), np.ones((len(y), model.output_shape[1]), np.float32)

    def automatic() -> list[tf.Tensor]:
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum((model(y) - ones) ** 2)
        return tape.gradient(loss, model.trainable_variables)

    ours = tf.function(loss_and_gradients, jit_compile=True)
    theirs = (tf.function(automatic, jit_compile=xla) for xla in (True, False))
    return race(lambda: ours(weights, x, ones, ones[0]), *theirs, rounds=4)


def cases() -> Iterator[Row]:
    for name in EXPERIMENTS:
        twin = make_twin(name, BATCH)
        training = Training(recipe="published", batch_size=32)
        lstm = PublishedTrainer("lstm", training, twin, twin, WINDOW)
        network = lstm.network
        update = race(lambda lstm=lstm: lstm.update(0), rounds=4)[0]  # with making its series
        ideal = _operations(training, twin.channels) * _seconds_per_operation()
        yield f"{name}_training_share_of_matmul", update, ideal
        ours, *automatic = _gradient(network, twin.observations(range(SMALL_BATCH), WINDOW))
        yield f"{name}_gradient", ours, min(automatic)
        for case, series in (("one", 1), ("batch", BATCH)):
            ours, theirs = _predict(network, twin.observations(range(series), WINDOW))
            yield f"{name}_predict_{case}", ours / series, theirs / series
