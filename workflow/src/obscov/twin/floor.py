"""The floor: how well R can be known from the errors themselves."""

import numpy as np

from obscov.arrays import Array, blocks
from obscov.covariance.family import Family
from obscov.methods.base import Estimate, batch_for
from obscov.progress import progress
from obscov.twin import Twin


def floor(family: Family, noise: Array) -> Estimate:
    """The family's fit when it is handed the true errors (series, step, channel)."""
    noise = noise.astype(float)
    return Estimate.fitted(family, noise.swapaxes(1, 2) @ noise / noise.shape[1])


def floor_errors(twin: Twin, views: list[tuple[int, int]], series: int) -> Array:
    """Its squared errors (view, series, group). A view is the window and the spacing of the observations."""
    longest = max((window for window, _ in views), default=0)
    errors = np.empty((len(views), series, len(twin.family.group_names)))
    for batch in progress(blocks(range(series), batch_for(longest, twin.channels)), series):
        noise, true = twin.noise(batch, longest), twin.true_parameters(batch)
        for k, (window, interval) in enumerate(views):
            estimate = floor(twin.family, noise[:, interval - 1 : window : interval])
            errors[k, batch.start : batch.stop] = twin.family.pooled((estimate.parameters - true) ** 2)
    return errors
