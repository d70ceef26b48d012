"""How a window network learns. The recipe `default` is Adam on fresh series, with ever longer windows."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.errors import InputError
from obscov.networks.backend import keras, tf
from obscov.networks.encoding import InputFilter, Targets, traits
from obscov.networks.loop import Learner
from obscov.networks.recipes import Stage, Training
from obscov.networks.stored import Record
from obscov.networks.task import Task, draws, equal_groups, prior_draws, signals_of
from obscov.networks.window import WindowNetwork

WARM_UP = 30  # updates at the start of each stage
LAST_RATE = 0.01  # of a stage's highest
LARGEST_GRADIENT = 1.0
BETAS, EPSILON = (0.9, 0.999), 1e-7  # Keras' own for Adam
SURVEY_SERIES = 256  # show what ordinary input looks like
RECORDED_SERIES = 512  # validation errors that the file keeps
# Factorising R costs as much as a short window's update. So a stretch of updates shares a pool of matrices, and meets
# each of them a few times, with new noise.
POOL_UPDATES = 64
POOL_BATCHES = 8
# Where small errors are favoured, a variance counts as at least this share of the prior's largest.
SOFTENING = 0.003


def survey(task: Task) -> Array:
    """The traits (series, trait, channel) of the first training series."""
    series = range(min(len(task.train), SURVEY_SERIES))
    return np.concatenate([traits(y) for _, y in task.train.batches(series, 16, task.window)])


def untrained(
    task: Task, layers: Callable[[Any], Any], offset: Array, scale: Array, targets: Targets, surveyed: Array
) -> WindowNetwork:
    """The network in which `layers` maps the scaled observations to the targets."""
    y = keras.Input((task.window, task.train.channels), name="observations")
    outputs = layers(InputFilter(offset.tolist(), scale.tolist(), name="filter")(y))
    record = {
        "family": task.family.model_dump(mode="json"),
        **targets.record(),
        "training": task.training.model_dump(mode="json"),
        "trait_range": [surveyed.min(axis=0).tolist(), surveyed.max(axis=0).tolist()],
    }
    return WindowNetwork(keras.Model(y, Record(name="record")(outputs)), record)


def window_learner(
    task: Task, network: WindowNetwork, prior: Array, weights: Array, **updates: Any
) -> Learner:
    """A learner that is validated on the network's whole window, with these `weights` on the squared errors."""

    def predict(y: Array) -> Array:
        outputs = network.outputs(y)
        if not np.isfinite(outputs).all():
            raise InputError("the network's output is not finite. Lower training.learning_rate.")
        return task.family.project(network.targets.decode(outputs))[0]

    def finish() -> WindowNetwork:
        series = range(min(len(task.validation), RECORDED_SERIES))
        network.record["validation"] = {
            "true": task.validation.true_parameters(series).tolist(),
            "predicted": task.predicted(predict, task.window, series).tolist(),
        }
        return network

    return Learner(
        network.model,
        validate=lambda _: task.scores(task.predicted(predict, task.window, task.tuning), weights),
        finish=finish,
        prior_loss=float(prior.var(axis=0) @ weights),
        **updates,
    )


@dataclass(frozen=True)
class Lesson:
    """What one update is shown, and how far it moves the weights."""

    number: int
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
        return Lesson(number, self.windows[k], self.training.batch_size * stage.batch, rate, stage.sparsity)

    def window_at(self, updates: int) -> int:
        """The steps in the windows of the last of so many updates."""
        return self.lesson(max(updates - 1, 0)).window


class Lessons:
    """Fresh training series for every update: pieces of simulated signals with new noise, centred and scaled."""

    def __init__(self, task: Task) -> None:
        self._task, self._settings = task, task.training.curriculum
        self.surveyed = survey(task)
        means, deviations = self.surveyed[:, 0], self.surveyed[:, 1]
        self.offset = means.mean(axis=0)
        sizes = np.sqrt((deviations**2 + (means - self.offset) ** 2).mean(axis=0))
        self.scale = np.full_like(sizes, self._settings.input_scale * np.sqrt(np.mean(sizes**2)))
        self.prior = prior_draws(task.train, task.architecture)
        self.targets = Targets.standardised(task.family, self.prior, self._settings.roots)
        self._signals = ((signals_of(task.train, task.window) - self.offset) / self.scale).astype(np.float32)
        self._pooled: tuple[tuple[int, int], Array, Array, Array] | None = None

    def network(self, layers: Callable[[Any], Any]) -> WindowNetwork:
        return untrained(self._task, layers, self.offset, self.scale, self.targets, self.surveyed)

    @property
    def loss_weights(self) -> Array:
        """Weights on the targets' squared errors. Correlations count by their size, and not by their prior's width."""
        is_variance, share = self._task.family.is_variance, self._settings.variance_weight
        others = np.where(is_variance, 0, self.targets.spread**2)
        weights = share * is_variance / is_variance.sum() + (1 - share) * others / (others.sum() or 1)
        return (weights / weights.sum()).astype(np.float32)

    def _pool(self, lesson: Lesson) -> tuple[Array, Array, Array]:
        """The targets, the transposed Cholesky factors, and the chance of each to be drawn."""
        key, family = (lesson.number // POOL_UPDATES, lesson.series), self._task.family
        if self._pooled is None or self._pooled[0] != key:
            parameters = draws(family, self._task.stream("pool", key[0]), POOL_BATCHES * lesson.series)
            R = family.matrix(parameters)
            size = variances(R).mean(axis=1) / family.unit + SOFTENING * family.variance[1]
            chance = size**-self._settings.small_errors
            factors = np.linalg.cholesky(R).swapaxes(1, 2).astype(np.float32, order="C")
            targets = self.targets.encode(parameters).astype(np.float32)
            self._pooled = key, targets, factors, chance / chance.sum()
        return self._pooled[1:]

    def batch(self, lesson: Lesson) -> tuple[Array, Array]:
        """The scaled input (step, series, channel) and the targets (series, output)."""
        targets, factors, chance = self._pool(lesson)
        rng, p = self._task.stream("lesson", lesson.number), self._task.family.p
        signals, steps, channels = self._signals.shape
        chosen = rng.choice(len(chance), lesson.series, p=chance)
        white = rng.standard_normal((lesson.series, lesson.window * channels // p, p), np.float32)
        noise = (white @ factors[chosen]).reshape(lesson.series, lesson.window, channels)
        times = (
            rng.integers(steps - lesson.window + 1, size=lesson.series) + np.arange(lesson.window)[:, None]
        )
        x = self._signals[rng.integers(signals, size=lesson.series), times]
        x += noise.swapaxes(0, 1) / self.scale.astype(np.float32)
        return x, targets[chosen]


def adam_state(weights: list[Any]) -> list[Any]:
    """The weights, then their gradients' running means, then those of their squares."""
    return [*weights, *(tf.Variable(tf.zeros_like(weight)) for _ in BETAS for weight in weights)]


def adam(state: list[Any], gradients: list[Any], factors: Sequence[Any], schedule: Any) -> None:
    """Update the `state` once. Each weight has its own factor on the rate, and the first shrinks toward zero.

    `schedule` holds the rate, the sparsity, and the two bias corrections.
    """
    rate, sparsity, *corrections = tf.unstack(schedule)
    gradients, _ = tf.clip_by_global_norm(gradients, LARGEST_GRADIENT)
    for k, gradient in enumerate(gradients):
        variable, mean, square = state[k :: len(gradients)]
        mean = mean.assign(BETAS[0] * mean + (1 - BETAS[0]) * gradient)
        square = square.assign(BETAS[1] * square + (1 - BETAS[1]) * gradient**2)
        direction = mean / corrections[0] / (tf.sqrt(square / corrections[1]) + EPSILON)
        weight = variable - rate * factors[k] * direction
        if k == 0:
            weight -= tf.clip_by_value(weight, -rate * sparsity, rate * sparsity)
        variable.assign(weight)


def curriculum_learner(
    task: Task,
    network: WindowNetwork,
    lessons: Lessons,
    timetable: Timetable,
    variables: list[Any],
    update: Callable[..., Any],
) -> Learner:
    """A learner by the recipe `default`. `update(number, x, targets, schedule)` calls `adam`, and returns the loss."""

    def batch(number: int) -> tuple[Array, ...]:
        lesson = timetable.lesson(number)
        schedule = [lesson.rate, lesson.sparsity, *(1 - beta ** (number + 1) for beta in BETAS)]
        return *lessons.batch(lesson), np.array(schedule, np.float32)

    return window_learner(
        task,
        network,
        lessons.prior,
        equal_groups(task.family, lessons.prior),
        variables=variables,
        epoch_ends=timetable.epoch_ends,
        batch=batch,
        step=update,
        window_at=timetable.window_at,
        patient_from=bisect.bisect_left(timetable.epoch_ends, timetable.starts[-2]),
    )
