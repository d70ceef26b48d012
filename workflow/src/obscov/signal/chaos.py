"""A test for chaos that is seen so rarely that its spectrum passes for that of errors."""

import numpy as np
from scipy.linalg import toeplitz

from obscov.arrays import Array

MOST_TESTED = 8  # channels
TIMES, CHANNELS, NEIGHBOURS = (100, 1500), 4, 5
LEVEL = 12  # the sum of so many past values joins the linear fit, or else a jump would pass for chaos
OUTLYING = 2  # times the range of the middle four fifths
DEVIATIONS, SKILL = 5.5, 0.2  # by which forecasts of chaos must beat chance, and their least correlation


def _is_predictable(states: Array, target: Array) -> bool:
    """Whether the times with the nearest states forecast what a linear fit to the state leaves of the target."""
    if np.count_nonzero(~np.isnan(target)) < TIMES[0]:
        return False
    filled = np.where(np.isnan(target), np.nanmean(target), target)
    level = np.convolve(filled, np.sign(np.arange(LEVEL)))[: len(target)]
    rows = np.column_stack([states, level, target])
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < TIMES[0]:
        return False
    lower, middle, upper = np.quantile(rows, [0.1, 0.5, 0.9], axis=0)
    rows = (rows - middle) / np.where(upper > lower, upper - lower, np.inf)
    rows = rows[(np.abs(rows) < OUTLYING).all(axis=1)]
    states, design = rows[:, :-2], np.column_stack([rows[:, :-1], np.ones(len(rows))])
    left = rows[:, -1] - design @ np.linalg.lstsq(design, rows[:, -1])[0]
    distances = (states**2).sum(axis=1) - 2 * states @ states.T  # squared, less a constant in each row
    distances[toeplitz(np.arange(len(rows)) < 10)] = np.inf  # neighbours in time are alike in any signal
    forecast = left[np.argpartition(distances, NEIGHBOURS)[:, :NEIGHBOURS]].mean(axis=1)
    skill = forecast @ left / np.sqrt((forecast @ forecast) * (left @ left) + 1e-300)
    return bool(skill > max(SKILL, DEVIATIONS / np.sqrt(len(left))))


def chaotic(y: Array, suspects: Array) -> Array:
    """Mark those `suspects` among the channels of y (time, channel) that follow from the past, but not linearly."""
    y, marks = y[: TIMES[1]], np.zeros(len(suspects), bool)
    for c in np.flatnonzero(suspects)[:MOST_TESTED]:
        by_itself = _is_predictable(np.column_stack([y[1:-1, c], y[:-2, c]]), y[2:, c])
        marks[c] = by_itself or (1 < y.shape[1] <= CHANNELS and _is_predictable(y[1:-1], y[2:, c]))
    return marks
