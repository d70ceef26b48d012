"""Values in bins as a smooth curve plus chosen steps: Gaussian-process regression, averaged over its priors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp

from obscov.arrays import Array
from obscov.covariance.matern import matern

# The curve's priors: its standard deviation, and its correlation length as a share of the key's range.
SIZES = np.array([0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])
LENGTHS = np.array([2, 0.8, 0.3, 0.12, 0.05, 0.02, 0.008])
FLAT = 0.5  # the prior weight of a curve of size 0
STEP_SIZE = 1.5  # a step's standard deviation
_LOG_PRIOR = np.log(
    np.outer(LENGTHS**0.5 / (LENGTHS**0.5).sum(), np.where(SIZES, (1 - FLAT) / (len(SIZES) - 1), FLAT))
)


@lru_cache(maxsize=2)
def _modes(bins: bytes, cyclic: bool) -> tuple[Array, Array]:
    """For each length, the eigenvalues and eigenvectors of the weighted Matérn 5/2 correlation."""
    centres, counts = np.frombuffer(bins).reshape(2, -1)
    apart = np.abs(centres[:, None] - centres)
    r = 5**0.5 * (np.sin(np.pi * apart) / np.pi if cyclic else apart) / LENGTHS[:, None, None]
    values, vectors = np.linalg.eigh(matern(r, 2.5) * np.sqrt(np.outer(counts, counts)))
    return np.maximum(values, 0), vectors


@dataclass(frozen=True)
class Regression:
    """A fit under every prior. Arrays start with the axes (length, size), and hold values in each length's modes."""

    smoother: "Smoother"
    columns: Array  # (length, 1, mode, column): a constant, and the steps
    covariance: Array  # (..., column, column), of their sizes
    sizes: Array  # (..., column)
    pull: Array  # (..., mode), the residuals times their precision
    log_evidence: Array

    @property
    def evidence(self) -> float:
        return float(logsumexp(self.log_evidence))

    def _quadratic_form(self, vectors: Array) -> Array:
        """v' P v for each of the `vectors` (length, mode, vector), where P is the precision of the residuals."""
        precision = self.smoother.precision
        along = (precision[..., None] * self.columns).mT @ vectors[:, None]
        return precision @ vectors**2 - (along * (self.covariance @ along)).sum(axis=2)

    def with_each_step(self) -> Array:
        """The log evidence (length, size, bin) with one more step, at the start of each bin."""
        steps = self.smoother.steps
        information = np.maximum(self._quadratic_form(steps), 0) * STEP_SIZE**2 + 1
        gain = (STEP_SIZE * self.pull @ steps) ** 2 / information - np.log(information)
        return self.log_evidence[..., None] + gain / 2

    def posterior(self) -> tuple[Array, Array, Array]:
        """The fit's mean and variance in each bin, and the mean size of each step."""
        own = self.smoother
        chance = np.exp(self.log_evidence - self.evidence)[..., None]
        means = own.values - own.noise * (self.pull @ own.modes.mT) / own.roots
        within = own.noise * (1 - own.noise * self._quadratic_form(own.modes.mT)) / own.roots**2
        mean = (chance * means).sum(axis=(0, 1))
        variance = (chance * (np.maximum(within, 0) + (means - mean) ** 2)).sum(axis=(0, 1))
        return mean, variance, (chance * self.sizes).sum(axis=(0, 1))[1:]


class Smoother:
    """Bins to be fitted. `centres` lie from 0 to 1, and each value has the variance `noise` over its count."""

    def __init__(self, centres: Array, counts: Array, cyclic: bool, values: Array, noise: float) -> None:
        self.centres, self.cyclic, self.values, self.noise = centres, cyclic, values, noise
        powers, self.modes = _modes(np.array([centres, counts], float).tobytes(), cyclic)
        self.roots, self.precision = np.sqrt(counts), 1 / (noise + SIZES[:, None] ** 2 * powers[:, None])
        weighted = self.modes * self.roots[:, None]
        self.steps = np.cumsum(weighted[:, ::-1], axis=1)[:, ::-1].mT
        if cyclic:  # a step comes with a slope that takes it back within a turn
            self.steps = self.steps - (centres @ weighted)[..., None]

    def regressors(self, starts: list[int]) -> Array:
        """Steps (step, bin) that rise by 1 at the start of these bins."""
        return (np.arange(len(self.centres)) >= np.c_[starts]) - self.cyclic * self.centres

    def fit(self, starts: list[int]) -> Regression:
        """Fit the curve, with a step at the start of each of these bins."""
        steps = self.regressors(starts)
        given = np.vstack([np.ones(len(self.roots)), steps, self.values])
        rotated = (self.modes.mT @ (given * self.roots).T)[:, None]
        products = (self.precision[..., None] * rotated).mT @ rotated
        information = products[..., :-1, :-1] + np.diag([1e-4, *[STEP_SIZE**-2] * len(steps)])
        covariance = np.linalg.inv(information)
        sizes = (covariance @ products[..., :-1, -1:])[..., 0]
        misfit = products[..., -1, -1] - (sizes * products[..., :-1, -1]).sum(axis=-1)
        volume = np.log(self.precision).sum(axis=-1) - np.linalg.slogdet(information)[1]
        pull = self.precision * (rotated[..., -1] - (rotated[..., :-1] @ sizes[..., None])[..., 0])
        evidence = _LOG_PRIOR + (volume - misfit) / 2 - len(steps) * np.log(STEP_SIZE)
        return Regression(self, rotated[..., :-1], covariance, sizes, pull, evidence)
