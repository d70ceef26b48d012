"""A user's own method: the function `estimate` of a Python file."""

import inspect
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.matrices import ROUNDING, correlations, is_semidefinite
from obscov.errors import InputError
from obscov.finding import Finding
from obscov.methods.base import Estimate, Problem, Windowed
from obscov.series import Series
from obscov.settings import SettingError
from obscov.systems.base import System
from obscov.userfile import UserFile, fingerprint


class ForecastModel:
    """What `estimate(y, model)` is given. It has the names of a model file, and its step goes from row to row of y."""

    def __init__(self, system: System, first_row: int) -> None:
        self._system, self._first_row = system, first_row
        self.initial_state = system.initial_state().copy()
        carried = len(self.initial_state) - system.H_shape[1]
        self.H = np.pad(system.H, ((0, 0), (0, carried))) if system.has_H else None
        self.state_coordinates = system.state_coordinates()
        self.observation_coordinates = system.observation_coordinates()

    def step(self, x: Array, t: int = 0) -> Array:
        """The states (member, variable), or one state, at row t + 1 of y, from those at row t."""
        states = np.array(np.atleast_2d(x).T, float, order="C")
        self._system.advance_from((t + self._first_row) * self._system.stride, states, self._system.stride)
        return states.T.reshape(np.shape(x))

    def observe(self, x: Array, t: int = 0) -> Array:
        """The error-free observations of states at row t of y."""
        states = np.asarray(x, float)[..., : self._system.H_shape[1]]
        return self._system.observed_at((t + self._first_row) * self._system.stride, states)


def _fault(returned: Any, channels: int) -> str:
    """What keeps a function's result from being a covariance, if anything. A singular one is repaired later."""
    try:
        R = np.array([] if returned is None or np.iscomplexobj(returned) else returned, float)
    except (TypeError, ValueError):
        R = np.empty(0)
    if not R.size:
        return f"{returned!r:.40}, which is no matrix of real numbers"
    if R.size == channels == 1:
        R = R.reshape(1, 1)
    if R.shape != (channels, channels):
        return f"shape {R.shape}, but R of {channels} channels has shape ({channels}, {channels})"
    if not np.isfinite(R).all():
        return "NaN or infinity"
    if np.diag(R).min() <= 0:
        return f"an R that is not positive definite: it has a variance of {np.diag(R).min():.3g}"
    if not np.allclose(correlations(R), correlations(R).T, atol=ROUNDING):
        return "an R that is not symmetric"
    if not is_semidefinite(R):
        return f"an indefinite R, with an eigenvalue of {np.linalg.eigvalsh(R)[0]:.3g}"
    return ""


class OwnMethod(Windowed):
    """Your function `estimate(y)` or `estimate(y, model)`, which returns R from observations y (time, channel)."""

    kind: Literal["python"] = "python"
    file: str
    """Path of the Python file, from the folder that the study runs in."""
    options: dict[str, Any] = Field(default={})
    """Further arguments of the function, by name."""
    in_family: bool = False
    """Fit the family to its estimate, in place of keeping a free matrix."""

    may_take: ClassVar = {"model"}

    @cached_property
    def _file(self) -> UserFile:
        return UserFile(Path(self.file))

    @cached_property
    def _model_argument(self) -> inspect.Parameter | None:
        """The second argument, if it is called model, or if nothing else gives it a value."""
        function = self._file.function("estimate", "estimate(y) or estimate(y, model)")
        for second in list(inspect.signature(function).parameters.values())[1:2]:
            required = second.default is second.empty and second.kind <= second.POSITIONAL_OR_KEYWORD
            if second.name == "model" or (required and second.name not in self.options):
                return second
        return None

    def check(self, steps: int, family: Family) -> None:
        try:
            self.fingerprint()
        except InputError as error:
            raise SettingError("file", str(error)) from None

    def fingerprint(self) -> str:
        return fingerprint(self._file.files)

    def _estimate(self, y: Array, system: System | None, first_row: int, where: str) -> Array:
        argument, y = self._model_argument, np.array(y, float)
        model = {argument.name: ForecastModel(system, first_row)} if argument and system else {}
        with self._file.running(f"estimate{where}"):
            returned = self._file.names["estimate"](y, **model, **self.options)
        fault = _fault(returned, y.shape[1])
        if fault:
            gaps = ". y has gaps, which are NaN" if "NaN" in fault and np.isnan(y).any() else ""
            raise self._file.returned("estimate", f"{fault}{where}{gaps}.")
        return np.array(returned, float).reshape(y.shape[1], y.shape[1])

    def rehearse(self, y: Array, problem: Problem) -> None:
        self._estimate(y, problem.system, 1, " on a simulated series")

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        series = zip(problem.series, y, strict=True)
        R = [self._estimate(values, problem.system, 1, f" on series {number}") for number, values in series]
        return Estimate.fitted(problem.family, np.array(R), self.in_family)

    def fit(self, data: Series, problem: Problem) -> Finding:
        argument = self._model_argument
        if problem.system and not argument:
            raise InputError(f"--model is of no use, as estimate(y) of {self.file} takes no model.")
        if argument and argument.default is argument.empty and not problem.system:
            raise InputError(f"estimate of {self.file} takes a model: give --model FILE.")
        R = self._estimate(data.on_steps() if problem.system else data.values, problem.system, 0, "")
        return Finding(R, *np.full((2, *R.shape), np.nan))
