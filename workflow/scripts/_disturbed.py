"""A twin whose errors change in size, or persist in time. Their mean covariance is still the R that was drawn."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from obscov.arrays import Array
from obscov.covariance.memory import LAGS, Memory, changing, persisting
from obscov.filters.kalman import ErrorModel, forecasts
from obscov.filters.settings import Assimilation, colour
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

    def scores(self, believed: ErrorModel, settings: Assimilation, number: int) -> list[float]:
        """Score a belief about one series' errors.

        The scores are its error and the truth's norm, over all times or lags, and the rmse and crps of the forecasts
        of a Kalman filter that holds it.
        """
        one, system, true = range(number, number + 1), self.system, self.true_errors(number)
        ours, theirs = (
            model.by_lag() if true.memories else model.by_time(system.steps) for model in (believed, true)
        )
        identity = np.eye(system.H_shape[1])
        roots = (
            colour(noise.factor(system, 1), identity) for noise in (settings.B0 or settings.Q, settings.Q)
        )
        B0, Q = (root @ root.T for root in roots)
        states, y = self.states(one)[0].astype(float), self.observations(one, system.steps)[0]
        mean, variance = forecasts(system, y, states[0], B0, Q, believed)
        error, spread = mean - states[1:], np.sqrt(variance)
        z = error / spread
        crps = spread * (
            z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)
        )
        rmse = np.sqrt(np.mean(error**2, axis=0)).mean()
        return [
            float(score)
            for score in (np.linalg.norm(ours - theirs), np.linalg.norm(theirs), rmse, crps.mean())
        ]
