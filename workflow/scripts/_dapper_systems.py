"""The systems of DAPPER's benchmarks, for validate_filter.py."""

from collections.abc import Callable

import numpy as np

from obscov.arrays import Array
from obscov.systems.base import System


def lorenz63(x: Array) -> Array:
    return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def lorenz96(x: Array) -> Array:
    return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8


class RungeKutta(System):
    """An ordinary differential equation under the classical fourth-order scheme, with every variable observed."""

    kind: str = "benchmark"
    tendency: Callable[[Array], Array]
    dt: float
    start: tuple[float, ...]

    @property
    def H(self) -> Array:
        return np.eye(len(self.start))

    def initial_state(self) -> Array:
        return np.array(self.start)

    def state_coordinates(self) -> Array:
        """On a ring, with neighbours 1 apart."""
        angles = np.linspace(0, 2 * np.pi, len(self.start), endpoint=False)
        return len(angles) / (2 * np.pi) * np.column_stack([np.cos(angles), np.sin(angles)])

    def step(self, states: Array) -> None:
        k1 = self.tendency(states)
        k2 = self.tendency(states + self.dt / 2 * k1)
        k3 = self.tendency(states + self.dt / 2 * k2)
        states += self.dt / 6 * (k1 + 2 * (k2 + k3) + self.tendency(states + self.dt * k3))


LORENZ63 = RungeKutta(
    tendency=lorenz63, dt=0.01, stride=25, start=(1.509, -1.531, 25.46), initial_spread=2**0.5
)
LORENZ96 = RungeKutta(tendency=lorenz96, dt=0.05, start=(1, *[0] * 39), initial_spread=0.001**0.5)
