"""Lorenz 63, with every variable observed."""

import numpy as np
from numpy.typing import NDArray

DT = 0.02


def tendency(state: NDArray) -> NDArray:
    x, y, z = state.T
    return np.column_stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


def step(x: NDArray) -> NDArray:
    """One midpoint step of every row of x (member, variable)."""
    return x + DT * tendency(x + DT / 2 * tendency(x))


initial_state = np.array([1.0, 1.0, 20.0])
H = np.eye(3)
