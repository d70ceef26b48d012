"""The ensemble's analysis step (the paper's BLUE equations), and the smoother's step back.

B is the sample covariance times a factor b. It may be singular, so everything is solved in the space of the channels,
or in that of the members if they are fewer. With innovation d and z = (H B H' + R)^-1 d, the analysis leaves the
residual R z, and 2 J_b = z' H B H' z and 2 J_o = z' R z. Localisation tapers the covariances with distance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy
from scipy.linalg import blas, lapack

from obscov.arrays import Array
from obscov.covariance.matrices import distances
from obscov.jit import kernel
from obscov.systems.base import System, places

# Up to this many entries in H, the calls into BLAS cost more than the arithmetic, and plain loops win.
SMALL_OPERATOR = 400
# The members' space loses as many digits as the ratio of the ensemble's variance to the errors' has.
LARGEST_RATIO = 1e6
# The taper's half-width over the localisation length, at which it has fallen to about exp(-1/2). DAPPER has the same.
HALF_WIDTH = 1.82
TILE = 64  # variables that are updated together, from the channels near them
RIDGE = (
    1e-9  # relative, in the smoother's regression on anomalies that a small ensemble leaves rank-deficient
)
TINY = 1e-150  # stands in for the variance of an ensemble that has collapsed


def gaspari_cohn(distance: Array, length: float) -> Array:
    """Gaspari and Cohn's fifth-order taper (1999, equation 4.10), which is 0 from twice its half-width on."""
    z = np.clip(distance / (HALF_WIDTH * length), 1e-12, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, far, 0))


@dataclass(frozen=True)
class Tapers:
    """Factors on the ensemble's covariances."""

    state: Array  # (variable, channel)
    channels: Array  # (channel, channel)

    def only(self, seen: Array) -> Self:
        return self if seen.all() else type(self)(self.state[:, seen], self.channels[np.ix_(seen, seen)])

    @cached_property
    def tiles(self) -> list[tuple[slice, Array | slice, Array]]:
        """Runs of variables, each with the channels that reach it and its part of the taper."""
        runs = [slice(start, start + TILE) for start in range(0, len(self.state), TILE)]
        near = [np.flatnonzero(self.state[run].any(axis=0)) for run in runs]
        if np.mean([len(some) for some in near]) > len(self.channels) / 2:
            return [(slice(None), slice(None), self.state)]
        return [(run, some, self.state[run][:, some]) for run, some in zip(runs, near, strict=True)]


@dataclass
class Localisation:
    """The tapers at each model step, if there is a length. `fixed` coordinates replace the system's own `places`."""

    system: System
    length: float | None
    fixed: tuple[Array, Array] | None = None
    _last: Tapers | None = None

    def at(self, t: int) -> Tapers | None:
        system, length = self.system, self.length
        if length and (system.is_moving or not self._last):
            state, channels = self.fixed if self.fixed and not system.is_moving else places(system, t)
            self._last = Tapers(*(gaspari_cohn(distances(x, channels), length) for x in (state, channels)))
        return self._last


def _centred(X: Array) -> tuple[Array, Array]:
    """The mean of the members, which are columns, and their anomalies."""
    mean = np.einsum("im->i", X) / X.shape[1]  # faster than `mean` on small arrays
    return mean, X - mean[:, None]


def _whitened(L: Array, columns: Array) -> Array:
    """L^-1 times the columns, for a lower triangle L."""
    return blas.dtrsm(1, L, columns.T, side=1, lower=True, trans_a=True).T


class Update:
    """One analysis of the members X (variable, member), whose observations are Y (channel, member).

    `S` = `root` `root`' is the covariance that the innovation `d` should have. Raises LinAlgError if the members are
    not finite.
    """

    def __init__(self, X: Array, Y: Array, y: Array, R: Array, tapers: Tapers | None, b: float = 1) -> None:
        (_, self._A), (forecast, self._Y) = _centred(X), _centred(Y)
        self._R, self._weight, self._tapers = R, b / (X.shape[1] - 1), tapers
        self.S, self.d = self._weight * self._Y @ self._Y.T, y - forecast
        if tapers is not None:
            self.S *= tapers.channels
        self.S += R
        self.root, failed = lapack.dpotrf(self.S.T, lower=True)
        if failed or not np.isfinite(self.root.trace()):
            raise np.linalg.LinAlgError("the members are not finite")
        self.z = self.solve(self.d)

    def solve(self, columns: Array) -> Array:
        """S^-1 times the columns."""
        return lapack.dpotrs(self.root, columns, lower=True)[0]

    def misfit(self) -> Array:
        """The squared normalised innovation, and the logarithm of the determinant of S."""
        return np.array([self.z @ self.d, 2 * np.log(np.diag(self.root)).sum()])

    def smoothing(self, earlier: Array) -> Array:
        """What this observation adds to the mean of the members (variable, member) that its forecast started from."""
        A = _centred(earlier)[1]
        if self._tapers is None:
            return self._weight * A @ (self.z @ self._Y)
        tiles = self._tapers.tiles
        return self._weight * np.hstack(
            [(A[run] @ self._Y[near].T * taper) @ self.z[near] for run, near, taper in tiles]
        )

    def trace_HK(self) -> float:
        if self._tapers is None:
            return float(self._weight * np.vdot(self._V, self._V))
        return float(self.solve(self.S - self._R).trace())

    @cached_property
    def _V(self) -> Array:
        return _whitened(self.root, self._Y)

    def increment(self, errors: Array | None, root_of_R: Array | None = None) -> Array:
        """What to add to X. `errors` perturb the observation; None asks for the square-root update (Andrews, 1968)."""
        # The increment is B H' root'^-1 times these whitened departures.
        departures = blas.dtrsv(self.root, self.d, lower=True)[:, None]
        if errors is None:
            both = self.root + (np.linalg.cholesky(self._R) if root_of_R is None else root_of_R)
            departures = departures - _whitened(both, self._Y)
        else:
            departures = departures - (_whitened(self.root, self._Y - errors) if errors.any() else self._V)
        if self._tapers is None:
            A, V = self._A, self._weight * self._V
            return (A @ V.T) @ departures if len(A) * len(V) < A.shape[1] ** 2 else A @ (V.T @ departures)
        solved = blas.dtrsm(1, self.root, departures.T, side=1, lower=True).T
        tiles = self._tapers.tiles
        parts = [(self._A[run] @ self._Y[near].T * taper) @ solved[near] for run, near, taper in tiles]
        return self._weight * np.vstack(parts)


def _inverse_root(S: Array) -> Array:
    """The inverse of the lower Cholesky factor, from the lower triangle. It is NaN if there is no such factor."""
    L, failed = lapack.dpotrf(S, lower=True)
    return np.full_like(L, np.nan) if failed else lapack.dtrtri(L, lower=True, overwrite_c=True)[0]


def _analyse_by_members(
    X: Array, y: Array, H: Array, W: Array, b: float, errors: Array
) -> tuple[Array, Array, float] | None:
    """Update X in place in the members' space, and return d, z and Tr(HK); or None if that would be inexact.

    The triangle W whitens the errors: W R W' = I.
    """
    members = X.shape[1]
    mean, A = _centred(X)
    weight, d = b / (members - 1), y - H @ mean

    def whiten(columns: Array) -> Array:
        return blas.dtrmm(1, W, columns.T, side=1, lower=True, trans_a=True).T

    # With V = W H A and G = (I + weight V' V)^-1, the gain is K = weight A G V' W, and A - K H A = A G.
    V, innovation = whiten(H @ A), W @ d
    if not weight * np.vdot(V, V) < LARGEST_RATIO:  # it is NaN for a singular R
        return None
    root = _inverse_root(blas.dsyrk(weight, V.T, 1, np.eye(members).T, lower=True))
    G = root.T @ root
    shift = G @ (weight * (innovation @ V))
    mixture = G + shift[:, None]
    if errors.any():
        mixture += G @ (weight * (V.T @ whiten(errors)))
    np.add(A @ mixture.astype(X.dtype), mean[:, None], out=X)
    return d, (innovation - V @ shift) @ W, float(members - np.trace(G))


class Analysis:
    """The analysis of a batch with R (series, channel, channel) and factors b on B (series).

    `Update` can do any. For the paper's, with a matrix H and no options, there are two faster ways.
    """

    def __init__(self, system: System, R: Array, b: Array, square_root: bool = False) -> None:
        self._system, self._R, self._b, self._square_root = system, R, b, square_root
        self._is_small = system.has_H and system.H.size <= SMALL_OPERATOR

    @cached_property
    def _H(self) -> Array:
        H = self._system.H.astype(self._system.dtype, copy=False)
        filled = np.flatnonzero(H != 0)  # faster than SciPy's own search
        if self._is_small or len(filled) > H.size / 10:
            return H
        return scipy.sparse.csr_array((H.flat[filled], np.divmod(filled, H.shape[1])), H.shape)

    @cached_property
    def _whiteners(self) -> list[Array]:
        return [_inverse_root(R) for R in self._R]

    def __call__(self, X: Array, y: Array, errors: Array, t: int, tapers: Tapers | None) -> tuple[Array, ...]:
        """Update X (variable, series, member) in place at model step t; `errors` are (series, channel, member).

        Return each series' d, z and Tr(HK). All are NaN for an ensemble that has blown up.
        """
        d, z, trace_HK = np.empty(y.shape), np.empty(y.shape), np.empty(len(y))
        is_plain = self._system.has_H and not tapers and not self._square_root
        if is_plain and self._is_small:
            _analyse_small(X, y, self._H, self._R, self._b, errors, d, z, trace_HK)
            return d, z, trace_HK
        Y = None if is_plain else self._system.observed_at(t, np.moveaxis(X, 0, -1)).mT
        for s, (members, R, b) in enumerate(zip(X.swapaxes(0, 1), self._R, self._b, strict=True)):
            if is_plain and members.shape[1] < len(R):
                result = _analyse_by_members(members, y[s], self._H, self._whiteners[s], b, errors[s])
                if result:
                    d[s], z[s], trace_HK[s] = result
                    continue
            observed = self._H @ members.astype(float) if Y is None else Y[s].astype(float)
            try:
                update = Update(members.astype(float), observed, y[s], R, tapers, b)
            except np.linalg.LinAlgError:
                members[:] = d[s] = z[s] = trace_HK[s] = np.nan
                continue
            members += update.increment(None if self._square_root else errors[s])
            d[s], z[s], trace_HK[s] = update.d, update.z, update.trace_HK()
        return d, z, trace_HK


def smooth_back(analysed: Array, forecast: Array, smoothed: Array) -> None:
    """Turn the next time's `smoothed` members into those of this analysis. All are (variable, series, member).

    The gain regresses the analysis on the forecast that it led to. A series that blew up stays non-finite.
    """
    variables, series, members = forecast.shape
    if variables < members:
        return _smooth_small(analysed, forecast, smoothed)
    for s in range(series):  # in the space of the members
        A, F = (_centred(X[:, s].astype(float))[1] for X in (analysed, forecast))
        gram = F.T @ F
        gram[np.diag_indices_from(gram)] += RIDGE * np.trace(gram) + TINY
        _, weights, failed = lapack.dposv(gram, F.T @ (smoothed[:, s] - forecast[:, s]))
        smoothed[:, s] = np.nan if failed else analysed[:, s] + A @ weights


# Compiled loops for small systems. They stay in one file, as Numba's cache misses an edit to a kernel in another.
@kernel(reorder=True)
def _cholesky_solve(S: Array, B: Array) -> None:
    """Overwrite each row b of B with S^-1 b, and the lower triangle of S with its factor."""
    p = len(S)
    for i in range(p):
        for j in range(i + 1):
            for k in range(j):
                S[i, j] -= S[i, k] * S[j, k]
            S[i, j] = np.sqrt(S[i, i]) if i == j else S[i, j] / S[j, j]
    for row in range(len(B)):
        for i in range(p):
            for k in range(i):
                B[row, i] -= S[i, k] * B[row, k]
            B[row, i] /= S[i, i]
        for i in range(p - 1, -1, -1):
            for k in range(i + 1, p):
                B[row, i] -= S[k, i] * B[row, k]
            B[row, i] /= S[i, i]


@kernel(reorder=True)
def _moments(X: Array, s: int, mean: Array, A: Array, gram: Array) -> None:
    """Fill in the mean of series s of X (variable, series, member), its anomalies A, and A A'."""
    n, members = A.shape
    for i in range(n):
        total = 0.0
        for m in range(members):
            total += X[i, s, m]
        mean[i] = centre = total / members
        for m in range(members):
            A[i, m] = X[i, s, m] - centre
        for j in range(i + 1):
            total = 0.0
            for m in range(members):
                total += A[i, m] * A[j, m]
            gram[i, j] = gram[j, i] = total


@kernel(reorder=True)
def _analyse_small(
    X: Array, y: Array, H: Array, R: Array, b: Array, errors: Array, d: Array, z: Array, trace_HK: Array
) -> None:
    """The analysis of every series of X, through the explicit gain K. D holds the members' innovations."""
    (p, n), members = H.shape, X.shape[2]
    mean, A, gram = np.empty(n), np.empty((n, members)), np.empty((n, n))
    D, S, K = np.empty((p, members)), np.empty((p, p)), np.empty((n + 1, p))  # K's last row carries d
    for s in range(X.shape[1]):
        _moments(X, s, mean, A, gram)
        K[:], weight = 0, b[s] / (members - 1)
        for c in range(p):
            innovation = y[s, c]
            for i in range(n):
                innovation -= H[c, i] * mean[i]
                for j in range(n):
                    K[i, c] += weight * gram[i, j] * H[c, j]
            d[s, c] = K[n, c] = innovation
            for m in range(members):
                D[c, m] = innovation + errors[s, c, m]
            for i in range(n):
                h = H[c, i]
                if h != 0:
                    for m in range(members):
                        D[c, m] -= h * A[i, m]
            for k in range(c + 1):
                S[c, k] = R[s, c, k]
                for i in range(n):
                    S[c, k] += H[c, i] * K[i, k]
        _cholesky_solve(S, K)
        trace_HK[s] = 0
        for i in range(n):
            for c in range(p):
                z[s, c], gain = K[n, c], K[i, c]
                trace_HK[s] += H[c, i] * gain
                for m in range(members):
                    A[i, m] += gain * D[c, m]
            centre = mean[i]
            for m in range(members):
                X[i, s, m] = centre + A[i, m]


@kernel(reorder=True)
def _smooth_small(analysed: Array, forecast: Array, smoothed: Array) -> None:
    """`smooth_back` through the explicit gain."""
    n, series, members = forecast.shape
    F, change = np.empty((n, members)), np.empty((n, members))
    mean, gram, gain = np.empty(n), np.empty((n, n)), np.empty((n, n))
    for s in range(series):
        _moments(forecast, s, mean, F, gram)
        for i in range(n):
            gram[i, i] += RIDGE * gram[i, i] + TINY
            for m in range(members):
                change[i, m] = smoothed[i, s, m] - forecast[i, s, m]
                smoothed[i, s, m] = analysed[i, s, m]
            for j in range(n):
                total = 0.0
                for m in range(members):
                    total += analysed[j, s, m] * F[i, m]
                gain[j, i] = total
        _cholesky_solve(gram, gain)
        for i, j in np.ndindex(n, n):
            weight = gain[i, j]
            for m in range(members):
                smoothed[i, s, m] += weight * change[j, m]
