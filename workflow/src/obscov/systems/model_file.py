"""A user's model: read from a Python file or from any object with the same names, and tried before it is used."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.userfile import UserFile, blaming

NAMES = ("step", "initial_state", "H", "observe", "state_coordinates", "observation_coordinates")
REPEATS = 24  # calls with the same x, as a model that counts its calls may show it only now and then


@dataclass(frozen=True)
class Model:
    """The names of a model file. States are (member, variable), and t is the number of a model step."""

    label: str
    sources: tuple[Path, ...]  # every file that it reads
    step: Callable[..., Any]
    initial_state: Array
    H: Array | None
    observe: Callable[..., Any] | None
    state_coordinates: Any  # None, an array, or a function of t
    observation_coordinates: Any
    all_channels: int = 0  # that the file defines; 0 until `observe` has shown it
    kept: Array | None = None  # the channels in use, if not all

    @property
    def channels(self) -> int:
        return self.all_channels if self.kept is None else len(self.kept)

    @cached_property
    def forced(self) -> bool:
        return _takes_time(self.step)

    @cached_property
    def _observes_in_time(self) -> bool:
        return self.observe is not None and _takes_time(self.observe)

    @property
    def moving(self) -> bool:
        """Whether `observe` or the coordinates depend on t."""
        coordinates = self.state_coordinates, self.observation_coordinates
        return self._observes_in_time or any(map(callable, coordinates))

    def advance(self, x: Array, t: int, steps: int = 1) -> Array:
        """The states `steps` later than step t. The user's function gets x itself, and may change it."""
        shape = x.shape
        action = f"step on x of shape {shape} (member, variable)" + (f" from t = {t}" if self.forced else "")
        with blaming(self.label, action):
            for now in range(t, t + steps):
                x = np.array(self.step(x, now) if self.forced else self.step(x), dtype=float)
                if x.shape != shape:
                    raise InputError(f"{self.label}: step returned shape {x.shape} for x of shape {shape}")
        return x

    def observed(self, x: Array, t: int = 0) -> Array:
        """The error-free observations, (member, channel)."""
        if self.observe is None:
            assert self.H is not None
            return x @ self.H.T
        when = f" at t = {t}" if self.moving else ""
        with blaming(self.label, f"observe on x of shape {x.shape} (member, variable){when}"):
            y = np.array(self.observe(x, t) if self._observes_in_time else self.observe(x), dtype=float)
        if y.shape == (len(x),):
            y = y[:, None]
        if y.ndim != 2 or len(y) != len(x) or not y.size or self.all_channels not in (0, y.shape[1]):
            raise InputError(
                f"{self.label}: observe returned shape {y.shape} for x of shape {x.shape}, "
                "but should return (member, channel)"
            )
        return y if self.kept is None else y[:, self.kept]

    def _places(self, name: str, rows: int, t: int) -> Array | None:
        given = getattr(self, name)
        if given is None:
            return None
        with blaming(self.label, f"{name} at t = {t}"):
            value = given(t) if callable(given) else given
        return _as_array(self.label, name, value, (rows, None))

    def coordinates(self, t: int) -> tuple[Array | None, Array | None]:
        """The coordinates of the variables and of the channels, each (place, axis)."""
        state = self._places("state_coordinates", len(self.initial_state), t)
        channels = self._places("observation_coordinates", self.all_channels, t)
        return state, channels if channels is None or self.kept is None else channels[self.kept]

    def only(self, channels: Array) -> Self:
        """The same model with some of its channels."""
        kept = channels if self.kept is None else self.kept[channels]
        return replace(self, H=None if self.H is None else self.H[channels], kept=kept)

    def trial_states(self) -> Array:
        """A few states near the initial one. They never make a square, which would hide a transpose."""
        start = self.initial_state
        rows = next(count for count in (5, 6, 7) if count not in (len(start), self.channels))
        nudges = np.random.default_rng(0).uniform(0, 1e-2, (rows, len(start)))
        return start + nudges * np.where(start == 0, 1, np.abs(start))

    def check(self, may_change_input: bool = False) -> None:
        """Try `step` and `observe`, and raise an InputError that names a fault."""
        self._try("step", lambda x: self.advance(x, 0), may_change_input)
        if self.observe is not None:
            self._try("observe", self.observed, False)

    def _try(self, name: str, call: Callable[[Array], Array], may_change_input: bool) -> None:
        states, given, culprit = self.trial_states(), self.trial_states(), f"{self.label}: {name}"
        together = call(given)
        if not np.isfinite(together).all():
            raise InputError(
                f"{culprit} gives values that are not finite on its first step (NaN or infinity)"
            )
        if not may_change_input and not np.array_equal(given, states):
            raise InputError(
                f"{culprit} changes its input x. Return a new array, or start with x = x.copy()."
            )
        moved = together - states if name == "step" else together - together.mean(axis=0)
        tolerance = 1e-4 * np.abs(moved).max(axis=0) + 1e-12 * np.abs(together).max(axis=0)
        if any((np.abs(call(states.copy()) - together) > tolerance).any() for _ in range(REPEATS)):
            raise InputError(
                f"{culprit} keeps state between calls or draws random numbers: the same x gave two results. "
                "Put all that it remembers into x, use step(x, t) for forcing, and leave noise to Q."
            )
        alone = np.concatenate([call(state[None].copy()) for state in states])
        if not (np.abs(together - alone) <= tolerance).all():
            raise InputError(
                f"{culprit} mixes the rows of x. x is (member, variable), and each row must be treated on "
                "its own: give np.roll, sum and the like axis=-1."
            )


def _as_array(label: str, name: str, value: Any, shape: tuple[int | None, ...]) -> Array:
    """The value as finite numbers of this shape, in which None stands for any length."""
    try:
        array = np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=float)
    except (TypeError, ValueError):
        hint = ". A function goes under the name observe" if name == "H" and callable(value) else ""
        raise InputError(f"{label}: {name} should be an array of numbers{hint}") from None
    if name.endswith("coordinates") and array.ndim == 1:
        array = array[:, None]
    array = np.array(array, ndmin=len(shape))  # a single variable, or a single channel
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=False))
    if not fits or array.size == 0:
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(f"{label}: {name} has shape {array.shape}, but should have shape ({wanted})")
    if not np.isfinite(array).all():
        raise InputError(f"{label}: {name} holds a value that is not finite")
    return array


def _takes_time(function: Callable[..., Any]) -> bool:
    """Whether its second argument is the time. One with a default, such as dt=0.01, is only if it is called t."""
    try:
        second = list(inspect.signature(function).parameters.values())[1]
    except (TypeError, ValueError, IndexError):  # it has no signature, or only one argument
        return False
    positional = second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
    return positional and (second.default is second.empty or second.name == "t")


def _from_names(label: str, given: Mapping[str, Any], sources: tuple[Path, ...] = ()) -> Model:
    names: dict[str, Any] = {name: given.get(name) for name in NAMES}
    has_matrix = names["H"] is not None and not callable(names["H"])
    used, unused = ("H", "observe") if has_matrix or names["observe"] is None else ("observe", "H")
    names[unused] = None
    missing = " and no ".join(name for name in ("step", "initial_state", used) if names[name] is None)
    if missing:
        raise InputError(
            f"{label}: defines no {missing}; a model needs step, initial_state, and H or observe"
        )
    for name in ("step", "observe"):
        if names[name] is not None and not callable(names[name]):
            raise InputError(f"{label}: {name} should be a function")
    start = names["initial_state"] = _as_array(label, "initial_state", names["initial_state"], (None,))
    if used == "H":
        names["H"] = _as_array(label, "H", names["H"], (None, len(start)))
    model = Model(label, sources, **names)
    rows = 1 if used == "H" else len(start) + 1  # a square would hide a transpose
    model = replace(model, all_channels=model.observed(np.tile(start, (rows, 1))).shape[1])
    model.coordinates(0)  # checks them
    return model


def load(source: Any) -> Model:
    """The model of a path, a mapping, or any object that has the names of a model file."""
    if isinstance(source, str | os.PathLike):
        file = UserFile(Path(source))
        return _from_names(str(file.path), file.names, tuple(file.files))
    names = source if isinstance(source, Mapping) else {name: getattr(source, name, None) for name in NAMES}
    return _from_names("the model", names)
