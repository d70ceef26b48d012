"""What the rest of obscov asks of a system."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.settings import Count, Index, NonNegative, Settings, Several


class Timeline(NamedTuple):
    """What the user's records tell a model. A time is one step of the filter, and several records follow each other."""

    pauses: Array  # (time), to the next one, in the file's unit
    counted: Array  # (time), the number of times since the record began
    inputs: dict[str, Array]  # (time)
    turns: Array  # (channel), the full turn of a channel that wraps around, or 0


class System(Settings):
    """Steps states forward and observes them.

    States are arrays (variable, trajectory). The first `H.shape[1]` variables are perturbed, analysed and
    scored; any others are only carried along.
    """

    kind: str
    steps: Several = 1000
    """Observations in a series. The study calls the time between two of them a step."""
    stride: Count = 1
    """Model steps between two observations."""
    initial_spread: NonNegative = 0
    """Standard deviation of the noise on each series' true initial state; 0 gives all series one truth."""
    spin_up: Index = 0
    """Model steps that the truth runs before a series starts. A forced model counts t from 0 in both."""

    # Precision of the ensemble. The truth is always computed in float64.
    dtype: ClassVar[type[np.floating]] = np.float64
    # How many fields the state and the observations stack; they share one Q and one R.
    fields: ClassVar[int] = 1
    # Names of the square maps that a state consists of, if it does.
    maps: ClassVar[tuple[str, ...]] = ()

    @property
    @abstractmethod
    def H(self) -> Array:
        """The observation operator, (channel, variable)."""

    @abstractmethod
    def initial_state(self) -> Array: ...

    def step(self, states: Array) -> None:
        """Move the states, which are C-contiguous, one model step on, in place. Define this or `advance_from`."""
        raise NotImplementedError

    @property
    def has_H(self) -> bool:
        """False if the observation is nonlinear or moves, so that only `observed_at` gives it."""
        return True

    @property
    def H_shape(self) -> tuple[int, int]:
        """The numbers of channels, and of variables that are analysed."""
        return self.H.shape[0], self.H.shape[1]

    @property
    def is_forced(self) -> bool:
        """Whether a step depends on its number."""
        return False

    @property
    def is_moving(self) -> bool:
        """Whether the sensors move, so that `observed_at` and `coordinates_at` depend on t."""
        return False

    def observed_at(self, t: int, states: Array) -> Array:
        """The error-free observations (..., channel) of the analysed variables (..., variable) at model step t."""
        return states @ self.H.T

    def coordinates_at(self, t: int) -> tuple[Array | None, Array | None]:
        """The coordinates of the variables and of the channels at model step t."""
        return self.state_coordinates(), self.observation_coordinates()

    def observed_along(self, steps: range, states: Array) -> Array:
        """The observations of states (step, ..., variable) at these model steps."""
        if not self.is_moving:
            return self.observed_at(0, states)
        return np.array([self.observed_at(t, some) for t, some in zip(steps, states, strict=True)])

    def state_coordinates(self) -> Array | None:
        """Where one field's variables are, (variable, axis)."""
        return None

    def observation_coordinates(self) -> Array | None:
        """Where one field's channels are, (channel, axis)."""
        return None

    @property
    def timeline(self) -> Timeline | None:
        return None

    @property
    def parameters(self) -> dict[str, float]:
        """The constants that are to be fitted."""
        return {}

    def with_parameters(self, values: Array) -> Self:
        return self

    def noise(self, name: str, pause: float) -> Array | None:
        """The matrix `Q_shape` or `Q_known` over a pause, if the system states it."""
        return None

    def fingerprint(self) -> str:
        """A hash of anything outside obscov and the config that the system depends on."""
        return ""

    @property
    def label(self) -> str:
        """What to call the system in a message."""
        return f"system {self.kind}"

    def advance_from(self, t: int, states: Array, model_steps: int) -> None:
        """Move states that are at model step t so many steps on, in place."""
        for _ in range(model_steps):
            self.step(states)

    def advanced_along(self, steps: range, states: Array) -> Array:
        """The states (step, member, variable) at these model steps, each moved on to the next of them."""
        later = np.array(states.mT, self.dtype, order="C")
        for t, some in zip(steps, later, strict=True):
            self.advance_from(t, some, steps.step)
        return later.mT


def places(system: System, t: int = 0) -> tuple[Array, Array]:
    """The coordinates of all variables and all channels at a model step. A row of H lies where its weights are."""
    state, channels = system.coordinates_at(t)
    if state is not None:
        state = np.tile(state, (system.fields, 1))
        have_same_axes = channels is not None and channels.shape[1] == state.shape[1]
        if system.has_H and (system.fields > 1 or not have_same_axes):
            weights = np.abs(system.H)
            return state, weights @ state / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        if channels is not None and have_same_axes:
            return state, np.tile(channels, (system.fields, 1))
    also = "" if system.has_H else " and observation_coordinates, with the same axes"
    raise InputError(f"{system.label}: localisation needs state_coordinates{also}")
