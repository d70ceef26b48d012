"""The recipe `default`: Adam from random weights, on windows that grow to the network's own.

A unit whose gates are biased by log T averages over about T steps (Tallec & Ollivier, 2018). Adding log k to that
bias gives the same network on a clock that is k times slower, so what short windows teach carries over to long ones.
"""

import bisect
import logging
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.estimators.lstm.adam import Checkpoint
from obscov.estimators.lstm.backend import keras, tf
from obscov.estimators.lstm.gradient import loss_and_gradients
from obscov.estimators.lstm.lessons import Lesson, Lessons
from obscov.estimators.lstm.recipe import Curriculum, Rates, Training

log = logging.getLogger(__name__)

WARM_UP = 30  # updates at the start of each stage
LAST_RATE = 0.01  # of a stage's highest
LARGEST_GRADIENT = 1.0
FAST_BIASES = (-2, 2.5)  # memories of one to a dozen steps
FIRST_DENSE = 0.1  # of Keras' size, so that the first answers are the prior's mean
BETAS, EPSILON = (0.9, 0.999), 1e-7  # Keras' own for Adam


class Timetable:
    """Shares the work of `epochs` times `batches` whole windows out among the stages."""

    def __init__(self, training: Training, window: int, batches: int) -> None:
        self.training, self.window, self.stages = training, window, training.curriculum.stages
        self.windows = [min(stage.window or window, window) for stage in self.stages]
        shares = np.array([stage.share for stage in self.stages])
        epochs = training.epochs * shares / shares.sum()
        cost = np.array([stage.batch for stage in self.stages]) * self.windows / window
        self.starts = [0, *np.cumsum(np.ceil((epochs * batches / cost).round(6))).astype(int).tolist()]
        borders = np.cumsum([0, *epochs])
        self.epoch_ends = (
            np.interp(range(training.epochs + 1), borders, self.starts).round().astype(int).tolist()
        )

    def lesson(self, number: int) -> Lesson:
        k = min(bisect.bisect_right(self.starts, number), len(self.stages)) - 1
        stage, done, length = self.stages[k], number - self.starts[k], self.starts[k + 1] - self.starts[k]
        warmth = min(1, (done + 1) / min(WARM_UP, 1 + length // 4))
        fall = LAST_RATE + (1 - LAST_RATE) * (1 + np.cos(np.pi * done / max(length, 1))) / 2
        rate = self.training.learning_rate * stage.rate * warmth * fall
        return Lesson(number, self.windows[k], self.training.batch_size * stage.batch, rate, stage.sparsity)


def _slow_units(settings: Curriculum, units: int) -> slice:
    return slice(int(settings.fast_share * units), units)


def first_weights(
    keras_own: list[Array], settings: Curriculum, window: int, rng: np.random.Generator
) -> list[Array]:
    """Random weights, two of them scaled from Keras' own. Nothing here knows R or tells channels apart."""
    kernel, recurrent, _, dense, offset = keras_own
    channels, units = len(kernel), len(recurrent)
    kernel = rng.uniform(-1, 1, kernel.shape) * settings.first_kernel / np.sqrt(channels)
    forget, slow = rng.uniform(*FAST_BIASES, units), _slow_units(settings, units)
    forget[slow] = np.log(window * rng.uniform(*settings.memory, units))[slow]
    bias = np.concatenate([-forget, forget, np.zeros(units), np.full(units, settings.output_bias)])
    scaled = [kernel, settings.rates.recurrent * recurrent, bias, FIRST_DENSE * dense, offset]
    return [weight.astype(np.float32) for weight in scaled]


def slowed(bias: Array, settings: Curriculum, factor: float) -> Array:
    """The LSTM's bias for windows that are `factor` times as long. The fast units keep their pace."""
    gates = bias.reshape(4, -1).copy()
    gates[:2, _slow_units(settings, gates.shape[1])] += np.log(factor) * np.array([[-1], [1]])
    return gates.ravel()


@lru_cache(maxsize=2)
def _program(rates: Rates, loss_weights: tuple[float, ...]) -> Callable[..., Any]:
    """One update as one XLA program. Compiling it takes seconds, so trainings with the same settings share it."""

    def step(
        variables: list[Any], means: list[Any], squares: list[Any], x: Any, targets: Any, numbers: Any
    ) -> Any:
        rate, sparsity, *corrections = tf.unstack(numbers)
        weights = [variable.read_value() for variable in variables]
        gates = np.repeat(np.array([1, 1, 1, rates.output_gate], np.float32), weights[1].shape[0])
        factors = [gates, rates.recurrent * gates, rates.bias, rates.dense, rates.dense]
        loss, gradients = loss_and_gradients(weights, x, targets, np.array(loss_weights, np.float32))
        gradients, _ = tf.clip_by_global_norm(gradients, LARGEST_GRADIENT)
        for k, gradient in enumerate(gradients):
            mean = means[k].assign(BETAS[0] * means[k] + (1 - BETAS[0]) * gradient)
            square = squares[k].assign(BETAS[1] * squares[k] + (1 - BETAS[1]) * gradient**2)
            direction = mean / corrections[0] / (tf.sqrt(square / corrections[1]) + EPSILON)
            weights[k] -= rate * factors[k] * direction
        weights[0] -= tf.clip_by_value(weights[0], -rate * sparsity, rate * sparsity)
        for variable, weight in zip(variables, weights, strict=True):
            variable.assign(weight)
        return loss

    return tf.function(step, jit_compile=True, autograph=False)


class _Adam:
    """Adam with a rate for each weight."""

    def __init__(self, weights: list[Array], settings: Curriculum, loss_weights: Array) -> None:
        self.weights = [tf.Variable(weight) for weight in weights]
        means, squares = ([tf.Variable(0 * weight) for weight in weights] for _ in BETAS)
        self.state = [*self.weights, *means, *squares]
        self._step = partial(_program(settings.rates, tuple(loss_weights)), self.weights, means, squares)

    def update(self, lesson: Lesson, x: Array, targets: Array) -> float:
        corrections = (1 - beta ** (lesson.number + 1) for beta in BETAS)
        return float(
            self._step(x, targets, np.array([lesson.rate, lesson.sparsity, *corrections], np.float32))
        )


def learn(
    model: keras.Model,
    plan: Timetable,
    lessons: Lessons,
    validate: Callable[[], float],
    notes: Callable[[list[Array]], Sequence[float]],
    checkpoint: Checkpoint | None = None,
    report: Callable[[float], None] | None = None,
) -> Array:
    """Train, leave the best weights in the model, and return (epoch, [training loss, validation loss, notes]).

    Every validation is of the network on its own whole window, whatever the stage. `report` is given the share of the
    work that is done.
    """
    training, settings = plan.training, plan.training.curriculum
    first = first_weights(model.get_weights(), settings, plan.windows[0], lessons.stream("biases"))
    adam = _Adam(first, settings, lessons.loss_weights)

    def validated(training_loss: float, window: int, history: list[Array]) -> Array:
        weights = [variable.numpy() for variable in adam.weights]
        weights[2] = slowed(weights[2], settings, plan.window / window)
        model.set_weights(weights)
        return np.array([training_loss, validate(), *notes(history)])

    if saved := checkpoint and checkpoint.load():
        for variable, value in zip(adam.state, saved["state"], strict=True):
            variable.assign(value)
        best, history = saved["best"], saved["history"]
        log.info("resuming after epoch %d", len(history) - 1)
    else:
        history = [validated(np.nan, plan.windows[0], [])]
        best = model.get_weights()
    last_stage = bisect.bisect_left(plan.epoch_ends, plan.starts[-2])

    while True:
        epoch, best_epoch = len(history) - 1, int(np.argmin([row[1] for row in history]))
        if checkpoint:
            checkpoint.save(state=[variable.numpy() for variable in adam.state], best=best, history=history)
        log.info("epoch %d of %d: validation loss %.5g", epoch, training.epochs, history[-1][1])
        if epoch == training.epochs or epoch - max(best_epoch, last_stage) >= training.patience:
            break
        numbers = range(*plan.epoch_ends[epoch : epoch + 2])
        window, total = plan.lesson(max(numbers.start - 1, 0)).window, 0.0
        for lesson in map(plan.lesson, numbers):
            if lesson.window != window:
                adam.weights[2].assign(slowed(adam.weights[2].numpy(), settings, lesson.window / window))
                window = lesson.window
            total += adam.update(lesson, *lessons(lesson))
            if report:
                report((epoch + (lesson.number + 1 - numbers.start) / len(numbers)) / training.epochs)
            if not np.isfinite(total):
                raise InputError(
                    f"the training loss is not finite at batch {lesson.number + 1}. "
                    f"Lower training.learning_rate, now {training.learning_rate:g}."
                )
        history.append(validated(total / max(len(numbers), 1), window, history))
        if history[-1][1] < history[best_epoch][1]:
            best = model.get_weights()
    model.set_weights(best)
    return np.array(history)
