"""The unknowns of a fit. Each block has free numbers, which are 0 at its present value, and takes steps in them.

A further unknown needs a `Block`, a field of `Unknowns`, and its term in `KalmanLikelihood.terms`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import scale
from obscov.covariance.memory import LONGEST, SHORTEST, Memory
from obscov.noise.distance import Falloff, IsotropicSlopes
from obscov.noise.isotropic import FALLOFF_PRIOR

Structure = Literal["scalar", "diagonal", "full"]
# The most that one step does: to a variance, as shares of itself; to a correlation; to each number of a falloff;
# and to the logarithm of a memory's scale, and its nugget.
DOWN, UP, ACROSS = -0.9, 4.0, 0.6
FALLOFF_STEPS, MEMORY_STEPS = np.array([0.5, 0.25, 0.3]), np.array([0.7, 0.3])
NUGGETS = (1e-3, 0.97)  # the range of a memory's nugget


class Block(ABC):
    @property
    @abstractmethod
    def bounds(self) -> Array:
        """([least, most], number) of the next step."""

    @property
    @abstractmethod
    def position(self) -> Array:
        """A few coordinates that show whether a step turns back."""

    @property
    def scaling(self) -> Array:
        """The direction in which it moves when all covariances grow by one factor."""
        return np.zeros(self.bounds.shape[1])

    @property
    def prior(self) -> Array:
        """The information in each number that comes from its range, and not from the data."""
        return np.zeros(self.bounds.shape[1])

    @abstractmethod
    def moved(self, step: Array, factor: float = 1) -> Self:
        """The block after a step, and after all covariances have grown by the factor."""

    @abstractmethod
    def toward(self, other: Self, share: float) -> Self:
        """The block at this share of the way to the other."""


@dataclass(frozen=True)
class Covariance(Block):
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
    def _on_diagonal(self) -> Array:
        return np.equal(*self._entries)

    @cached_property
    def _L(self) -> Array:
        deviations = np.sqrt(np.diag(self.value))
        if self.structure != "full":
            return np.diag(deviations)
        values, vectors = np.linalg.eigh(self.value / np.outer(deviations, deviations))
        return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 1e-12))

    def _relative(self, matrix: Array) -> Array:
        """L' matrix L."""
        return self._L.T @ matrix @ self._L if self.structure == "full" else scale(matrix, np.diag(self._L))

    def _factors(self, shares: Array) -> Array:
        if self.dominant:
            return (1 + np.minimum(np.abs(shares), UP)) ** np.sign(shares)
        return 1 + np.clip(shares, DOWN, UP)

    @property
    def bounds(self) -> Array:
        return np.where(self._on_diagonal, [[-UP if self.dominant else DOWN], [UP]], [[-ACROSS], [ACROSS]])

    @property
    def position(self) -> Array:
        return np.log(np.diag(self.value))

    @property
    def scaling(self) -> Array:
        return self._on_diagonal.astype(float)

    def at(self, value: Array) -> Self:
        """The block at another value, of which a diagonal structure keeps the variances."""
        return replace(self, value=value if self.structure == "full" else np.diag(np.diag(value)))

    def moved(self, step: Array, factor: float = 1) -> Self:
        if self.structure != "full":
            return self.at(factor * self.value * self._factors(step))
        E = np.zeros_like(self.value)
        E[self._entries] = step
        values, vectors = np.linalg.eigh(E, "U")
        root = self._L @ vectors * np.sqrt(factor * self._factors(values))
        return self.at(root @ root.T)

    def toward(self, other: Self, share: float) -> Self:
        return self.at(self.value + share * (other.value - self.value))

    def step_to(self, other: Self) -> Array:
        """The E that leads to the other's value."""
        half = np.linalg.solve(self._L, other.value - self.value)
        return np.linalg.solve(self._L, half.T)[self._entries]

    def along(self, gradient: Array) -> Array:
        """The gradient in the free numbers, from a symmetric one in the matrix's entries."""
        if self.structure == "scalar":
            return np.array([np.vdot(gradient, self.value)])
        return self._relative(gradient)[self._entries] * np.where(self._on_diagonal, 1, 2)

    def effects(self, vectors: Array) -> Array:
        """The matrix's derivatives times vectors (time, row): (time, row, number)."""
        if self.structure == "scalar":
            return (vectors @ self.value)[:, :, None]
        (a, b), L, turned = self._entries, self._L, (vectors @ self._L)[:, None]
        effects = L[:, a] * turned[..., b]
        if self.structure == "full":
            effects += L[:, b] * ~self._on_diagonal * turned[..., a]
        return effects

    def derivatives(self) -> Array:
        """The matrix's derivatives, (row, column, number)."""
        return self.effects(np.eye(len(self.value)))

    def information(self, W: Array) -> Array:
        """Fisher's information of one Gaussian vector, whose covariance holds the matrix and has the inverse W."""
        (a, b), W, halves = self._entries, self._relative(W), np.where(self._on_diagonal, 0.5, 1)
        return (W[a][:, a] * W[b][:, b] + W[a][:, b] * W[b][:, a]) * np.outer(halves, halves)

    def variances(self, covariance: Array) -> Array:
        """The sampling variance of each entry, from the covariance of the free numbers."""
        if self.structure != "full":
            return self.value**2 * np.diag(covariance)
        derivatives = self.derivatives()
        return (np.tensordot(derivatives, covariance, 1) * derivatives).sum(axis=2)


class ModelError(Covariance):
    """Q. Single variances of it may fade for many steps on end, so only their sum shows a turn."""

    @property
    def position(self) -> Array:
        return np.log([np.trace(self.value)])


@dataclass(frozen=True, kw_only=True)
class FallingCovariance(Covariance):
    """An isotropic R. Its free numbers are each channel's variance, as a share of itself, and then the falloff's."""

    falloff: Falloff

    @cached_property
    def _slopes(self) -> IsotropicSlopes:
        return IsotropicSlopes(self.value, self.falloff)

    def _with(self, variances: Array, numbers: Array) -> Self:
        falloff = self.falloff.at(numbers)
        return replace(self, value=scale(falloff.matrix, np.sqrt(variances)), falloff=falloff)

    @property
    def bounds(self) -> Array:
        room = self.falloff.ranges - self.falloff.numbers
        return np.hstack([super().bounds, np.clip(room, -FALLOFF_STEPS, FALLOFF_STEPS)])

    @property
    def scaling(self) -> Array:
        return np.pad(super().scaling, (0, len(FALLOFF_STEPS)))

    @property
    def prior(self) -> Array:
        return np.pad(FALLOFF_PRIOR, (len(self.value), 0))

    def at(self, value: Array) -> Self:
        return self._with(np.diag(value), self.falloff.numbers)

    def moved(self, step: Array, factor: float = 1) -> Self:
        shares, of_falloff = np.split(step, [len(self.value)])
        variances = factor * np.diag(self.value) * self._factors(shares)
        return self._with(variances, self.falloff.numbers + of_falloff)

    def toward(self, other: Self, share: float) -> Self:
        numbers = self.falloff.numbers + share * (other.falloff.numbers - self.falloff.numbers)
        return self._with(np.diag(self.value + share * (other.value - self.value)), numbers)

    def along(self, gradient: Array) -> Array:
        return self._slopes.along(gradient)

    def effects(self, vectors: Array) -> Array:
        return self._slopes.times(vectors)

    def information(self, W: Array) -> Array:
        return self._slopes.information(W)

    def variances(self, covariance: Array) -> Array:
        return self._slopes.variances(covariance)


@dataclass(frozen=True)
class Memories(Block):
    """Each channel's autocorrelation. Its two free numbers are the logarithm of its scale, and its nugget."""

    each: list[Memory]
    longest: float  # the largest scale that the record can show

    @property
    def bounds(self) -> Array:
        bounds = []
        for memory in self.each:
            longest = max(min(LONGEST[memory.kind], self.longest), memory.scale)
            is_free = memory.kind != "moving average"  # whose width is a whole number
            scales = is_free * np.log(np.array([SHORTEST, longest]) / memory.scale)
            room = np.column_stack([scales, np.subtract(NUGGETS, memory.nugget)])
            bounds.append(np.clip(room, -MEMORY_STEPS, MEMORY_STEPS))
        return np.hstack(bounds)

    @property
    def position(self) -> Array:
        return np.ravel([(np.log(memory.scale), memory.nugget) for memory in self.each])

    @property
    def prior(self) -> Array:
        return np.where(np.equal(*self.bounds), 1e6, 1.0)

    def moved(self, step: Array, factor: float = 1) -> Self:
        each = [
            replace(memory, scale=memory.scale * float(np.exp(longer)), nugget=memory.nugget + float(whiter))
            for memory, (longer, whiter) in zip(self.each, step.reshape(-1, 2), strict=True)
        ]
        return replace(self, each=each)

    def toward(self, other: Self, share: float) -> Self:
        return self.moved(share * (other.position - self.position))


@dataclass(frozen=True)
class Unknowns:
    """The blocks of a fit, in the order of their slopes. With `memories`, R is the noise that drives the errors."""

    R: Covariance
    Q: Covariance
    memories: Memories | None = None

    @property
    def blocks(self) -> list[Block]:
        return [block for block in vars(self).values() if block is not None]

    def with_blocks(self, blocks: Iterable[Block]) -> Self:
        names = [name for name, block in vars(self).items() if block is not None]
        return replace(self, **dict(zip(names, blocks, strict=True)))  # type: ignore[arg-type]

    def joined(self, name: str) -> Array:
        """One property of all blocks, such as "bounds", side by side."""
        return np.hstack([getattr(block, name) for block in self.blocks])

    def split(self, numbers: Array) -> list[Array]:
        """Each block's part of a vector of all free numbers."""
        return np.split(numbers, np.cumsum([block.bounds.shape[1] for block in self.blocks])[:-1])

    def moved(self, step: Array, factor: float = 1) -> Self:
        parts = zip(self.blocks, self.split(step), strict=True)
        return self.with_blocks(block.moved(part, factor) for block, part in parts)

    def toward(self, other: Self, share: float) -> Self:
        pairs = zip(self.blocks, other.blocks, strict=True)
        return self.with_blocks(ours.toward(theirs, share) for ours, theirs in pairs)
