"""`obscov estimate --model --structure isotropic` on Lorenz 96 of growing size, with half of its variables seen.

`make bench-channels` prints the tables in docs/your-model.md. `--series` sets the number of series of each kind.
"""

import resource
import time
import warnings
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from measure import print_tables

import obscov
from obscov.arrays import Array
from obscov.covariance.matrices import distances, matern_shapes

SEED, STRIDE, LENGTH, NUGGET = 2026, 5, 5, 0.2
SHAPES = {"exponential": 0, "SOAR": 1, "Gaussian": 3}


def lorenz96(n: int) -> SimpleNamespace:
    """On a circle, with neighbours 1 apart."""

    def tendency(x: Array) -> Array:
        return (np.roll(x, -1, axis=-1) - np.roll(x, 2, axis=-1)) * np.roll(x, 1, axis=-1) - x + 8

    def step(x: Array) -> Array:
        k1 = tendency(x)
        k2 = tendency(x + 0.005 * k1)
        k3 = tendency(x + 0.005 * k2)
        return x + 0.01 / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + 0.01 * k3))

    angles = 2 * np.pi * np.arange(n) / n
    places = n / (2 * np.pi) * np.column_stack([np.cos(angles), np.sin(angles)])
    return SimpleNamespace(
        initial_state=np.full(n, 8.0),
        step=step,
        H=np.eye(n)[::2],
        state_coordinates=places,
        observation_coordinates=places[::2],
    )


def simulate(
    model: SimpleNamespace, number: int, shape: str = "SOAR", times: int = 200, noise: float = 0
) -> tuple[Array, Array]:
    """The observations, and their R. The truth gets `noise` at each time."""
    rng, p = np.random.default_rng([SEED, number]), len(model.H)
    x, seen = model.initial_state + rng.standard_normal((1, 2 * p)), []
    for k in range(1000 + times * STRIDE):
        if k >= 1000 and k % STRIDE == 0:
            seen.append(model.H @ x[0])
            x = x + noise * rng.standard_normal(x.shape) if noise else x
        x = model.step(x)
    C = (1 - NUGGET) * matern_shapes(distances(model.observation_coordinates) / LENGTH)[
        SHAPES[shape]
    ] + NUGGET * np.eye(p)
    R = C * np.outer(*[np.sqrt(rng.uniform(0.5, 1.5, p))] * 2)
    return seen + rng.standard_normal((times, p)) @ np.linalg.cholesky(R).T, R


def _fit(n: int, number: int, shape: str) -> list[float]:
    """The CPU seconds, the errors of the mean variance and of the length, and how often the intervals hold."""
    y, R = simulate(model := lorenz96(n), number, shape)
    start = time.process_time()
    found = obscov.estimate(y, model=model, stride=STRIDE, structure="isotropic")
    held = (np.diag(found.R_low) < np.diag(R)) & (np.diag(found.R_high) > np.diag(R))
    errors = np.trace(found.R) / np.trace(R) - 1, found.length.item() / LENGTH - 1
    return [time.process_time() - start, *errors, held.mean(), found.length_low < LENGTH < found.length_high]


def sizes(series: int) -> Iterator[list[str]]:
    yield ["variables", "CPU seconds", "peak GB", "error of the mean variance", "of the length"]
    for n in (100, 400, 1000):
        seconds, variance, length, *_ = _fit(n, 0, "SOAR")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        yield [f"{n:,}", f"{seconds:.1f}", f"{peak:.2f}", f"{variance:+.1%}", f"{length:+.1%}"]


def shapes(series: int) -> Iterator[list[str]]:
    yield ["correlation", "error of the mean variance", "of the length", "variances held", "lengths held"]
    for shape in SHAPES:
        _, variance, length, *held = np.transpose([_fit(100, number, shape) for number in range(series)])
        errors = (f"{error.mean():+.1%} ± {error.std():.1%}" for error in (variance, length))
        yield [shape, *errors, *(f"{share.mean():.0%}" for share in held)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_tables(__doc__, [sizes, shapes], "series", 20)
