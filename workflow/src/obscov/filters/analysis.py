"""The analysis step, with B the ensemble's sample covariance times a factor (the paper's BLUE equations).

The ensemble's B may be singular, so everything is solved in the space of the channels, or in that of the members
if they are fewer. With innovation d and z = (H B H' + R)^-1 d, the analysis leaves the residual R z, and
2 J_b = z' H B H' z and 2 J_o = z' R z.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from obscov.arrays import Array
from obscov.filters.general import Tapers, Update
from obscov.filters.small import analyse_small
from obscov.systems.base import System

# Up to this many entries in H, the calls into BLAS cost more than the arithmetic, and plain loops win.
SMALL_OPERATOR = 400
# The members' space loses as many digits as the ratio of the ensemble's variance to the errors' has.
LARGEST_RATIO = 1e6


@dataclass(frozen=True)
class Diagnostics:
    """What one analysis of a batch leaves behind; series come first."""

    d_b: Array  # y - H x_b, for the ensemble mean
    z: Array
    trace_HK: Array


def _factor(S: Array) -> Array:
    """The lower Cholesky factor, from the lower triangle. It is NaN if there is none."""
    L, failed = scipy.linalg.lapack.dpotrf(S, lower=True)
    return np.full_like(L, np.nan) if failed else L


def _inverse_factor(S: Array) -> Array:
    return scipy.linalg.lapack.dtrtri(_factor(S), lower=True, overwrite_c=True)[0]


def _anomalies(X: Array) -> tuple[Array, Array]:
    mean = np.einsum("im->i", X) / X.shape[1]
    return mean, X - mean[:, None]


def analyse_one(
    X: Array, y: Array, H: Array, R: Array, b: float, errors: Array
) -> tuple[Array, Array, float]:
    """Update the members X (variable, member) in place. `errors` (channel, member) perturb the observation."""
    weight = b / (X.shape[1] - 1)
    mean, A = _anomalies(X)
    Y, d_b = H @ A, y - H @ mean
    L = _factor(scipy.linalg.blas.dsyrk(weight, Y.T, 1, R.T, trans=True, lower=True))

    def whiten(columns: Array) -> Array:
        return scipy.linalg.blas.dtrsm(1, L, columns.T, side=1, lower=True, trans_a=True).T

    # With L L' = H B H' + R and V = L^-1 Y, the gain is K = weight A V' L^-1.
    V, innovation = whiten(Y), scipy.linalg.blas.dtrsv(L, d_b, lower=True)
    departures = innovation[:, None] - V
    if errors.any():
        departures += whiten(errors)
    if len(X) * len(y) < X.shape[1] ** 2:
        X += (weight * (A @ V.T)) @ departures
    else:
        X += A @ (weight * (V.T @ departures)).astype(X.dtype)
    return d_b, scipy.linalg.blas.dtrsv(L, innovation, lower=True, trans=1), float(weight * np.vdot(V, V))


def _analyse_by_members(
    W: Array, X: Array, y: Array, H: Array, R: Array, b: float, errors: Array
) -> tuple[Array, Array, float]:
    """`analyse_one` for fewer members than channels. The triangle W whitens the errors: W R W' = I."""
    members = X.shape[1]
    weight = b / (members - 1)
    mean, A = _anomalies(X)
    d_b = y - H @ mean

    def whiten(columns: Array) -> Array:
        return scipy.linalg.blas.dtrmm(1, W, columns.T, side=1, lower=True, trans_a=True).T

    # With V = W H A and G = (I + weight V' V)^-1, the gain is K = weight A G V' W, and A - K H A = A G.
    V, innovation = whiten(H @ A), W @ d_b
    if not weight * np.vdot(V, V) < LARGEST_RATIO:  # it is NaN for a singular R
        return analyse_one(X, y, H, R, b, errors)
    root = _inverse_factor(scipy.linalg.blas.dsyrk(weight, V.T, 1, np.eye(members).T, lower=True))
    G = root.T @ root
    shift = G @ (weight * (innovation @ V))
    mixture = G + shift[:, None]
    if errors.any():
        mixture += G @ (weight * (V.T @ whiten(errors)))
    np.add(A @ mixture.astype(X.dtype), mean[:, None], out=X)
    return d_b, (innovation - V @ shift) @ W, float(members - np.trace(G))


def _sparse_if_mostly_zero(H: Array) -> Array:
    places = np.flatnonzero(H != 0)  # faster than SciPy's own search
    if len(places) > H.size / 10:
        return H
    return scipy.sparse.csr_array((H.flat[places], np.divmod(places, H.shape[1])), H.shape)


class Analysis:
    """The analysis of a batch with fixed H, R (series, channel, channel) and factors on B (series)."""

    def __init__(self, H: Array, R: Array, b: Array) -> None:
        self._small = H.size <= SMALL_OPERATOR
        self._H = H if self._small else _sparse_if_mostly_zero(H)
        self._R, self._b = R, b

    @cached_property
    def _whiteners(self) -> list[Array]:
        return [_inverse_factor(R) for R in self._R]

    def __call__(self, X: Array, y: Array, errors: Array, t: int = 0) -> Diagnostics:
        """Update X (variable, series, member) in place; `errors` are (series, channel, member)."""
        out = Diagnostics(np.empty(y.shape), np.empty(y.shape), np.empty(len(y)))
        if self._small:
            analyse_small(X, y, self._H, self._R, self._b, errors, out.d_b, out.z, out.trace_HK)
        else:
            for s, (R, b) in enumerate(zip(self._R, self._b, strict=True)):
                arguments = X[:, s], y[s], self._H, R, b, errors[s]
                few = X.shape[2] < len(R)
                found = (
                    _analyse_by_members(self._whiteners[s], *arguments) if few else analyse_one(*arguments)
                )
                out.d_b[s], out.z[s], out.trace_HK[s] = found
        return out


class GeneralAnalysis:
    """The same for a nonlinear or moving observation, for localisation, or for the square-root update."""

    def __init__(
        self, system: System, R: Array, b: Array, tapers: Callable[[int], Tapers | None], square_root: bool
    ) -> None:
        self._system, self._R, self._b, self._tapers, self._square_root = system, R, b, tapers, square_root

    def __call__(self, X: Array, y: Array, errors: Array, t: int = 0) -> Diagnostics:
        """At the model step t."""
        tapers = self._tapers(t)
        out = Diagnostics(np.full(y.shape, np.nan), np.full(y.shape, np.nan), np.full(len(y), np.nan))
        for s, Y in enumerate(self._system.observed_at(t, np.moveaxis(X, 0, -1))):
            try:
                update = Update(
                    X[:, s].astype(float), Y.T.astype(float), y[s], self._R[s], tapers, self._b[s]
                )
            except np.linalg.LinAlgError:
                X[:, s] = np.nan
                continue
            X[:, s] += update.change(None if self._square_root else errors[s])
            out.d_b[s], out.z[s], out.trace_HK[s] = (
                update.d,
                update.z,
                np.trace(update.solve(update.S - self._R[s])),
            )
        return out
