"""Reading a user's model from a Python file, or from any object with the same names."""

import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError

NAMES = ("step", "initial_state", "H", "observe", "state_coordinates", "observation_coordinates")


@contextmanager
def _blaming(label: str, action: str) -> Iterator[None]:
    """Turn whatever the user's code raises into one message with its line."""
    try:
        with np.errstate(all="ignore"), redirect_stdout(sys.stderr):
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == label]
        place = f"{label}, line {lines[-1]}" if lines else label
        raise InputError(f"{place}: {action} failed with {type(error).__name__}: {error}") from None


@dataclass(frozen=True)
class Model:
    """Its functions take states (member, variable)."""

    label: str
    step: Callable[..., Any]
    forced: bool  # whether `step` takes the step's number
    initial_state: Array
    H: Array | None
    observe: Callable[[Array], Any] | None
    channels: int
    state_coordinates: Array | None
    observation_coordinates: Array | None
    sources: tuple[Path, ...] = ()

    def advance(self, x: Array, t: int, steps: int = 1) -> Array:
        """The states `steps` later than step t. The user's function gets x itself, and may change it."""
        shape, first = x.shape, t
        with _blaming(
            self.label, f"step on x of shape {shape} (member, variable)" + f" from t = {t}" * self.forced
        ):
            for t in range(first, first + steps):
                x = np.array(self.step(x, t) if self.forced else self.step(x), dtype=float)
                if x.shape != shape:
                    raise InputError(f"{self.label}: step returned shape {x.shape} for x of shape {shape}")
        return x

    def observed(self, x: Array) -> Array:
        """(member, channel)."""
        if self.observe is None:
            assert self.H is not None
            return x @ self.H.T
        with _blaming(self.label, f"observe on x of shape {x.shape} (member, variable)"):
            y = np.array(self.observe(x), dtype=float)
        y = y[:, None] if y.shape == (len(x),) else y
        if y.ndim != 2 or len(y) != len(x) or not y.size or self.channels not in (0, y.shape[1]):
            raise InputError(
                f"{self.label}: observe returned shape {y.shape} for x of shape {x.shape}, "
                "but should return (member, channel)"
            )
        return y

    def only(self, channels: Array) -> Self:
        """The same model, with some of its channels."""
        places = self.observation_coordinates
        return replace(
            self,
            H=None if self.H is None else self.H[channels],
            observe=self.observe and (lambda x: self.observed(x)[:, channels]),
            channels=len(channels),
            observation_coordinates=None if places is None else places[channels],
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
    model = Model(
        label, names["step"], _takes_time(names["step"]), start, H, names.get("observe"), 0, None, None
    )
    channels = model.observed(np.tile(start, (len(start) + 1, 1))).shape[1] if H is None else len(H)
    state, places = (
        _numbers(label, names, name, (rows, None)) if name in names else None
        for name, rows in (("state_coordinates", len(start)), ("observation_coordinates", channels))
    )
    return replace(
        model, channels=channels, state_coordinates=state, observation_coordinates=places, sources=sources
    )


def _data_files(path: Path, declared: Any) -> list[Path]:
    entries = [declared] if isinstance(declared, str | os.PathLike) else declared
    if not isinstance(entries, list | tuple) or not all(
        isinstance(one, str | os.PathLike) for one in entries
    ):
        raise InputError(f"{path}: data_files should be a list of paths")
    files = [Path(one) if not (path.parent / one).is_file() else path.parent / one for one in entries]
    if absent := [file for file in files if not file.is_file()]:
        raise InputError(f"{path}: data_files names {absent[0]}, but there is no such file beside the model")
    return files


def from_file(path: Path) -> Model:
    if not path.is_file():
        raise InputError(f"{path}: no such file. The path is relative to the folder that you run in.")
    folder = path.resolve().parent
    known = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        with _blaming(str(path), "importing the file"):
            names = runpy.run_path(str(path))
    finally:
        sys.path.remove(str(folder))
    # Its neighbours are forgotten again, so that every load finds the same ones.
    neighbours = []
    for name in sorted(set(sys.modules) - known):
        source = Path(getattr(sys.modules[name], "__file__", None) or "/")
        if source.is_relative_to(folder / name.split(".")[0]) or source == folder / f"{name}.py":
            neighbours.append(source)
            del sys.modules[name]
    return _from_names(str(path), names, (path, *neighbours, *_data_files(path, names.get("data_files", []))))


def load(source: Any) -> Model:
    """From a path, a mapping, or any object that has the names of a model file."""
    if isinstance(source, str | os.PathLike):
        return from_file(Path(source))
    names = source if isinstance(source, Mapping) else {name: getattr(source, name, None) for name in NAMES}
    return _from_names("the model", names)
