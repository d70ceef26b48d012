"""A user's model as a system: read from a Python file or any object with the same names, and tried before its use."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from obscov.arrays import Array
from obscov.errors import InputError, listed
from obscov.settings import SettingError
from obscov.systems.base import System, Timeline
from obscov.userfile import PathLike, UserFile, blaming, fingerprint

COORDINATES = ("state_coordinates", "observation_coordinates")
NOISES = ("Q_shape", "Q_known")
NAMES = ("step", "initial_state", "H", "observe", "inputs", "parameters", *COORDINATES, *NOISES)
REPEATS = 24  # calls with the same x, as a model that counts its calls may show it only now and then


def _asked(function: Any) -> dict[str, str | None]:
    """Which of t, dt, u and p a function asks for beside x, each with its keyword, if it takes one.

    An argument with a default, such as dt=0.01, asks only if it is t. A second one of any other name is t.
    """
    try:
        _, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # it has no signature
        return {}
    asked: dict[str, str | None] = {}
    for one in others:
        is_needed = one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        role = one.name if one.name in ("dt", "u", "p") else "t"
        if one.name == "t" or (is_needed and (role != "t" or one is others[0])):
            asked[role] = None if one.kind == one.POSITIONAL_ONLY else one.name
    return asked


class Model(System):
    """The user's functions take states x as rows (member, variable), and t is the number of a model step."""

    kind: str = "model"
    file: Any  # a path, a mapping, or any object that has the names of a model file
    _kept: Any = slice(None)  # the channels in use
    _timeline: Timeline | None = None
    _fitted: dict[str, float] | None = None  # the parameters, if not their first guesses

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
        return names | self._inputs_and_parameters(names) | {"files": file.files if file else []}

    def _inputs_and_parameters(self, names: dict[str, Any]) -> dict[str, Any]:
        """Those two, and under "asked" what each function asks for. Other uses of their names are the user's own."""
        asked = {name: _asked(names[name]) for name in ("step", "observe")}
        inputs, parameters = names["inputs"], names["parameters"]
        if not any("u" in roles for roles in asked.values()):
            inputs = []
        elif not (isinstance(inputs, list | tuple) and inputs):
            raise self._fault('asks for u, so it needs a list of columns, such as inputs = ["current"]')
        if not any("p" in roles for roles in asked.values()):
            parameters = {}
        elif not (isinstance(parameters, Mapping) and parameters):
            raise self._fault('asks for p, so it needs first guesses, such as parameters = {"gain": 1}')
        guesses = {
            key: self._as_array(f"parameter {key!r}", one, (1,)).item() for key, one in parameters.items()
        }
        return {"asked": asked, "inputs": list(dict.fromkeys(inputs)), "parameters": guesses}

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

    @property
    def inputs(self) -> list[Any]:
        return self._names["inputs"]

    @property
    def parameters(self) -> dict[str, float]:
        return self._fitted or self._names["parameters"]

    @property
    def timeline(self) -> Timeline | None:
        return self._timeline

    @property
    def takes_any_pause(self) -> bool:
        return "dt" in self._names["asked"]["step"]

    def along(self, timeline: Timeline) -> Self:
        model = self.model_copy()
        model._timeline = timeline
        return model

    def with_parameters(self, values: Array) -> Self:
        model = self.model_copy()
        model._fitted = dict(zip(self.parameters, values.tolist(), strict=True))
        return model

    def noise(self, name: str, pause: float) -> Array | None:
        given, size = self._names[name], len(self.initial_state())
        if given is None:
            return None
        with blaming(self.label, f"{name} at dt = {pause:g}"):
            value = given(pause) if callable(given) else given
        Q = self._as_array(name, value, (size, size))
        C = Q / np.outer(*[np.sqrt(np.abs(np.diag(Q))) + 1e-150] * 2)
        if not np.allclose(C, C.T, atol=1e-6) or np.linalg.eigvalsh(C)[0] < -1e-6:
            raise self._fault(
                f"{name} is no covariance. It should be symmetric, with no negative eigenvalue."
            )
        if name == "Q_shape" and pause and not Q.any():
            raise self._fault("Q_shape is 0. For a model without error, give that as Q_known.")
        return (Q + Q.T) / 2

    def _changes(self, name: str) -> bool:
        """Whether that function differs from one time to the next."""
        asked, line = self._names["asked"][name], self._timeline
        return "t" in asked or "u" in asked or ("dt" in asked and bool(line and np.ptp(line.pauses)))

    @property
    def is_forced(self) -> bool:
        return self._changes("step")

    @property
    def is_moving(self) -> bool:
        return self._changes("observe") or any(callable(self._names[name]) for name in COORDINATES)

    def _bound(self, name: str) -> Callable[[Array, int], Any]:
        """The user's function, as one of x and the model step that finds what else it asks for."""
        function, asked = self._names[name], self._names["asked"][name]
        line, stride = self._timeline, self.stride
        if not asked:
            return lambda x, t: function(x)
        p = dict(self.parameters)
        sources: dict[str, Callable[[int], Any]] = {"t": int, "p": lambda t: p}
        if line:
            sources["t"] = lambda t: line.counted.item(t // stride) * stride + t % stride
            sources["dt"] = lambda t: line.pauses.item(t // stride) / stride
            sources["u"] = lambda t: {name: column.item(t // stride) for name, column in line.inputs.items()}
        elif asked.keys() - sources:
            raise self._fault(
                f"{name} asks for {listed(asked.keys() - sources)}, which only a record can give, so it cannot be "
                "simulated. Use `obscov estimate FILE --model`."
            )
        if not all(asked.values()):
            return lambda x, t: function(x, *(sources[role](t) for role in asked))
        named = [(keyword, sources[role]) for role, keyword in asked.items()]
        return lambda x, t: function(x, **{keyword: source(t) for keyword, source in named})

    def advanced_along(self, steps: range, states: Array) -> Array:
        step, later, shape = self._bound("step"), np.empty(states.shape), states.shape[1:]
        call = f"step on x of shape {shape} (member, variable)"
        with blaming(self.label, lambda: call + self._when("step", now)):
            for k, (t, x) in enumerate(zip(steps, states.astype(float, order="K"), strict=True)):
                for now in range(t, t + steps.step):
                    x = np.array(step(x, now), dtype=float)
                    if x.shape != shape:
                        raise self._fault(f"step returned shape {x.shape} for x of shape {shape}")
                later[k] = x
        return later

    def _when(self, name: str, t: int) -> str:
        return f" at t = {t}" if self._names["asked"][name] else ""

    def advance(self, x: Array, t: int, steps: int = 1) -> Array:
        """The rows x, `steps` later than step t."""
        return self.advanced_along(range(t, t + steps, steps), x[None])[0] if steps else x

    def advance_from(self, t: int, states: Array, model_steps: int) -> None:
        states[:] = self.advance(states.T, t, model_steps).T

    def _observe(self, x: Array, t: int, channels: int | None = None) -> Array:
        """All channels of the rows x. Their number is checked, if it is known."""
        if self.has_H:
            return x @ self._names["H"].T
        when, observe = self._when("observe", t), self._bound("observe")
        with blaming(self.label, f"observe on x of shape {x.shape} (member, variable){when}"):
            y = np.array(observe(x, t), dtype=float)
        if y.shape == (len(x),):
            y = y[:, None]
        if y.ndim != 2 or len(y) != len(x) or not y.size or channels not in (None, y.shape[1]):
            raise self._fault(f"observe returned shape {y.shape}, not (member, channel), for x of {x.shape}")
        return y

    def observed_at(self, t: int, states: Array) -> Array:
        y = self._observe(states.reshape(-1, states.shape[-1]).astype(float), t, self._all_channels)
        return y[:, self._kept].reshape(*states.shape[:-1], -1)

    def observed_along(self, steps: range, states: Array) -> Array:
        if not self._changes("observe"):
            return self.observed_at(steps[0], states)
        observe = self._bound("observe")
        rows = states.reshape(len(states), -1, states.shape[-1]).astype(float)
        y = np.empty((*rows.shape[:2], self._all_channels))
        call = f"observe on x of shape {rows.shape[1:]} (member, variable)"
        with blaming(self.label, lambda: f"{call} at t = {t}"):
            for k, t in enumerate(steps):
                y[k] = np.reshape(observe(rows[k], t), y.shape[1:])
        return y[..., self._kept].reshape(*states.shape[:-1], -1)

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
        for name in NOISES:
            self.noise(name, self._timeline.pauses[0] if self._timeline else 1)
        self.advance(self._trial_states(), 0)
        self._try("step", lambda x: np.array(self._bound("step")(x, 0), float), may_change_input)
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
