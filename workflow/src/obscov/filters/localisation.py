"""Localisation: the ensemble's covariances are tapered with distance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matern import distances
from obscov.errors import InputError
from obscov.systems.base import System

# The taper's half-width over the localisation length, at which it has fallen to about exp(-1/2). DAPPER has the same.
HALF_WIDTH = 1.82
TILE = 64  # variables that are updated together, from the channels near them


def gaspari_cohn(distance: Array, length: float) -> Array:
    """Gaspari and Cohn's fifth-order taper (1999, equation 4.10), which is 0 from twice its half-width on."""
    z = np.clip(distance / (HALF_WIDTH * length), 1e-12, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, far, 0))


def places(system: System, t: int = 0) -> tuple[Array, Array]:
    """The coordinates of all variables and all channels at a model step. A row of H lies where its weights are."""
    state, channels = system.coordinates_at(t)
    if state is None or (channels is None and not system.has_H):
        wanted = "state_coordinates" if system.has_H else "state_coordinates and observation_coordinates"
        raise InputError(f"{system.label}: localisation needs {wanted}")
    state = np.tile(state, (system.fields, 1))
    if system.has_H and (channels is None or system.fields > 1 or channels.shape[1] != state.shape[1]):
        weights = np.abs(system.H)
        return state, weights @ state / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    assert channels is not None
    if channels.shape[1] != state.shape[1]:
        raise InputError(
            f"{system.label}: state_coordinates and observation_coordinates differ in their axes"
        )
    return state, np.tile(channels, (system.fields, 1))


@dataclass(frozen=True)
class Tapers:
    """Factors on the ensemble's covariances."""

    state: Array  # (variable, channel)
    channels: Array  # (channel, channel)

    @classmethod
    def between(cls, state: Array, channels: Array, length: float) -> Self:
        return cls(*(gaspari_cohn(distances(rows, channels), length) for rows in (state, channels)))

    def only(self, seen: Array) -> Self:
        return self if seen.all() else type(self)(self.state[:, seen], self.channels[np.ix_(seen, seen)])

    @cached_property
    def tiles(self) -> list[tuple[slice, Array | slice, Array]]:
        """Runs of variables, each with the channels that reach it and its part of the taper."""
        runs = [slice(start, start + TILE) for start in range(0, len(self.state), TILE)]
        near = [np.flatnonzero(self.state[run].any(axis=0)) for run in runs]
        if np.mean([len(some) for some in near]) > len(self.channels) / 2:
            return [(slice(None), slice(None), self.state)]
        return [(run, some, self.state[run][:, some]) for run, some in zip(runs, near, strict=True)]


class Localisation:
    """The tapers of a system at each model step. `fixed` coordinates of the variables and channels replace its own."""

    def __init__(self, system: System, length: float, fixed: tuple[Array, Array] | None = None) -> None:
        self._system, self._length = system, length
        self._fixed = None if system.is_moving else Tapers.between(*(fixed or places(system)), length)

    def at(self, t: int) -> Tapers:
        return self._fixed or Tapers.between(*places(self._system, t), self._length)
