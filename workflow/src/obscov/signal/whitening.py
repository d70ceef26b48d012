"""The test that a spline's residuals persist in time, and the growth of the spline until they do not."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from obscov.arrays import Array
from obscov.signal.splines import Spline

# The chance that white errors are called correlated in time, and the least autocorrelation that matters.
FALSE_ALARM, LEAST_AUTOCORRELATION = 0.005, 0.05


def persistence(residuals: Array, spline: Spline, channels: int) -> Array:
    """The lag-one autocorrelation of each column, scaled so that white noise stays between -1 and 1.

    The spline takes the lowest frequencies out of white noise and leaves the rest flat, which gives the mean
    and the spread to compare with. The limit allows for the number of `channels` that are tested.
    """
    cut = np.pi * spline.terms / len(residuals)
    mean, square = -np.sin(cut) / (np.pi - cut), 0.5 - np.sin(2 * cut) / (4 * (np.pi - cut))
    limit = max(-ndtri(FALSE_ALARM / (2 * channels)) / np.sqrt(spline.dof), LEAST_AUTOCORRELATION)
    power = np.maximum(np.einsum("tc,tc->c", residuals, residuals), np.finfo(float).tiny)
    measured = np.einsum("tc,tc->c", residuals[1:], residuals[:-1]) / power
    return (measured - mean) / np.sqrt(2 * (square - mean**2)) / limit


def whitening(splines: Sequence[Spline], y: Array, channels: int) -> Spline:
    """The first of `splines` that leaves no sign of signal in any column of y, or else the last.

    A rough signal, such as a random walk, leaves a little in every band of frequencies: too little for the
    Akaike criterion, but enough to make the residuals persist.
    """
    white = (one for one in splines[:-1] if persistence(one.residuals(y), one, channels).max() <= 1)
    return next(white, splines[-1])
