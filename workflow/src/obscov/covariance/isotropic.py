"""A variance for each channel and one correlation length: the family of the shallow-water experiment.

Its fit shares the factorisations between many series, whereas `noise.distance` fits three numbers to one matrix.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Literal, Self

import numpy as np
import scipy

from obscov.arrays import Array
from obscov.covariance.family import Entries, Family
from obscov.covariance.matrices import KERNELS, correlations, distances, is_semidefinite, make_usable, scale
from obscov.settings import Count, Fraction, Number, PositiveRange, SettingError

# Lengths are sought up to this factor beyond the prior, so that a fit gains nothing from knowing the prior.
REACH = 10
LATTICE_STEP, LONGEST_JUMP = 0.02, 25  # between the logarithms of the lengths that are tried; in such steps
# Newton converges quadratically, so the step taken from a decrement this small lands at about its square.
NEWTON_TOLERANCE, NEWTON_STEPS = 1e-4, 100


def _profile(A: Array, t: Array) -> tuple[float, Array]:
    """The minimum of t' A t - 2 sum(log t), and where it is, by damped Newton steps from t."""
    t = t * np.sqrt(len(t) / (t @ A @ t))
    for _ in range(NEWTON_STEPS):
        gradient, hessian = A @ t - 1 / t, A.copy()
        hessian.flat[:: len(t) + 1] += 1 / t**2
        step = scipy.linalg.lapack.dposv(hessian.T, gradient, lower=True, overwrite_a=True)[1]
        decrement = gradient @ step
        t = t - step / (1 + np.abs(step / t).max() * (decrement > 0.1))
        if decrement < NEWTON_TOLERANCE:
            break
    return t @ A @ t - 2 * np.log(t).sum(), t


class Isotropic(Family):
    """R = sqrt(D) C(r) sqrt(D), where C depends on distance over the length r."""

    kind: Literal["isotropic"] = "isotropic"
    correlation: Literal["soar", "exponential", "gaussian"] = "soar"
    """With x = distance / r: (1 + x) exp(-x), exp(-x) or exp(-x^2 / 2)."""
    length: PositiveRange
    """r is drawn uniformly from this range, in the units of the coordinates."""
    coordinates: list[list[Number]] | list[Number] | None = None
    """Position of each channel. By default, the system's `observation_coordinates`."""
    nugget: Fraction | None = None
    """Uncorrelated share of each variance. By default 0, or 0.001 for `gaussian`, which is singular without."""
    pairs: Count = 4
    """Pairs of channels whose mean covariance is the moment that stands for r in a network's targets."""

    def bind(self, size: int, coordinates: Array | None) -> Self:
        given = self.coordinates if self.coordinates is not None else coordinates
        if given is None:
            raise SettingError("coordinates", "is needed, as the system has no observation_coordinates")
        if len(given) != size or size < 2 or len({np.size(point) for point in given}) != 1:
            raise SettingError("coordinates", f"needs a point for each of the {size} channels, at least 2")
        points = np.array(given, dtype=float).reshape(size, -1)
        if len(np.unique(points, axis=0)) < size and not self.nugget:
            raise SettingError("coordinates", "two channels share a point, so R is singular; set a nugget")
        bound = super().bind(size, None).model_copy(update={"coordinates": points.tolist()})
        if make_usable(bound.model_copy()._correlations(self.length[1]))[1]:
            cause = f"at {self.length[1]:g} the correlations are singular"
            raise SettingError("length", f"{cause}; shorten it, or raise the nugget")
        return bound

    @cached_property
    def _distances(self) -> tuple[Array, Array]:
        """The distinct distances, and which of them separates each pair."""
        apart = distances(np.array(self.coordinates).reshape(self.p, -1))
        return np.unique(apart.round(12), return_inverse=True)

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.length[0] / REACH, self.length[1] * REACH

    def _kernel(self, distance: Array, length: Array) -> Array:
        nugget = self.nugget if self.nugget is not None else 1e-3 * (self.correlation == "gaussian")
        return (1 - nugget) * KERNELS[self.correlation](distance / length[..., None])

    def _correlations(self, length: Array | float) -> Array:
        distinct, index = self._distances
        C = self._kernel(distinct, np.asarray(length)).take(index, axis=-1)
        C[..., range(self.p), range(self.p)] = 1
        return C

    @property
    def groups(self) -> dict[str, str]:
        return super().groups | {"r": "r"}

    def draw(self, rng: np.random.Generator) -> Array:
        return np.append(super().draw(rng), rng.uniform(*self.length))

    def matrix(self, parameters: Array) -> Array:
        return scale(self._correlations(parameters[:, -1]), np.sqrt(self.unit * parameters[:, :-1]))

    def parameters(self, R: Array) -> Array:
        """The diagonal, and the least-squares fit of the kernel to the correlations."""
        (distinct, index), upper = self._distances, np.triu_indices(self.p, 1)
        counts = np.bincount(index[upper], minlength=len(distinct))
        sums = np.array([np.bincount(index[upper], C[upper], len(distinct)) for C in correlations(R)])
        lengths = np.geomspace(*self._bounds, 2000)
        curves = self._kernel(distinct, lengths)
        best = np.argmin(curves**2 @ counts - 2 * sums @ curves.T, axis=1)
        return np.column_stack([super().parameters(R), lengths[best]])

    def fit(self, S: Array) -> Array:
        """Maximum likelihood. An indefinite S, as D05 makes, has no maximum, and gets the least-squares fit."""
        fits = self.parameters(S)
        for one, parameters in zip(S, fits, strict=True):
            if is_semidefinite(one):
                parameters[:] = self._likeliest(one, parameters[-1])
        return fits

    @cached_property
    def _precision(self) -> Callable[[int], tuple[Array, float]]:
        """The inverse of C and its log determinant at a node of the lattice of lengths, which all series share."""

        @lru_cache(maxsize=256)
        def at(node: int) -> tuple[Array, float]:
            C = make_usable(self._correlations(np.exp(node * LATTICE_STEP)), 1e-9)[0]
            factor = scipy.linalg.cho_factor(C)
            inverse = np.ascontiguousarray(scipy.linalg.cho_solve(factor, np.eye(self.p)))
            return inverse, 2 * np.log(np.diag(factor[0])).sum()

        return at

    def _likeliest(self, S: Array, guess: float) -> Array:
        """Fit one sample covariance, by a search on a lattice in log r from a `guess`, and a parabola at its end.

        With t = 1/sqrt(D) and P = C(r)^-1, minus twice the log-likelihood per sample is
        log det C - 2 sum(log t) + t' (P * S) t. That is convex in t, so Newton's method profiles the variances out.
        """
        deviations = np.sqrt(np.diag(S))
        S = S / np.outer(deviations, deviations)
        costs: dict[int, float] = {}
        solutions: dict[int, Array] = {}

        def cost(node: int) -> float:
            if node not in costs:
                P, log_det = self._precision(node)
                start = solutions[min(costs, key=lambda n: abs(n - node))] if costs else np.ones(self.p)
                least, solutions[node] = _profile(P * S, start)
                costs[node] = least + log_det
            return costs[node]

        # Parabolas jump towards the minimum; each jump must lower the cost, so the search ends.
        inner = np.round(np.log(self._bounds) / LATTICE_STEP) + np.array([1, -1])
        following: int | None = round(np.clip(np.log(guess) / LATTICE_STEP, *inner))
        while following is not None:
            node = following
            below, here, above = cost(node - 1), cost(node), cost(node + 1)
            curvature, downhill = below - 2 * here + above, np.sign(below - above)
            offset = (below - above) / (2 * curvature) if curvature > 0 else downhill * LONGEST_JUMP
            jumps = node + np.clip([offset, downhill], -LONGEST_JUMP, LONGEST_JUMP)
            following = next((n for n in map(round, np.clip(jumps, *inner)) if cost(n) < here), None)
        x = np.clip(offset, -1, 1)
        weights = {-1: x * (x - 1) / 2, 0: 1 - x**2, 1: x * (x + 1) / 2}
        t = sum(weight * solutions[node + k] for k, weight in weights.items())
        return np.append((deviations / t) ** 2 / self.unit, np.exp((node + x) * LATTICE_STEP))

    @cached_property
    def entries(self) -> list[Entries]:
        """The pairs lie about twice the shortest length apart, and as far from each other as they can."""
        apart, chosen = np.take(*self._distances), [0]
        for _ in range(min(self.pairs, self.p // 2) - 1):
            chosen.append(int(apart[chosen].min(axis=0).argmax()))
        misses = np.abs(np.where(apart > 0, apart, np.inf) - 2 * self.length[0])
        return [*super().entries, [(i, int(misses[i].argmin())) for i in chosen]]

    def from_moments(self, moments: Array) -> Array:
        D, (i, j) = moments[:, :-1] / self.unit, np.transpose(self.entries[-1])
        apart = np.take(*self._distances)[i, j]
        sizes = self.unit * np.sqrt(self._positive(D[:, i]) * self._positive(D[:, j]))
        low, high = (np.full(len(D), bound) for bound in self._bounds)
        for _ in range(40):  # bisection: the moment grows with the length
            middle = np.sqrt(low * high)
            short = (sizes * self._kernel(apart, middle)).mean(axis=1) < moments[:, -1]
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.column_stack([D, low])
