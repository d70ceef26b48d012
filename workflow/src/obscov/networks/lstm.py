"""How the paper's LSTM learns by the recipes `default` and `published`.

A unit whose gates are biased by log T averages over about T steps (Tallec & Ollivier, 2018). Adding log k to that
bias gives the same network on a clock that is k times slower, so what short windows teach carries over to long ones.

The gradient is written out, which halves the cost of an update. Keras adds to the weights' gradients at every step.
Here the loop back in time finds only the gates' errors, and the gradients follow from two large products.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.networks.backend import keras, tf
from obscov.networks.curriculum import CurriculumTrainer, WindowTrainer, adam, adam_state
from obscov.networks.recipes import Curriculum, Rates

FAST_BIASES = (-2, 2.5)  # memories of one to a dozen steps
FIRST_DENSE = 0.1  # of Keras' size, so that the first answers are the prior's mean
WEIGHTS, BIAS = 5, 2  # the number of the model's weights, and the position of the gates' bias among them


def first_weights(
    keras_own: list[Array], settings: Curriculum, window: int, rng: np.random.Generator
) -> list[Array]:
    """Random weights, two of them scaled from Keras' own. Nothing here knows R or tells channels apart."""
    kernel, recurrent, _, dense, offset = keras_own
    channels, units = len(kernel), len(recurrent)
    kernel = rng.uniform(-1, 1, kernel.shape) * settings.first_kernel / np.sqrt(channels)
    forget, fast = rng.uniform(*FAST_BIASES, units), int(settings.fast_share * units)
    forget[fast:] = np.log(window * rng.uniform(*settings.memory, units))[fast:]
    bias = np.concatenate([-forget, forget, np.zeros(units), np.full(units, settings.output_bias)])
    scaled = [kernel, settings.rates.recurrent * recurrent, bias, FIRST_DENSE * dense, offset]
    return [weight.astype(np.float32) for weight in scaled]


def slowed(bias: Array, settings: Curriculum, factor: float) -> Array:
    """The LSTM's bias for windows that are `factor` times as long. The fast units keep their pace."""
    gates = bias.reshape(4, -1).copy()
    gates[:2, int(settings.fast_share * gates.shape[1]) :] += np.log(factor) * np.array([[-1], [1]])
    return gates.ravel()


def _forward(x: Any, kernel: Any, recurrent: Any, bias: Any) -> tuple[Any, Any, Any]:
    """The output, the cell and the gates at every step. Keras orders the gates: input, forget, candidate, output."""
    (steps, series, channels), units = x.shape, recurrent.shape[0]

    def step(state: tuple[Any, ...], driven: Any) -> tuple[Any, ...]:
        i, f, g, o = tf.split(driven + state[0] @ recurrent, 4, axis=1)
        i, f, g, o = tf.sigmoid(i), tf.sigmoid(f), tf.tanh(g), tf.sigmoid(o)
        cell = f * state[1] + i * g
        return o * tf.tanh(cell), cell, tf.concat([i, f, g, o], axis=1)

    driven = tf.reshape(tf.reshape(x, (-1, channels)) @ kernel + bias, (steps, series, -1))
    rest = tf.zeros((series, units))
    return tf.scan(step, driven, (rest, rest, tf.zeros((series, 4 * units))))


def _backward(slope: Any, cells: Any, gates: Any, recurrent: Any) -> Any:
    """The loss's slope in what enters the gates at every step, from its `slope` in the last output."""
    transposed = tf.transpose(recurrent)

    def step(state: tuple[Any, ...], stored: tuple[Any, ...]) -> tuple[Any, ...]:
        (in_output, in_cell, _), (gates, before, cell) = state, stored
        i, f, g, o = tf.split(gates, 4, axis=1)
        shown = tf.tanh(cell)
        in_cell += in_output * o * (1 - shown**2)
        in_gates = [in_cell * g * i * (1 - i), in_cell * before * f * (1 - f), in_cell * i * (1 - g**2)]
        joined = tf.concat([*in_gates, in_output * shown * o * (1 - o)], axis=1)
        return joined @ transposed, in_cell * f, joined

    before = tf.concat([tf.zeros_like(cells[:1]), cells[:-1]], axis=0)
    last = (slope, tf.zeros_like(slope), tf.zeros_like(gates[0]))
    return tf.scan(step, (gates, before, cells), last, reverse=True)[2]


def loss_and_gradients(weights: list[Any], x: Any, targets: Any, loss_weights: Any) -> tuple[Any, list[Any]]:
    """The mean weighted squared error for x (step, series, channel), and its gradient in each of the weights."""
    kernel, recurrent, bias, dense, offset = weights
    series, channels, units = x.shape[1], x.shape[2], recurrent.shape[0]
    outputs, cells, gates = _forward(x, kernel, recurrent, bias)
    errors = outputs[-1] @ dense + offset - targets
    slope = errors * loss_weights * (2 / series)
    in_gates = _backward(tf.matmul(slope, dense, transpose_b=True), cells, gates, recurrent)
    in_gates = tf.reshape(in_gates, (-1, 4 * units))
    return tf.reduce_sum(errors**2 * loss_weights) / series, [
        tf.matmul(tf.reshape(x, (-1, channels)), in_gates, transpose_a=True),
        tf.matmul(tf.reshape(outputs[:-1], (-1, units)), in_gates[series:], transpose_a=True),
        tf.reduce_sum(in_gates, axis=0),
        tf.matmul(outputs[-1], slope, transpose_a=True),
        tf.reduce_sum(slope, axis=0),
    ]


@lru_cache(maxsize=2)
def _compiled_update(rates: Rates, loss_weights: tuple[float, ...]) -> Callable[..., Any]:
    """One update by Adam. Compiling takes seconds, so trainings with the same settings share the program."""

    def update(state: list[Any], x: Any, targets: Any, schedule: Any) -> Any:
        weights = [variable.read_value() for variable in state[:WEIGHTS]]
        gates = np.repeat(np.array([1, 1, 1, rates.output_gate], np.float32), weights[1].shape[0])
        loss, gradients = loss_and_gradients(weights, x, targets, np.array(loss_weights, np.float32))
        factors = [gates, rates.recurrent * gates, rates.bias, rates.dense, rates.dense]
        adam(state, gradients, factors, schedule)
        return loss

    return tf.function(update, jit_compile=True, autograph=False)


class LSTMTrainer(CurriculumTrainer):
    """The recipe `default`. Adam has its own copy of the weights, on the clock of the stage's window."""

    def build(self, record: dict[str, Any]) -> None:
        super().build(record)
        keras_own = self.network.model.get_weights()
        first = first_weights(keras_own, self.settings, self.window_at(0), self.stream("biases"))
        self.variables = adam_state([tf.Variable(weight) for weight in first])
        self.descend = _compiled_update(self.settings.rates, tuple(self.loss_weights))

    def update(self, number: int) -> Any:
        bias, growth = self.variables[BIAS], self.window_at(number + 1) / self.window_at(number)
        if growth != 1:
            bias.assign(slowed(bias.numpy(), self.settings, growth))
        return self.descend(self.variables, *self.batch(number))

    def validate(self, updates: int, tuning: range) -> Array:
        weights = [variable.numpy() for variable in self.variables[:WEIGHTS]]
        weights[BIAS] = slowed(weights[BIAS], self.settings, self.window / self.window_at(updates))
        self.network.model.set_weights(weights)
        return super().validate(updates, tuning)


class PublishedTrainer(WindowTrainer):
    """Raw observations, Keras' own first weights, and its Adam at a constant rate on a fixed set of series."""

    def build(self, record: dict[str, Any]) -> None:
        super().build(record | {"targets": "parameters"})
        self.score_weights = 1 / self.network.spread**2 / len(self.network.spread)
        # A second model on the same layers keeps the optimiser's state out of the network's file.
        self.fitted = keras.Model(self.network.model.input, self.network.model.output)
        self.fitted.compile(keras.optimizers.Adam(self.training.learning_rate), "mse")
        self.fitted.optimizer.build(self.fitted.trainable_variables)
        self.variables = [*self.fitted.weights, *self.fitted.optimizer.variables]

    def update(self, number: int) -> Any:
        """The series are independent, so batches keep their members, and only their order is shuffled."""
        train, size = self.train, self.training.batch_size
        count = max(1, len(train) // size)
        order = train.seeds.stream(f"batches {self.training.seed}", number // count).permutation(count)
        series = range(len(train))[size * order[number % count] :][:size]
        targets = self.network.encode(train.true_parameters(series))
        return self.fitted.train_on_batch(train.observations(series, self.window), targets)
