"""The recipe `default`: Adam from random weights, on fresh series whose windows grow to the network's own."""

import bisect
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from obscov.networks.backend import tf
from obscov.networks.layers import InputFilter
from obscov.networks.lessons import Lesson, Lessons
from obscov.networks.settings import Stage, Training
from obscov.networks.targets import equal_groups
from obscov.networks.trainer import Trainer

WARM_UP = 30  # updates at the start of each stage
LAST_RATE = 0.01  # of a stage's highest
LARGEST_GRADIENT = 1.0
BETAS, EPSILON = (0.9, 0.999), 1e-7  # Keras' own for Adam


class Timetable:
    """Shares the work of `epochs` times `batches` whole windows out among the stages."""

    def __init__(self, training: Training, window: int, batches: int, stages: Sequence[Stage] = ()) -> None:
        self.training, self.window, self.stages = training, window, stages or training.curriculum.stages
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


def adam(state: list[Any], gradients: list[Any], factors: Sequence[Any], numbers: Any) -> None:
    """One update of the `state`: the weights, then their gradients' running means, then those of their squares.

    Each weight has its own factor on the rate. `numbers` holds the rate, the sparsity, and the two bias corrections.
    """
    rate, sparsity, *corrections = tf.unstack(numbers)
    gradients, _ = tf.clip_by_global_norm(gradients, LARGEST_GRADIENT)
    for k, gradient in enumerate(gradients):
        variable, mean, square = state[k :: len(gradients)]
        mean = mean.assign(BETAS[0] * mean + (1 - BETAS[0]) * gradient)
        square = square.assign(BETAS[1] * square + (1 - BETAS[1]) * gradient**2)
        weight = variable - rate * factors[k] * (
            mean / corrections[0] / (tf.sqrt(square / corrections[1]) + EPSILON)
        )
        if k == 0:
            weight -= tf.clip_by_value(weight, -rate * sparsity, rate * sparsity)
        variable.assign(weight)


class CurriculumTrainer(Trainer):
    """Every validation is of the network on its own whole window, whatever the stage."""

    def _prepare(self) -> InputFilter:
        offset, scale = self._survey(-1)
        scale = np.full_like(scale, self.training.curriculum.input_scale * np.sqrt(np.mean(scale**2)))
        self.lessons = Lessons(self.train, self.window, self.training, offset, scale)
        self.targets, self.prior = self.lessons.targets, self.lessons.prior
        self.loss_weights = equal_groups(self.train.family, self.prior)
        self._schedule(self.training.curriculum.stages)
        return InputFilter(-1, offset.tolist(), scale.tolist(), name="filter")

    def _schedule(self, stages: Sequence[Stage]) -> None:
        self.timetable = Timetable(self.training, self.window, self.batches, stages)
        self.epoch_ends = self.timetable.epoch_ends
        self.patient_from = bisect.bisect_left(self.epoch_ends, self.timetable.starts[-2])

    @abstractmethod
    def _program(self) -> tuple[list[Any], Callable[..., Any]]:
        """The weights to learn, and `step(state, x, targets, numbers)`, which calls `adam` and returns the loss."""

    def _begin(self) -> Sequence[Any]:
        weights, self._step = self._program()
        self.state = [*weights, *(tf.Variable(tf.zeros_like(weight)) for _ in BETAS for weight in weights)]
        return self.state

    def _window_at(self, updates: int) -> int:
        return self.timetable.lesson(max(updates - 1, 0)).window

    def _update(self, number: int) -> float:
        lesson = self.timetable.lesson(number)
        numbers = [lesson.rate, lesson.sparsity, *(1 - beta ** (number + 1) for beta in BETAS)]
        return float(self._step(self.state, *self.lessons(lesson), np.array(numbers, np.float32)))
