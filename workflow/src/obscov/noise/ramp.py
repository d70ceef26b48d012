# TEMPORARY
"""A standard deviation that is constant, then linear in the key, then constant again (Geer & Bauer, 2011)."""

from itertools import combinations

import numpy as np

from obscov.arrays import Array

VARIABLES = ("ramp_x0", "ramp_x1", "ramp_err0", "ramp_err1", "ramp_misfit")
CORNERS, ROUNDS, ITERATIONS = 13, 5, 3


def _fit_levels(
    corners: Array, keys: Array, counts: Array, variances: Array, guess: Array
) -> tuple[Array, Array]:
    """Fit the two levels for each pair of corners by Fisher's scoring. Return them, and the ramps at the keys."""
    rise = np.clip((keys - corners[:, :1]) / np.diff(corners), 0, 1)
    design, ramps = np.stack([1 - rise, rise], axis=1), np.broadcast_to(guess, rise.shape)
    for _ in range(ITERATIONS):
        weighted, targets = design * (counts / ramps**2)[:, None], (ramps + variances / ramps) / 2
        levels = np.linalg.pinv(weighted @ design.mT) @ weighted @ targets[..., None]
        levels = np.maximum(levels[..., 0], guess.min() / 10)
        ramps = (levels[:, None] @ design)[:, 0]
    return levels, ramps


def ramp(keys: Array, counts: Array, variances: Array, deviations: Array) -> list[float]:
    """Fit the `VARIABLES` to the mean products of so many errors at increasing keys, given their smoothed roots.

    The corners are searched on a grid, which then narrows around the best pair.
    """
    origin, span = keys[0], keys[-1] - keys[0]
    if span <= 0:
        return [np.nan] * len(VARIABLES)
    keys, even = np.clip((keys - origin) / span, 0, 1), np.linspace(0, 1, CORNERS)
    quantiles = np.interp(even, (np.cumsum(counts) - counts / 2) / counts.sum(), keys)
    corners, reach = np.array(list(combinations(np.union1d(quantiles, even), 2))), even[1]
    for _ in range(ROUNDS):
        levels, ramps = _fit_levels(corners, keys, counts, variances, deviations)
        best = np.argmin((variances / ramps**2 + 2 * np.log(ramps)) @ counts)
        start, end = corners[best]
        around = (np.clip(x + np.linspace(-reach, reach, 7), 0, 1) for x in (start, end))
        corners, reach = np.stack(np.meshgrid(*around), axis=-1).reshape(-1, 2), reach / 2.5
        corners = corners[corners[:, 0] < corners[:, 1]]
    misfit = np.average(np.log(ramps[best] / deviations) ** 2, weights=counts) ** 0.5
    return [origin + span * start, origin + span * end, *levels[best], misfit]
