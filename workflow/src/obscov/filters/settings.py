"""The settings of the study's ensemble filter."""

from typing import Self

import numpy as np
from pydantic import model_validator

from obscov.arrays import Array
from obscov.covariance.matrices import KERNELS, distances
from obscov.settings import Count, NonNegative, Number, Positive, SettingError, Settings, Several
from obscov.systems.base import System


def colour(factor: Array, white: Array) -> Array:
    """Noise with the factor's covariance in each field, from `white` (variable, sample)."""
    if factor.ndim == 0:
        return factor * white
    return (factor @ white.reshape(-1, len(factor), white.shape[1])).reshape(white.shape)


class Noise(Settings):
    """Gaussian noise on the members: either `matrix`, or `std` with an optional `length`."""

    matrix: list[list[Number]] | None = None
    """Its covariance over one field's variables."""
    std: NonNegative | None = None
    """Its standard deviation on every variable."""
    length: Positive | None = None
    """SOAR correlation length, in the units of the system's `state_coordinates`."""
    steps: Count | None = None
    """The interval for which it is stated; its variance grows in proportion. By default it is not scaled."""

    @model_validator(mode="after")
    def _is_a_covariance(self) -> Self:
        if (self.matrix is None) == (self.std is None):
            raise ValueError("needs either matrix or std; set the other one to null")
        if self.matrix is None:
            return self
        if self.length is not None:
            raise SettingError("length", "goes with std, not with matrix")
        if {len(row) for row in self.matrix} != {len(self.matrix)}:
            raise SettingError("matrix", "should be square")
        if not np.allclose(self.matrix, np.transpose(self.matrix), rtol=1e-9, atol=0):
            raise SettingError("matrix", "should be symmetric")
        least, largest = np.linalg.eigvalsh(self.matrix)[[0, -1]]
        if least < -1e-12 * abs(largest):
            raise SettingError("matrix", f"should be positive semi-definite, but has eigenvalue {least:.3g}")
        return self

    def check(self, system: System, key: str) -> None:
        size = system.H_shape[1] // system.fields
        if self.matrix is not None and len(self.matrix) != size:
            raise SettingError(
                f"{key}.matrix", f"has {len(self.matrix)} rows, but a field has {size} variables"
            )
        if self.length is not None and system.state_coordinates() is None:
            raise SettingError(f"{key}.length", "needs a system with state_coordinates")

    def scaled(self, factor: float) -> Self:
        """The same noise with `factor` times the covariance."""
        if self.matrix is not None:
            return self.model_copy(update={"matrix": (factor * np.array(self.matrix)).tolist()})
        return self.model_copy(update={"std": factor**0.5 * (self.std or 0)})

    def factor(self, system: System, interval: int) -> Array:
        """F with F F' the covariance over one field, or a scalar for white noise."""
        growth = np.sqrt(interval / (self.steps or interval))
        coordinates = system.state_coordinates()
        if self.matrix is not None:
            covariance = np.array(self.matrix)
        elif self.length is not None and coordinates is not None:
            covariance = np.square(self.std or 0) * KERNELS["soar"](distances(coordinates) / self.length)
        else:
            return np.asarray(growth * (self.std or 0))
        # The symmetric root is unique, so every machine draws the same noise, and it allows a singular matrix.
        values, vectors = np.linalg.eigh(covariance)
        return growth * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


class Assimilation(Settings):
    """The ensemble Kalman filter."""

    members: Several = 100
    """Ensemble size."""
    interval: Count = 10
    """Steps between analyses."""
    Q: Noise
    """Noise added to each member after each analysis."""
    B0: Noise | None = None
    """Noise on the true initial state that makes the first ensemble. By default, Q."""
    perturbed_observations: bool = False
    """Give each member its own centred perturbation of the observation."""
    inflation: Positive = 1
    """Factor on the anomalies after each analysis."""
    square_root: bool = False
    """Update the anomalies so that their covariance is exactly the analysis', as small ensembles need."""
    localise: Positive | None = None
    """Taper the ensemble's covariances with distance. At this length, in the units of the system's `state_coordinates`,
    the taper is about 0.6, and at 3.6 times that it is 0."""

    @model_validator(mode="after")
    def _has_one_update(self) -> Self:
        if self.square_root and self.perturbed_observations:
            raise SettingError("square_root", "needs no perturbed_observations; choose one of the two")
        return self
