"""Reading a user's model from a Python file, or from any object with the same names."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.userfile import UserFile, blaming

NAMES = ("step", "initial_state", "H", "observe", "state_coordinates", "observation_coordinates")


@dataclass(frozen=True)
class Model:
    """Its functions take states (member, variable)."""

    label: str
    step: Callable[..., Any]
    forced: bool  # whether `step` takes the step's number
    initial_state: Array
    H: Array | None
    observe: Callable[[Array, int], Any] | None
    channels: int
    coordinates: Callable[
        [int], tuple[Array | None, Array | None]
    ]  # of the variables and the channels, at a step
    moving: bool  # whether `observe` or the coordinates take the step's number
    sources: tuple[Path, ...] = ()

    def advance(self, x: Array, t: int, steps: int = 1) -> Array:
        """The states `steps` later than step t. The user's function gets x itself, and may change it."""
        shape, first = x.shape, t
        with blaming(
            self.label, f"step on x of shape {shape} (member, variable)" + f" from t = {t}" * self.forced
        ):
            for t in range(first, first + steps):
                x = np.array(self.step(x, t) if self.forced else self.step(x), dtype=float)
                if x.shape != shape:
                    raise InputError(f"{self.label}: step returned shape {x.shape} for x of shape {shape}")
        return x

    def observed(self, x: Array, t: int = 0) -> Array:
        """(member, channel)."""
        if self.observe is None:
            assert self.H is not None
            return x @ self.H.T
        with blaming(
            self.label, f"observe on x of shape {x.shape} (member, variable)" + f" at t = {t}" * self.moving
        ):
            y = np.array(self.observe(x, t), dtype=float)
        y = y[:, None] if y.shape == (len(x),) else y
        if y.ndim != 2 or len(y) != len(x) or not y.size or self.channels not in (0, y.shape[1]):
            raise InputError(
                f"{self.label}: observe returned shape {y.shape} for x of shape {x.shape}, "
                "but should return (member, channel)"
            )
        return y

    def only(self, channels: Array) -> Self:
        """The same model, with some of its channels."""

        def coordinates(t: int) -> tuple[Array | None, Array | None]:
            state, places = self.coordinates(t)
            return state, None if places is None else places[channels]

        return replace(
            self,
            H=None if self.H is None else self.H[channels],
            observe=self.observe and (lambda x, t: self.observed(x, t)[:, channels]),
            channels=len(channels),
            coordinates=coordinates,
        )


def _numbers(label: str, names: Mapping[str, Any], name: str, shape: tuple[int | None, ...]) -> Array:
    try:
        array = np.array(
            names[name].toarray() if hasattr(names[name], "toarray") else names[name], dtype=float
        )
    except (TypeError, ValueError):
        hint = ". A function goes under the name observe" * (name == "H" and callable(names[name]))
        raise InputError(f"{label}: {name} should be an array of numbers{hint}") from None
    if name.endswith("coordinates") and array.ndim == 1:
        array = array[:, None]
    elif array.ndim < len(shape):  # a single variable, or a single channel
        array = array.reshape((1,) * (len(shape) - array.ndim) + array.shape)
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=False))
    if not fits or array.size == 0:
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(f"{label}: {name} has shape {array.shape}, but should have shape ({wanted})")
    if not np.isfinite(array).all():
        raise InputError(f"{label}: {name} holds a value that is not finite")
    return array


def _takes_time(step: Callable[..., Any]) -> bool:
    """A second argument with a default, such as dt=0.01, is the time only if it is called t."""
    try:
        arguments = list(inspect.signature(step).parameters.values())
    except (TypeError, ValueError):
        return False
    second = arguments[1] if len(arguments) > 1 else None
    if second is None or second.kind not in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD):
        return False
    return second.default is second.empty or second.name == "t"


def _from_names(label: str, given: Mapping[str, Any], sources: tuple[Path, ...] = ()) -> Model:
    names = {name: given[name] for name in NAMES if given.get(name) is not None}
    if "H" in names and not callable(names["H"]):
        names.pop("observe", None)
    observed = "observe" if "observe" in names else "H"
    if missing := [name for name in ("step", "initial_state", observed) if name not in names]:
        raise InputError(
            f"{label}: defines no {' and no '.join(missing)}; a model needs step, initial_state, and H or observe"
        )
    for name in ("step", "observe"):
        if name in names and not callable(names[name]):
            raise InputError(f"{label}: {name} should be a function")
    start = _numbers(label, names, "initial_state", (None,))
    H = None if "observe" in names else _numbers(label, names, "H", (None, len(start)))
    given_observe, timed = names.get("observe"), "observe" in names and _takes_time(names["observe"])
    observe = given_observe if timed or not given_observe else lambda x, t: given_observe(x)
    moving = timed or any(callable(names.get(name)) for name in NAMES[-2:])
    model = Model(
        label, names["step"], _takes_time(names["step"]), start, H, observe, 0, lambda t: (None, None), moving
    )
    channels = model.observed(np.tile(start, (len(start) + 1, 1))).shape[1] if H is None else len(H)

    def places(name: str, rows: int, t: int) -> Array | None:
        if name not in names:
            return None
        with blaming(label, f"{name} at t = {t}"):
            found = names[name](t) if callable(names[name]) else names[name]
        return _numbers(label, {name: found}, name, (rows, None))

    def coordinates(t: int) -> tuple[Array | None, Array | None]:
        return places(NAMES[-2], len(start), t), places(NAMES[-1], channels, t)

    coordinates(0)
    return replace(model, channels=channels, coordinates=coordinates, sources=sources)


def from_file(path: Path) -> Model:
    file = UserFile(path)
    return _from_names(str(path), file.names, tuple(file.files))


def load(source: Any) -> Model:
    """From a path, a mapping, or any object that has the names of a model file."""
    if isinstance(source, str | os.PathLike):
        return from_file(Path(source))
    names = source if isinstance(source, Mapping) else {name: getattr(source, name, None) for name in NAMES}
    return _from_names("the model", names)
