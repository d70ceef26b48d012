"""All unknowns of a fit, as one vector of the free numbers of their blocks.

A further unknown is a class in `blocks`, a field of `Unknowns`, and a term in `Adjoint.terms`.
"""

from typing import NamedTuple, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import scale
from obscov.filters.record import ScaledModel
from obscov.methods.model_fit.blocks import (
    HELD,
    PRIOR,
    UNBOUNDED,
    Covariance,
    Drift,
    Growth,
    Memories,
    Parameters,
    Shifts,
    StatedCovariance,
)


class Unknowns(NamedTuple):
    """The blocks of a fit, in the order of their slopes. Where errors persist, R is the noise that drives them."""

    R: Covariance
    Q: Covariance | StatedCovariance
    parameters: Parameters | None = None
    bias: Shifts | None = None
    growth: Growth | None = None
    memories: Memories | None = None  # of the errors in a Kalman filter
    serial: Shifts | None = None  # each error's correlation with the one before, in an ensemble filter
    drift: Drift | None = None

    @property
    def numbers(self) -> Array:
        return np.hstack([block.numbers for block in self if block])

    @property
    def is_free(self) -> Array:
        return self.numbers[PRIOR] < HELD

    @property
    def is_scalable(self) -> bool:
        """Whether one factor on R and Q is one on all covariances."""
        return not (isinstance(self.Q, StatedCovariance) and self.Q.known.any())

    @property
    def position(self) -> Array:
        """Coordinates that show if a step turns back. Single variances of Q may fade for long, so their sum counts."""
        memories = self.memories.each if self.memories else []
        sizes = [*np.diag(self.R.value), np.trace(self.Q.value) + 1e-300, *(one.scale for one in memories)]
        shifts = [block.value for block in (self.growth, self.serial) if block]
        if self.parameters:
            guesses = self.parameters.guesses
            shifts.append(np.arcsinh(self.parameters.value / np.where(guesses, guesses, 1)))
        return np.hstack([np.log(sizes), [one.nugget for one in memories], *shifts])

    @property
    def places(self) -> dict[str, slice]:
        """Each block's part of a vector over all free numbers."""
        sizes = {name: block.numbers.shape[1] for name, block in self._asdict().items() if block}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    def moved(self, step: Array, factor: float = 1) -> Self:
        """The unknowns after a step, and with a factor on the covariances."""
        blocks = {name: getattr(self, name).moved(step[place]) for name, place in self.places.items()}
        return self._replace(**blocks).scaled(factor)

    def scaled(self, factor: float) -> Self:
        drift = self.drift and self.drift.scaled(factor)
        return self._replace(R=self.R.scaled(factor), Q=self.Q.scaled(factor), drift=drift)

    def applied(self, model: ScaledModel) -> ScaledModel:
        """The model with these parameters, biases and weights."""
        weights, bias = self.growth.factors[:, :-1] if self.growth else 1, self.bias.value if self.bias else 0
        return model.changed(self.parameters.value if self.parameters else None, bias, weights)

    def spans(self, model: ScaledModel) -> Array:
        """The factor (time) on a free Q, which grows with the pause as the variance of a random walk does."""
        growth = self.growth.factors[:, -1] ** 2 if self.growth else 1
        return growth * model.pauses / np.median(model.pauses)


def first_unknowns(model: ScaledModel, R: Covariance, Q: Covariance) -> Unknowns:
    """With the model's first guesses, and the Q that it states, whose shape starts no larger than the free one."""
    system, guesses = model.system, np.array(list(model.system.parameters.values()))
    parameters = Parameters(guesses, UNBOUNDED, guesses=guesses) if len(guesses) else None
    if all(system.noise(name, model.pauses[0]) is None for name in ("Q_shape", "Q_known")):
        return Unknowns(R, Q, parameters)
    pauses, pause = np.unique(model.pauses, return_inverse=True)
    shapes, known = np.zeros((2, len(pauses), model.n, model.n))
    for name, matrices in (("Q_shape", shapes), ("Q_known", known)):
        if system.noise(name, pauses[0]) is not None:
            stated = np.array([system.noise(name, one) for one in pauses.tolist()])
            matrices[:] = scale(stated, 1 / model.spread)
    usual = int(np.sort(pause)[len(pause) // 2])
    factor = 1 / ((np.diag(shapes[usual]) / np.diag(Q.value)).max() or 1)
    return Unknowns(R, StatedCovariance(factor, shapes, known, pause, usual), parameters)
