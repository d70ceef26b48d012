"""Least-squares splines: the linear smoother that takes the signal out of a series."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from obscov.arrays import BLOCK, Array

# Quintic pieces follow a smooth signal with few terms, and still have only six terms at any one time.
DEGREE = 5
# A pause of this many usual steps, if it is also longer than a piece, says nothing of the signal across it.
LONG_PAUSE = 8
# The fewest times between two pauses that get a spline of their own.
SHORTEST_STRETCH = 2 * (DEGREE + 1)
# Keeps the normal equations definite when times cluster.
RIDGE = 1e-13


def _stretches(times: Array, times_per_term: float) -> list[Array]:
    """Cut the times at the long pauses."""
    steps = np.diff(times)
    usual = np.sort(steps[:: 1 + len(steps) // 1000])
    cuts = [0]
    for cut in 1 + np.flatnonzero(steps > max(LONG_PAUSE, times_per_term) * usual[len(usual) // 2]):
        if min(cut - cuts[-1], len(times) - cut) >= SHORTEST_STRETCH:
            cuts.append(int(cut))
    return [times[start:stop] for start, stop in pairwise([*cuts, len(times)])]


def knots(times: Array, terms: int, degree: int) -> Array:
    """Knots for about `terms` B-splines with equally many times in each piece, and free ends at pauses."""
    parts = []
    for stretch in _stretches(times, len(times) / terms):
        size = len(stretch)
        sites = np.linspace(0, size - 1, max(degree + 1, round(terms * size / len(times))))
        inner = sites[degree // 2 + 1 : len(sites) - (degree + 1) // 2]
        parts += [np.full(degree + 1, stretch[0]), np.interp(inner, np.arange(size), stretch)]
    return np.concatenate([*parts, np.full(degree + 1, times[-1])])


def _b_splines(times: Array, knots: Array, degree: int) -> tuple[Array, Array]:
    """The first B-spline that is not zero at each time, and the values of it and the next (degree + 1, time).

    This is the Cox-de Boor recurrence. SciPy's `BSpline.design_matrix` builds a spline more slowly, and importing it
    would add a tenth to the time of a small file.
    """
    first = np.searchsorted(knots[degree + 1 : -degree - 1], times, side="right")
    before = [times - knots[degree - i :][first] for i in range(degree)]
    after = [knots[degree + 1 + i :][first] - times for i in range(degree)]
    values = np.zeros((degree + 1, len(times)))
    values[0] = 1
    for order in range(degree):
        for i in range(order, -1, -1):
            share = values[i] / (after[i] + before[order - i])
            values[i + 1] += before[order - i] * share
            np.multiply(after[i], share, out=values[i])
    return first, values


@dataclass(frozen=True)
class Spline:
    """The orthogonal projection on the splines with given knots. Time and memory are linear in the times."""

    basis: sparse.csr_array  # (time, term)
    factor: Array  # banded Cholesky factor of basis^T basis

    @classmethod
    def through(cls, times: Array, terms: int) -> "Spline":
        """Build it on increasing `times`. Up to DEGREE + 1 terms make one polynomial."""
        degree = min(DEGREE, terms - 1)
        joints = knots(times, terms, degree)
        count, own = len(joints) - degree - 1, np.arange(degree + 1)
        entries, bands = np.empty((len(times), degree + 1)), np.zeros((degree + 1, count))
        columns = np.empty(entries.shape, np.int32)
        for block in (slice(start, start + BLOCK) for start in range(0, len(times), BLOCK)):
            first, values = _b_splines(times[block], joints, degree)
            entries[block], columns[block] = values.T, first[:, None] + own
            starts = np.flatnonzero(np.diff(first, prepend=-1))
            for i in own:
                bands[: degree + 1 - i, first[starts] + i] += np.add.reduceat(
                    values[i] * values[i:], starts, 1
                )
        rows = np.arange(0, entries.size + 1, degree + 1, dtype=np.int32)
        basis = sparse.csr_array((entries.ravel(), columns.ravel(), rows), (len(times), count))
        bands[0] += RIDGE * bands[0] + np.finfo(float).tiny
        return cls(basis, linalg.cholesky_banded(bands, lower=True, check_finite=False))

    @property
    def terms(self) -> int:
        return self.basis.shape[1]

    @property
    def dof(self) -> int:
        """The degrees of freedom left in the residuals."""
        return self.basis.shape[0] - self.terms

    def explained(self, y: Array) -> Array:
        """The sum of squares of the fit to each column of y (time, column), without forming the fit."""
        whitened, _ = linalg.lapack.dtbtrs(self.factor, self.basis.T @ y, uplo="L")
        return np.einsum("tc,tc->c", whitened, whitened)

    def residuals(self, y: Array) -> Array:
        """Subtract from y (time, column) its fit."""
        fit = self.basis @ linalg.cho_solve_banded((self.factor, True), self.basis.T @ y, check_finite=False)
        return np.subtract(y, fit, out=fit)
