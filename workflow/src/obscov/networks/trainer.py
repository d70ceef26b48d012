"""Training a network that maps one window of observations to the parameters of R."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from obscov.arrays import Array, blocks
from obscov.errors import InputError
from obscov.networks import inputs
from obscov.networks.backend import keras
from obscov.networks.epochs import Epochs
from obscov.networks.layers import InputFilter, Record
from obscov.networks.network import Network, compiled
from obscov.networks.settings import BATCH
from obscov.networks.source import Source
from obscov.networks.targets import Standardised, Targets
from obscov.progress import progress

# Caps that keep the cost and the memory of the steps around Adam independent of the size of the training set.
SURVEY_SERIES = 256  # show what ordinary input looks like
RECORDED_SERIES = 512  # validation errors that the file keeps


class Trainer(Epochs[Network]):
    """A subclass gives the layers and the updates."""

    targets: Targets | Standardised  # set by `_prepare`

    def _build(self) -> None:
        train, window = self.train, self.window
        y = keras.Input((window, train.channels), name="observations")
        outputs = self._layers(self._prepare()(y), len(train.family.groups), int(self.rng.integers(2**30)))
        self.model = keras.Model(y, Record(name="record")(outputs))
        # A last dense layer runs in NumPy, so that other weights for it can be tried without the layers before it.
        self.dense = self.model.layers[-2 if self.model.layers[-2].name == "dense" else -1]
        self._hidden = compiled(keras.Model(y, self.dense.input))

    @abstractmethod
    def _prepare(self) -> InputFilter:
        """Study the training series, and return what stands in front of the layers."""

    @abstractmethod
    def _layers(self, x: Any, outputs: int, seed: int) -> Any:
        """(series, output) from the filtered input (series, step, channel)."""

    def _survey(self, degree: int) -> tuple[Array, Array]:
        """Each channel's mean, and its root mean square about that or about a polynomial of this degree."""
        series = range(min(len(self.train), SURVEY_SERIES))
        traits = np.concatenate(
            [
                inputs.traits(self.train.observations(batch, self.window), degree)
                for batch in blocks(series, 16)
            ]
        )
        self._trait_range = np.array([traits.min(axis=0), traits.max(axis=0)])
        mean, spread, scatter = traits[:, 0], traits[:, 1], traits[:, 2]
        offset = mean.mean(axis=0)
        return offset, np.sqrt((scatter**2 if degree >= 0 else spread**2 + (mean - offset) ** 2).mean(axis=0))

    def hidden(self, twin: Source, series: range) -> Array:
        batches = progress(blocks(series, BATCH), len(series), f"{twin.split} series")
        return np.concatenate([self._hidden(twin.observations(batch, self.window)) for batch in batches])

    def _predicted(self, hidden: Array, dense: Sequence[Array]) -> Array:
        outputs = hidden @ dense[0].astype(np.float32) + dense[1].astype(np.float32) if dense else hidden
        if not np.isfinite(outputs).all():
            raise InputError("the network's output is not finite. Lower training.learning_rate.")
        chunks = np.array_split(outputs, len(outputs) // 256 + 1)
        return np.concatenate([self.train.family.project(self.targets.decode(chunk))[0] for chunk in chunks])

    def _loss(self, hidden: Array, dense: Sequence[Array]) -> float:
        true = self.validation.true_parameters(range(len(hidden)))
        return self._score(self._predicted(hidden, dense) - true)

    def validate(self) -> float:
        return self._loss(self.hidden(self.validation, self.tuning), self.dense.get_weights())

    def _finish(self) -> Network:
        return Network(self.model, self._record())

    def _record(self) -> dict[str, Any]:
        series = range(min(len(self.validation), RECORDED_SERIES))
        predicted = self._predicted(self.hidden(self.validation, series), self.dense.get_weights())
        return {
            "family": self.train.family.model_dump(mode="json"),
            **self.targets.record(),
            "training": self.training.model_dump(mode="json"),
            "trait_range": self._trait_range.tolist(),
            "validation": {
                "true": self.validation.true_parameters(series).tolist(),
                "predicted": predicted.tolist(),
            },
        }
