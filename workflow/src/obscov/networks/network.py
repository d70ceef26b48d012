"""A trained network: one `.keras` file is enough to estimate R."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.atomic import atomic
from obscov.covariance.registry import parse_family
from obscov.covariance.repair import correlations, scale, variances
from obscov.errors import InputError
from obscov.networks import inputs, layers
from obscov.networks.backend import keras, tf
from obscov.networks.settings import BATCH
from obscov.networks.targets import from_record

FORMAT_VERSION = 2  # version 1 lacks the standardised targets and the divisor, and loads as it is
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


class Network:
    def __init__(self, model: keras.Model, record: dict[str, Any]) -> None:
        self.model, self.record = model, record
        self.family = parse_family(record["family"])
        self.window, self.channels = model.input_shape[1:]
        self._targets = from_record(self.family, record)
        self._forward = compiled(model)

    def save(self, path: str | Path) -> None:
        self.model.get_layer("record").text = json.dumps({**self.record, "format_version": FORMAT_VERSION})
        with atomic(path) as partial:
            self.model.save(partial)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        if not Path(path).is_file():
            raise InputError(f"{path}: no such file")
        if Path(path).suffix != ".keras" or not zipfile.is_zipfile(path):
            raise InputError(
                f"{path}: not a whole .keras file. Use one from `obscov train`, or from results/<run>/networks."
            )
        try:
            model = keras.saving.load_model(Path(path).resolve(), compile=False, safe_mode=True)
            (holder,) = (layer for layer in model.layers if isinstance(layer, layers.Record))
            record = json.loads(holder.text)
            if record["format_version"] <= FORMAT_VERSION:
                return cls(model, record)
        except Exception as error:  # Keras raises many kinds for a file that it cannot read
            cause = str(error).strip().partition("\n")[0][:200]
            raise InputError(
                f"{path}: not a network that the obscov workflow trained ({cause}). If its architecture has layers of "
                "its own, give that file to --architecture."
            ) from None
        raise InputError(f"{path}: format version {record['format_version']} is too new. Upgrade obscov.")

    def estimate(self, y: Array) -> tuple[Array, Array, Array]:
        """The parameters, a usable R, and whether it needed repair, for y (series, window, channel)."""
        return self.family.project(self._targets.decode(self._forward(y)))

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
