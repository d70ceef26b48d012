"""A family of matrices R, which is the paper's g^R with its prior Phi_R, and the diagonal and the full one."""

from abc import abstractmethod
from itertools import combinations
from typing import Literal, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, make_usable, pool_fields, scale, variances
from obscov.settings import Count, Positive, Range, SettingError, Settings

# A predicted variance is raised to at least this share of the largest one in the prior.
SMALLEST_VARIANCE = 1e-6

Entries = list[tuple[int, int]]


class Family(Settings):
    """Maps parameters (series, parameter) to matrices (series, size, size) and back."""

    kind: str
    size: Count | None = None
    """Rows of R. By default, the channels of one observed field."""
    variance: Range
    """Variances are drawn uniformly from this range, in multiples of `unit`."""
    unit: Positive = 1
    """The factor between the parameters' variances and those in R."""

    @property
    def p(self) -> int:
        assert self.size is not None, "bind the family to a system first"
        return self.size

    @property
    def ranges(self) -> Array:
        """The least and the largest variance of each channel (2, p), in multiples of `unit`."""
        return np.outer(self.variance, np.ones(self.p))

    def bind(self, size: int, coordinates: Array | None) -> Self:
        """Take what the config leaves open from the system."""
        if self.size not in (None, size):
            raise SettingError("size", f"is {self.size}, but the system has {size} channels in a field")
        return self.model_copy(update={"size": size})

    @property
    @abstractmethod
    def groups(self) -> dict[str, str]:
        """Each parameter's name, in order, and the name under which its errors are pooled."""

    @property
    def group_names(self) -> list[str]:
        return list(dict.fromkeys(self.groups.values()))

    def pooled(self, values: Array) -> Array:
        """The mean of `values` (series, parameter) over each group of parameters."""
        groups = np.array(list(self.groups.values()))
        return np.stack([values[:, groups == group].mean(axis=1) for group in self.group_names], axis=1)

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """The parameters of one series, from the prior."""

    @abstractmethod
    def matrix(self, parameters: Array) -> Array: ...

    @abstractmethod
    def parameters(self, R: Array) -> Array:
        """The parameters by which a free matrix is scored."""

    def fit(self, S: Array) -> Array:
        """The family's estimate from sample covariances."""
        return self.parameters(S)

    @property
    @abstractmethod
    def entries(self) -> list[Entries]:
        """For each parameter, the entries of R whose mean is its moment. Some networks put out the moments."""

    @abstractmethod
    def from_moments(self, moments: Array) -> Array:
        """The parameters with these moments; moments that no valid R has give the nearest thing."""

    @property
    def is_variance(self) -> Array:
        return np.array([entries[0][0] == entries[0][1] for entries in self.entries])

    @property
    def is_correlated(self) -> bool:
        return self.kind != "diagonal" and self.p > 1

    @property
    def least_variance(self) -> float:
        return max(self.variance[0], SMALLEST_VARIANCE * self.variance[1])

    def project(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Valid parameters near any numbers, their R, and which series needed the repair."""
        valid = np.where(np.isfinite(parameters), parameters, 0.0)
        valid = np.where(self.is_variance & (valid <= 0), self.least_variance, valid)
        valid = self.constrain(valid)
        R, floored = make_usable(self.matrix(valid))
        repaired = floored | (valid != parameters).any(axis=1)
        if floored.any():
            valid[floored] = self.parameters(R[floored])
        return valid, R, repaired

    def fitted(self, S: Array) -> tuple[Array, Array, Array]:
        """The family's fit to S, which may be singular or indefinite. A variance that is not positive is repaired."""
        S = pool_fields(S, self.p)
        unfit = ~(variances(S) > 0).all(axis=1) | ~np.isfinite(S).all(axis=(1, 2))
        S[unfit] = make_usable(S[unfit])[0]
        parameters, R, repaired = self.project(self.fit(S))
        return parameters, R, repaired | unfit

    def constrain(self, parameters: Array) -> Array:
        """Move parameters other than variances to where `matrix` is defined."""
        return parameters


class Diagonal(Family):
    """Independent errors, each channel with a variance of its own: R = diag(D)."""

    kind: Literal["diagonal"] = "diagonal"

    @property
    def groups(self) -> dict[str, str]:
        return {f"D{i}": "D" for i in range(self.p)}

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.uniform(*self.variance, self.p)

    def matrix(self, parameters: Array) -> Array:
        return self.unit * parameters[:, :, None] * np.eye(self.p)

    def parameters(self, R: Array) -> Array:
        return variances(R) / self.unit

    @property
    def entries(self) -> list[Entries]:
        return [[(i, i)] for i in range(self.p)]

    def from_moments(self, moments: Array) -> Array:
        return moments / self.unit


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
