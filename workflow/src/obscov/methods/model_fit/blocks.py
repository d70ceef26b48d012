"""The unknowns of a fit, in blocks. A block maps free numbers, which are 0 at its present value, to a new value.

A further unknown is a class with `numbers` and `moved`, a field of `Unknowns`, and a term in `Adjoint.terms`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale
from obscov.covariance.memory import LONGEST, SHORTEST, Memory
from obscov.noise.distance import FALLOFF_PRIOR, Falloff, IsotropicSlopes

Structure = Literal["scalar", "diagonal", "full"]
# The most that one step does: to a variance, as shares of itself; to a correlation; to each number of a falloff;
# and to the logarithm of a memory's scale, and its nugget.
DOWN, UP, ACROSS = -0.9, 4.0, 0.6
FALLOFF_STEPS, MEMORY_STEPS = np.array([0.5, 0.25, 0.3]), np.array([0.7, 0.3])
NUGGETS = (1e-3, 0.97)  # the range of a memory's nugget
# The rows of a block's `numbers`: the bounds of its next step, the direction in which it moves when R and Q
# grow by one factor, and the information that comes from a number's range and not from the data.
BOUNDS, SCALING, PRIOR = slice(2), 2, 3


def _table(bounds: Array, scaling: ArrayLike = 0, prior: ArrayLike = 0) -> Array:
    return np.array(np.broadcast_arrays(*bounds, scaling, prior))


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
        bounds = np.clip(self.falloff.ranges - self.falloff.numbers, -FALLOFF_STEPS, FALLOFF_STEPS)
        return np.hstack([super().numbers, _table(bounds, prior=FALLOFF_PRIOR)])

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


@dataclass(frozen=True)
class Memories:
    """Each channel's autocorrelation. Its two free numbers are the logarithm of its scale, and its nugget."""

    each: list[Memory]
    longest: float  # the largest scale that the record can show

    @property
    def numbers(self) -> Array:
        tables = []
        for memory in self.each:
            longest = max(min(LONGEST[memory.kind], self.longest), memory.scale)
            is_free = memory.kind != "moving average"  # whose width is a whole number
            scales = is_free * np.log(np.array([SHORTEST, longest]) / memory.scale)
            room = np.column_stack([scales, np.subtract(NUGGETS, memory.nugget)])
            bounds = np.clip(room, -MEMORY_STEPS, MEMORY_STEPS)
            tables.append(_table(bounds, prior=[1 if is_free else 1e6, 1]))
        return np.hstack(tables)

    def moved(self, step: Array) -> Self:
        each = [
            replace(memory, scale=memory.scale * float(np.exp(longer)), nugget=memory.nugget + float(whiter))
            for memory, (longer, whiter) in zip(self.each, step.reshape(-1, 2), strict=True)
        ]
        return replace(self, each=each)


class Unknowns(NamedTuple):
    """The blocks of a fit, in the order of their slopes. With `memories`, R is the noise that drives the errors."""

    R: Covariance
    Q: Covariance
    memories: Memories | None = None

    @property
    def numbers(self) -> Array:
        return np.hstack([block.numbers for block in self if block])

    @property
    def position(self) -> Array:
        """Coordinates that show if a step turns back. Single variances of Q may fade for long, so their sum counts."""
        memories = self.memories.each if self.memories else []
        sizes = [*np.diag(self.R.value), np.trace(self.Q.value), *(memory.scale for memory in memories)]
        return np.append(np.log(sizes), [memory.nugget for memory in memories])

    def split(self, vector: Array) -> dict[str, Array]:
        """Each block's part of a vector over all free numbers."""
        sizes = {name: block.numbers.shape[1] for name, block in self._asdict().items() if block}
        return dict(zip(sizes, np.split(vector, np.cumsum(list(sizes.values()))), strict=False))

    def moved(self, step: Array, factor: float = 1) -> Self:
        """The unknowns after a step, and with a factor on R and Q."""
        blocks = {name: getattr(self, name).moved(part) for name, part in self.split(step).items()}
        return self._replace(**blocks).scaled(factor)

    def scaled(self, factor: float) -> Self:
        R, Q = (replace(block, value=factor * block.value) for block in (self.R, self.Q))
        return self._replace(R=R, Q=Q)
