"""What the rest of obscov asks of a family: the paper's g^R with its prior Phi_R."""

from abc import abstractmethod
from typing import Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.repair import make_usable, pool_fields, variances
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
        """For each parameter, the entries of R whose mean is its moment. The moments determine R."""

    @abstractmethod
    def from_moments(self, moments: Array) -> Array:
        """The parameters with these moments; moments that no valid R has give the nearest thing."""

    def moments(self, R: Array) -> Array:
        return np.stack([R[:, *np.transpose(entries)].mean(axis=1) for entries in self.entries], axis=1)

    def moment_sizes(self, R: Array) -> Array:
        """How large each moment could be, given the variances; its sampling error is in proportion."""
        deviations = np.sqrt(variances(R))
        return self.moments(deviations[:, :, None] * deviations[:, None, :])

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
