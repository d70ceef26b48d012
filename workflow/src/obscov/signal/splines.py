"""Least-squares splines, and `detrend`, which finds R from what such a spline leaves of each channel.

A spline is an orthogonal projection, so white noise leaves residuals whose products are Wishart with the projection's
degrees of freedom. Dividing by these makes R unbiased as long as the spline follows the signal.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri

from obscov.arrays import BLOCK, Array
from obscov.series import gap_patterns

DEGREE = 5  # quintic pieces follow a smooth signal with few terms
LONG_PAUSE = 8  # usual steps; if it is also longer than a piece, a pause says nothing of the signal across it
RIDGE = 1e-13  # keeps the normal equations definite when times cluster
GROWTH = 1.5  # each spline that is tried has this many times the terms of the one before
STIFFEST = 200  # times per term, which costs a quarter of a percent in precision
SUPPLEST = 0.8  # terms per time
TOO_FAST = 0.5  # terms per time, beyond which too little is left to show that they are enough
RUNS, FEWEST_RUNS, RUN = 80, 4, 500  # all patterns of gaps together choose their splines on runs of RUN times
# The chance that white errors are called correlated in time, and the least autocorrelation that matters.
FALSE_ALARM, LEAST_AUTOCORRELATION = 0.005, 0.05
PROBE_VALUES = 2**14  # of white noise, which measure what two splines do to a correlation

SplineOf = Callable[[int], "Spline"]  # gives the spline through some times that has so many terms


def knots(times: Array, terms: int, degree: int) -> Array:
    """Knots for about `terms` B-splines with equally many times in each piece, and free ends at long pauses."""
    steps, cuts, parts = np.diff(times), [0], []
    usual = np.sort(steps[:: 1 + len(steps) // 1000])
    for cut in 1 + np.flatnonzero(steps > max(LONG_PAUSE, len(times) / terms) * usual[len(usual) // 2]):
        if min(cut - cuts[-1], len(times) - cut) >= 2 * (DEGREE + 1):
            cuts.append(int(cut))
    for start, stop in pairwise([*cuts, len(times)]):
        sites = np.linspace(start, stop - 1, max(degree + 1, round(terms * (stop - start) / len(times))))
        inner = sites[degree // 2 + 1 : len(sites) - (degree + 1) // 2]
        parts += [[times[start]] * (degree + 1), np.interp(inner, np.arange(start, stop), times[start:stop])]
    return np.concatenate([*parts, [times[-1]] * (degree + 1)])


def _b_splines(times: Array, knots: Array, degree: int) -> tuple[Array, Array]:
    """The first B-spline that is not zero at each time, and the values of it and the next (degree + 1, time).

    This is the Cox-de Boor recurrence. Importing SciPy's would add a tenth to the time of a small file.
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


class Spline:
    """The projection on the splines of about so many `terms` at increasing `times`, at a cost linear in the times."""

    def __init__(self, times: Array, terms: int) -> None:
        degree = min(DEGREE, terms - 1)
        joints, own = knots(times, terms, degree), np.arange(degree + 1)
        self.terms = len(joints) - degree - 1
        self.dof = len(times) - self.terms  # left in the residuals
        entries, bands = np.empty((len(times), degree + 1)), np.zeros((degree + 1, self.terms))
        columns = np.empty(entries.shape, np.int32)
        for block in (slice(start, start + BLOCK) for start in range(0, len(times), BLOCK)):
            first, values = _b_splines(times[block], joints, degree)
            entries[block], columns[block] = values.T, first[:, None] + own
            starts = np.flatnonzero(np.diff(first, prepend=-1))
            for i in own:  # the bands of basis' basis
                products = np.add.reduceat(values[i] * values[i:], starts, axis=1)
                bands[: degree + 1 - i, first[starts] + i] += products
        rows = np.arange(0, entries.size + 1, degree + 1, dtype=np.int32)
        self.basis = sparse.csr_array((entries.ravel(), columns.ravel(), rows), (len(times), self.terms))
        bands[0] += RIDGE * bands[0] + np.finfo(float).tiny
        self._factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)

    def explained(self, y: Array) -> Array:
        """The sum of squares of the fit to each column of y (time, column), without forming the fit."""
        whitened, _ = linalg.lapack.dtbtrs(self._factor, self.basis.T @ y, uplo="L")
        return np.einsum("tc,tc->c", whitened, whitened)

    def residuals(self, y: Array) -> Array:
        """Subtract from y (time, column) its fit."""
        fit = self.basis @ linalg.cho_solve_banded((self._factor, True), self.basis.T @ y, check_finite=False)
        return np.subtract(y, fit, out=fit)

    def persistence(self, residuals: Array, tested: int) -> Array:
        """The lag-one autocorrelation of each column, scaled to stay within ±1 for `tested` channels of white noise.

        The spline takes the lowest frequencies out of white noise, which gives the mean and the spread to expect.
        """
        cut = np.pi * self.terms / len(residuals)
        mean, square = -np.sin(cut) / (np.pi - cut), 0.5 - np.sin(2 * cut) / (4 * (np.pi - cut))
        limit = max(-ndtri(FALSE_ALARM / (2 * tested)) / np.sqrt(self.dof), LEAST_AUTOCORRELATION)
        power = np.maximum(np.einsum("tc,tc->c", residuals, residuals), np.finfo(float).tiny)
        measured = np.einsum("tc,tc->c", residuals[1:], residuals[:-1]) / power
        return (measured - mean) / np.sqrt(2 * (square - mean**2)) / limit


@lru_cache(maxsize=4)
def _ladder(time_bytes: bytes) -> list[Spline]:
    """The splines to choose from, stiffest first. The series of a study share their times, and so their ladder."""
    times = np.frombuffer(time_bytes)
    least, most = max(1, len(times) / STIFFEST), min(len(times) - 4, SUPPLEST * len(times))
    terms = np.geomspace(least, most, 1 + round(np.log(most / least) / np.log(GROWTH)))
    splines = (Spline(times, count) for count in np.unique(terms.round().astype(int)).tolist())
    return list({spline.terms: spline for spline in splines}.values())


def _choose(times: Array, y: Array, tested: int, together: bool) -> Iterator[tuple[Array, Spline]]:
    """Yield the columns of the centred y that share a spline, and that spline.

    The spline that the corrected Akaike criterion prefers still leaves some signal, so the next is taken. A rough
    signal leaves too little in any band for the criterion, so the spline grows on while the residuals persist.
    """
    splines, total = _ladder(times.tobytes()), np.einsum("tc,tc->c", y, y)
    terms = np.array([[spline.terms] for spline in splines])
    left = np.maximum([total - spline.explained(y) for spline in splines], 1e-12 * total + 1e-300)
    akaike = np.log(left) + 2 * (terms + 1) / (len(y) - terms - 2)
    rungs = np.minimum(akaike.argmin(axis=0) + 1, len(splines) - 1)
    fast = terms[rungs, 0] > TOO_FAST * len(y)
    kinds = np.where(fast | (together and fast.any()), "fast", "smooth")
    if not (together or fast.all()):
        rungs[~fast] = rungs[~fast].max()  # the rough channels count for the smooth ones too
        spline = splines[rungs[~fast][0]]
        kinds[~fast & (spline.persistence(spline.residuals(y), tested) > 1)] = "rough"
    for kind in np.unique(kinds):
        own = y[:, kinds == kind]
        for spline in splines[rungs[kinds == kind].max() :]:
            if spline.persistence(spline.residuals(own), tested).max() <= 1:
                break
        yield kinds == kind, spline


def _groups(times: Array, y: Array, together: bool) -> Iterator[tuple[Array, Array, Array, Spline]]:
    """Yield the rows, channels, residuals and spline of each group that shares a spline."""
    patterns = gap_patterns(y)
    runs = max(FEWEST_RUNS, RUNS // len(patterns))
    for channels in map(np.array, patterns):
        rows, sample = np.flatnonzero(~np.isnan(y[:, channels[0]])), np.s_[:]
        is_whole = (len(rows), len(channels)) == y.shape
        centred = np.array(y, float) if is_whole else np.asarray(y[np.ix_(rows, channels)], float)
        centred -= centred.mean(axis=0)
        if len(rows) > runs * RUN:
            sample = np.add.outer(np.linspace(0, len(rows) - RUN, runs).astype(int), np.arange(RUN)).ravel()
        for columns, spline in _choose(times[rows[sample]], centred[sample], y.shape[1], together):
            if len(rows) > runs * RUN:
                spline = Spline(times[rows], spline.terms * len(rows) // (runs * RUN))
            left = spline.residuals(centred if columns.all() else centred[:, columns])
            yield rows, channels[columns], left, spline


@np.errstate(divide="ignore", invalid="ignore")
def shared_correlations(residuals: Array, present: Array) -> Array:
    """The correlations of `residuals` (time, channel) over the times at which both channels are `present`."""
    products, squares = np.zeros((2, residuals.shape[1], residuals.shape[1]))
    for start in range(0, len(residuals), BLOCK // 4):
        rows = slice(start, start + BLOCK // 4)
        block = np.where(present[rows], residuals[rows].astype(float), 0)
        products += block.T @ block
        squares += block.T**2 @ present[rows]
    return products / np.sqrt(squares) / np.sqrt(squares.T)


class Detrended(NamedTuple):
    R: Array  # (channel, channel); NaN for channels that are never observed together
    dof: Array  # (channel, channel): how many complete times would give each entry the same variance
    residuals: Array  # (time, channel); zero in the gaps
    terms: Array  # (channel) of the spline


def detrend(times: Array, y: Array, together: bool = False) -> Detrended:
    """Find R of y (time, channel) at increasing `times`. NaN marks a gap, which costs the other channels nothing.

    With `together`, channels that have the same gaps pass through one spline, whatever each of them needs.
    """
    n, p = y.shape
    terms, dof, group = np.zeros((3, p), int)
    # Columns z whose z z' sum to the identity: exactly for a short series, and on average for a long one.
    copies, rng = max(1, PROBE_VALUES // n), np.random.default_rng(0)
    probes = np.eye(n) if copies >= n else rng.choice([-1, 1], (n, copies)) / copies**0.5
    residuals, probed = np.zeros((p, n)), np.zeros((p, *probes.shape), np.float32)
    for rows, channels, left, spline in _groups(np.asarray(times - times[0], float), y, together):
        terms[channels], dof[channels] = spline.terms, spline.dof
        if left.shape == y.shape:
            return Detrended(left.T @ left / dof, np.full((p, p), spline.dof), left, terms)
        own = np.ix_(channels, rows)
        residuals[own], probed[own], group[channels] = left.T, spline.residuals(probes[rows]), channels[0]

    # Variances come from all of a channel's times, and correlations from the shared ones. Two different splines
    # lower the correlation of the residuals by the factor by which they lower that of one probe with itself.
    deviations = np.sqrt(np.einsum("ct,ct->c", residuals, residuals) / dof)
    present, probed = ~np.isnan(y), probed.reshape(p, -1).T
    attenuation = shared_correlations(probed, present.repeat(probes.shape[1], axis=0))
    shared = np.where(group[:, None] == group, dof, probed.T @ probed)
    rho = shared_correlations(residuals.T, present) / np.where(shared >= 2, attenuation, np.nan)
    rho = np.clip(rho, -1, 1)
    np.fill_diagonal(rho, 1)
    # The variance of rho_ij s_i s_j, by the delta method.
    r2, shared = np.nan_to_num(rho**2), np.clip(shared, 1, np.minimum.outer(dof, dof))
    variance = (1 - r2) ** 2 / shared + r2 * (1.5 - r2) * np.add.outer(1 / dof, 1 / dof)
    variance += r2**2 * shared / np.outer(dof, dof)
    R = rho * np.outer(deviations, deviations)
    return Detrended(R, (1 + r2) / variance, residuals.T, terms)
