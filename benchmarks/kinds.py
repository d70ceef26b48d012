"""The kinds of series that were in view while the pretrained network's prior was designed.

Each function takes a random generator and a length, and gives the values. The errors have a deviation of 1 in the
population, rounding included. A function may give the times too, before the values.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import signal as filters

from obscov.arrays import Array

Kind = Callable[[Generator, int], Any]


def waves(rng: Generator, n: int, size: float = 5) -> Array:
    t = np.arange(n)
    return sum(size * np.sin(t / rng.uniform(10, 100) + rng.uniform(0, 7)) for _ in range(3))


def walk(rng: Generator, n: int, step: float = 0.3) -> Array:
    return step * rng.normal(size=n).cumsum()


def filtered(rng: Generator, n: int, above: Any, below: Any = (1,)) -> Array:
    response = filters.lfilter(above, below, np.arange(500) == 0)
    return filters.lfilter(above, below, rng.normal(size=n + 500))[500:] / np.linalg.norm(response)


def autoregressive(rng: Generator, n: int, correlation: float) -> Array:
    return filtered(rng, n, [1], [1, -correlation])


def turning(rng: Generator, n: int) -> Array:
    """One coordinate of a vehicle that drives straight, and turns now and then."""
    rates = np.repeat(rng.choice([0, 0, 0.08, -0.08], n // 25 + 1), 25)[:n]
    return 10 * np.cos(rng.uniform(0, 7) + rates.cumsum()).cumsum()


def lorenz(rng: Generator, n: int, stride: int) -> Array:
    """The first variable of Lorenz 63, at every so many steps of 0.005."""
    x, y, z = rng.normal([0, 0, 25])
    values = []
    for _ in range((n + 100) * stride):
        x, y, z = x + 0.05 * (y - x), y + 0.005 * (x * (28 - z) - y), z + 0.005 * (x * y - 8 / 3 * z)
        values.append(x)
    return np.array(values[100 * stride :: stride])


def river(rng: Generator, n: int) -> Array:
    storms = (rng.random(n) < 0.015) * rng.lognormal(5, 0.8, n)
    return filters.lfilter([0.3], np.poly([0.5, 0.93]), storms)


def white(make: Kind) -> Kind:
    return lambda rng, n: make(rng, n) + rng.normal(size=n)


def daily_with_gaps(rng: Generator, n: int) -> Array:
    y = 30 * np.sin(np.arange(n) * np.pi / 12) + walk(rng, n) + rng.normal(size=n)
    return np.where(rng.random(n) < 0.2, np.nan, y)


def at_random_times(rng: Generator, n: int) -> tuple[Array, Array]:
    t = rng.exponential(size=n).cumsum()
    return t, 200 * np.sin(t / rng.uniform(10, 30)) + rng.normal(size=n)


KINDS: dict[str, Kind] = {
    "three waves": white(waves),
    "a random walk as large as the errors": white(lambda rng, n: walk(rng, n, 1)),
    "a turning track": white(turning),
    "a river with floods": white(river),
    "Lorenz 63, at 15 values a loop": white(lambda rng, n: lorenz(rng, n, 10)),
    "a sawtooth": white(lambda rng, n: 300 * (np.arange(n) / rng.uniform(40, 150) % 1)),
    "a triangular sweep": white(lambda rng, n: 2000 * np.abs(np.arange(n) / rng.uniform(60, 200) % 2 - 1)),
    "a chirp": white(lambda rng, n: 40 * filters.chirp(np.arange(n), 0.002, n, rng.uniform(0.05, 0.15))),
    "set points": white(lambda rng, n: np.repeat(rng.normal(0, 200, n), rng.integers(20, 120, n))[:n]),
    "AR(1) of 0.3 on waves": lambda rng, n: waves(rng, n) + autoregressive(rng, n, 0.3),
    "AR(1) of 0.6 on a random walk": lambda rng, n: walk(rng, n) + autoregressive(rng, n, 0.6),
    "AR(1) of 0.9 on waves": lambda rng, n: waves(rng, n) + autoregressive(rng, n, 0.9),
    "AR(1) of 0.6 on a turning track": lambda rng, n: turning(rng, n) + autoregressive(rng, n, 0.6),
    "a moving average of 5 on waves": lambda rng, n: waves(rng, n) + filtered(rng, n, np.ones(5)),
    "a sensor at rest behind a low-pass filter": lambda rng, n: filtered(rng, n, *filters.butter(2, 0.15)),
    "AR(1) of 0.7 under white errors": lambda rng, n: (
        waves(rng, n) + 0.7**0.5 * autoregressive(rng, n, 0.7) + 0.3**0.5 * rng.normal(size=n)
    ),
    "Student's t with 3 degrees of freedom": lambda rng, n: waves(rng, n) + rng.standard_t(3, n) / 3**0.5,
    "spikes on waves": white(lambda rng, n: waves(rng, n) + (rng.random(n) < 0.02) * rng.uniform(10, 40, n)),
    "errors that grow fourfold": lambda rng, n: (
        walk(rng, n) + np.linspace(1, 4, n) / 7**0.5 * rng.normal(size=n)
    ),
    "coarse rounding": lambda rng, n: 3 * np.round((waves(rng, n) + 0.5 * rng.normal(size=n)) / 3),
    "a daily cycle with a fifth of the values lost": daily_with_gaps,
    "strong waves at random times": at_random_times,
}
