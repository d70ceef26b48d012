"""A trained network of any architecture: one `.keras` file is enough to estimate R."""

import json
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from obscov.arrays import Array
from obscov.atomic import atomic
from obscov.covariance.family import Family
from obscov.covariance.registry import parse_family
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.log import Log
from obscov.networks.backend import keras
from obscov.networks.layers import Record

# 2 lacks the denoiser and the check, and 1 the standardised targets. Both load as they are.
FORMAT_VERSION = 3
Opened = TypeVar("Opened")
NO_BETTER = 0.9  # an error above this share of the prior mean's
BEATEN = 1.2  # the network's error over that of de-trending


def by_kind(family: Family, squares: Array) -> dict[str, float]:
    """The RMSE of the variances and of the other parameters, from each parameter's mean squared error."""
    kinds = {"variances": family.is_variance, "correlations": ~family.is_variance}
    return {name: float(np.sqrt(squares[kind].mean())) for name, kind in kinds.items() if kind.any()}


def check_of(family: Family, predicted: Array, true: Array) -> dict[str, dict[str, float]]:
    """The network's errors on some series, beside those of answering their mean."""
    squares = {"network": np.mean((predicted - true) ** 2, axis=0), "prior mean": true.var(axis=0)}
    return {method: by_kind(family, some) for method, some in squares.items()}


class Stored(ABC):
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

    def check_channels(self, series: Series) -> None:
        if len(series.channels) != self.channels:
            raise InputError(
                f"the network takes {self.channels} channels, but there are {len(series.channels)}. "
                "Choose and order them with --channels."
            )

    def failures(self) -> list[str]:
        """What its check found wrong, with the figures. A file without a check has its validation errors."""
        check = self.record.get("check") or check_of(
            self.family, *(np.array(self.record["validation"][key]) for key in ("predicted", "true"))
        )
        own, found = check["network"], []

        def beside(rival: str, kinds: list[str]) -> str:
            figures = (f"{own[kind]:.3g} against {check[rival][kind]:.3g} for the {kind}" for kind in kinds)
            return f"its RMSE on simulated series is {', and '.join(figures)}"

        if poor := [kind for kind in own if own[kind] > NO_BETTER * check["prior mean"][kind]]:
            found.append(
                f"The network is no better than the prior's mean at the {' and the '.join(poor)}, so do not use it: "
                f"{beside('prior mean', poor)}. Errors that are tiny beside the signal are hard to learn: train with "
                "more --effort or a smaller --stride."
            )
        if "detrend" in check and all(own[kind] > BEATEN * check["detrend"][kind] for kind in own):
            found.append(
                f"De-trending does better on this model than the network: {beside('detrend', list(own))}. "
                "`obscov estimate FILE` needs no network."
            )
        return found

    def save(self, path: str | Path) -> None:
        self.model.get_layer("record").text = json.dumps({**self.record, "format_version": FORMAT_VERSION})
        with atomic(path) as partial:
            self.model.save(partial)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        return opened(path, cls)


def opened(path: str | Path, make: Callable[[keras.Model, dict[str, Any]], Opened]) -> Opened:
    """The network that `make` builds from the file's model and record."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    if Path(path).suffix != ".keras" or not zipfile.is_zipfile(path):
        raise InputError(
            f"{path}: not a whole .keras file. Use one from `obscov train`, or from results/<run>/networks."
        )
    try:
        model = keras.saving.load_model(Path(path).resolve(), compile=False, safe_mode=True)
        (holder,) = (layer for layer in model.layers if isinstance(layer, Record))
        record = json.loads(holder.text)
        if record["format_version"] <= FORMAT_VERSION:
            return make(model, record)
    except Exception as error:  # Keras raises many kinds for a file that it cannot read
        cause = str(error).strip().partition("\n")[0][:200]
        raise InputError(
            f"{path}: not a network that the obscov workflow trained ({cause}). If its architecture has layers of "
            "its own, give that file to --architecture."
        ) from None
    raise InputError(f"{path}: format version {record['format_version']} is too new. Upgrade obscov.")
