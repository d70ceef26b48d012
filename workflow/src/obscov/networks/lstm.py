"""The paper's LSTM, and how it learns by the recipes `default` and `published`.

A unit whose gates are biased by log T averages over about T steps (Tallec & Ollivier, 2018). Adding log k to that
bias gives the same network on a clock that is k times slower, so what short windows teach carries over to long ones.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.networks import curriculum
from obscov.networks.backend import keras, tf
from obscov.networks.encoding import Targets
from obscov.networks.gradient import loss_and_gradients
from obscov.networks.loop import Learner
from obscov.networks.recipes import Curriculum, Rates
from obscov.networks.task import Task

FAST_BIASES = (-2, 2.5)  # memories of one to a dozen steps
FIRST_DENSE = 0.1  # of Keras' size, so that the first answers are the prior's mean
WEIGHTS, BIAS = 5, 2  # the number of the model's weights, and the position of the gates' bias among them
PRIOR_SERIES = 8192  # of the published recipe's training series, which give the prior's loss


def paper_layers(x: Any, units: int, outputs: int, seed: int) -> Any:
    """An LSTM and one dense layer, many to one: the paper's Tables 1 and 3."""
    glorot, orthogonal = keras.initializers.GlorotUniform, keras.initializers.Orthogonal
    lstm = keras.layers.LSTM(
        units, kernel_initializer=glorot(seed), recurrent_initializer=orthogonal(seed=seed + 1), name="lstm"
    )
    return keras.layers.Dense(outputs, kernel_initializer=glorot(seed + 2), name="dense")(lstm(x))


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
def _compiled_update(rates: Rates, loss_weights: tuple[float, ...]) -> Callable[..., Any]:
    """One update by Adam. Compiling takes seconds, so trainings with the same settings share the program."""

    def update(state: list[Any], x: Any, targets: Any, schedule: Any) -> Any:
        weights = [variable.read_value() for variable in state[:WEIGHTS]]
        gates = np.repeat(np.array([1, 1, 1, rates.output_gate], np.float32), weights[1].shape[0])
        loss, gradients = loss_and_gradients(weights, x, targets, np.array(loss_weights, np.float32))
        factors = [gates, rates.recurrent * gates, rates.bias, rates.dense, rates.dense]
        curriculum.adam(state, gradients, factors, schedule)
        return loss

    return tf.function(update, jit_compile=True, autograph=False)


def _by_curriculum(task: Task, layers: Callable[[Any], Any]) -> Learner:
    """Adam has its own copy of the weights, on the clock of the stage's window."""
    settings, lessons = task.training.curriculum, curriculum.Lessons(task)
    network = lessons.network(layers)
    timetable = curriculum.Timetable(task.training, settings.stages, task.window, task.batches)
    first = first_weights(
        network.model.get_weights(), settings, timetable.window_at(0), task.stream("biases")
    )
    state = curriculum.adam_state([tf.Variable(weight) for weight in first])
    compiled = _compiled_update(settings.rates, tuple(lessons.loss_weights))

    def update(number: int, *batch: Array) -> Any:
        growth = timetable.window_at(number + 1) / timetable.window_at(number)
        if growth != 1:
            state[BIAS].assign(slowed(state[BIAS].numpy(), settings, growth))
        return compiled(state, *batch)

    plain = curriculum.curriculum_learner(task, network, lessons, timetable, state, update)

    def validate(updates: int) -> Array:
        weights = [variable.numpy() for variable in state[:WEIGHTS]]
        weights[BIAS] = slowed(weights[BIAS], settings, task.window / timetable.window_at(updates))
        network.model.set_weights(weights)
        return plain.validate(updates)

    return replace(plain, validate=validate)


def _as_published(task: Task, layers: Callable[[Any], Any]) -> Learner:
    """Raw observations, Keras' own first weights, and its Adam at a constant rate on a fixed set of series."""
    train, size, ones = task.train, task.training.batch_size, np.ones(task.train.channels)
    targets = Targets.published(task.family, task.training.divisor)
    network = curriculum.untrained(task, layers, 0 * ones, ones, targets, curriculum.survey(task))
    # A second model on the same layers keeps the optimiser's state out of the network's file.
    fitted = keras.Model(network.model.input, network.model.output)
    fitted.compile(keras.optimizers.Adam(task.training.learning_rate), "mse")
    fitted.optimizer.build(fitted.trainable_variables)

    def batch(number: int) -> tuple[Array, Array]:
        """The series are independent, so batches keep their members, and only their order is shuffled."""
        count = max(1, len(train) // size)
        sweep, position = divmod(number, count)
        first = size * train.seeds.stream(f"batches {task.training.seed}", sweep).permutation(count)[position]
        series = range(len(train))[first : first + size]
        return train.observations(series, task.window), targets.encode(train.true_parameters(series))

    return curriculum.window_learner(
        task,
        network,
        prior=train.true_parameters(range(min(len(train), PRIOR_SERIES))),
        weights=1 / targets.spread**2 / len(targets.spread),
        variables=[*fitted.weights, *fitted.optimizer.variables],
        epoch_ends=task.even_epochs,
        batch=batch,
        step=lambda _, y, wanted: fitted.train_on_batch(y, wanted),
        window_at=lambda _: task.window,
    )


def learner(task: Task) -> Learner:
    outputs = len(task.family.groups)
    layers = partial(paper_layers, units=task.training.units, outputs=outputs, seed=task.weight_seed)
    return (_as_published if task.training.recipe == "published" else _by_curriculum)(task, layers)
