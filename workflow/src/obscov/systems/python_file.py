"""A user's own model as a system."""

from abc import abstractmethod
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import InstanceOf, model_validator

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.settings import SettingError
from obscov.systems.base import System
from obscov.systems.model_file import Model, load
from obscov.userfile import fingerprint


class _OfModel(System):
    """Adapts a `Model`, whose states are rows, to a system, whose states are columns."""

    @property
    @abstractmethod
    def _model(self) -> Model: ...

    @property
    def label(self) -> str:
        return self._model.label

    @property
    def H(self) -> Array:
        if self._model.H is None:
            raise TypeError(f"{self.label} has observe(x) and no matrix H")
        return self._model.H

    @property
    def has_H(self) -> bool:
        return self._model.H is not None

    @property
    def H_shape(self) -> tuple[int, int]:
        return self._model.channels, len(self._model.initial_state)

    @property
    def is_forced(self) -> bool:
        return self._model.forced

    @property
    def is_moving(self) -> bool:
        return self._model.moving

    def observed_at(self, t: int, states: Array) -> Array:
        rows = states.reshape(-1, states.shape[-1]).astype(float)
        return self._model.observed(rows, t).reshape(*states.shape[:-1], -1)

    def initial_state(self) -> Array:
        return self._model.initial_state

    def step(self, states: Array) -> None:
        self.advance_from(0, states, 1)

    def advance_from(self, t: int, states: Array, model_steps: int) -> None:
        states[:] = self._model.advance(states.T.copy(order="K"), t, model_steps).T

    def coordinates_at(self, t: int) -> tuple[Array | None, Array | None]:
        return self._model.coordinates(t)

    def state_coordinates(self) -> Array | None:
        return self.coordinates_at(0)[0]

    def observation_coordinates(self) -> Array | None:
        return self.coordinates_at(0)[1]


class PythonFile(_OfModel):
    """A model from a Python file that defines `initial_state`, `step`, and `H` or `observe`."""

    kind: Literal["python"] = "python"
    file: str
    """Path of the file, from the folder that the study runs in."""

    @cached_property
    def _model(self) -> Model:
        return load(self.file)

    @model_validator(mode="after")
    def _try_the_model(self) -> Self:
        try:
            # The study hands `step` a copy, so it may work in place.
            self._model.check(may_change_input=True)
        except InputError as error:
            raise SettingError("file", str(error)) from None
        return self

    def fingerprint(self) -> str:
        """A hash of the file, its imports beside it, its `data_files`, and data that shows in H or in a step."""
        model, states = self._model, self._model.trial_states()
        arrays = [model.observed(states).astype(np.float32), model.advance(states, 0).astype(np.float32)]
        arrays += [array for array in (model.H, self.state_coordinates()) if array is not None]
        return fingerprint(model.sources, *(array.tobytes() for array in arrays))


class Loaded(_OfModel):
    """A model that has been read and checked already."""

    kind: str = "loaded"
    model: InstanceOf[Model]

    @property
    def _model(self) -> Model:
        return self.model
