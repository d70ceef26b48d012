"""A test for chaos that is seen so rarely that its spectrum passes for that of errors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz

from obscov.arrays import Array

MOST_TESTED = 8  # channels
TIMES, CHANNELS, NEIGHBOURS = (100, 1500), 5, 12
NEAR, FAR = 6, 12  # sums over so many values on each side join the linear fit, or a jump would pass for chaos
OUTLYING = 2  # times the range of the middle four fifths
DEVIATIONS, SKILL = 4, 0.2  # by which forecasts of chaos must beat chance, and their least correlation
BESIDE = 0.6  # the share of that evidence which is enough beside a chaotic channel, or if time reversed has all of it


def _centred(y: Array) -> Array:
    """The values less their mean, with 0 in the gaps."""
    return np.nan_to_num(y - np.nansum(y, axis=0) / np.maximum(np.isfinite(y).sum(axis=0), 1))


def _evidence(states: Array, target: Array) -> float:
    """How well the times with the nearest states forecast what a linear fit leaves of the target. Chaos has over 1."""
    if len(target) < TIMES[0]:
        return 0
    lags, around = np.arange(-FAR, FAR + 1), sliding_window_view(np.pad(_centred(target), FAR), 2 * FAR + 1)
    sides = [(side * lags > 1) & (side * lags <= reach) for side in (-1, 1) for reach in (NEAR, FAR)]
    rows = np.column_stack([states, around @ np.transpose(sides), target])
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < TIMES[0]:
        return 0
    lower, middle, upper = np.quantile(rows, [0.1, 0.5, 0.9], axis=0)
    rows = (rows - middle) / np.where(upper > lower, upper - lower, np.inf)
    rows = rows[(np.abs(rows) < OUTLYING).all(axis=1)]
    if len(rows) < TIMES[0] / 2:
        return 0
    states, design = rows[:, : states.shape[1]], np.column_stack([rows[:, :-1], np.ones(len(rows))])
    left = rows[:, -1] - design @ np.linalg.lstsq(design, rows[:, -1])[0]
    distances = (states**2).sum(axis=1) - 2 * states @ states.T  # squared, less a constant in each row
    distances[toeplitz(np.arange(len(rows)) < 10)] = np.inf  # neighbours in time are alike in any signal
    forecast = left[np.argpartition(distances, NEIGHBOURS)[:, :NEIGHBOURS]].mean(axis=1)
    skill = forecast @ left / np.sqrt((forecast @ forecast) * (left @ left) + 1e-300)
    return float(skill / max(SKILL, DEVIATIONS / np.sqrt(len(left))))


def _partners(y: Array, c: int) -> Array:
    """Channel c, and those others that correlate most with it at the same time or a step apart."""
    centred = _centred(y)
    unit = centred / (np.linalg.norm(centred, axis=0) + 1e-300)
    ties = sum((np.roll(unit[:, c], lag) @ unit) ** 2 for lag in (-1, 0, 1))
    return np.argsort(-(ties + 3 * (np.arange(y.shape[1]) == c)))[:CHANNELS]


def _foretold(y: Array, c: int) -> float:
    """The evidence from channel c's own two last values, or that from its partners' last."""
    by_itself = _evidence(np.column_stack([y[1:-1, c], y[:-2, c]]), y[2:, c])
    if by_itself <= 1 < y.shape[1]:
        return max(by_itself, _evidence(y[1:-1, _partners(y, c)], y[2:, c]))
    return by_itself


def chaotic(y: Array, suspects: Array) -> Array:
    """Mark those `suspects` among the channels of y (time, channel) that follow from the past, but not linearly."""
    if not suspects.any():
        return suspects
    y, first = y[: TIMES[1]], np.flatnonzero(suspects)[:MOST_TESTED]
    tested = list(dict.fromkeys([*first, *_partners(y, first[0])]))[:MOST_TESTED]  # a clean one shows it best
    forward = np.array([_foretold(y, c) for c in tested])
    if forward.max() <= BESIDE:
        return np.zeros_like(suspects)
    # Time reversed only confirms, as filtered errors that are not Gaussian are nonlinear that way too.
    either = np.maximum(forward, [_foretold(y[::-1], c) for c in tested])
    found = (either > BESIDE) & np.any((forward > BESIDE) & (either > 1))
    marks = np.full(len(suspects), found.mean() > 0.5)  # those that were not tested go with the most
    marks[tested] = found
    return marks & suspects
