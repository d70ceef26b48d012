"""A trained network of any architecture: one `.keras` file is enough to estimate R."""

import json
import zipfile
from abc import ABC, abstractmethod
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.atomic import atomic
from obscov.covariance import parse_family
from obscov.covariance.family import Family
from obscov.errors import InputError, Log
from obscov.finding import Finding
from obscov.io.store import variable
from obscov.networks.backend import keras
from obscov.networks.recipes import DENOISER
from obscov.series import Series
from obscov.userfile import UserFile, fingerprint, sources

# Format 3 lacks the denoiser's correction and ridge, 2 the denoiser and the check, and 1 the standardised targets.
FORMAT_VERSION = 4
CACHED_NETWORKS = 8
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


def check_of(family: Family, predicted: Any, true: Any) -> dict[str, dict[str, float]]:
    """The network's errors on some series, beside those of answering their mean."""
    ours, prior = np.mean(np.subtract(predicted, true) ** 2, axis=0), np.var(true, axis=0)
    return {"network": rmse_by_kind(family, ours), "prior mean": rmse_by_kind(family, prior)}


def _shape(tensors: Any) -> str:
    """The shape of a layer's first input or output. It is empty if the layer was not called as part of a graph."""
    shape = getattr(tensors[0] if isinstance(tensors, list) else tensors, "shape", ())[1:]
    return f"(series, {', '.join(str(size or 'steps') for size in shape)})" if shape else ""


class Network(ABC):
    window: int  # the times that it reads at once

    def __init__(self, model: keras.Model, record: dict[str, Any]) -> None:
        self.model, self.record, self.family = model, record, parse_family(record["family"])
        self.channels = model.inputs[0].shape[-1]
        self.fields = self.channels // self.family.p  # independent blocks of channels that share one R
        # The least and the largest variance (2, channel) in the training.
        self.ranges = self.family.unit * np.tile(record.get("ranges", self.family.ranges), self.fields)
        self.knows_memory = bool(record.get("training", {}).get("correlated"))  # errors that persist in time

    @abstractmethod
    def estimate(self, y: Array) -> tuple[Array, Array, Array]:
        """The parameters, a usable R, and whether it needed repair, for y (series, step, channel)."""

    @abstractmethod
    def examine(
        self, series: Series, log: Log, independent: bool = False, keep_spikes: bool = False
    ) -> Finding:
        """R and its intervals from a user's series, whose errors the user may know to be `independent` in time."""

    def warn_of_range(self, outside: Array, series: Series, log: Log) -> None:
        least, most = self.ranges[:, outside.argmax()]
        log.doubt(
            series.channels[outside],
            f"The variance of {series.names(outside)} lies at or beyond the end of the range that the "
            f"network was trained on ({least:.3g} to {most:.3g}). It may be further out: train on a wider one.",
        )

    def check_channels(self, series: Series, log: Log) -> None:
        if len(series.channels) != self.channels:
            cause = f"the network takes {self.channels} channels, but there are {len(series.channels)}"
            raise InputError(f"{cause}. Choose and order them with --channels.")
        if self.fields > 1:
            log.notes.append(f"The channels are taken as {self.fields} independent blocks with one R.")

    def failures(self) -> list[str]:
        """What its check found wrong, with the figures."""
        log = Log()
        self.warn_of_failures(log)
        return log.warnings

    def warn_of_failures(self, log: Log) -> None:
        """A file without a check is judged by its validation errors."""
        check = self.record.get("check") or check_of(self.family, **self.record["validation"])
        own = check["network"]

        def beside(rival: str, kinds: list[str]) -> str:
            figures = (f"{own[kind]:.3g} against {check[rival][kind]:.3g} for the {kind}" for kind in kinds)
            return f"its RMSE on simulated series is {', and '.join(figures)}"

        poor = [kind for kind in own if own[kind] > NO_BETTER * check["prior mean"][kind]]
        if poor:
            log.doubt(
                None,
                f"The network is no better than the prior's mean at the {' and the '.join(poor)}, so do not use it: "
                f"{beside('prior mean', poor)}. Train with more --effort or a smaller --stride.",
                believed="variances" not in poor,
            )
        if "detrend" in check and all(own[kind] > BEATEN * check["detrend"][kind] for kind in own):
            log.warnings.append(
                f"De-trending does better on this model than the network: {beside('detrend', list(own))}. "
                "`obscov estimate FILE` needs no network."
            )

    def describe_layers(self) -> xr.Dataset:
        """The layers that have weights, with those of a nested model in its place."""
        nested = (getattr(layer, "layers", None) or [layer] for layer in self.model.layers)
        layers = [layer for group in nested for layer in group if layer.trainable_weights]
        texts = {"layer_type": [type(layer).__name__ for layer in layers]}
        for end in ("input", "output"):
            texts[f"{end}_shape"] = [_shape(getattr(layer, end, None)) for layer in layers]
        table = {key: variable("layer", np.array(texts[key], object), key.replace("_", " ")) for key in texts}
        counts = np.array([layer.count_params() for layer in layers], np.int32)
        table["weights"] = variable("layer", counts, "number of weights")
        return xr.Dataset(table, {"layer": [layer.name for layer in layers]})

    def save(self, path: str | Path) -> None:
        self.model.get_layer("record").text = json.dumps({**self.record, "format_version": FORMAT_VERSION})
        with atomic(path) as unfinished:
            self.model.save(unfinished)


def _check_archive(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if path.suffix != ".keras" or not zipfile.is_zipfile(path):
        raise InputError(f"{path}: not a whole .keras file. Use one from `obscov train` or from the study.")


def load(path: str | Path, architecture_file: str | None = None) -> Network:
    """Open a network. One with layers that Keras cannot restore needs the `architecture_file` that built it."""
    from obscov.networks.denoiser.network import Denoiser
    from obscov.networks.window import WindowNetwork, own_layers, window_model

    _check_archive(Path(path))
    try:
        with zipfile.ZipFile(path) as archive:
            layers = json.loads(archive.read("config.json"))["config"]["layers"]
        record = json.loads(layers[-1]["config"]["text"])
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: format version {record['format_version']} is too new. Upgrade obscov.")
        if architecture_file:
            window, scaling = layers[0]["config"]["batch_shape"][1], layers[1]["config"]
            file, outputs = UserFile(Path(architecture_file)), len(record["validation"]["true"][0])
            model = window_model(window, scaling, partial(own_layers, file=file, outputs=outputs))
            model.load_weights(path)
        else:
            model = keras.saving.load_model(Path(path).resolve(), compile=False, safe_mode=True)
        return (Denoiser if record.get("architecture") == DENOISER else WindowNetwork)(model, record)
    except InputError:
        raise
    except Exception as error:  # Keras raises many kinds for a file that it cannot read
        cause = str(error).strip().partition("\n")[0][:200]
        remedy = f" ({cause}). If its architecture has layers of its own, give that file to --architecture"
        detail = f" from {architecture_file} as it is now" if architecture_file else remedy
        raise InputError(f"{path}: not a network that obscov trained{detail}.") from None


@lru_cache(maxsize=CACHED_NETWORKS)
def _load_version(path: Path, architecture_file: str | None, digest: str) -> Network:
    return load(path, architecture_file)


def cached(path: Path, architecture_file: str | None = None) -> Network:
    """`load`, but once only while the files keep their contents. Loading and tracing take over a second."""
    _check_archive(path)
    code = sources(Path(architecture_file)) if architecture_file else []
    return _load_version(path, architecture_file, fingerprint([path, *code]))
