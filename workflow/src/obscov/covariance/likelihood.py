"""Maximum likelihood for R = diag(s) C(r) diag(s), from a sample covariance S.

With t = 1/s and P = C(r)^-1, minus twice the log-likelihood per sample is
log det C - 2 sum(log t) + t' (P * S) t. That is convex in t, so Newton's method profiles the variances out.
The length is searched on a lattice in log r, whose P are shared by all series, and refined by a parabola.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from obscov.arrays import Array

LATTICE_STEP = 0.02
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
        """The variances and the length."""
        deviations = np.sqrt(np.diag(S))
        S = S / np.outer(deviations, deviations)
        found: dict[int, tuple[float, Array]] = {}

        def cost(node: int) -> float:
            if node not in found:
                P, log_det = self._precision(node)
                start = found[min(found, key=lambda n: abs(n - node))][1] if found else np.ones(len(S))
                value, t = _profile(P * S, start)
                found[node] = value + log_det, t
            return found[node][0]

        # Parabolas jump towards the minimum; each jump must lower the cost, so the search ends.
        node = int(np.clip(round(np.log(guess) / LATTICE_STEP), self._first + 1, self._last - 1))
        while True:
            below, here, above = cost(node - 1), cost(node), cost(node + 1)
            curvature = below - 2 * here + above
            offset = (below - above) / (2 * curvature) if curvature > 0 else np.sign(below - above) * 25
            jumps = node + np.array([round(np.clip(offset, -25, 25)), np.sign(below - above)], dtype=int)
            better = (n for n in np.clip(jumps, self._first + 1, self._last - 1).tolist() if cost(n) < here)
            if (following := next(better, None)) is None:
                break
            node = following
        x = np.clip(offset, -1, 1)
        weights = (x * (x - 1) / 2, 1 - x**2, x * (x + 1) / 2)
        t = sum(weight * found[node + k][1] for k, weight in zip((-1, 0, 1), weights, strict=True))
        return (deviations / t) ** 2, float(np.exp((node + x) * LATTICE_STEP))
