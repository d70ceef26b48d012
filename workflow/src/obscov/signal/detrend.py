"""R from the observations alone: remove a smooth signal, and take the covariance of what is left.

The smoother is an orthogonal projection, so white noise leaves residuals whose products are Wishart with the
projection's degrees of freedom. Dividing by these makes R unbiased as long as the spline follows the signal.
Channels with different gaps are smoothed on their own times, so a gap in one costs the others nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.series import gap_patterns
from obscov.signal.splines import Spline
from obscov.signal.whitening import persistence, whitening

GROWTH = 1.5  # each spline that is tried has this many times the terms of the one before
# The stiffest spline has one term per this many times, which costs a quarter of a percent in precision.
TIMES_PER_TERM = 200
LEAST_LEFT = 0.2  # the most supple spline leaves this share of the degrees of freedom
# If a signal needs more terms per time than this, too little is left to show that they are enough.
TOO_FAST = 0.5
# The spline is chosen on this many times, shared among the patterns of gaps, in runs spread over the series.
CHOICE_TIMES, CHOICE_RUN, FEWEST_RUNS = 40_000, 500, 4
# Values of white noise that are sent through each spline, to measure what it does to a pair of channels.
PROBE_VALUES = 2**14
BLOCK = 4096  # times

Signal = Literal["smooth", "rough", "fast"]


@dataclass(frozen=True)
class Detrended:
    R: Array  # (channel, channel); NaN for channels that are never observed together
    dof: Array  # (channel, channel): how many complete times would give each entry the same variance
    residuals: Array  # (time, channel); zero in the gaps
    terms: Array  # (channel,) of the spline
    too_fast: Array  # (channel,)
    serial: Array  # (channel,) whether the errors look correlated in time


@lru_cache(maxsize=4)
def _ladder(time_bytes: bytes) -> list[Spline]:
    """The splines to choose from, stiffest first. The series of a study share their times, and so their ladder."""
    times = np.frombuffer(time_bytes)
    least, most = max(1, len(times) / TIMES_PER_TERM), min(len(times) - 4, (1 - LEAST_LEFT) * len(times))
    terms = np.geomspace(least, most, 1 + round(np.log(most / least) / np.log(GROWTH)))
    splines = (Spline.through(times, count) for count in np.unique(terms.round().astype(int)))
    return list({spline.terms: spline for spline in splines}.values())


def _needed_rung(splines: Sequence[Spline], y: Array) -> Array:
    """The index of the spline that takes out the signal, for each centred column of y (time, column).

    The corrected Akaike criterion finds the spline that best predicts the signal. That one still leaves some
    signal behind, which would bias R, so the next more supple one is taken.
    """
    total = np.einsum("tc,tc->c", y, y)
    rounding = 1e-12 * total + np.finfo(float).tiny
    scores = [
        np.log(np.maximum(total - spline.explained(y), rounding)) + 2 * (spline.terms + 1) / (spline.dof - 2)
        for spline in splines
    ]
    return np.minimum(np.argmin(scores, axis=0) + 1, len(splines) - 1)


def _choose(times: Array, y: Array, tested: int, together: bool) -> Iterator[tuple[Array, Spline, Signal]]:
    """Yield a mask of the centred columns of y, their spline and their kind of signal, for each kind that occurs.

    With `together`, all columns take the most supple spline that any of them needs.
    """
    splines = _ladder(times.tobytes())
    rungs = _needed_rung(splines, y)
    fast = np.array([spline.terms for spline in splines])[rungs] > TOO_FAST * len(times)
    if together:
        yield (
            np.ones_like(fast),
            whitening(splines[rungs.max() :], y, tested),
            "fast" if fast.any() else "smooth",
        )
        return
    if fast.any():
        yield fast, whitening(splines[rungs[fast].max() :], y[:, fast], tested), "fast"
    if not fast.all():
        rung = rungs[~fast].max()
        rough = ~fast & (persistence(splines[rung].residuals(y), splines[rung], tested) > 1)
        if rough.any():
            yield rough, whitening(splines[rung:], y[:, rough], tested), "rough"
        if not (fast | rough).all():
            yield ~(fast | rough), splines[rung], "smooth"


def _centred(y: Array, rows: Array, channels: Array) -> Array:
    is_whole = (len(rows), len(channels)) == y.shape
    block = y.astype(float) if is_whole else y[np.ix_(rows, channels)].astype(float, copy=False)
    block -= block.mean(axis=0)
    return block


def _groups(times: Array, y: Array, together: bool) -> Iterator[tuple[Array, Array, Spline, Signal]]:
    """Yield the rows, the channels, the spline and the kind of signal of each group that shares a spline."""
    patterns = gap_patterns(y)
    runs = max(FEWEST_RUNS, CHOICE_TIMES // CHOICE_RUN // len(patterns))
    for channels in map(np.array, patterns):
        rows = sample = np.flatnonzero(~np.isnan(y[:, channels[0]]))
        if len(rows) > runs * CHOICE_RUN:
            starts = np.linspace(0, len(rows) - CHOICE_RUN, runs).astype(int)
            sample = rows[(starts[:, None] + np.arange(CHOICE_RUN)).ravel()]
        for columns, spline, signal in _choose(
            times[sample], _centred(y, sample, channels), y.shape[1], together
        ):
            if sample is not rows:
                spline = Spline.through(times[rows], spline.terms * len(rows) // len(sample))
            yield rows, channels[columns], spline, signal


def _probes(n: int) -> Array:
    """Columns z whose z z^T sum to the identity: exactly for a short series, on average for a long one."""
    if n * n <= PROBE_VALUES:
        return np.eye(n)
    count = max(1, PROBE_VALUES // n)
    return np.random.default_rng(0).choice([-1.0, 1.0], (n, count)) / np.sqrt(count)


def shared_sums(residuals: Array, present: Array) -> tuple[Array, Array]:
    """Sum r_i r_j over the times that channels i and j share, and return that and the correlation there.

    The `residuals` are (time, copy, channel), with 0 or NaN in the gaps.
    """
    p = present.shape[1]
    products, squares = np.zeros((2, p, p))
    for start in range(0, len(present), BLOCK):
        block = np.nan_to_num(residuals[start : start + BLOCK].astype(float), copy=False)
        products += block.reshape(-1, p).T @ block.reshape(-1, p)
        squares += np.einsum("tkc,tkc->ct", block, block) @ present[start : start + BLOCK]
    with np.errstate(divide="ignore", invalid="ignore"):
        return products, products / np.sqrt(squares) / np.sqrt(squares.T)


def detrend(times: Array, y: Array, together: bool = False) -> Detrended:
    """Find R of y (time, channel) at increasing `times`. NaN marks a gap.

    With `together`, channels that have the same gaps pass through one spline, whatever each of them needs.
    """
    n, p = y.shape
    terms, dof, group = np.zeros((3, p), dtype=int)
    too_fast, serial = np.zeros((2, p), dtype=bool)
    for k, (rows, channels, spline, signal) in enumerate(
        _groups(np.asarray(times - times[0], float), y, together)
    ):
        left = spline.residuals(_centred(y, rows, channels))
        terms[channels], dof[channels], group[channels] = spline.terms, spline.dof, k
        too_fast[channels] = signal == "fast"
        serial[channels] = (
            np.abs(persistence(left, spline, p)) > 1 if signal == "smooth" else signal == "rough"
        )
        if left.shape == y.shape:
            return Detrended(
                left.T @ left / spline.dof, np.full((p, p), spline.dof), left, terms, too_fast, serial
            )
        if k == 0:
            probes = _probes(n)
            residuals, probed = np.zeros((p, n)).T, np.zeros((p, probes.shape[1], n), dtype=np.float32).T
        residuals[np.ix_(rows, channels)] = left
        probed[rows[:, None], :, channels] = spline.residuals(probes[rows])[:, None, :]

    # Correlations come from the shared times, variances from all. Two different splines lower the correlation
    # of the residuals by the factor by which they lower that of one probe with itself.
    present = ~np.isnan(y)
    products, measured = shared_sums(residuals[:, None, :], present)
    shared, attenuation = shared_sums(probed, present)
    shared = np.where(group[:, None] == group, dof, np.minimum(shared, np.minimum.outer(dof, dof)))
    rho = np.clip(measured / np.where(shared >= 2, attenuation, np.nan), -1, 1)
    np.fill_diagonal(rho, 1)
    deviations = np.sqrt(np.diag(products) / dof)
    effective = _effective_dof(np.nan_to_num(rho), dof, shared)
    return Detrended(rho * np.outer(deviations, deviations), effective, residuals, terms, too_fast, serial)


def _effective_dof(rho: Array, dof: Array, shared: Array) -> Array:
    """The number of complete times that would give rho_ij s_i s_j the same variance, by the delta method."""
    shared, r2 = np.maximum(shared, 1), rho**2
    own = np.add.outer(1 / dof, 1 / dof)
    return (1 + r2) / ((1 - r2) ** 2 / shared + r2 * (1.5 - r2) * own + r2**2 * shared / np.outer(dof, dof))
