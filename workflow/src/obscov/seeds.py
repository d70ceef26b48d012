"""Random streams that depend on what they are for, never on job order or shard size."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array


def log_uniform(rng: np.random.Generator, bounds: tuple[float, float], shape: tuple[int, ...]) -> Array:
    return bounds[0] * (bounds[1] / bounds[0]) ** rng.random(shape)


@dataclass(frozen=True)
class Seeds:
    seed: int
    experiment: str

    def stream(self, purpose: str, index: int = 0) -> np.random.Generator:
        key = (zlib.crc32(self.experiment.encode()), zlib.crc32(purpose.encode()), int(index))
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))

    def streams(self, purpose: str, series: Iterable[int]) -> list[np.random.Generator]:
        return [self.stream(purpose, index) for index in series]


class Streams:
    """What an estimator may draw from. None of these streams has made a truth, a true R or an observation."""

    def __init__(self, seeds: Seeds, split: str) -> None:
        self._seeds, self._split = seeds, split

    def ensemble(self, series: Iterable[int]) -> list[np.random.Generator]:
        return self._seeds.streams(f"{self._split} ensemble", series)

    def first_guess(self, series: Iterable[int]) -> list[np.random.Generator]:
        return self._seeds.streams(f"{self._split} first guess", series)

    def prior(self) -> np.random.Generator:
        return self._seeds.stream("prior mean")
