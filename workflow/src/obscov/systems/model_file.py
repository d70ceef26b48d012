"""A user's model as a system: read from a Python file or any object with the same names, and tried before its use."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.settings import SettingError
from obscov.systems.base import System
from obscov.userfile import PathLike, UserFile, blaming, fingerprint

COORDINATES = ("state_coordinates", "observation_coordinates")
NAMES = ("step", "initial_state", "H", "observe", *COORDINATES)
REPEATS = 24  # calls with the same x, as a model that counts its calls may show it only now and then


def _takes_time(function: Any) -> bool:
    """Whether its second argument is the time. One with a default, such as dt=0.01, is only if it is called t."""
    try:
        second = list(inspect.signature(function).parameters.values())[1]
    except (TypeError, ValueError, IndexError):  # it has no signature, or only one argument
        return False
    is_positional = second.kind <= second.POSITIONAL_OR_KEYWORD
    return is_positional and (second.default is second.empty or second.name == "t")


class Model(System):
    """The user's functions take states x as rows (member, variable), and t is the number of a model step."""

    kind: str = "model"
    file: Any  # a path, a mapping, or any object that has the names of a model file
    _kept: Any = slice(None)  # the channels in use

    @cached_property
    def label(self) -> str:
        return str(Path(self.file)) if isinstance(self.file, PathLike) else "the model"

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self.label}: {cause}")

    @cached_property
    def _names(self) -> dict[str, Any]:
        """The model's NAMES, with None for what is not used, and under "files" all that it reads."""
        file = UserFile(Path(self.file)) if isinstance(self.file, PathLike) else None
        given = file.names if file else self.file
        read = given.get if isinstance(given, Mapping) else partial(getattr, given)
        names: dict[str, Any] = {name: read(name, None) for name in NAMES}
        has_matrix = names["H"] is not None and not callable(names["H"])
        used, unused = ("H", "observe") if has_matrix or names["observe"] is None else ("observe", "H")
        names[unused] = None
        missing = " and no ".join(name for name in ("step", "initial_state", used) if names[name] is None)
        if missing:
            raise self._fault(f"defines no {missing}; a model needs step, initial_state, and H or observe")
        for name in ("step", "observe"):
            if names[name] is not None and not callable(names[name]):
                raise self._fault(f"{name} should be a function")
        names["initial_state"] = self._as_array("initial_state", names["initial_state"], (None,))
        if used == "H":
            names["H"] = self._as_array("H", names["H"], (None, len(names["initial_state"])))
        return names | {"files": file.files if file else []}

    def _as_array(self, name: str, value: Any, shape: tuple[int | None, ...]) -> Array:
        """The value as finite numbers of this shape, in which None stands for any length."""
        try:
            array = np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=float)
        except (TypeError, ValueError):
            hint = ". A function goes under the name observe" if name == "H" and callable(value) else ""
            raise self._fault(f"{name} should be an array of numbers{hint}") from None
        if name in COORDINATES and array.ndim == 1:
            array = array[:, None]
        array = np.array(array, ndmin=len(shape))  # a single variable, or a single channel
        fits = all(n in (None, m) for n, m in zip(shape, array.shape, strict=False))
        if not fits or array.ndim > len(shape) or array.size == 0:
            wanted = ", ".join("any" if n is None else str(n) for n in shape)
            raise self._fault(f"{name} has shape {array.shape}, but should have shape ({wanted})")
        if not np.isfinite(array).all():
            raise self._fault(f"{name} holds a value that is not finite")
        return array

    def initial_state(self) -> Array:
        return self._names["initial_state"]

    @property
    def H(self) -> Array:
        return self._names["H"][self._kept] if self.has_H else self._names["H"]

    @property
    def has_H(self) -> bool:
        return self._names["H"] is not None

    @cached_property
    def _all_channels(self) -> int:
        start = self.initial_state()
        rows = 1 if self.has_H else len(start) + 1  # a square would hide a transpose
        return self._observe(np.tile(start, (rows, 1)), 0).shape[1]

    @property
    def H_shape(self) -> tuple[int, int]:
        return len(np.arange(self._all_channels)[self._kept]), len(self.initial_state())

    def only(self, channels: Array) -> Self:
        """The same model with some of its channels."""
        model = self.model_copy()
        model._kept = np.arange(self._all_channels)[self._kept][channels]
        return model

    @cached_property
    def is_forced(self) -> bool:
        return _takes_time(self._names["step"])

    @cached_property
    def _observes_in_time(self) -> bool:
        return _takes_time(self._names["observe"])

    @cached_property
    def is_moving(self) -> bool:
        return self._observes_in_time or any(callable(self._names[name]) for name in COORDINATES)

    def advance(self, x: Array, t: int, steps: int = 1) -> Array:
        """The rows x, `steps` later than step t. The user's function gets x itself, and may change it."""
        step, shape, when = self._names["step"], x.shape, f" from t = {t}" if self.is_forced else ""
        with blaming(self.label, f"step on x of shape {shape} (member, variable){when}"):
            for now in range(t, t + steps):
                x = np.array(step(x, now) if self.is_forced else step(x), dtype=float)
                if x.shape != shape:
                    raise self._fault(f"step returned shape {x.shape} for x of shape {shape}")
        return x

    def advance_from(self, t: int, states: Array, model_steps: int) -> None:
        states[:] = self.advance(states.T.copy(order="K"), t, model_steps).T

    def _observe(self, x: Array, t: int, channels: int | None = None) -> Array:
        """All channels of the rows x. Their number is checked, if it is known."""
        if self.has_H:
            return x @ self._names["H"].T
        observe, when = self._names["observe"], f" at t = {t}" if self._observes_in_time else ""
        with blaming(self.label, f"observe on x of shape {x.shape} (member, variable){when}"):
            y = np.array(observe(x, t) if self._observes_in_time else observe(x), dtype=float)
        if y.shape == (len(x),):
            y = y[:, None]
        if y.ndim != 2 or len(y) != len(x) or not y.size or channels not in (None, y.shape[1]):
            raise self._fault(f"observe returned shape {y.shape}, not (member, channel), for x of {x.shape}")
        return y

    def observed_at(self, t: int, states: Array) -> Array:
        y = self._observe(states.reshape(-1, states.shape[-1]).astype(float), t, self._all_channels)
        return y[:, self._kept].reshape(*states.shape[:-1], -1)

    def _places(self, name: str, rows: int, t: int) -> Array | None:
        given = self._names[name]
        with blaming(self.label, f"{name} at t = {t}"):
            value = given(t) if callable(given) else given
        return None if given is None else self._as_array(name, value, (rows, None))

    def coordinates_at(self, t: int) -> tuple[Array | None, Array | None]:
        state = self._places("state_coordinates", len(self.initial_state()), t)
        channels = self._places("observation_coordinates", self._all_channels, t)
        return state, None if channels is None else channels[self._kept]

    def state_coordinates(self) -> Array | None:
        return self.coordinates_at(0)[0]

    def observation_coordinates(self) -> Array | None:
        return self.coordinates_at(0)[1]

    def _trial_states(self) -> Array:
        """A few states near the initial one. They never make a square, which would hide a transpose."""
        start, rows = self.initial_state(), next(count for count in (5, 6, 7) if count not in self.H_shape)
        nudges = np.random.default_rng(0).uniform(0, 1e-2, (rows, len(start)))
        return start + nudges * np.where(start == 0, 1, np.abs(start))

    def check(self, may_change_input: bool = False) -> None:
        """Try the coordinates, `step` and `observe`, and raise an InputError that names a fault."""
        self.coordinates_at(0)
        self._try("step", lambda x: self.advance(x, 0), may_change_input)
        if not self.has_H:
            self._try("observe", lambda x: self._observe(x, 0, self._all_channels), False)

    def _try(self, name: str, call: Callable[[Array], Array], may_change_input: bool) -> None:
        states, given = self._trial_states(), self._trial_states()
        together = call(given)
        if not np.isfinite(together).all():
            raise self._fault(f"{name} gives values that are not finite on its first step (NaN or infinity).")
        if not may_change_input and not np.array_equal(given, states):
            raise self._fault(f"{name} changes its input x. Start it with x = x.copy().")
        moved = together - states if name == "step" else together - together.mean(axis=0)
        tolerance = 1e-4 * np.abs(moved).max(axis=0) + 1e-12 * np.abs(together).max(axis=0)
        if any((np.abs(call(states.copy()) - together) > tolerance).any() for _ in range(REPEATS)):
            raise self._fault(
                f"{name} keeps state between calls or draws random numbers: the same x gave two results. "
                "Put all that it remembers into x, use step(x, t) for forcing, and leave noise to Q."
            )
        alone = np.concatenate([call(state[None].copy()) for state in states])
        if not (np.abs(together - alone) <= tolerance).all():
            raise self._fault(
                f"{name} mixes the rows of x. x is (member, variable), and each row must be treated on "
                "its own: give np.roll, sum and the like axis=-1."
            )

    def fingerprint(self) -> str:
        """A hash of the file, its imports beside it, its `data_files`, and any data that shows in its arrays."""
        states = self._trial_states()
        arrays = [self.observed_at(0, states).astype(np.float32), self.advance(states, 0).astype(np.float32)]
        arrays += [array for array in (self._names["H"], *self.coordinates_at(0)) if array is not None]
        return fingerprint(self._names["files"], *(array.tobytes() for array in arrays))


class PythonFile(Model):
    """A model from a Python file that defines `initial_state`, `step`, and `H` or `observe`."""

    kind: Literal["python"] = "python"
    file: str
    """Path of the file, from the folder that the study runs in."""

    @model_validator(mode="after")
    def _try_the_model(self) -> Self:
        try:
            self.check(may_change_input=True)  # the study hands `step` a copy
        except InputError as error:
            raise SettingError("file", str(error)) from None
        return self
