"""Statistical linearisation: a function's regression on a cloud of points that has a given mean and covariance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array, blocks
from obscov.filters.scaled import ScaledModel, is_sound

NARROWEST = 1e-10  # keeps a cloud wider than rounding, even that of a model in single precision
SHRINK, SHRINKS = 0.3, 8  # the factor on a cloud whose points blow up, and how often it is tried
BLOCK_VALUES = 2**15  # in one call of a model
FEWEST_POINTS = 32

Function = Callable[[Array, int], Array]  # of states (point, variable) and the time


class Linearisation(NamedTuple):
    """f(z) is about value + slope (z - centre), with an error of covariance `misfit`. Times may come first."""

    centre: Array
    value: Array
    slope: Array
    misfit: Array


def sigma_points(n: int, count: int | None, rng: np.random.Generator) -> Array:
    """Points (point, variable) of mean 0 and covariance exactly I; in opposite pairs, if there are enough."""
    count = count or max(2 * n, FEWEST_POINTS)
    if count >= 2 * n:
        half = rng.standard_normal((count // 2, n))
        points = np.vstack([half, -half])
    else:
        points = rng.standard_normal((count, n))
        points -= points.mean(axis=0)
    left, _, right = np.linalg.svd(points, full_matrices=False)
    return np.sqrt(len(points)) * left @ right


def _root(P: Array) -> Array:
    """L with L L' = P, also where rounding has left P slightly indefinite."""
    try:
        return np.linalg.cholesky(P + NARROWEST * np.eye(P.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(P)
        return vectors * np.sqrt(np.maximum(values, NARROWEST))[..., None, :]


def _regression(centre: Array, L: Array, points: Array, values: Array) -> Linearisation:
    mean = values.sum(axis=-2) / len(points)
    anomalies = values - mean[..., None, :]
    along = points.T @ anomalies / len(points)
    left = anomalies - points @ along
    return Linearisation(centre, mean, np.linalg.solve(L.mT, along).mT, left.mT @ left / len(points))


def around(
    function: Function, time: int, centre: Array, P: Array, points: Array
) -> tuple[Linearisation | None, bool]:
    """The regression, and whether points blew up. The cloud shrinks until none does; None if that never helps."""
    L = _root(P)
    for attempt in range(SHRINKS):
        values = function(centre + points @ L.T, time)
        if is_sound(values.ravel()):
            return _regression(centre, L, points, values), attempt > 0
        L = SHRINK * L
    return None, True


@np.errstate(all="ignore")
def along(model: ScaledModel, means: Array, P: Array, points: Array) -> tuple[Linearisation, Linearisation]:
    """The model's step from each time of a trajectory, and its observation at each; NaN where points blew up."""

    def linearised(function: Function, depends_on_time: bool, times: range) -> Linearisation:
        parts = []
        for block in blocks(times, max(1, BLOCK_VALUES // points.size)):
            centres, L = means[block.start : block.stop], _root(P[block.start : block.stop])
            clouds = centres[:, None] + points @ L.mT
            if depends_on_time:
                values = np.array([function(cloud, time) for time, cloud in zip(block, clouds, strict=True)])
            else:
                values = function(clouds.reshape(-1, model.n), 0).reshape(len(block), len(points), -1)
            values[~is_sound(values).all(axis=1)] = np.nan
            parts.append(_regression(centres, L, points, values))
        return Linearisation(*map(np.concatenate, zip(*parts, strict=True)))

    steps = linearised(model.forward, model.system.is_forced, range(len(means) - 1))
    return steps, linearised(model.observed, model.system.is_moving, range(len(means)))
