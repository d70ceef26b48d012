"""R from the observations alone: remove a smooth signal, and take the covariance of what is left.

The smoother is an orthogonal projection, so white noise leaves residuals whose products are Wishart with the
projection's degrees of freedom. Dividing by these makes R unbiased as long as the spline follows the signal.
Channels with different gaps are smoothed on their own times, so a gap in one costs the others nothing.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array
from obscov.signal.choice import choose, persistence
from obscov.signal.splines import Spline

# The smoothing is chosen on this many times, shared among the patterns of gaps, in runs spread over the
# series.
CHOICE_TIMES, CHOICE_RUN, FEWEST_RUNS = 40_000, 500, 4
# Values of white noise sent through each spline to measure what it does to a pair of channels.
PROBE_VALUES = 2**14


@dataclass(frozen=True)
class Detrended:
    R: Array  # (channel, channel); NaN for channels that are never observed together
    dof: Array  # (channel, channel): how many complete times would give each entry the same variance
    residuals: Array  # (time, channel); zero in the gaps
    terms: Array  # (channel,) of the spline
    too_fast: Array  # (channel,)
    serial: Array  # (channel,) whether the errors look correlated in time


def _splines(times: Array, y: Array, together: bool) -> Iterator[tuple[Array, Array, Spline, str]]:
    """Yield (rows, channels, their spline, what is amiss) until all channels are served."""
    patterns = defaultdict(list)
    for channel, gaps in enumerate(np.packbits(np.isnan(y), axis=0).T):
        patterns[gaps.tobytes()].append(channel)
    runs = max(FEWEST_RUNS, CHOICE_TIMES // CHOICE_RUN // len(patterns))
    for channels in map(np.array, patterns.values()):
        rows = sample = np.flatnonzero(~np.isnan(y[:, channels[0]]))
        if len(rows) > runs * CHOICE_RUN:
            starts = np.linspace(0, len(rows) - CHOICE_RUN, runs).astype(int)
            sample = rows[(starts[:, None] + np.arange(CHOICE_RUN)).ravel()]
        centred = _centred(y, sample, channels)
        for columns, spline, amiss in choose(times[sample], centred, y.shape[1], together):
            if sample is not rows:
                spline = Spline.through(times[rows], spline.terms * len(rows) // len(sample))
            yield rows, channels[columns], spline, amiss


def _centred(y: Array, rows: Array, channels: Array) -> Array:
    block = (
        y.astype(float)
        if (len(rows), len(channels)) == y.shape
        else y[np.ix_(rows, channels)].astype(float, copy=False)
    )
    block -= block.mean(axis=0)
    return block


def _probes(n: int) -> Array:
    """Columns z whose z z^T sum to the identity: exactly for a short series, on average for a long one."""
    if n * n <= PROBE_VALUES:
        return np.eye(n)
    count = max(1, PROBE_VALUES // n)
    return np.random.default_rng(0).choice([-1.0, 1.0], (n, count)) / np.sqrt(count)


def _pair_sums(residuals: Array, present: Array) -> tuple[Array, Array]:
    """Sums of r_i r_j and of r_i^2 over the times that i and j share, from r (time, copy, channel)."""
    p = present.shape[1]
    products, squares = np.zeros((2, p, p))
    for start in range(0, len(present), 4096):
        block = residuals[start : start + 4096].astype(float)
        products += block.reshape(-1, p).T @ block.reshape(-1, p)
        squares += np.einsum("tkc,tkc->ct", block, block) @ present[start : start + 4096]
    return products, squares


def detrend(times: Array, y: Array, together: bool = False) -> Detrended:
    """R of y (time, channel) at increasing `times`. NaN marks a gap.

    With `together`, channels that have the same gaps pass through one spline, whatever each of them needs.
    """
    n, p = y.shape
    residuals = np.zeros((p, n)).T
    terms, dof, group = np.zeros((3, p), dtype=int)
    too_fast, serial = np.zeros((2, p), dtype=bool)
    probed = None
    for rows, channels, spline, amiss in _splines(np.asarray(times - times[0], float), y, together):
        left = spline.residuals(_centred(y, rows, channels))
        too_fast[channels] = amiss == "fast"
        serial[channels] = amiss == "rough" if amiss else np.abs(persistence(left, spline, p)) > 1
        terms[channels], dof[channels], group[channels] = spline.terms, spline.dof, channels[0]
        if left.shape == y.shape:
            return Detrended(
                left.T @ left / spline.dof, np.full((p, p), spline.dof), left, terms, too_fast, serial
            )
        if probed is None:
            probes = _probes(n)
            probed = np.zeros((p, probes.shape[1], n), dtype=np.float32).T
        residuals[np.ix_(rows, channels)] = left
        probed[rows[:, None], :, channels] = spline.residuals(probes[rows])[:, None, :]
    assert probed is not None

    # Correlations come from the shared times, variances from all. Two different splines lower the correlation
    # of the residuals by the factor by which they lower that of one probe with itself.
    present = ~np.isnan(y)
    products, squares = _pair_sums(residuals[:, None, :], present)
    shared, probe_squares = _pair_sums(probed, present)
    deviations = np.sqrt(np.diag(products) / dof)
    shared_dof = np.where(group[:, None] == group, dof, np.minimum(shared, np.minimum.outer(dof, dof)))
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = products / shared * np.sqrt(probe_squares / squares) * np.sqrt(probe_squares / squares).T
        rho = np.where(shared_dof >= 2, np.clip(rho, -1, 1), np.nan)
    np.fill_diagonal(rho, 1)
    worth = _effective_dof(np.nan_to_num(rho), dof, shared_dof)
    return Detrended(rho * np.outer(deviations, deviations), worth, residuals, terms, too_fast, serial)


def _effective_dof(rho: Array, dof: Array, shared: Array) -> Array:
    """How many complete times would give rho_ij s_i s_j the same variance, by the delta method."""
    shared, r2 = np.maximum(shared, 1), rho**2
    own = np.add.outer(1 / dof, 1 / dof)
    return (1 + r2) / ((1 - r2) ** 2 / shared + r2 * (1.5 - r2) * own + r2**2 * shared / np.outer(dof, dof))
