"""A variance for each channel and one correlation length: the family of the shallow-water experiment."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Literal, Self

import numpy as np
import scipy

from obscov.arrays import Array
from obscov.covariance.family import Entries, Family
from obscov.covariance.matern import KERNELS, distances
from obscov.covariance.matrices import correlations, is_semidefinite, make_usable, scale, variances
from obscov.settings import Count, Fraction, Number, PositiveRange, SettingError

# Lengths are sought up to this factor beyond the prior, so that a fit gains nothing from knowing the prior.
REACH = 10
LATTICE_STEP = 0.02  # between the lengths that are tried, in their logarithm
NEWTON_STEPS = 100
# Newton converges quadratically, so the step taken from a decrement this small lands at about its square.
NEWTON_TOLERANCE = 1e-4


def _profile(A: Array, t: Array) -> tuple[float, Array]:
    """The minimum of t' A t - 2 sum(log t), and where it is, by damped Newton steps from t."""
    t = t * np.sqrt(len(t) / (t @ A @ t))
    for _ in range(NEWTON_STEPS):
        gradient = A @ t - 1 / t
        hessian = A.copy()
        hessian.flat[:: len(t) + 1] += 1 / t**2
        step = scipy.linalg.lapack.dposv(hessian.T, gradient, lower=True, overwrite_a=True)[1]
        decrement = gradient @ step
        t = t - step / (1 + np.abs(step / t).max() * (decrement > 0.1))
        if decrement < NEWTON_TOLERANCE:
            break
    return t @ A @ t - 2 * np.log(t).sum(), t


class LengthLikelihood:
    """Maximum likelihood for R = diag(s) C(r) diag(s), from sample covariances S of many series.

    With t = 1/s and P = C(r)^-1, minus twice the log-likelihood per sample is
    log det C - 2 sum(log t) + t' (P * S) t. That is convex in t, so Newton's method profiles the variances out.
    The length is searched on a lattice in log r, whose P are shared by all series, and refined by a parabola.
    """

    def __init__(self, correlation: Callable[[float], Array], bounds: tuple[float, float]) -> None:
        self._correlation = correlation
        self._first, self._last = (round(np.log(bound) / LATTICE_STEP) for bound in bounds)
        self._precision = lru_cache(maxsize=256)(self._factorise)

    def _factorise(self, node: int) -> tuple[Array, float]:
        C = self._correlation(np.exp(node * LATTICE_STEP))
        factor = scipy.linalg.cho_factor(C)
        # The element-wise product with S needs the entries of the inverse themselves.
        inverse = np.ascontiguousarray(scipy.linalg.cho_solve(factor, np.eye(len(C))))
        return inverse, 2 * np.log(np.diag(factor[0])).sum()

    def maximise(self, S: Array, guess: float) -> tuple[Array, float]:
        """Return the variances and the length, searching from a guess of the length."""
        deviations = np.sqrt(np.diag(S))
        S = S / np.outer(deviations, deviations)
        profiles: dict[int, tuple[float, Array]] = {}

        def cost(node: int) -> float:
            if node not in profiles:
                P, log_det = self._precision(node)
                start = (
                    profiles[min(profiles, key=lambda n: abs(n - node))][1] if profiles else np.ones(len(S))
                )
                value, t = _profile(P * S, start)
                profiles[node] = value + log_det, t
            return profiles[node][0]

        # Parabolas jump towards the minimum; each jump must lower the cost, so the search ends.
        node = int(np.clip(round(np.log(guess) / LATTICE_STEP), self._first + 1, self._last - 1))
        while True:
            below, here, above = cost(node - 1), cost(node), cost(node + 1)
            curvature = below - 2 * here + above
            offset = (below - above) / (2 * curvature) if curvature > 0 else np.sign(below - above) * 25
            jumps = node + np.array([round(np.clip(offset, -25, 25)), np.sign(below - above)], dtype=int)
            better = (n for n in np.clip(jumps, self._first + 1, self._last - 1).tolist() if cost(n) < here)
            following = next(better, None)
            if following is None:
                break
            node = following
        x = np.clip(offset, -1, 1)
        weights = (x * (x - 1) / 2, 1 - x**2, x * (x + 1) / 2)
        t = sum(weight * profiles[node + k][1] for k, weight in zip((-1, 0, 1), weights, strict=True))
        return (deviations / t) ** 2, float(np.exp((node + x) * LATTICE_STEP))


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
            raise SettingError(
                "coordinates", f"needs one point for each of the {size} channels, and at least 2"
            )
        points = np.array(given, dtype=float).reshape(size, -1)
        if len(np.unique(points, axis=0)) < size and not self.nugget:
            raise SettingError(
                "coordinates", "two channels share a point, which makes R singular; set a nugget"
            )
        bound = super().bind(size, None).model_copy(update={"coordinates": points.tolist()})
        longest = bound.model_copy()._correlations(self.length[1])
        if make_usable(longest)[1]:
            raise SettingError(
                "length",
                f"at {self.length[1]:g} the correlations are singular; shorten it, or raise the nugget",
            )
        return bound

    @cached_property
    def _distances(self) -> tuple[Array, Array]:
        """The distinct distances, and which of them separates each pair."""
        between = distances(np.array(self.coordinates).reshape(self.p, -1))
        distinct, index = np.unique(between.round(12), return_inverse=True)
        return distinct, index.reshape(between.shape)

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
        return {f"D{i}": "D" for i in range(self.p)} | {"r": "r"}

    def draw(self, rng: np.random.Generator) -> Array:
        return np.append(rng.uniform(*self.variance, self.p), rng.uniform(*self.length))

    def matrix(self, parameters: Array) -> Array:
        return scale(self._correlations(parameters[:, -1]), np.sqrt(self.unit * parameters[:, :-1]))

    def parameters(self, R: Array) -> Array:
        """The diagonal, and the least-squares fit of the kernel to the correlations."""
        distinct, index = self._distances
        upper = np.triu_indices(self.p, 1)
        counts = np.bincount(index[upper], minlength=len(distinct))
        sums = np.array([np.bincount(index[upper], C[upper], len(distinct)) for C in correlations(R)])
        lengths = np.geomspace(*self._bounds, 2000)
        curves = self._kernel(distinct, lengths)
        best = np.argmin(curves**2 @ counts - 2 * sums @ curves.T, axis=1)
        return np.column_stack([variances(R) / self.unit, lengths[best]])

    @cached_property
    def _likelihood(self) -> LengthLikelihood:
        return LengthLikelihood(lambda length: make_usable(self._correlations(length), 1e-9)[0], self._bounds)

    def fit(self, S: Array) -> Array:
        """Maximum likelihood. An indefinite S, as D05 makes, has no maximum, and gets the least-squares fit."""
        fits = self.parameters(S)
        for one, parameters in zip(S, fits, strict=True):
            if is_semidefinite(one):
                D, length = self._likelihood.maximise(one, parameters[-1])
                parameters[:] = np.append(D / self.unit, length)
        return fits

    @cached_property
    def entries(self) -> list[Entries]:
        """The pairs lie about twice the shortest length apart, and as far from each other as they can."""
        distinct, index = self._distances
        between = distinct[index]
        apart = np.where(between > 0, between, np.inf)
        chosen = [0]
        for _ in range(min(self.pairs, self.p // 2) - 1):
            chosen.append(int(between[chosen].min(axis=0).argmax()))
        pairs = [(i, int(np.abs(apart[i] - 2 * self.length[0]).argmin())) for i in chosen]
        return [*([(i, i)] for i in range(self.p)), pairs]

    def from_moments(self, moments: Array) -> Array:
        distinct, index = self._distances
        i, j = np.transpose(self.entries[-1])
        D = moments[:, :-1] / self.unit
        positive = np.where(D > 0, D, self.least_variance)
        sizes = self.unit * np.sqrt(positive[:, i] * positive[:, j])
        low, high = (np.full(len(D), bound) for bound in self._bounds)
        for _ in range(40):  # bisection: the moment grows with the length
            middle = np.sqrt(low * high)
            short = (sizes * self._kernel(distinct[index[i, j]], middle)).mean(axis=1) < moments[:, -1]
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.column_stack([D, low])

    def constrain(self, parameters: Array) -> Array:
        return np.column_stack([parameters[:, :-1], np.clip(parameters[:, -1], *self._bounds)])
