"""The paper's layers on a fixed set of whole series: by the recipe `published`, or after they are constructed."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.networks import accumulators, inputs, ridge
from obscov.networks.backend import keras, tf
from obscov.networks.layers import InputFilter, paper_layers
from obscov.networks.targets import Targets
from obscov.networks.trainer import SURVEY_SERIES, Trainer

log = logging.getLogger(__name__)
WARM_UP = 0.1  # share of the steps
RIDGE_SERIES = 8192  # bounds the memory of the ridge fit
PRIOR_QUANTILES = 200_000  # fine enough to show the variances near zero

Loss = Callable[[Array, Array], tuple[float, Array]]


def _stepper(
    model: keras.Model, sizes: list[Array], optimizer: keras.Optimizer, loss_and_gradient: Loss
) -> Callable[..., Any]:
    """One update. Adam moves displacements that start at zero, and a weight follows by its own step size."""
    weights = model.trainable_variables
    displacements = [keras.Variable("zeros", weight.shape, name=f"d{k}") for k, weight in enumerate(weights)]
    optimizer.build(displacements)

    def in_numpy(outputs: Array, parameters: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            return [np.asarray(part, np.float32) for part in loss_and_gradient(outputs, parameters)]

    @tf.function(autograph=False)
    def step(y: Any, parameters: Any) -> Any:
        with tf.GradientTape() as tape:
            outputs = model(y, training=True)
        loss, slope = tf.numpy_function(in_numpy, [outputs, parameters], [tf.float32, tf.float32])
        gradients = tape.gradient(outputs, weights, tf.reshape(slope, outputs.shape))
        optimizer.apply([g * size for g, size in zip(gradients, sizes, strict=True)], displacements)
        for weight, displacement, size in zip(weights, displacements, sizes, strict=True):
            weight.assign_add(displacement * size)
            displacement.assign(tf.zeros(displacement.shape))
        return loss

    return step


class PlainTrainer(Trainer):
    targets: Targets

    def _prepare(self) -> InputFilter:
        train, training, family = self.train, self.training, self.train.family
        self.targets = Targets(family, training.targets == "moments", training.divisor)
        self.prior = train.true_parameters(range(min(len(train), RIDGE_SERIES)))
        self.loss_weights = self.targets.loss_weights(self.prior)
        self.epoch_ends = [epoch * self.batches for epoch in range(training.epochs + 1)]
        degree = training.filter if isinstance(training.filter, int) else -1
        if training.filter == "auto":
            variances = family.unit * np.linspace(*family.variance, PRIOR_QUANTILES + 1)[1:]
            degree = inputs.choose_degree(
                train.signal(range(len(train))[:SURVEY_SERIES], self.window), variances
            )
            log.info("the input filter removes polynomials up to degree %d", degree)
        offset, scale = self._survey(degree)
        if training.filter == "none":
            offset, scale = np.zeros_like(offset), np.ones_like(scale)
        return InputFilter(degree, offset.tolist(), scale.tolist(), name="filter")

    def _layers(self, x: Any, outputs: int, seed: int) -> Any:
        return paper_layers(x, self.training.units, outputs, seed)

    def _construct(self) -> list[Array]:
        """Set the weights from which Adam starts, and return the size of each one's steps."""
        training, lstm = self.training, self.model.get_layer("lstm")
        sizes = [np.ones(())] * 5
        if training.initialisation == "accumulators":
            weights = lstm.get_weights()
            sizes[:3] = accumulators.initialise(weights, self.train.family, self.window, training, self.rng)
            lstm.set_weights(weights)
        if training.ridge:
            hidden, held_out = (
                self.hidden(self.train, range(len(self.prior))),
                self.hidden(self.validation, self.tuning),
            )
            fits = list(ridge.dense_layers(hidden, self.prior, self.targets))
            losses = [self._loss(held_out, fit) for fit in fits]
            log.info("validation losses of the ridge fits: %s", ", ".join(f"{loss:.4g}" for loss in losses))
            kernel, bias = fits[int(np.argmin(losses))]
            self.dense.set_weights([kernel, bias])
            spread = (hidden @ kernel).std(axis=0)
            sizes[3:] = [spread / (hidden.std(axis=0)[:, None] + 1e-6) / training.units, spread / 10]
        return sizes

    def _begin(self) -> Sequence[Any]:
        sizes = [size.astype(np.float32) for size in self._construct()]
        self._optimizer = keras.optimizers.Adam(self.training.learning_rate)
        loss = partial(self.targets.loss, weights=self.loss_weights)
        self._step = _stepper(self.model, sizes, self._optimizer, loss)
        return [*self.model.weights, *self._optimizer.variables]

    def batch(self, number: int) -> tuple[Array, Array]:
        """The series are independent, so batches keep their members, and only their order is shuffled."""
        size = self.training.batch_size
        count = max(1, len(self.train) // size)
        sweep, position = divmod(number, count)
        first = (
            size
            * self.train.seeds.stream(f"batches {self.training.seed}", sweep).permutation(count)[position]
        )
        series = range(len(self.train))[first : first + size]
        return self.train.observations(series, self.window), self.train.true_parameters(series)

    def _update(self, number: int) -> float:
        if self.training.schedule == "decay":
            done = (number + 0.5) / self.epoch_ends[-1]
            share = min(done / WARM_UP, (1 - done) / (1 - WARM_UP))
            self._optimizer.learning_rate = self.training.learning_rate * share
        return float(self._step(*self.batch(number)))
