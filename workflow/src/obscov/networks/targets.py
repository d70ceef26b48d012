"""The fixed transform between a family's parameters and what the dense layer puts out.

A correlation is a ratio, which a linear layer on sums cannot form. So a constructed network's targets are
moments, entries of R, and the ratio is taken afterwards. A learned network puts out the parameters themselves.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family

# Errors count relative to a series' variance plus this share of the largest, so near-zero ones cannot dominate.
SOFTENING = 0.001
NUDGE = 1e-6  # of the outputs, for central differences
LARGEST_GRADIENT = 20  # of one series, over the batch's median


@dataclass(frozen=True)
class Targets:
    family: Family
    moments: bool
    divisor: float = 1  # of the parameters that are no variances, when the parameters are the targets

    @property
    def _top(self) -> float:
        return self.family.variance[1]

    def encode(self, parameters: Array) -> Array:
        if self.moments:
            return self.family.moments(self.family.matrix(parameters)) / (self._top * self.family.unit)
        return np.where(self.family.is_variance, parameters / self._top, parameters / self.divisor)

    def decode(self, outputs: Array) -> Array:
        outputs = outputs.astype(float)
        if self.moments:
            return self.family.from_moments(outputs * (self._top * self.family.unit))
        return np.where(self.family.is_variance, outputs * self._top, outputs * self.divisor)

    def sizes(self, parameters: Array) -> Array:
        """How the targets' sampling errors scale from series to series."""
        if not self.moments:
            return np.ones_like(parameters)
        softened = parameters + self.family.is_variance * SOFTENING * self._top
        return self.family.moment_sizes(self.family.matrix(softened))

    def loss(self, outputs: Array, parameters: Array, weights: Array) -> tuple[float, Array]:
        """A batch's weighted squared error of the parameters, and its gradient in the outputs."""
        (series, k), outputs = outputs.shape, outputs.astype(float)
        errors = self.family.constrain(self.decode(outputs)) - parameters
        nudged = (outputs[:, None, :] + sign * NUDGE * np.eye(k) for sign in (1, -1))
        above, below = (self.decode(some.reshape(-1, k)).reshape(series, k, k) for some in nudged)
        gradient = np.einsum("sop,sp->so", above - below, errors * weights) / (NUDGE * series)
        if self.moments:  # a ratio to a variance near zero has an unbounded gradient
            norms = np.linalg.norm(gradient, axis=1, keepdims=True)
            gradient /= np.maximum(1, norms / (LARGEST_GRADIENT * np.median(norms) + 1e-30))
        return float(np.mean(errors**2 @ weights)), gradient

    def loss_weights(self, parameters: Array) -> Array:
        """Weights on the parameters' squared errors, given the training set's parameters."""
        if not self.moments:  # the paper's plain mean squared error
            return self.encode(np.ones_like(parameters[:1]))[0] ** 2 / parameters.shape[1]
        return equal_groups(self.family, parameters)

    def record(self) -> dict[str, Any]:
        return {"targets": "moments" if self.moments else "parameters"}


def equal_groups(family: Family, parameters: Array) -> Array:
    """Weights under which each group of parameters counts the same, and the prior's mean has a loss of 1."""
    groups = np.array(list(family.groups.values()))
    members = (groups[:, None] == groups).sum(axis=1)
    return 1 / (parameters.var(axis=0) * members * len(set(groups)))


@dataclass(frozen=True)
class Standardised:
    """The learned networks' targets: the parameters, less their mean under the prior, over their spread."""

    family: Family
    roots: bool  # variances enter by their square roots
    mean: Array
    spread: Array

    @classmethod
    def of(cls, family: Family, roots: bool, parameters: Array) -> Self:
        """`parameters` are draws from the prior."""
        plain = cls(family, roots, np.zeros(()), np.ones(())).encode(parameters)
        return cls(family, roots, plain.mean(axis=0), plain.std(axis=0))

    def encode(self, parameters: Array) -> Array:
        rooted = np.where(self.family.is_variance & self.roots, np.sqrt(np.abs(parameters)), parameters)
        return (rooted - self.mean) / self.spread

    def decode(self, outputs: Array) -> Array:
        rooted = outputs.astype(float) * self.spread + self.mean
        return np.where(self.family.is_variance & self.roots, rooted * np.abs(rooted), rooted)

    def record(self) -> dict[str, Any]:
        stored = {"roots": self.roots, "mean": self.mean.tolist(), "spread": self.spread.tolist()}
        return {"standardised": stored, "targets": "standardised"}


def from_record(family: Family, record: dict[str, Any]) -> Targets | Standardised:
    """The transform that a network's file names."""
    if stored := record.get("standardised"):
        return Standardised(family, stored["roots"], np.array(stored["mean"]), np.array(stored["spread"]))
    return Targets(family, record["targets"] == "moments", record.get("training", {}).get("divisor", 1))
