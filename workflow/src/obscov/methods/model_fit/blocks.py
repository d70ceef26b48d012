"""The blocks of a fit's unknowns. A block maps free numbers, which are 0 at its present value, to a new value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale
from obscov.covariance.memory import LONGEST, SHORTEST, Memory
from obscov.noise.distance import FALLOFF_PRIOR, Falloff, IsotropicSlopes

Structure = Literal["scalar", "diagonal", "full"]
# The sums ([actual, expected], number) of some free numbers, and for some times their effects (time, row, number).
Sums = tuple[Array, Callable[[slice], Array]]
# The most that one step does: to a variance, as shares of itself; to a correlation; to each number of a falloff;
# and to the logarithm of a memory's scale, and its nugget.
DOWN, UP, ACROSS = -0.9, 4.0, 0.6
FALLOFF_STEPS, MEMORY_STEPS = np.array([0.5, 0.25, 0.3]), np.array([0.7, 0.3])
NUGGETS = (1e-3, 0.97)  # the range of a memory's nugget
# The most that one step does to a parameter, in its own size: toward 0, and away from it.
INWARD, OUTWARD = 0.7, 3
UNBOUNDED, HELD = 1e9, 1e12  # a bound that is none, and the information of a number that is held
# The rows of a block's `numbers`: the bounds of its next step, the direction in which it moves when R and Q
# grow by one factor, and the information that comes from a number's range and not from the data.
BOUNDS, SCALING, PRIOR = slice(2), 2, 3


def _table(bounds: Array, scaling: ArrayLike = 0, prior: ArrayLike = 0) -> Array:
    return np.array(np.broadcast_arrays(*bounds, scaling, prior))


def _falloff_numbers(falloff: Falloff) -> Array:
    bounds = np.clip(falloff.ranges - falloff.numbers, -FALLOFF_STEPS, FALLOFF_STEPS)
    return _table(bounds, prior=FALLOFF_PRIOR)


@dataclass(frozen=True)
class Covariance:
    """A matrix that moves to L (I + E) L', with L L' its present value. The free numbers are the entries of E."""

    value: Array
    structure: Structure
    # Where a matrix makes up most of the innovations' variance, the average information's step 1 - e overshoots, and
    # 1 / (1 + e) is exact.
    dominant: bool = False

    @cached_property
    def _entries(self) -> tuple[Array, ...]:
        size = 1 if self.structure == "scalar" else len(self.value)
        return np.triu_indices(size) if self.structure == "full" else np.diag_indices(size)

    @cached_property
    def _L(self) -> Array:
        deviations = np.diag(np.sqrt(np.diag(self.value)))
        if self.structure != "full":
            return deviations
        values, vectors = np.linalg.eigh(correlations(self.value))
        return deviations @ vectors * np.sqrt(np.maximum(values, 1e-12))

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """A and B, such that the derivative by a number is a b' + b a', with a and b its columns in them."""
        rows, columns = self._entries
        return self._L[:, rows], self._L[:, columns] / (1 + (rows == columns))

    def _factors(self, shares: Array) -> Array:
        if self.dominant:
            return (1 + np.minimum(np.abs(shares), UP)) ** np.sign(shares)
        return 1 + np.clip(shares, DOWN, UP)

    @property
    def numbers(self) -> Array:
        is_variance, least = np.equal(*self._entries), -UP if self.dominant else DOWN
        return _table(np.where(is_variance, [[least], [UP]], [[-ACROSS], [ACROSS]]), is_variance)

    def moved(self, step: Array) -> Self:
        if self.structure != "full":
            return replace(self, value=self.value * self._factors(step))
        E = np.zeros_like(self.value)
        E[self._entries] = step
        values, vectors = np.linalg.eigh(E, "U")
        root = self._L @ vectors * np.sqrt(self._factors(values))
        return replace(self, value=root @ root.T)

    def scaled(self, factor: float) -> Self:
        return replace(self, value=factor * self.value)

    def over(self, spans: Array) -> Array:
        """Q (time, variable, variable) for steps that are so many times the usual one."""
        return spans[:, None, None] * self.value

    def sums_over(self, spans: Array, r: Array, N: Array) -> Sums:
        """As that Q, given the adjoint's r and N after each step."""
        longer = spans[:, None] * r
        sums = [self.along(longer.T @ r), self.along(np.tensordot(spans, N, 1))]
        return np.array(sums), lambda rows: self.effects(longer[rows])

    def step_to(self, value: Array) -> Array:
        """The E that leads to another value."""
        return np.linalg.solve(self._L, np.linalg.solve(self._L, value - self.value).T)[self._entries]

    def along(self, gradient: Array) -> Array:
        """The gradient in the free numbers, from a symmetric one in the matrix's entries."""
        if self.structure == "scalar":
            return np.array([np.vdot(gradient, self.value)])
        A, B = self._columns
        return 2 * (A * (gradient @ B)).sum(axis=0)

    def effects(self, vectors: Array) -> Array:
        """The matrix's derivatives times vectors (time, row): (time, row, number)."""
        if self.structure == "scalar":
            return (vectors @ self.value)[:, :, None]
        A, B = self._columns
        return A * (vectors @ B)[:, None] + B * (vectors @ A)[:, None]

    def information(self, W: Array) -> Array:
        """Fisher's information of one Gaussian vector, whose covariance holds the matrix and has the inverse W."""
        A, B = self._columns
        across = A.T @ W @ B
        return (A.T @ W @ A) * (B.T @ W @ B) + across * across.T

    def variances(self, covariance: Array) -> Array:
        """The sampling variance of each entry, from the covariance of the free numbers."""
        if self.structure != "full":
            return self.value**2 * np.diag(covariance)
        derivatives = self.effects(np.eye(len(self.value)))
        return (np.tensordot(derivatives, covariance, 1) * derivatives).sum(axis=2)


@dataclass(frozen=True, kw_only=True)
class FallingCovariance(Covariance):
    """An isotropic R. Its free numbers are each channel's variance, as a share of itself, and then the falloff's."""

    falloff: Falloff

    @cached_property
    def _slopes(self) -> IsotropicSlopes:
        return IsotropicSlopes(self.value, self.falloff)

    @cached_property
    def numbers(self) -> Array:
        return np.hstack([super().numbers, _falloff_numbers(self.falloff)])

    def moved(self, step: Array) -> Self:
        shares, of_falloff = np.split(step, [len(self.value)])
        deviations = np.sqrt(np.diag(self.value) * self._factors(shares))
        falloff = self.falloff.at(self.falloff.numbers + of_falloff)
        return replace(self, value=scale(falloff.matrix, deviations), falloff=falloff)

    def along(self, gradient: Array) -> Array:
        return self._slopes.along(gradient)

    def effects(self, vectors: Array) -> Array:
        return self._slopes.times(vectors)

    def information(self, W: Array) -> Array:
        return self._slopes.information(W)

    def variances(self, covariance: Array) -> Array:
        return self._slopes.variances(covariance)


@dataclass(frozen=True, kw_only=True)
class SmoothCovariance(Covariance):
    """A Q whose correlation falls with distance. Its free numbers are one factor, and then the falloff's."""

    falloff: Falloff

    @cached_property
    def _derivatives(self) -> Array:
        return np.concatenate([self.value[None], self.value[0, 0] * self.falloff.slopes])

    @cached_property
    def numbers(self) -> Array:
        return np.hstack([super().numbers, _falloff_numbers(self.falloff)])

    def moved(self, step: Array) -> Self:
        falloff = self.falloff.at(self.falloff.numbers + step[1:])
        variance = self.value[0, 0] * self._factors(step[0])
        return replace(self, value=variance * falloff.matrix, falloff=falloff)

    def along(self, gradient: Array) -> Array:
        return np.tensordot(self._derivatives, gradient)

    def effects(self, vectors: Array) -> Array:
        return np.moveaxis(vectors @ self._derivatives, 0, 2)

    def variances(self, covariance: Array) -> Array:
        return (np.tensordot(covariance, self._derivatives, 1) * self._derivatives).sum(axis=0)


@dataclass(frozen=True)
class StatedCovariance:
    """The Q that a model states: a factor on its shape, which is the one free number, plus a known part."""

    factor: float
    shapes: Array  # (pause, variable, variable); 0 if there is none
    known: Array
    pause: Array  # (time), which of those each step has
    usual: int

    def at(self, pause: int | Array) -> Array:
        return self.factor * self.shapes[pause] + self.known[pause]

    @property
    def value(self) -> Array:
        return self.at(self.usual)

    @property
    def numbers(self) -> Array:
        return _table(np.array([[DOWN], [UP]]), 1)[:, : int(self.shapes.any())]

    def moved(self, step: Array) -> Self:
        return self.scaled(1 + np.clip(step.sum(), DOWN, UP))

    def scaled(self, factor: float) -> Self:
        return replace(self, factor=factor * self.factor)

    def over(self, spans: Array) -> Array:
        return self.at(self.pause[: len(spans)])

    def sums_over(self, spans: Array, r: Array, N: Array) -> Sums:
        shapes, size = self.factor * self.shapes[self.pause[: len(r)]], self.numbers.shape[1]
        effects = shapes @ r[..., None]
        sums = np.array([[np.vdot(effects, r)], [np.vdot(shapes, N)]])
        return sums[:, :size], lambda rows: effects[rows, :, :size]

    def variances(self, covariance: Array) -> Array:
        return (self.factor * self.shapes[self.usual]) ** 2 * covariance.sum()


@dataclass(frozen=True)
class Shifts:
    """Numbers to which a step is added. One whose `reach` is 0 is held."""

    value: Array
    reach: Array | float  # of one step
    within: tuple[float, float] = (-UNBOUNDED, UNBOUNDED)

    @property
    def numbers(self) -> Array:
        bounds = np.clip(np.subtract.outer(self.within, self.value), -self.reach, self.reach)
        return _table(bounds, prior=HELD * np.equal(self.reach, 0))

    def moved(self, step: Array) -> Self:
        return replace(self, value=self.value + step)


@dataclass(frozen=True, kw_only=True)
class Parameters(Shifts):
    """The model's own, in its units. A guess of 0 says nothing of a size, and so bounds no step."""

    guesses: Array

    @property
    def sizes(self) -> Array:
        return np.maximum(np.abs(self.value), np.where(self.guesses, np.abs(self.guesses), 1))

    @property
    def numbers(self) -> Array:
        bounds = np.sort(np.outer([-INWARD, OUTWARD], np.copysign(self.sizes, self.value)), axis=0)
        return _table(np.where(self.guesses, bounds, [[-UNBOUNDED], [UNBOUNDED]]))


@dataclass(frozen=True, kw_only=True)
class Growth(Shifts):
    """How the errors grow with the signal's level: those of each channel, and last the model's.

    The logarithm of each deviation is a combination of the `basis`. The variances keep their mean.
    """

    basis: Array  # (time, channel and model, term)
    shares: Array  # (time, channel and model), of each time in that mean
    proportional: Array  # the value at which each variance is in proportion to the level

    @cached_property
    def factors(self) -> Array:
        factors = np.exp(np.vecdot(self.basis, self.value.reshape(self.basis.shape[1:])))
        return factors / np.sqrt((self.shares * factors**2).sum(axis=0))

    @property
    def slopes(self) -> Array:
        """The derivatives of the factors' logarithms, shaped as the basis."""
        return self.basis - np.einsum("tc,tck->ck", self.shares * self.factors**2, self.basis)


@dataclass(frozen=True)
class Memories:
    """Each channel's autocorrelation. Its two free numbers are the logarithm of its scale, and its nugget."""

    each: list[Memory]
    longest: float  # the largest scale that the record can show
    pure: bool = False  # whether the nuggets are held

    @property
    def numbers(self) -> Array:
        tables = []
        for memory in self.each:
            longest = max(min(LONGEST[memory.kind], self.longest), memory.scale)
            is_free = memory.kind != "moving average"  # whose width is a whole number
            scales = is_free * np.log(np.array([SHORTEST, longest]) / memory.scale)
            room = np.column_stack([scales, np.subtract(NUGGETS, memory.nugget) * (not self.pure)])
            bounds = np.clip(room, -MEMORY_STEPS, MEMORY_STEPS)
            tables.append(_table(bounds, prior=[1 if is_free else 1e6, 1]))
        return np.hstack(tables)

    def moved(self, step: Array) -> Self:
        each = [
            replace(memory, scale=memory.scale * float(np.exp(longer)), nugget=memory.nugget + float(whiter))
            for memory, (longer, whiter) in zip(self.each, step.reshape(-1, 2), strict=True)
        ]
        return replace(self, each=each)


@dataclass(frozen=True, kw_only=True)
class Drift(Covariance):
    """The noise that drives a first-order error of the model."""

    correlation: float
