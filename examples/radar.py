"""A target that flies on straight, but for random accelerations, and a radar that gives its range and bearing.

radar.csv is a simulated log of it, with errors of 10 m and 0.005 rad, and a factor of 0.05 on Q_shape.
"""

import numpy as np
from numpy.typing import NDArray

initial_state = np.array([3000.0, -10.0, 2000.0, 5.0])  # east, its speed, north, its speed


def step(x: NDArray, dt: float) -> NDArray:
    return x @ np.kron(np.eye(2), [[1, dt], [0, 1]]).T


def observe(x: NDArray) -> NDArray:
    return np.column_stack([np.hypot(x[:, 0], x[:, 2]), np.arctan2(x[:, 2], x[:, 0])])


def Q_shape(dt: float) -> NDArray:
    return np.kron(np.eye(2), [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
