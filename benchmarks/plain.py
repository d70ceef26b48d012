"""The study's numerics in plain NumPy: vectorised over members, one series at a time.

The benchmark times the library against these, and the tests use them as oracles. They keep the precision of
their input, so the library gains nothing from single precision.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import make_usable
from obscov.filters.settings import Assimilation
from obscov.systems.base import System
from obscov.systems.lorenz import Lorenz
from obscov.systems.shallow_water import ShallowWater


def lorenz_step(system: Lorenz, states: Array) -> Array:
    x, y, z = states
    return states + system.dt * np.array(
        [system.sigma * (y - x), system.alpha * x - y - x * z, x * y - system.beta * z]
    )


def shallow_water_step(system: ShallowWater, states: Array) -> Array:
    def difference(field: Array, axis: int) -> Array:
        return np.roll(field, -1, axis) - np.roll(field, 1, axis)

    u, v, h = states.reshape(3, system.size, system.size, -1)
    rate = system.dt / (2 * system.dx)
    pull, kept = system.gravity * rate, 1 - system.drag * system.dt
    stepped = [
        kept * u - pull * difference(h, 1),
        kept * v - pull * difference(h, 0),
        h - rate * (difference(u * h, 1) + difference(v * h, 0)),
    ]
    return np.array(stepped).reshape(states.shape)


STEPS: dict[str, Callable[[Any, Array], Array]] = {"lorenz": lorenz_step, "shallow_water": shallow_water_step}


def observations(signal: Array, R: Array, rng: np.random.Generator) -> Array:
    """The error-free observations (step, channel) plus noise with covariance R in each field."""
    white = rng.standard_normal((signal.size // len(R), len(R)), np.float32)
    return signal + (white @ np.linalg.cholesky(R).astype(np.float32).T).reshape(signal.shape)


def analysis(X: Array, y: Array, H: Array, R: Array) -> Array:
    """The members (variable, member) after an update with the unperturbed observation."""
    A, HX = X - X.mean(axis=1, keepdims=True), H @ X
    Y = HX - HX.mean(axis=1, keepdims=True)
    weights = Y.T @ np.linalg.solve(Y @ Y.T + (X.shape[1] - 1) * R, y[:, None] - HX)
    return X + A @ weights.astype(X.dtype)


def crps(X: Array, truth: Array) -> Array:
    members = X.shape[1]
    ranks = (2 * np.arange(members) + 1 - members) / members**2
    return np.abs(X - truth[:, None]).mean(axis=1) - np.sort(X, axis=1) @ ranks


class Filter:
    """One series with its ensemble noise, which it takes from `rng` in the order that the library does."""

    def __init__(
        self,
        system: System,
        settings: Assimilation,
        start: Array,
        y: Array,
        rng: np.random.Generator,
        factors: tuple[Array, Array],
    ) -> None:
        self.system, self.interval, self.y = system, settings.interval, y
        n, members, analyses = system.H.shape[1], settings.members, len(y) // settings.interval

        def draw(factor: Array, count: int) -> Array:
            white = rng.standard_normal((system.fields, len(factor), count * members), np.float32)
            return (factor @ white).reshape(n, count, members)

        self.first = np.repeat(start[:, None], members, axis=1).astype(system.dtype)
        self.first[:n] += draw(factors[0], 1)[:, 0]
        self.noise = draw(factors[1], analyses)

    def run(self, R: Array, truth: Array | None = None) -> tuple[Array, Array, Array]:
        """d_b and d_a (analysis, channel), and the scores (metric, variable) if `truth` (step, variable) is given."""
        system, H, step = self.system, self.system.H, STEPS[self.system.kind]
        n, R = H.shape[1], np.kron(np.eye(system.fields), R)
        states, sums, d_b, d_a = self.first, np.zeros((3, n)), [], []
        for t, y in enumerate(self.y):
            states = step(system, states)
            X = states[:n]
            if truth is not None:
                errors = X - truth[t, :, None]
                sums[0] += np.sqrt(np.einsum("im,im->i", errors, errors))
                sums[1] += (errors.sum(axis=1) / X.shape[1]) ** 2
            if (t + 1) % self.interval == 0:
                if truth is not None:
                    sums[2] += crps(X, truth[t])
                analysed = analysis(X, y, H, R)
                d_b.append(y - H @ X.mean(axis=1))
                d_a.append(y - H @ analysed.mean(axis=1))
                X[:] = analysed + self.noise[:, len(d_b) - 1]
        scores = [sums[0] / len(self.y), np.sqrt(sums[1] / len(self.y)), sums[2] / len(d_b)]
        return np.array(d_b), np.array(d_a), np.array(scores)


def d05(filter: Filter, R: Array, iterations: int, mu: float) -> Array:
    for _ in range(iterations):
        d_b, d_a = (d.reshape(-1, len(R)) for d in filter.run(R)[:2])  # each field is a sample
        R = d_a.T @ d_b / len(d_b)
        R = make_usable((1 - mu) * (R + R.T) / 2 + mu * np.trace(R) / len(R) * np.eye(len(R)))[0]
    return R
