"""A standard deviation that is constant, then linear in the key, then constant again (Geer & Bauer, 2011)."""

from itertools import combinations

import numpy as np

from obscov.arrays import Array

NAMES = {
    "ramp_x0": "key at which the fitted ramp starts",
    "ramp_x1": "key at which it ends",
    "ramp_err0": "its standard deviation up to the start",
    "ramp_err1": "its standard deviation from the end on",
    "ramp_misfit": "root mean square of the logarithm of the ramp over the deviation",
}
CORNERS, ROUNDS, ITERATIONS = 13, 5, 3


def _fitted(
    corners: Array, keys: Array, counts: Array, variances: Array, guess: Array
) -> tuple[Array, Array]:
    """The two levels, and the deviations, for each pair of corners. It is Fisher's scoring, as for mean squares."""
    rise = np.clip((keys - corners[:, :1]) / np.diff(corners), 0, 1)
    design, now = np.stack([1 - rise, rise], axis=1), np.broadcast_to(guess, rise.shape)
    for _ in range(ITERATIONS):
        weighted = design * (counts / now**2)[:, None]
        levels = np.linalg.pinv(weighted @ design.mT) @ weighted @ ((now + variances / now) / 2)[..., None]
        levels = np.maximum(levels[..., 0], guess.min() / 10)
        now = (levels[:, None] @ design)[:, 0]
    return levels, now


def ramp(keys: Array, counts: Array, variances: Array, deviations: Array) -> list[float]:
    """The numbers of `NAMES`, from the mean products of so many errors at increasing keys, and their smoothed roots."""
    tried = np.interp(np.linspace(0, 1, CORNERS), (np.cumsum(counts) - counts / 2) / counts.sum(), keys)
    tried = np.unique([*tried, *np.linspace(keys[0], keys[-1], CORNERS)])
    corners, reach = np.array(list(combinations(tried, 2))), np.ptp(keys) / (CORNERS - 1)
    for _ in range(ROUNDS):
        levels, fits = _fitted(corners, keys, counts, variances, deviations)
        best = np.argmin((variances / fits**2 + 2 * np.log(fits)) @ counts)
        found = [
            *corners[best],
            *levels[best],
            np.average(np.log(fits[best] / deviations) ** 2, None, counts) ** 0.5,
        ]
        around = (np.clip(x + np.linspace(-reach, reach, 7), keys[0], keys[-1]) for x in corners[best])
        corners, reach = np.stack(np.meshgrid(*around), axis=-1).reshape(-1, 2), reach / 2.5
        corners = corners[corners[:, 0] < corners[:, 1]]
    return found
