"""How a window network learns by the recipe `default`: Adam on fresh series, with ever longer windows."""

import bisect
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.errors import InputError
from obscov.networks.backend import keras, tf
from obscov.networks.recipes import Stage, Training
from obscov.networks.training import Trainer, draws, signals_of
from obscov.networks.window import WindowNetwork, own_layers, paper_layers, traced, traits, window_model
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


class WindowTrainer(Trainer):
    """What the recipes `default` and `published` share: the network, and the record of its input and its errors."""

    network: WindowNetwork

    def layers(self, x: Any) -> Any:
        """Map the scaled observations to the targets."""
        return paper_layers(x, self.training.units, len(self.family.groups), self.weight_seed)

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


class Lesson(NamedTuple):
    """What one update is shown, and how far it moves the weights."""

    window: int
    series: int
    rate: float
    sparsity: float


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

    def lesson(self, number: int) -> Lesson:
        k = min(bisect.bisect_right(self.starts, number), len(self.stages)) - 1
        stage, done, length = self.stages[k], number - self.starts[k], self.starts[k + 1] - self.starts[k]
        warmth = min(1, (done + 1) / min(WARM_UP, 1 + length // 4))
        fall = LAST_RATE + (1 - LAST_RATE) * (1 + np.cos(np.pi * done / max(length, 1))) / 2
        rate = self.training.learning_rate * stage.rate * warmth * fall
        return Lesson(self.windows[k], self.training.batch_size * stage.batch, rate, stage.sparsity)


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
        return self.timetable.lesson(max(updates - 1, 0)).window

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
