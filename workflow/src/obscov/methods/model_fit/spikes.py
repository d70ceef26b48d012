"""Spikes among the observations, told from heavy tails, from errors whose size varies, and from moves of the state.

Suspects are set aside and the filter runs again, so that no value is judged by another's echo. A suspect is a spike if
its neighbours are then ordinary, and if the tail that the other errors show does not reach it.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import ndtr, ndtri, softmax, stdtr, stdtrit

from obscov.arrays import Array
from obscov.errors import Log, time_at
from obscov.finding import Errors
from obscov.methods.model_fit.likelihood import KalmanLikelihood, Point
from obscov.methods.model_fit.newton import Likelihood, Newton
from obscov.noise.constancy import Key
from obscov.series import Series

# In standard deviations: the residual that starts a search, that of a suspect, and the largest that is ordinary.
ALARM, SUSPECT, ORDINARY = 5.5, 4, 2.5
LONGEST = 3  # more values in a row that are not ordinary are a move of the state
SHOCK = 0.6  # so is a suspect across which the state has to jump by this share of its size
GROSS = 7  # standard deviations, from which on such a move casts doubt on R
MOST_PASSES = 20
SHARE = 0.75  # of the residuals, whose quantile gives their scale
QUANTILE = ndtri((1 + SHARE) / 2)  # the Gaussian's
WINDOW, LOUD = 41, 1.6  # so many neighbours set the scale if theirs is this many times the channel's
# The priors of the tail, of the share of spikes, and of the size that spikes have. A tail is Student's degrees of
# freedom and their weight beside the Gaussian, as the signal that is left in a residual thins the errors' own tail.
TAILS = {(3, 0): 0.55, (20, 1): 0.08, (10, 1): 0.08, (6, 1): 0.08, (4, 1): 0.07, (3, 1): 0.07, (3, 0.4): 0.07}
RATES = {0: 0.55, 0.001: 0.12, 0.003: 0.12, 0.01: 0.09, 0.02: 0.05, 0.04: 0.04, 0.08: 0.03}
MEDIANS = {6: 0.1, 9: 0.2, 15: 0.2, 50: 0.5}
# Another channel's weight beside that prior. It is small, as correlated channels repeat one tail.
BORROWED = 0.1
EDGES = np.append(1e-300, np.geomspace(0.25, 1024, 97))  # of the bins in which sizes are counted
# The probability from which on a value is left out, and from which on it stays out. The gap lets the fits settle.
SURE, LIKELY = 0.8, 0.5


class Outliers(NamedTuple):
    """What a search found in a series. Each field is (time, channel)."""

    spikes: Array
    moves: Array  # the sizes of the suspects that moved with the state, and 0 elsewhere

    def report(self, series: Series, log: Log) -> None:
        count, moved = self.spikes.sum(), (self.moves > GROSS).any(axis=0)
        if count:
            log.notes.append(
                f"Left out {count:,} spike{'s' * int(count > 1)} in {series.names(self.spikes.any(axis=0))}. "
                "--keep-outliers counts spikes as errors."
            )
        log.doubt(
            series.channels[moved],
            f"Several values in a row stray far from the model in {series.names(moved)}, most at time "
            f"{time_at(series.times, int(self.moves.max(axis=1).argmax()))}. They were kept, as the state may have "
            "jumped, and can distort R. Blank them if the sensor failed, or else split the record there.",
        )


@cache
def _mixtures() -> tuple[Array, Array, Array]:
    """For each mixture of Student's t with spikes: its prior, each bin's log-probability, and the spikes' share of it.

    All have the Gaussian's quantile at SHARE. The spikes are log-normal, and nearly all of them are suspects.
    """
    priors = TAILS, RATES, MEDIANS
    kinds = np.array([np.hstack(numbers) for numbers in product(*priors)])
    freedom, weight, rate, median = kinds.T[..., None]
    level, edges = (1 + SHARE / (1 - rate)) / 2, EDGES / QUANTILE
    beyond = weight * stdtr(freedom, -edges * stdtrit(freedom, level))
    beyond += (1 - weight) * ndtr(-edges * ndtri(level))
    errors = -np.diff(2 * beyond, append=0) * (1 - rate)
    spikes = np.diff(ndtr(2 * np.log(EDGES / median) / np.log(median / SUSPECT)), append=1) * rate
    prior = np.prod(list(product(*(weights.values() for weights in priors))), axis=1)
    either = errors + spikes + 1e-300
    return prior, np.log(either), spikes / either


def spike_probabilities(sizes: Array) -> Array:
    """The probability that each of the sizes (time, channel) is a spike. Their scale is 1, and gaps hold NaN.

    Each channel has its own tail and share of spikes, under a prior that the channels learn from each other.
    """
    prior, log_probabilities, shares = _mixtures()
    bins = np.searchsorted(EDGES[1:], sizes, "right")
    present = ~np.isnan(sizes)
    counts = [
        np.bincount(own[seen], minlength=len(EDGES)) for own, seen in zip(bins.T, present.T, strict=True)
    ]
    heights, learned = counts @ log_probabilities.T, prior
    for _ in range(5):
        posterior = softmax(heights + np.log(learned), axis=1)
        learned = prior + BORROWED * np.maximum(posterior.sum(axis=0) - posterior, 0)
    return present * np.take_along_axis((posterior @ shares).T, bins, axis=0)


def _sizes(residuals: Array, keys: Array, least: float) -> Array:
    """One channel's residuals over their robust scale, which is larger where those at like `keys` are loud."""
    sizes, order = np.abs(residuals), np.argsort(keys, kind="stable")
    local = ndimage.percentile_filter(sizes[order], 100 * SHARE, WINDOW, mode="mirror")
    factors = local / max(np.quantile(sizes, SHARE), least)
    sizes[order] /= np.where(factors > LOUD, factors, 1)
    return sizes * QUANTILE / max(np.quantile(sizes, SHARE), least)


def _peaks(sizes: Array, aside: Array) -> Array:
    """One channel's next suspects: the largest among their neighbours, unless a run was already set aside there."""
    free = np.where(aside, 0, sizes)
    nearby = ndimage.convolve1d(aside.astype(int), np.ones(2 * LONGEST + 5), mode="constant")
    is_crowded = nearby > LONGEST + 1
    return (free > SUSPECT) & (free == ndimage.maximum_filter1d(free, 5)) & ~is_crowded


def _set_aside(likelihood: Likelihood, point: Point, y: Array, keys: Array) -> tuple[Array, Array, Array]:
    """The suspects in y (time, channel), all values' sizes once those are aside, and where the state then jumps.

    What the fit has left out is suspect from the start.
    """
    model, present = likelihood.model, ~np.isnan(y)
    fitted, aside, columns = (model.y, model.seen), present & ~model.seen, list(enumerate(present.T))
    # Coarsely rounded values can nearly all lie on the signal, and then one digit's change is no spike.
    digits = np.array([np.diff(np.unique(y[rows, c])).min() for c, rows in columns])
    least = digits / (2 * model.unit * np.sqrt(np.diag(point.unknowns.R.value)))
    sizes, (peaks, jumps) = np.where(aside, np.inf, 0 * y), np.zeros((2, *y.shape), bool)
    model.y = (y - model.centre) / model.unit
    for _ in range(MOST_PASSES):
        suspects = aside | peaks
        model.seen = present & ~suspects
        trial = Newton(likelihood).visit(point.unknowns, len(y)) if suspects.any() else point
        if trial is None:
            break
        residuals, aside = np.nan_to_num(likelihood.residuals(trial)), suspects
        for c, rows in columns:
            sizes[rows, c] = _sizes(residuals[rows, c], keys[rows, c], least[c])
        if not (aside.any() or (sizes > ALARM).any()):
            break
        if isinstance(likelihood, KalmanLikelihood):
            jumps = likelihood.adjoint_at(trial).shocks()[:, None] > SHOCK * np.abs(residuals)
        for c, rows in columns:
            peaks[rows, c] = _peaks(sizes[rows, c], aside[rows, c])
        # A spike echoes in the other channels too, so each time gives up only its largest few at once.
        peaks &= sizes >= np.quantile(np.where(peaks, sizes, 0), 0.9, 1, method="higher", keepdims=True)
        if not peaks.any():
            break
    model.y, model.seen = fitted
    return aside, sizes, aside & jumps


def search(likelihood: Likelihood, point: Point, series: Series, errors: Errors, key: Key | None) -> Outliers:
    """Judge every value of the series by a fit, which may have left some out. The errors' size may follow a `key`."""
    y, steps, key = series.on_steps(), series.steps, key or Key("time")
    keys = np.zeros(y.shape)
    keys[steps] = np.column_stack([key.of(series, errors, c) for c in range(y.shape[1])])
    aside, sizes, moved = (array[steps] for array in _set_aside(likelihood, point, y, keys))
    if not aside.any():
        return Outliers(aside, np.zeros(aside.shape))
    for c in range(y.shape[1]):
        rows = series.rows_of(c)
        moved[rows, c] |= ndimage.binary_opening(sizes[rows, c] > ORDINARY, np.ones(LONGEST + 1))
    least = np.where(likelihood.model.seen[steps], SURE, LIKELY)
    spikes = aside & (spike_probabilities(np.where(moved, np.nan, sizes)) > least)
    rest = np.where(spikes, np.nan, series.values)
    spikes &= np.nanmin(rest, axis=0) < np.nanmax(rest, axis=0)  # a constant has no error
    return Outliers(spikes, np.where(aside & moved, sizes, 0))
