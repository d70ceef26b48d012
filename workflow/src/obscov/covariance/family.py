"""Families of matrices R. A family is the paper's g^R with its prior Phi_R.

The study draws from `Diagonal`, `Full` and `isotropic.Isotropic`. The families after those are the priors of a network
for the user's own model, of whose errors nothing is known.
"""

from itertools import combinations
from typing import Literal, Self

import numpy as np
from pydantic import Field

from obscov.arrays import Array
from obscov.covariance import matrices
from obscov.covariance.matrices import KERNELS, correlations, make_usable, scale, variances
from obscov.settings import Count, Positive, Range, SettingError, Settings

SMALLEST_VARIANCE = 1e-6  # a predicted variance is raised to this share of the largest one in the prior

Entries = list[tuple[int, int]]


class Family(Settings):
    """Maps parameters (series, parameter) to matrices (series, size, size) and back.

    The parameters are each channel's variance D, and a subclass adds those of its correlations.
    """

    kind: str
    size: Count | None = None
    """Rows of R. By default, the channels of one observed field."""
    variance: Range
    """Variances are drawn uniformly from this range, in multiples of `unit`."""
    unit: Positive = 1
    """The factor between the parameters' variances and those in R."""

    def bind(self, size: int, coordinates: Array | None) -> Self:
        """Take what the config leaves open from the system."""
        if self.size not in (None, size):
            raise SettingError("size", f"is {self.size}, but the system has {size} channels in a field")
        return self.model_copy(update={"size": size})

    @property
    def p(self) -> int:
        assert self.size is not None, "bind the family to a system first"
        return self.size

    @property
    def ranges(self) -> Array:
        """The least and the largest variance of each channel (2, p), in multiples of `unit`."""
        return np.outer(self.variance, np.ones(self.p))

    @property
    def groups(self) -> dict[str, str]:
        """Each parameter's name, in order, and the name under which its errors are pooled."""
        return {f"D{i}": "D" for i in range(self.p)}

    @property
    def group_names(self) -> list[str]:
        return list(dict.fromkeys(self.groups.values()))

    def pooled(self, values: Array) -> Array:
        """The mean of `values` (series, parameter) over each group of parameters."""
        groups = np.array(list(self.groups.values()))
        return np.stack([values[:, groups == group].mean(axis=1) for group in self.group_names], axis=1)

    @property
    def entries(self) -> list[Entries]:
        """For each parameter, the entries of R whose mean is its moment. Some networks put out the moments."""
        return [[(i, i)] for i in range(self.p)]

    @property
    def is_variance(self) -> Array:
        return np.array([entries[0][0] == entries[0][1] for entries in self.entries])

    @property
    def is_correlated(self) -> bool:
        return self.kind != "diagonal" and self.p > 1

    def draw(self, rng: np.random.Generator) -> Array:
        """The parameters of one series, from the prior."""
        return rng.uniform(*self.variance, self.p)

    def matrix(self, parameters: Array) -> Array:
        return self.unit * parameters[:, :, None] * np.eye(self.p)

    def parameters(self, R: Array) -> Array:
        """The parameters by which a free matrix is scored."""
        return variances(R) / self.unit

    def fit(self, S: Array) -> Array:
        """The family's estimate from sample covariances."""
        return self.parameters(S)

    def from_moments(self, moments: Array) -> Array:
        """The parameters with these moments; moments that no valid R has give the nearest thing."""
        return moments / self.unit

    def _positive(self, D: Array) -> Array:
        """Replace the variances that are not positive by the least of the prior."""
        return np.where(D > 0, D, max(self.variance[0], SMALLEST_VARIANCE * self.variance[1]))

    @property
    def _bounds(self) -> tuple[float, float]:
        """The range in which `matrix` takes the parameters that are no variances."""
        return -1, 1

    def project(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Valid parameters near any numbers, their R, and which series needed the repair."""
        valid = np.where(np.isfinite(parameters), parameters, 0.0)
        valid = np.where(self.is_variance, self._positive(valid), np.clip(valid, *self._bounds))
        R, floored = make_usable(self.matrix(valid))
        repaired = floored | (valid != parameters).any(axis=1)
        if floored.any():
            valid[floored] = self.parameters(R[floored])
        return valid, R, repaired

    def fitted(self, S: Array) -> tuple[Array, Array, Array]:
        """The family's fit to S, which may be singular or indefinite. A variance that is not positive is repaired."""
        S = matrices.pool_fields(S, self.p)
        unfit = ~(variances(S) > 0).all(axis=1) | ~np.isfinite(S).all(axis=(1, 2))
        S[unfit] = make_usable(S[unfit])[0]
        parameters, R, repaired = self.project(self.fit(S))
        return parameters, R, repaired | unfit


class Diagonal(Family):
    """Independent errors, each channel with a variance of its own: R = diag(D)."""

    kind: Literal["diagonal"] = "diagonal"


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
        return free | ({"v": "v"} if self.shared_variance else super().groups)

    @property
    def entries(self) -> list[Entries]:
        pairs = [[pair] for pair in combinations(range(self.p), 2)]
        return pairs + ([[(i, i) for i in range(self.p)]] if self.shared_variance else super().entries)

    def draw_correlations(self, rng: np.random.Generator) -> Array:
        """Correlations distributed as those of scikit-learn's `make_spd_matrix`."""
        A = rng.random((self.p, self.p))
        U = np.linalg.svd(A.T @ A)[0]
        return correlations(U @ (1 + np.diag(rng.random(self.p))) @ U.T)

    def draw(self, rng: np.random.Generator) -> Array:
        r = self.draw_correlations(rng)[np.triu_indices(self.p, 1)]
        return np.append(r, rng.uniform(*self.variance) if self.shared_variance else super().draw(rng))

    def _deviations(self, D: Array) -> Array:
        return np.broadcast_to(np.sqrt(self.unit * D), (len(D), self.p))

    def matrix(self, parameters: Array) -> Array:
        i, j = np.triu_indices(self.p, 1)
        C = np.ones((len(parameters), self.p, self.p))
        C[:, i, j] = C[:, j, i] = parameters[:, : self._pairs]
        return scale(C, self._deviations(parameters[:, self._pairs :]))

    def parameters(self, R: Array) -> Array:
        r, D = correlations(R)[:, *np.triu_indices(self.p, 1)], super().parameters(R)
        return np.hstack([r, D.mean(axis=1, keepdims=True) if self.shared_variance else D])

    def from_moments(self, moments: Array) -> Array:
        D = moments[:, self._pairs :] / self.unit
        deviations = self._deviations(self._positive(D))
        i, j = np.triu_indices(self.p, 1)
        return np.hstack([moments[:, : self._pairs] / (deviations[:, i] * deviations[:, j]), D])


class AnyCorrelations(Full):
    """The full family, with every correlation matrix as likely as any other. The paper's prior has no weak ones."""

    def draw_correlations(self, rng: np.random.Generator) -> Array:
        A = rng.standard_normal((self.p, self.p + 1))
        return correlations(A @ A.T)


class _Wide(Family):
    """Variances over decades. The fields that only guide the draws are left out of a stored family."""

    bounds: list[list[float]] = Field(exclude=True)
    """The least and the largest variance of each channel."""

    @property
    def ranges(self) -> Array:
        return np.array(self.bounds)

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw each variance log-uniformly. The channels lie near each other in their ranges, or anywhere."""
        low, high = self.ranges
        places = rng.random() + np.exp(rng.uniform(-3, 0.5)) * rng.standard_normal(self.p)
        return low * (high / low) ** np.abs((places + 1) % 2 - 1)


class WideDiagonal(Diagonal, _Wide):
    """Variances over decades, and no correlations."""


class WideFull(Full, _Wide):
    """Variances over decades, and correlations of every kind."""

    coordinates: list[list[float]] = Field(exclude=True)
    isotropic: bool = Field(False, exclude=True)
    """Whether the correlations always fall with the distance between the `coordinates`."""

    def draw_correlations(self, rng: np.random.Generator) -> Array:
        """Draw no correlations, random ones, those of a few common causes, or ones that fall with distance."""
        kind, p = 3 if self.isotropic else rng.integers(4), self.p
        if kind == 0:
            return np.eye(p)
        if kind == 1:
            A = rng.standard_normal((p, round(p * np.exp(rng.uniform(0, 1.5))) + 1))
            return correlations(A @ A.T)
        if kind == 2:
            A = rng.standard_normal((p, rng.integers(1, 4))) + 2 * rng.random()
            shared = correlations(A @ A.T)
        else:
            apart = matrices.distances(np.array(self.coordinates))
            kernel = KERNELS[rng.choice(sorted(KERNELS))]
            shared = kernel(apart / (matrices.spacing(apart) * np.exp(rng.uniform(-1, 1.5))))
        nugget = rng.uniform(0.1, 1) ** 2
        return (1 - nugget) * shared + nugget * np.eye(p)
