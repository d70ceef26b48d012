"""The fixed transforms around the layers of a window network, and the traits by which it knows familiar input."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.networks.backend import keras

# A series is unfamiliar when a trait lies outside the training range by this share of that range's width.
MARGIN = 0.15
TRAITS = ("mean", "standard deviation", "scatter around the trend", "lag-1 correlation of the scatter")


@lru_cache(maxsize=4)
def polynomial_basis(steps: int, degree: int) -> Array:
    """Orthonormal polynomials (step, degree + 1), built by a recurrence that stays stable at high degree."""
    time = np.linspace(-1, 1, steps)
    basis = np.empty((steps, degree + 1))
    column = np.ones(steps)
    for k in range(degree + 1):
        for _ in range(2):
            column = column - basis[:, :k] @ (basis[:, :k].T @ column)
        basis[:, k] = column / np.linalg.norm(column)
        column = time * basis[:, k]
    return basis


@keras.saving.register_keras_serializable("obscov")
class InputFilter(keras.layers.Layer):
    """Subtracts `offset` and divides by `scale`. Some stored networks also remove a polynomial in time."""

    def __init__(self, offset: list[float], scale: list[float], degree: int = -1, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.offset, self.scale, self.degree = tuple(offset), tuple(scale), degree

    def call(self, y: Any) -> Any:
        y = (y - np.array(self.offset, np.float32)) / np.array(self.scale, np.float32)
        if self.degree < 0:
            return y
        basis = polynomial_basis(y.shape[1], self.degree).astype(np.float32)
        return y - keras.ops.einsum("tk,skc->stc", basis, keras.ops.einsum("tk,stc->skc", basis, y))

    def get_config(self) -> dict[str, Any]:
        own = {"degree": self.degree, "offset": list(self.offset), "scale": list(self.scale)}
        return super().get_config() | own


@dataclass(frozen=True)
class Targets:
    """What the last layer puts out: the parameters of R, less `mean` and over `spread`."""

    family: Family
    mean: Array
    spread: Array
    roots: bool = False  # variances enter by their square roots
    moments: bool = False  # entries of R take the parameters' place, as in some stored networks

    @classmethod
    def standardised(cls, family: Family, prior: Array, roots: bool) -> Self:
        """Targets of mean 0 and spread 1 over the draws from the `prior`."""
        plain = cls(family, np.zeros(()), np.ones(()), roots).encode(prior)
        return cls(family, plain.mean(axis=0), plain.std(axis=0), roots)

    @classmethod
    def published(cls, family: Family, divisor: float) -> Self:
        """The paper's targets: the variances over the prior's largest, and the other parameters over `divisor`."""
        return cls(family, np.zeros(()), np.where(family.is_variance, family.variance[1], divisor))

    @classmethod
    def from_record(cls, family: Family, record: dict[str, Any]) -> Self:
        if record["targets"] == "moments":
            return cls(family, np.zeros(()), np.array(family.variance[1] * family.unit), moments=True)
        if record["targets"] == "parameters":
            return cls.published(family, record["training"].get("divisor", 1))
        stored = record["standardised"]
        return cls(family, np.array(stored["mean"]), np.array(stored["spread"]), stored["roots"])

    def record(self) -> dict[str, Any]:
        stored = {"roots": self.roots, "mean": self.mean.tolist(), "spread": self.spread.tolist()}
        return {"standardised": stored, "targets": "standardised"}

    def encode(self, parameters: Array) -> Array:
        rooted = np.where(self.family.is_variance & self.roots, np.sqrt(np.abs(parameters)), parameters)
        return (rooted - self.mean) / self.spread

    def decode(self, outputs: Array) -> Array:
        values = outputs.astype(float) * self.spread + self.mean
        if self.moments:
            return self.family.from_moments(values)
        return np.where(self.family.is_variance & self.roots, values * np.abs(values), values)


def traits(y: Array, degree: int = 0) -> Array:
    """The TRAITS (series, trait, channel) of y (series, step, channel), whose trend is a polynomial of this degree."""
    basis = polynomial_basis(y.shape[1], max(degree, 0))
    scatter = y - basis @ (basis.T @ y)
    power = np.einsum("stc,stc->sc", scatter, scatter)
    lagged = np.einsum("stc,stc->sc", scatter[:, 1:], scatter[:, :-1]) / np.where(power > 0, power, 1)
    return np.stack([y.mean(axis=1), y.std(axis=1), np.sqrt(power / y.shape[1]), lagged], axis=1)


def unfamiliar_traits(values: Array, low: Array, high: Array) -> list[str]:
    """Sentences on the traits (trait, channel) that lie outside the training range."""
    margin = MARGIN * (high - low)
    least = low - margin
    least[1:3] = low[1:3] / 2  # spreads are positive, so they are compared by ratio
    excess = np.maximum(least - values, values - high - margin)
    sentences = []
    for k in np.flatnonzero((excess > 0).any(axis=1)):
        count, worst = (excess[k] > 0).sum(), excess[k].argmax()
        others = f" ({count - 1} more channels are outside too)" if count > 1 else ""
        sentences.append(
            f"the {TRAITS[k]} of channel number {worst + 1} is {values[k, worst]:.3g}, "
            f"but was {low[k, worst]:.3g} to {high[k, worst]:.3g} in training{others}"
        )
    return sentences
