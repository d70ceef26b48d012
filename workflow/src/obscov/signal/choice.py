"""Choosing the spline that takes a series' signal out and leaves its noise."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from obscov.arrays import Array
from obscov.signal.splines import Spline

# Each spline tried has this many times the terms of the one before.
GROWTH = 1.5
# The stiffest spline tried has one term per this many times, which costs a quarter of a percent in precision.
TIMES_PER_TERM = 200
# The most supple spline tried leaves this share of the degrees of freedom.
LEAST_LEFT = 0.2
# If a signal needs more terms per time than this, too little is left to show that they are enough.
TOO_FAST = 0.5
# The chance that white errors are called correlated in time, and the least autocorrelation that matters.
FALSE_ALARM, LEAST_AUTOCORRELATION = 0.005, 0.05


def ladder(times: Array) -> list[Spline]:
    """The splines to choose from, stiffest first."""
    n = len(times)
    least, most = max(1, n / TIMES_PER_TERM), min(n - 4, (1 - LEAST_LEFT) * n)
    terms = np.geomspace(least, most, 1 + round(np.log(most / least) / np.log(GROWTH)))
    splines = (Spline.through(times, count) for count in np.unique(terms.round().astype(int)))
    return list({spline.terms: spline for spline in splines}.values())


def needed_rung(splines: Sequence[Spline], y: Array) -> Array:
    """For each centred column of y (time, column), the index of the spline that takes out its signal.

    The corrected Akaike criterion finds the spline that best predicts the signal. That one still leaves some
    signal behind, which would bias R, so the next more supple one is taken.
    """
    total = np.einsum("tc,tc->c", y, y)
    # Differences below this share of the total are rounding.
    floor = 1e-12 * total + np.finfo(float).tiny
    scores = [
        np.log(np.maximum(total - spline.explained(y), floor)) + 2 * (spline.terms + 1) / (spline.dof - 2)
        for spline in splines
    ]
    return np.minimum(np.argmin(scores, axis=0) + 1, len(splines) - 1)


def persistence(residuals: Array, spline: Spline, channels: int) -> Array:
    """The lag-one autocorrelation of each column, scaled so that white noise stays between -1 and 1.

    The spline takes the lowest frequencies out of white noise and leaves the rest flat, which gives the mean
    and the spread to compare with. The limit allows for the number of `channels` that are tested.
    """
    cut = np.pi * spline.terms / len(residuals)
    mean, square = -np.sin(cut) / (np.pi - cut), 0.5 - np.sin(2 * cut) / (4 * (np.pi - cut))
    limit = max(-ndtri(FALSE_ALARM / (2 * channels)) / np.sqrt(spline.dof), LEAST_AUTOCORRELATION)
    power = np.maximum(np.einsum("tc,tc->c", residuals, residuals), np.finfo(float).tiny)
    found = np.einsum("tc,tc->c", residuals[1:], residuals[:-1]) / power
    return (found - mean) / np.sqrt(2 * (square - mean**2)) / limit


def whiten(splines: Sequence[Spline], y: Array, channels: int) -> tuple[Spline, Array]:
    """The first of `splines` that leaves no sign of signal in any column of y, and its residuals.

    A rough signal, such as a random walk, leaves a little in every band of frequencies: too little for the
    Akaike criterion, but enough to make the residuals persist.
    """
    for spline in splines:
        residuals = spline.residuals(y)
        if persistence(residuals, spline, channels).max() <= 1:
            break
    return spline, residuals


@lru_cache(maxsize=4)
def _remembered_ladder(times: bytes) -> list[Spline]:
    return ladder(np.frombuffer(times))


def choose(times: Array, y: Array, tested: int, together: bool) -> Iterator[tuple[Array, Spline, str]]:
    """Yield (columns of the centred y, their spline, what is amiss).

    Troubled columns get a spline of their own. With `together`, all take the most supple that any of them needs.
    """
    splines = _remembered_ladder(times.tobytes())
    rungs = needed_rung(splines, y)
    fast = np.array([spline.terms for spline in splines])[rungs] > TOO_FAST * len(times)
    if together:
        yield np.arange(y.shape[1]), whiten(splines[rungs.max() :], y, tested)[0], "fast" * bool(fast.any())
        return
    if fast.any():
        yield np.flatnonzero(fast), whiten(splines[rungs[fast].max() :], y[:, fast], tested)[0], "fast"
    if not fast.all():
        columns, rung = np.flatnonzero(~fast), rungs[~fast].max()
        rough = persistence(splines[rung].residuals(y[:, columns]), splines[rung], tested) > 1
        if rough.any():
            yield columns[rough], whiten(splines[rung:], y[:, columns[rough]], tested)[0], "rough"
        if not rough.all():
            yield columns[~rough], splines[rung], ""
