"""Free correlations: the family of the paper's Lorenz experiment."""

from itertools import combinations
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Entries, Family
from obscov.covariance.repair import correlations, scale, variances


def random_correlations(size: int, rng: np.random.Generator) -> Array:
    """Correlations distributed as those of scikit-learn's `make_spd_matrix`."""
    A = rng.random((size, size))
    U = np.linalg.svd(A.T @ A)[0]
    return correlations(U @ (1 + np.diag(rng.random(size))) @ U.T)


class Full(Family):
    """Every correlation is a parameter (r0, r1, ... along the rows of the upper triangle)."""

    kind: Literal["full"] = "full"
    shared_variance: bool = False
    """One variance v for all channels, in place of a variance D for each."""

    @property
    def _pairs(self) -> int:
        return self.p * (self.p - 1) // 2

    @property
    def groups(self) -> dict[str, str]:
        # More correlations than three channels have would swamp the tables, so they are pooled.
        free = {f"r{k}": f"r{k}" if self._pairs <= 3 else "r" for k in range(self._pairs)}
        return free | ({"v": "v"} if self.shared_variance else {f"D{i}": "D" for i in range(self.p)})

    def _correlations(self, rng: np.random.Generator) -> Array:
        return random_correlations(self.p, rng)

    def draw(self, rng: np.random.Generator) -> Array:
        C = self._correlations(rng)
        D = rng.uniform(*self.variance, 1 if self.shared_variance else self.p)
        return np.concatenate([C[np.triu_indices(self.p, 1)], D])

    def _deviations(self, D: Array) -> Array:
        return np.broadcast_to(np.sqrt(self.unit * D), (len(D), self.p))

    def matrix(self, parameters: Array) -> Array:
        i, j = np.triu_indices(self.p, 1)
        C = np.ones((len(parameters), self.p, self.p))
        C[:, i, j] = C[:, j, i] = parameters[:, : self._pairs]
        return scale(C, self._deviations(parameters[:, self._pairs :]))

    def parameters(self, R: Array) -> Array:
        D = variances(R) / self.unit
        r = correlations(R)[:, *np.triu_indices(self.p, 1)]
        return np.hstack([r, D.mean(axis=1, keepdims=True) if self.shared_variance else D])

    @property
    def entries(self) -> list[Entries]:
        diagonal = [(i, i) for i in range(self.p)]
        pairs = [[pair] for pair in combinations(range(self.p), 2)]
        return pairs + ([diagonal] if self.shared_variance else [[entry] for entry in diagonal])

    def from_moments(self, moments: Array) -> Array:
        D = moments[:, self._pairs :] / self.unit
        deviations = self._deviations(np.where(D > 0, D, self.least_variance))
        i, j = np.triu_indices(self.p, 1)
        return np.hstack([moments[:, : self._pairs] / (deviations[:, i] * deviations[:, j]), D])

    def constrain(self, parameters: Array) -> Array:
        return np.where(self.is_variance, parameters, np.clip(parameters, -1, 1))


class AnyCorrelations(Full):
    """The same family, with every correlation matrix as likely as any other. The paper's prior has no weak ones."""

    def _correlations(self, rng: np.random.Generator) -> Array:
        A = rng.standard_normal((self.p, self.p + 1))
        return correlations(A @ A.T)
