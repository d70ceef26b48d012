"""The analysis for any observation operator, with localisation, and with the anomalies' exact square-root update."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from obscov.arrays import Array
from obscov.covariance.kernels import distances
from obscov.errors import InputError
from obscov.systems.base import System

# The taper's half-width over the localisation length, at which it has fallen to about exp(-1/2). DAPPER has the same.
HALF_WIDTH = 1.82
TILE = 64  # variables


def gaspari_cohn(distance: Array, length: float) -> Array:
    """Their fifth-order taper (1999, equation 4.10), which is 0 from twice its half-width on."""
    z = np.clip(distance / (HALF_WIDTH * length), 1e-12, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, far, 0))


def places(system: System, t: int = 0) -> tuple[Array, Array]:
    """The coordinates of all variables and all channels at a model step. A row of H lies where its weights are."""
    state, channels = system.coordinates_at(t)
    if state is None or (channels is None and not system.has_H):
        wanted = "state_coordinates" + " and observation_coordinates" * (not system.has_H)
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


def tapers_of(system: System, length: float | None) -> Callable[[int], Tapers | None]:
    """At each model step."""
    if length is not None and system.is_moving:
        return lambda t: Tapers.between(*places(system, t), length)
    fixed = None if length is None else Tapers.between(*places(system), length)
    return lambda t: fixed


class Update:
    """One analysis of the members X (variable, member), whose observations are Y (channel, member).

    `S` is the covariance that the innovation `d` should have, and `z` is S^-1 d. Raises LinAlgError for members
    that are not finite.
    """

    def __init__(self, X: Array, Y: Array, y: Array, R: Array, tapers: Tapers | None, b: float = 1) -> None:
        self._R, self._A, self._Y = R, X - X.mean(axis=1, keepdims=True), Y - Y.mean(axis=1, keepdims=True)
        self._weight, self._tapers = b / (X.shape[1] - 1), tapers
        self.S, self.d = self._weight * self._Y @ self._Y.T, y - Y.mean(axis=1)
        if tapers is not None:
            self.S *= tapers.channels
        self.S += R
        self.root, failed = linalg.lapack.dpotrf(self.S.T, lower=True)
        if failed or not np.isfinite(np.diag(self.root)).all():
            raise np.linalg.LinAlgError("the members are not finite")
        self.z = self.solve(self.d)

    def solve(self, columns: Array) -> Array:
        return linalg.cho_solve((self.root, True), columns, check_finite=False)

    def _gain(self, solved: Array) -> Array:
        """B H' times these columns."""
        if self._tapers is None:
            return self._weight * self._A @ self._Y.T @ solved
        parts = [
            (self._A[run] @ self._Y[near].T * taper) @ solved[near] for run, near, taper in self._tapers.tiles
        ]
        return self._weight * np.vstack(parts)

    def change(self, errors: Array | None, root_of_R: Array | None = None) -> Array:
        """What to add to X. `errors` perturb the observation; None asks for the square-root update (Andrews, 1968)."""
        if errors is not None:
            return self._gain(self.z[:, None] + self.solve(errors - self._Y))
        both = self.root + (np.linalg.cholesky(self._R) if root_of_R is None else root_of_R)
        half = linalg.solve_triangular(both, self._Y, lower=True, check_finite=False)
        weights = linalg.solve_triangular(self.root, half, lower=True, trans="T", check_finite=False)
        return self._gain(self.z[:, None] - weights)
