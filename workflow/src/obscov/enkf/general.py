"""The analysis for any observation operator, with localisation, and with the anomalies' exact square-root update."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from obscov.arrays import Array
from obscov.covariance.kernels import distances
from obscov.errors import InputError
from obscov.systems.base import System

# The taper's half-width over the localisation length, at which it has fallen to about exp(-1/2). DAPPER has the same.
HALF_WIDTH = 1.82


def gaspari_cohn(distance: Array, length: float) -> Array:
    """Their fifth-order taper (1999, equation 4.10), which is 0 from twice its half-width on."""
    z = np.clip(distance / (HALF_WIDTH * length), 1e-12, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, far, 0))


def places(system: System) -> tuple[Array, Array]:
    """The coordinates of all variables and all channels. A row of H lies where its weights are."""
    state, channels = system.state_coordinates(), system.observation_coordinates()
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
    return state, channels


@dataclass(frozen=True)
class Tapers:
    """Factors on the ensemble's covariances."""

    state: Array  # (variable, channel)
    channels: Array  # (channel, channel)

    @classmethod
    def of(cls, system: System, length: float) -> Self:
        state, channels = places(system)
        return cls(*(gaspari_cohn(distances(rows, channels), length) for rows in (state, channels)))

    def only(self, seen: Array) -> Self:
        return self if seen.all() else type(self)(self.state[:, seen], self.channels[np.ix_(seen, seen)])


class Update:
    """One analysis of the members X (variable, member), whose observations are Y (channel, member).

    `S` is the covariance that the innovation `d` should have, and `z` is S^-1 d. Raises LinAlgError for members
    that are not finite.
    """

    def __init__(self, X: Array, Y: Array, y: Array, R: Array, tapers: Tapers | None, b: float = 1) -> None:
        self._R, self._A, self._Y = R, X - X.mean(axis=1, keepdims=True), Y - Y.mean(axis=1, keepdims=True)
        weight = b / (X.shape[1] - 1)
        self._cross, spread = weight * self._A @ self._Y.T, weight * self._Y @ self._Y.T
        if tapers is not None:
            self._cross, spread = self._cross * tapers.state, spread * tapers.channels
        self.S, self.d = spread + R, y - Y.mean(axis=1)
        if not np.isfinite(self.S).all():
            raise np.linalg.LinAlgError("the members are not finite")
        self.root = np.linalg.cholesky(self.S)
        self.z = self.solve(self.d)

    def solve(self, columns: Array) -> Array:
        return linalg.cho_solve((self.root, True), columns, check_finite=False)

    def change(self, errors: Array | None) -> Array:
        """What to add to X. `errors` perturb the observation; None asks for the square-root update (Andrews, 1968)."""
        if errors is not None:
            return self._cross @ (self.z[:, None] + self.solve(errors - self._Y))
        half = linalg.solve_triangular(
            self.root + np.linalg.cholesky(self._R), self._Y, lower=True, check_finite=False
        )
        weights = linalg.solve_triangular(self.root, half, lower=True, trans="T", check_finite=False)
        return self._cross @ (self.z[:, None] - weights)
