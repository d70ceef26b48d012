"""Bounded Newton steps in R and Q, which keep both positive definite."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import linalg

from obscov.arrays import Array
from obscov.filters.record.passes import Slopes, effects

Structure = Literal["scalar", "diagonal", "full"]
# One step changes a variance by at most these shares of itself, and the common scale by at most this factor.
DOWN, UP, ACROSS, RESCALE = -0.9, 4.0, 0.6, 20
RIDGE = 1e-9


def entries(size: int, structure: Structure) -> Array:
    """(2, parameter): the rows and columns of a matrix's free entries."""
    return np.array(np.triu_indices(size) if structure == "full" else np.diag_indices(size))


@dataclass(frozen=True)
class Unknown:
    """A covariance, whose steps are taken relative to itself: L (I + E) L', with L L' the present matrix."""

    value: Array
    structure: Structure
    entries: Array  # in which the slopes come; they may be more than the structure has
    # Where a matrix makes up most of the innovations' variance, the average information's step -e overshoots, and
    # 1 / (1 + e) is exact.
    dominant: bool = False

    def _root(self) -> Array:
        deviations = np.sqrt(np.diag(self.value))
        if self.structure != "full":
            return np.diag(deviations)
        values, vectors = np.linalg.eigh(self.value / np.outer(deviations, deviations))
        return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 1e-12))

    def jacobian(self) -> Array:
        """(entry, free number of E)."""
        (i, j), L = self.entries, self._root()
        a, b = entries(len(L), self.structure)
        J = (L[i][:, a] * L[j][:, b] + L[i][:, b] * L[j][:, a]) / np.where(a == b, 2, 1)
        return J.sum(axis=1, keepdims=True) if self.structure == "scalar" else J

    def bounds(self) -> Array:
        a, b = entries(1 if self.structure == "scalar" else len(self.value), self.structure)
        return np.where(a == b, [[-UP if self.dominant else DOWN], [UP]], [[-ACROSS], [ACROSS]])

    def flat(self, gradient: Array) -> Array:
        i, j = self.entries
        return gradient[i, j] * np.where(i == j, 1, 2)

    def _factors(self, shares: Array) -> Array:
        if self.dominant:
            return (1 + np.minimum(np.abs(shares), UP)) ** np.sign(shares)
        return 1 + np.clip(shares, DOWN, UP)

    def effects(self, vectors: Array) -> Array:
        return effects(vectors, self.entries)

    def fisher(self, W: Array) -> Array:
        """The information in the entries, of one Gaussian vector whose covariance has the inverse W."""
        (i, j), halves = self.entries, np.where(np.equal(*self.entries), 0.5, 1)
        return (W[i][:, i] * W[j][:, j] + W[i][:, j] * W[j][:, i]) * np.outer(halves, halves)

    def moved(self, step: Array, scale: float = 1) -> Self:
        if self.structure != "full":
            return self.at(scale * self.value * self._factors(step))
        E, L = np.zeros_like(self.value), self._root()
        E[*entries(len(L), "full")] = step
        values, vectors = np.linalg.eigh(E, "U")
        half = L @ vectors * np.sqrt(scale * self._factors(values))
        return self.at(half @ half.T)

    def toward(self, other: Self, share: float) -> Self:
        return self.at(self.value + share * (other.value - self.value))

    def restricted(self, value: Array) -> Array:
        return value if self.structure == "full" else np.diag(np.diag(value))

    def at(self, value: Array) -> Self:
        return replace(self, value=value)


class Step(NamedTuple):
    R: Unknown
    Q: Unknown
    gain: float  # in log-likelihood, or in half the squared standard errors that the step covers


def solve(information: Array, right: Array) -> Array:
    """Also where the data cannot tell two parameters apart."""
    size = np.sqrt(np.diag(information)) + 1e-100
    balanced = information / np.outer(size, size) + RIDGE * np.eye(len(size))
    return (np.linalg.solve(balanced, (right.T / size).T).T / size).T


def top_within(information: Array, gradient: Array, low: Array, high: Array) -> Array:
    """The top of the quadratic inside a box, by an active set."""
    step = np.clip(0, low, high)
    held = low == high
    for _ in range(4 * len(step) + 4):
        free, slope = ~held, gradient - information @ step
        move = np.zeros_like(step)
        move[free] = solve(information[np.ix_(free, free)], slope[free]) if free.any() else 0
        with np.errstate(all="ignore"):
            room = np.where(move != 0, (np.where(move > 0, high, low) - step) / move, np.inf)
        if room.min() < 1:
            step += room.min() * move
            held |= room <= room.min() + 1e-12
            continue
        step += move
        slope = gradient - information @ step
        inward = held & (low < high) & (slope * (step - (low + high) / 2) < 0)
        worth = inward * slope**2 / (np.diag(information) + 1e-100)
        if worth.max() < 1e-6:
            break
        held[worth.argmax()] = False
    return step


def _relative(R: Unknown, Q: Unknown, slopes: Slopes, scale: float = 1) -> tuple[Array, Array, Array]:
    """The Jacobian, the gradient and the information in the free numbers, after both are multiplied by `scale`."""
    J = linalg.block_diag(R.jacobian(), Q.jacobian())
    parts = zip((R, Q), slopes.found, slopes.expected, strict=True)
    gradient = np.concatenate([one.flat(found / scale - expected) / 2 for one, found, expected in parts])
    return J, J.T @ gradient, J.T @ slopes.information @ J / scale


def likelier(R: Unknown, Q: Unknown, slopes: Slopes) -> Step:
    """Toward the maximum of the likelihood. Its common scale is known exactly, so that goes first."""
    found, expected = (np.vdot(a, R.value) + np.vdot(b, Q.value) for a, b in (slopes.found, slopes.expected))
    scale = float(np.clip(found / expected, 1 / RESCALE, RESCALE))
    _, gradient, information = _relative(R, Q, slopes, scale)
    step = top_within(information, gradient, *np.hstack([R.bounds(), Q.bounds()]))
    gain = (found * (1 - 1 / scale) - expected * np.log(scale)) / 2 + step @ (
        gradient - information @ step / 2
    )
    split = R.bounds().shape[1]
    return Step(R.moved(step[:split], scale), Q.moved(step[split:], scale), float(gain))


def following(R: Unknown, Q: Unknown, slopes: Slopes, new_R: Array) -> Step:
    """To a given R, and to the likeliest Q that goes with it."""
    _, gradient, information = _relative(R, Q, slopes)
    given = np.linalg.solve(R.jacobian(), (new_R - R.value)[*R.entries])
    step = top_within(information, gradient, *np.hstack([[given, given], Q.bounds()]))
    return Step(R.at(new_R), Q.moved(step[len(given) :]), float(step @ information @ step / 2))


def information_in_R(R: Unknown, Q: Unknown, slopes: Slopes) -> Array:
    """In its free numbers, less what the doubt about Q takes away."""
    information, k = _relative(R, Q, slopes)[2], R.bounds().shape[1]
    return information[:k, :k] - information[:k, k:] @ solve(information[k:, k:], information[k:, :k])


def variances_of(R: Unknown, Q: Unknown, slopes: Slopes) -> Array:
    """The sampling variance of each entry of R, with the doubt about Q in it; 0 where the structure has none."""
    J, _, information = _relative(R, Q, slopes)
    own = J[: R.entries.shape[1]]
    found, (i, j) = np.zeros_like(R.value), R.entries
    found[i, j] = found[j, i] = np.einsum("ef,fe->e", own, solve(information, own.T))
    return found
