"""How a window network learns: by the recipe `default`, which is Adam on ever longer windows, or by the paper's.

An LSTM unit whose gates are biased by log T averages over about T steps (Tallec & Ollivier, 2018). Adding log k to that
bias gives the same network on a clock that is k times slower, so what short windows teach carries over to long ones.

The LSTM's gradient is written out, which halves the cost of an update. Keras adds to the weights' gradients at every
step. Here the loop back in time finds only the gates' errors, and the gradients follow from two large products.
"""

import bisect
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.errors import InputError
from obscov.networks.backend import keras, tf
from obscov.networks.recipes import Curriculum, Rates, Stage, Training
from obscov.networks.training import Trainer, draws, signals_of
from obscov.networks.window import WindowNetwork, own_layers, traced, traits, window_model
from obscov.userfile import UserFile

SURVEY_SERIES = 256  # show what ordinary input looks like
RECORDED_SERIES = 512  # validation errors that the file keeps
WARM_UP = 30  # updates at the start of each stage
LAST_RATE = 0.01  # of a stage's highest
LARGEST_GRADIENT = 1.0
BETAS, EPSILON = (0.9, 0.999), 1e-7  # Keras' own for Adam
# Factorising R costs as much as a short window's update. So a stretch of updates shares a pool of matrices, and meets
# each of them a few times, with new noise.
POOL_UPDATES, POOL_BATCHES = 64, 8
SOFTENING = 0.003  # where small errors are favoured, this share of the prior's largest variance is added
FAST_BIASES = (-2, 2.5)  # memories of one to a dozen steps
FIRST_DENSE = 0.1  # of Keras' size, so that the first answers are the prior's mean
WEIGHTS, BIAS = 5, 2  # the number of the model's weights, and the position of the gates' bias among them


class WindowTrainer(Trainer):
    """What the recipes `default` and `published` share: the network, and the record of its input and its errors."""

    network: WindowNetwork

    def layers(self, x: Any) -> Any:
        """Map the scaled observations to the targets by an LSTM and a dense layer: the paper's Tables 1 and 3."""
        kernel, dense = (keras.initializers.GlorotUniform(self.weight_seed + k) for k in (0, 2))
        recurrent, units = keras.initializers.Orthogonal(seed=self.weight_seed + 1), self.training.units
        lstm = keras.layers.LSTM(
            units, kernel_initializer=kernel, recurrent_initializer=recurrent, name="lstm"
        )
        return keras.layers.Dense(len(self.family.groups), kernel_initializer=dense, name="dense")(lstm(x))

    def build(self, record: dict[str, Any]) -> None:
        batches = self.train.batches(range(len(self.train))[:SURVEY_SERIES], 16, self.window)
        survey = np.concatenate([traits(y) for _, y in batches])
        record["trait_range"] = [survey.min(axis=0).tolist(), survey.max(axis=0).tolist()]
        self.offset, self.scale = np.zeros(self.train.channels), np.ones(self.train.channels)
        if self.training.recipe != "published":  # centre each channel, and divide all by one number
            means, deviations = survey[:, 0], survey[:, 1]
            self.offset = means.mean(axis=0)
            sizes = np.sqrt((deviations**2 + (means - self.offset) ** 2).mean(axis=0))
            self.scale *= self.training.curriculum.input_scale * np.sqrt(np.mean(sizes**2))
        scaling = {"name": "filter", "offset": self.offset.tolist(), "scale": self.scale.tolist()}
        self.network = WindowNetwork(window_model(self.window, scaling, self.layers), record)

    def predict(self, y: Array) -> Array:
        outputs = self.network.outputs(y)
        if not np.isfinite(outputs).all():
            raise InputError("the network's output is not finite. Lower training.learning_rate.")
        return self.family.project(self.network.decode(outputs))[0]

    def finish(self, tuning: range) -> None:
        series = range(len(self.validation))[:RECORDED_SERIES]
        true, predicted = self.validation.true_parameters(series), self.predicted(series)
        self.network.record["validation"] = {"true": true.tolist(), "predicted": predicted.tolist()}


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


class Timetable:
    """Shares the work of `epochs` times `batches` whole windows out among the stages."""

    def __init__(self, training: Training, stages: Sequence[Stage], window: int, batches: int) -> None:
        self.training, self.stages = training, stages
        self.windows = [min(stage.window or window, window) for stage in stages]
        shares = np.array([stage.share for stage in stages])
        epochs = training.epochs * shares / shares.sum()
        cost = np.array([stage.batch for stage in stages]) * self.windows / window
        self.starts = [0, *np.cumsum(np.ceil((epochs * batches / cost).round(6))).astype(int).tolist()]
        ends = np.interp(range(training.epochs + 1), np.cumsum([0, *epochs]), self.starts)
        self.epoch_ends = ends.round().astype(int).tolist()

    def lesson(self, number: int) -> tuple[int, int, float, float]:
        """An update's window, its number of series, its rate and its sparsity."""
        k = min(bisect.bisect_right(self.starts, number), len(self.stages)) - 1
        stage, done, length = self.stages[k], number - self.starts[k], self.starts[k + 1] - self.starts[k]
        warmth = min(1, (done + 1) / min(WARM_UP, 1 + length // 4))
        fall = LAST_RATE + (1 - LAST_RATE) * (1 + np.cos(np.pi * done / max(length, 1))) / 2
        rate = self.training.learning_rate * stage.rate * warmth * fall
        return self.windows[k], self.training.batch_size * stage.batch, rate, stage.sparsity


def adam_state(weights: list[Any]) -> list[Any]:
    """The weights, then their gradients' running means, then those of their squares."""
    return [*weights, *(tf.Variable(tf.zeros_like(weight)) for _ in BETAS for weight in weights)]


def adam(state: list[Any], gradients: list[Any], factors: Sequence[Any], schedule: Any) -> None:
    """Update the `state` once. Each weight has its own factor on the rate, and the first shrinks toward zero."""
    rate, sparsity, *bias_corrections = tf.unstack(schedule)
    gradients, _ = tf.clip_by_global_norm(gradients, LARGEST_GRADIENT)
    for k, gradient in enumerate(gradients):
        variable, mean, square = state[k :: len(gradients)]
        mean = mean.assign(BETAS[0] * mean + (1 - BETAS[0]) * gradient)
        square = square.assign(BETAS[1] * square + (1 - BETAS[1]) * gradient**2)
        direction = mean / bias_corrections[0] / (tf.sqrt(square / bias_corrections[1]) + EPSILON)
        weight = variable - rate * factors[k] * direction
        if k == 0:
            weight -= tf.clip_by_value(weight, -rate * sparsity, rate * sparsity)
        variable.assign(weight)


class CurriculumTrainer(WindowTrainer):
    """The recipe `default`. Every update gets new pieces of the simulated signals, with new noise."""

    def build(self, record: dict[str, Any]) -> None:
        self.settings, is_variance = self.training.curriculum, self.family.is_variance
        roots, share = self.settings.roots, self.settings.variance_weight
        prior = np.where(is_variance & roots, np.sqrt(np.abs(self.prior)), self.prior)
        targets = {"roots": roots, "mean": prior.mean(axis=0).tolist(), "spread": prior.std(axis=0).tolist()}
        super().build(record | {"standardised": targets, "targets": "standardised"})
        # In the loss, correlations count by their size, and not by their prior's width.
        others = np.where(is_variance, 0, self.network.spread**2)
        weights = share * is_variance / is_variance.sum() + (1 - share) * others / (others.sum() or 1)
        self.loss_weights = (weights / weights.sum()).astype(np.float32)
        self.signals = ((signals_of(self.train, self.window) - self.offset) / self.scale).astype(np.float32)
        self.pool = lru_cache(maxsize=1)(self._pool)
        self.timetable = Timetable(self.training, self.stages(), self.window, self.batches)
        self.epoch_ends = self.timetable.epoch_ends
        self.patient_from = bisect.bisect_left(self.epoch_ends, self.timetable.starts[-2])

    def stages(self) -> list[Stage]:
        return self.settings.stages

    def window_at(self, updates: int) -> int:
        return self.timetable.lesson(max(updates - 1, 0))[0]

    def _pool(self, index: int, series: int) -> tuple[Array, Array, Array]:
        """The targets of some matrices R, their transposed Cholesky factors, and the chance of each to be drawn."""
        parameters = draws(self.family, self.stream("pool", index), POOL_BATCHES * series)
        R = self.family.matrix(parameters)
        size = variances(R).mean(axis=1) / self.family.unit + SOFTENING * self.family.variance[1]
        chance = size**-self.settings.small_errors
        factors = np.linalg.cholesky(R).swapaxes(1, 2).astype(np.float32, order="C")
        return self.network.encode(parameters).astype(np.float32), factors, chance / chance.sum()

    def batch(self, number: int) -> tuple[Array, Array, Array]:
        """The scaled input (step, series, channel), the targets (series, output), and the schedule for `adam`."""
        window, series, rate, sparsity = self.timetable.lesson(number)
        targets, factors, chance = self.pool(number // POOL_UPDATES, series)
        rng, p, (signals, steps, channels) = self.stream("lesson", number), self.family.p, self.signals.shape
        chosen = rng.choice(len(chance), series, p=chance)
        white = rng.standard_normal((series, window * channels // p, p), np.float32)
        noise = (white @ factors[chosen]).reshape(series, window, channels)
        times = rng.integers(steps - window + 1, size=series) + np.arange(window)[:, None]
        x = self.signals[rng.integers(signals, size=series), times]
        x += noise.swapaxes(0, 1) / self.scale.astype(np.float32)
        schedule = [rate, sparsity, *(1 - beta ** (number + 1) for beta in BETAS)]
        return x, targets[chosen], np.array(schedule, np.float32)


class OwnTrainer(CurriculumTrainer):
    """A user's architecture keeps its own first weights, and has one rate for all of them."""

    def layers(self, x: Any) -> Any:
        return own_layers(x, self.file, len(self.family.groups), self.weight_seed)

    def build(self, record: dict[str, Any]) -> None:
        self.file = UserFile(Path(self.architecture))
        super().build(record | {"architecture": self.file.path.name})
        body = self.network.model.layers[-2]
        weights = [weight.value for weight in body.trainable_weights]
        state = adam_state(weights)
        self.variables = [*state, *body.non_trainable_variables]  # as of batch normalisation and dropout

        def descend(x: Any, targets: Any, schedule: Any) -> Any:
            with tf.GradientTape() as tape:
                errors = body(tf.transpose(x, (1, 0, 2)), training=True) - targets
                loss = tf.reduce_mean(tf.reduce_sum(errors**2 * self.loss_weights, axis=1)) + sum(body.losses)
            gradients = tape.gradient(loss, weights, unconnected_gradients="zero")
            adam(state, list(map(tf.convert_to_tensor, gradients)), [1] * len(weights), schedule)
            return loss

        self.descend = traced(descend, body)

    def stages(self) -> list[Stage]:
        """A stage has whole windows if the model takes no shorter ones."""
        body, stages = self.network.model.layers[-2], list(self.settings.stages)
        for k, stage in enumerate(stages):
            x = keras.KerasTensor((None, stage.window or self.window, self.train.channels))
            try:
                body.compute_output_spec(x)
            except Exception:  # each layer raises its own kind
                stages[k] = stage.model_copy(update={"window": None, "batch": 1})
        return stages

    def update(self, number: int) -> Any:
        batch = self.batch(number)
        with self.file.running("training its model"):
            return self.descend(*batch)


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
