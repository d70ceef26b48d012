"""A trained network that maps one window of observations to the parameters of R, as the paper's LSTM does."""

from collections.abc import Callable
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.repair import correlations, scale, variances
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.log import Log
from obscov.networks import inputs
from obscov.networks.backend import keras, tf
from obscov.networks.settings import BATCH
from obscov.networks.stored import Stored
from obscov.networks.targets import from_record
from obscov.networks.windows import averaged

MOST_SAMPLING = 0.7  # share of an error's variance


def traced(function: Callable[..., Any], model: keras.Model) -> Callable[..., Any]:
    """A function of the model as a graph. On a CPU, XLA makes recurrent layers faster, and convolutions slower."""
    recurrent = any(isinstance(layer, keras.layers.RNN) for layer in model._flatten_layers())
    graphs = [tf.function(function, jit_compile=xla, autograph=False) for xla in (recurrent, False)]

    def run(*arguments: Any) -> Any:
        try:
            return graphs[0](*arguments)
        except tf.errors.InvalidArgumentError:  # XLA lacks one of its operations
            del graphs[:-1]
            return graphs[0](*arguments)

    return run


def compiled(model: keras.Model) -> Callable[[Array], Array]:
    """The model as one program. Batches are padded, as each new shape would be compiled anew."""
    forward = traced(lambda y: model(y, training=False), model)

    def run(y: Array) -> Array:
        if len(y) > BATCH:
            return np.concatenate([run(y[start : start + BATCH]) for start in range(0, len(y), BATCH)])
        padded = y if len(y) in (1, BATCH) else np.resize(y, (BATCH, *y.shape[1:]))
        return forward(padded.astype(np.float32, copy=False)).numpy()[: len(y)]

    return run


class Network(Stored):
    def __init__(self, model: keras.Model, record: dict[str, Any]) -> None:
        super().__init__(model, record)
        self.window, self.channels = model.input_shape[1:]
        self._targets = from_record(self.family, record)
        self._forward = compiled(model)

    def estimate(self, y: Array) -> tuple[Array, Array, Array]:
        return self.family.project(self._targets.decode(self._forward(y)))

    def examine(self, series: Series, log: Log) -> Finding:
        return averaged(self, series, log)

    def interval(self, R: Array, level: float = 0.95, windows: float = 1) -> tuple[Array, Array]:
        """Bounds on each entry of R (..., p, p), from the validation errors relative to the predicted deviations.

        In a mean over several `windows` their sampling error shrinks. The rest may be the same in all, so it stays.
        """
        true, predicted = (
            self.family.matrix(np.array(self.record["validation"][k])) for k in ("true", "predicted")
        )
        errors = scale(true - predicted, variances(predicted) ** -0.5)
        low, high = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
        samples = self.window * self.channels // self.family.p
        sampling = np.mean(1 + correlations(true) ** 2, axis=0) / samples
        # Near the floor it would seem that all is sampling error, yet a network also leans toward its prior.
        share = np.minimum(sampling / np.maximum(errors.var(axis=0), 1e-300), MOST_SAMPLING)
        deviations, shrunk = np.sqrt(variances(R)), np.sqrt(1 - share * (1 - 1 / windows))
        low, high = shrunk * low, shrunk * high
        return R + scale(np.minimum(low, 0), deviations), R + scale(np.maximum(high, 0), deviations)

    def unfamiliar(self, y: Array) -> list[str]:
        """The ways in which y (window, channel) lies outside the training series."""
        found = inputs.traits(y[None].astype(float), self.model.get_layer("filter").degree)[0]
        return inputs.unfamiliar(found, *np.array(self.record["trait_range"]))
