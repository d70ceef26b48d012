"""How the paper's LSTM learns by the recipe `default`, with a gradient that is written out for speed.

A unit whose gates are biased by log T averages over about T steps (Tallec & Ollivier, 2018). Adding log k to that
bias gives the same network on a clock that is k times slower, so what short windows teach carries over to long ones.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.networks.backend import tf
from obscov.networks.curriculum import CurriculumTrainer, adam
from obscov.networks.gradient import loss_and_gradients
from obscov.networks.layers import paper_layers
from obscov.networks.settings import Curriculum, Rates

FAST_BIASES = (-2, 2.5)  # memories of one to a dozen steps
FIRST_DENSE = 0.1  # of Keras' size, so that the first answers are the prior's mean
BIAS = 2  # the position of the gates' bias among the weights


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
def _compiled_step(rates: Rates, loss_weights: tuple[float, ...]) -> Callable[..., Any]:
    """Compiling takes seconds, so trainings with the same settings share the program."""

    def step(state: list[Any], x: Any, targets: Any, numbers: Any) -> Any:
        weights = [variable.read_value() for variable in state[:5]]
        gates = np.repeat(np.array([1, 1, 1, rates.output_gate], np.float32), weights[1].shape[0])
        loss, gradients = loss_and_gradients(weights, x, targets, np.array(loss_weights, np.float32))
        adam(
            state, gradients, [gates, rates.recurrent * gates, rates.bias, rates.dense, rates.dense], numbers
        )
        return loss

    return tf.function(step, jit_compile=True, autograph=False)


class LSTMTrainer(CurriculumTrainer):
    """Adam has its own copy of the weights, on the clock of the stage's window."""

    def _layers(self, x: Any, outputs: int, seed: int) -> Any:
        return paper_layers(x, self.training.units, outputs, seed)

    def _program(self) -> tuple[list[Any], Callable[..., Any]]:
        settings, rng = self.training.curriculum, self.lessons.stream("biases")
        weights = first_weights(self.model.get_weights(), settings, self._window_at(0), rng)
        return list(map(tf.Variable, weights)), _compiled_step(
            settings.rates, tuple(self.lessons.loss_weights)
        )

    def _update(self, number: int) -> float:
        if (growth := self._window_at(number + 1) / self._window_at(number)) != 1:
            self.state[BIAS].assign(slowed(self.state[BIAS].numpy(), self.training.curriculum, growth))
        return super()._update(number)

    def _show(self, updates: int) -> None:
        weights = [variable.numpy() for variable in self.state[:5]]
        weights[BIAS] = slowed(
            weights[BIAS], self.training.curriculum, self.window / self._window_at(updates)
        )
        self.model.set_weights(weights)
