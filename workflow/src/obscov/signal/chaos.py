"""A test for a signal that looks like noise in its spectrum, but follows from the values before it."""

import numpy as np

from obscov.arrays import Array

MOST_TIMES, FEWEST_TIMES, MOST_CHANNELS, NEIGHBOURS = 1500, 100, 4, 5
# The forecasts must beat chance by this many standard deviations, and correlate by this much.
DEVIATIONS, SKILL = 5.5, 0.2


def _skilful(states: Array, target: Array) -> bool:
    """Whether the times with the nearest states forecast what a linear fit to the state leaves of the target."""
    design = np.column_stack([states, np.ones(len(states))])
    left = target - design @ np.linalg.lstsq(design, target)[0]
    squares = (states**2).sum(axis=1)
    distances = squares[:, None] + squares - 2 * states @ states.T
    distances[np.abs(np.subtract.outer(*[np.arange(len(states))] * 2)) < 10] = np.inf
    forecast = left[np.argpartition(distances, NEIGHBOURS)[:, :NEIGHBOURS]].mean(axis=1)
    skill = forecast @ left / np.sqrt((forecast @ forecast) * (left @ left) + 1e-300)
    return bool(skill > max(SKILL, DEVIATIONS / np.sqrt(len(left))))


def is_predictable(y: Array, channel: int) -> bool:
    """Whether a channel of y (time, channel) follows from its last two values, or from the last of a few channels."""
    y = y[:MOST_TIMES]
    choices = [np.column_stack([y[1:-1, channel], y[:-2, channel]])]
    if 1 < y.shape[1] <= MOST_CHANNELS:
        choices.append(y[1:-1])
    for states in choices:
        rows = np.column_stack([states, y[2:, channel]])
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) >= FEWEST_TIMES:
            ranks = rows.argsort(axis=0).argsort(axis=0) / len(
                rows
            )  # so that an outlier counts like any value
            if _skilful(ranks[:, :-1], ranks[:, -1]):
                return True
    return False
