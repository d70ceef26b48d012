"""A twin whose errors change in size, or persist in time. Their mean covariance is still the R that was drawn."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.disturbances import changing, persisting
from obscov.covariance.memory import LAGS, Memory
from obscov.filters.record.given import ErrorModel
from obscov.seeds import log_uniform
from obscov.twin import Twin, draw_noise

Disturbance = Literal["varying", "persistent"]


@dataclass(frozen=True, kw_only=True)
class Disturbed(Twin):
    disturbance: Disturbance
    length: tuple[float, float]  # the range of the first-order memories, in steps

    def true_errors(self, number: int) -> ErrorModel:
        rng, p = self.seeds.stream(f"{self.split} {self.disturbance}", number), self.channels
        R = np.kron(np.eye(p // self.family.p), self.true_R(range(number, number + 1))[0])
        if self.disturbance == "varying":
            return ErrorModel(R, np.outer(changing(rng, self.system.steps), np.ones(p)))
        return ErrorModel(R, memories=[Memory("first-order", float(log_uniform(rng, self.length, ())))] * p)

    def noise(self, series: range, steps: int) -> Array:
        rngs = self.seeds.streams(f"{self.split} observations", series)
        white = draw_noise(self.true_R(series), rngs, steps + LAGS, self.channels)
        for one, true in zip(white, map(self.true_errors, series), strict=True):
            if true.factors is None:
                one[:steps] = persisting(true.memories[0], one, 0 * one[:steps])
            else:
                one[:steps] *= true.factors[:steps]
        return white[:, :steps]
