"""Statistical linearisation: a function's regression on a cloud of points that has a given mean and covariance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array, blocks
from obscov.filters.record.scaled import Scaled, sound

# Keeps a cloud wider than rounding, even that of a model in single precision.
NARROWEST = 1e-10
SHRINK, SHRINKS = 0.3, 8
BLOCK_VALUES = 2**15


class Fit(NamedTuple):
    """f(z) is about value + slope (z - centre), with an error of covariance `misfit`. Times may come first."""

    centre: Array
    value: Array
    slope: Array
    misfit: Array


def template(n: int, members: int, rng: np.random.Generator) -> Array:
    """Points (member, variable) of mean 0 and covariance exactly I; in opposite pairs, if there are enough."""
    if members >= 2 * n:
        half = rng.standard_normal((members // 2, n))
        points = np.vstack([half, -half])
    else:
        points = rng.standard_normal((members, n))
        points -= points.mean(axis=0)
    left, _, right = np.linalg.svd(points, full_matrices=False)
    return np.sqrt(len(points)) * left @ right


def root(P: Array) -> Array:
    """L with L L' = P, also where rounding has left P slightly indefinite."""
    try:
        return np.linalg.cholesky(P + NARROWEST * np.eye(P.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(P)
        return vectors * np.sqrt(np.maximum(values, NARROWEST))[..., None, :]


def _regression(centre: Array, L: Array, points: Array, values: Array) -> Fit:
    mean = values.sum(axis=-2) / len(points)
    anomalies = values - mean[..., None, :]
    along = points.T @ anomalies / len(points)
    left = anomalies - points @ along
    return Fit(centre, mean, np.linalg.solve(L.mT, along).mT, left.mT @ left / len(points))


def around(
    function: Callable[[Array], Array], centre: Array, P: Array, points: Array
) -> tuple[Fit | None, bool]:
    """The fit, and whether points blew up. The cloud shrinks until none does; None if even the centre fails."""
    L = root(P)
    for attempt in range(SHRINKS):
        values = function(centre + points @ L.T)
        if sound(values.ravel()):
            return _regression(centre, L, points, values), attempt > 0
        L = SHRINK * L
    return None, True


def at_all_times(function: Callable[[Array], Array], centres: Array, P: Array, points: Array) -> Fit:
    """For a function that does not depend on the time, in few calls. A time at which points blew up gets NaN."""
    parts = []
    for block in blocks(range(len(centres)), max(1, BLOCK_VALUES // points.size)):
        centre, L = centres[block.start : block.stop], root(P[block.start : block.stop])
        clouds = centre[:, None] + points @ L.mT
        values = function(clouds.reshape(-1, clouds.shape[-1])).reshape(len(block), len(points), -1)
        values[~sound(values).all(axis=1)] = np.nan
        parts.append(_regression(centre, L, points, values))
    return Fit(*map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(all="ignore")
def along(model: Scaled, means: Array, P: Array, points: Array) -> tuple[Fit, Fit]:
    """The model's step from each time, and its observation at each, around a whole trajectory."""

    def fit(function: Callable[[Array, int], Array], timed: bool, rows: slice) -> Fit:
        if not timed:
            return at_all_times(lambda z: function(z, 0), means[rows], P[rows], points)
        L = root(P[rows])
        values = np.array(
            [function(cloud, time) for time, cloud in enumerate(means[rows, None] + points @ L.mT)]
        )
        values[~sound(values).all(axis=1)] = np.nan
        return _regression(means[rows], L, points, values)

    system = model.system
    return fit(model.forward, system.is_forced, slice(-1)), fit(model.observed, system.is_moving, slice(None))
