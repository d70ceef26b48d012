"""An R with a variance for each channel and one falloff with distance, as Newton's method moves it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.by_distance import Falloff, Slopes
from obscov.covariance.repair import scale
from obscov.methods.model_fit.newton import Unknown, entries

STEPS = np.array([0.5, 0.25, 0.3])  # the most by which one step changes each of the falloff's numbers


@dataclass(frozen=True, kw_only=True)
class Isotropic(Unknown):
    """Its slopes come in its free numbers, and not in entries."""

    falloff: Falloff

    @classmethod
    def first_guess(cls, places: Array) -> Self:
        falloff = Falloff.first_guess(places)
        return cls(falloff.matrix, "diagonal", entries(len(places), "diagonal"), falloff=falloff)

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes(self.value, self.falloff)

    def _with(self, variances: Array, numbers: Array) -> Self:
        falloff = self.falloff.at(numbers)
        return replace(self, value=scale(falloff.matrix, np.sqrt(variances)), falloff=falloff)

    def jacobian(self) -> Array:
        return np.eye(len(self.value) + len(STEPS))

    def bounds(self) -> Array:
        return np.hstack(
            [super().bounds(), np.clip(self.falloff.ranges - self.falloff.numbers, -STEPS, STEPS)]
        )

    def flat(self, gradient: Array) -> Array:
        return self.slopes.along(gradient)

    def effects(self, vectors: Array) -> Array:
        return self.slopes.times(vectors)

    def fisher(self, W: Array) -> Array:
        return self.slopes.information(W)

    def moved(self, step: Array, scale: float = 1) -> Self:
        own, others = np.split(step, [len(self.value)])
        return self._with(scale * np.diag(self.value) * self._factors(own), self.falloff.numbers + others)

    def toward(self, other: Self, share: float) -> Self:
        pairs = zip(*((np.diag(one.value), one.falloff.numbers) for one in (self, other)), strict=True)
        return self._with(*(ours + share * (theirs - ours) for ours, theirs in pairs))

    def at(self, value: Array) -> Self:
        return self._with(np.diag(value), self.falloff.numbers)
