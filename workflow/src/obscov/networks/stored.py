"""A trained network of any architecture: one `.keras` file is enough to estimate R."""

import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.atomic import atomic
from obscov.covariance import parse_family
from obscov.covariance.family import Family
from obscov.errors import InputError
from obscov.finding import Finding
from obscov.io.store import variable
from obscov.log import Log
from obscov.networks.backend import keras
from obscov.series import Series

# 2 lacks the denoiser and the check, and 1 the standardised targets. Both load as they are.
FORMAT_VERSION = 3
NO_BETTER = 0.9  # an error above this share of the prior mean's
BEATEN = 1.2  # the network's error over that of de-trending
UNFAMILIAR = "Outside the network's training, so R may be far off:"


# A file finds a layer by its registered name and a weight by its attribute's, so neither may change. Modules may.
@keras.saving.register_keras_serializable("obscov")
class Record(keras.layers.Layer):
    """The last layer, which passes its input on. `text` is JSON, with all that the network needs beside weights."""

    def __init__(self, text: str = "{}", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.text = text

    def call(self, outputs: Any) -> Any:
        return outputs

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"text": self.text}


def rmse_by_kind(family: Family, squares: Array) -> dict[str, float]:
    """The RMSE of the variances and of the other parameters, from each parameter's mean squared error."""
    kinds = {"variances": family.is_variance, "correlations": ~family.is_variance}
    return {name: float(np.sqrt(squares[kind].mean())) for name, kind in kinds.items() if kind.any()}


def check_of(family: Family, predicted: Array, true: Array) -> dict[str, dict[str, float]]:
    """The network's errors on some series, beside those of answering their mean."""
    squares = {"network": np.mean((predicted - true) ** 2, axis=0), "prior mean": true.var(axis=0)}
    return {method: rmse_by_kind(family, errors) for method, errors in squares.items()}


def _shape(tensors: Any) -> str:
    """The shape of a layer's first input or output. It is empty if the layer was not called as part of a graph."""
    shape = getattr(tensors[0] if isinstance(tensors, list) else tensors, "shape", ())[1:]
    return f"(series, {', '.join(str(size or 'steps') for size in shape)})" if shape else ""


class Network(ABC):
    channels: int
    window: int  # the times that it reads at once

    def __init__(self, model: keras.Model, record: dict[str, Any]) -> None:
        self.model, self.record = model, record
        self.family = parse_family(record["family"])

    @abstractmethod
    def estimate(self, y: Array) -> tuple[Array, Array, Array]:
        """The parameters, a usable R, and whether it needed repair, for y (series, step, channel)."""

    @abstractmethod
    def examine(self, series: Series, log: Log) -> Finding:
        """R and its intervals from a user's series."""

    @property
    def knows_memory(self) -> bool:
        """Whether it has learned from errors that persist in time."""
        return bool(self.record.get("training", {}).get("correlated"))

    @property
    def fields(self) -> int:
        """The number of independent blocks of channels that share one R."""
        return self.channels // self.family.p

    def check_channels(self, series: Series, log: Log) -> None:
        if len(series.channels) != self.channels:
            raise InputError(
                f"the network takes {self.channels} channels, but there are {len(series.channels)}. "
                "Choose and order them with --channels."
            )
        if self.fields > 1:
            log.notes.append(
                f"The network takes the channels as {self.fields} independent blocks with one R."
            )

    def failures(self) -> list[str]:
        """What its check found wrong, with the figures. A file without a check has its validation errors."""
        check = self.record.get("check") or check_of(
            self.family, *(np.array(self.record["validation"][key]) for key in ("predicted", "true"))
        )
        own, failures = check["network"], []

        def beside(rival: str, kinds: list[str]) -> str:
            figures = (f"{own[kind]:.3g} against {check[rival][kind]:.3g} for the {kind}" for kind in kinds)
            return f"its RMSE on simulated series is {', and '.join(figures)}"

        poor = [kind for kind in own if own[kind] > NO_BETTER * check["prior mean"][kind]]
        if poor:
            failures.append(
                f"The network is no better than the prior's mean at the {' and the '.join(poor)}, so do not use it: "
                f"{beside('prior mean', poor)}. Errors that are tiny beside the signal are hard to learn: train with "
                "more --effort or a smaller --stride."
            )
        if "detrend" in check and all(own[kind] > BEATEN * check["detrend"][kind] for kind in own):
            failures.append(
                f"De-trending does better on this model than the network: {beside('detrend', list(own))}. "
                "`obscov estimate FILE` needs no network."
            )
        return failures

    def describe_layers(self) -> xr.Dataset:
        """The layers that have weights, with those of a nested model in its place."""
        nested = (getattr(layer, "layers", None) or [layer] for layer in self.model.layers)
        layers = [layer for group in nested for layer in group if layer.trainable_weights]
        texts = {
            "layer_type": [type(layer).__name__ for layer in layers],
            "input_shape": [_shape(getattr(layer, "input", None)) for layer in layers],
            "output_shape": [_shape(getattr(layer, "output", None)) for layer in layers],
        }
        table = {key: variable("layer", np.array(texts[key], object), key.replace("_", " ")) for key in texts}
        counts = np.array([layer.count_params() for layer in layers], np.int32)
        table["weights"] = variable("layer", counts, "number of weights")
        return xr.Dataset(table, {"layer": [layer.name for layer in layers]})

    def save(self, path: str | Path) -> None:
        self.model.get_layer("record").text = json.dumps({**self.record, "format_version": FORMAT_VERSION})
        with atomic(path) as partial:
            self.model.save(partial)
