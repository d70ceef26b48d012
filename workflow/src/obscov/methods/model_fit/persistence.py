"""Errors that persist in time: the test for them, their fit, and its rival, in which the model's own errors persist."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import chdtri

from obscov.arrays import Array
from obscov.covariance.matrices import scale
from obscov.covariance.memory import LAGS, WHITE, Memory
from obscov.filters.kalman import overlaps
from obscov.methods.model_fit.adjoint import Term, convolved, over_lags
from obscov.methods.model_fit.blocks import NUGGETS, Covariance, Drift, Memories, Shifts, Structure
from obscov.methods.model_fit.likelihood import DIAGONAL_Q, KalmanLikelihood, Point, efficient
from obscov.methods.model_fit.limits import whole_R, with_limits
from obscov.methods.model_fit.newton import Likelihood, Newton, next_step
from obscov.noise.memory import MemoryFit, fit_memory, lags_shown

TESTED, TESTED_LAGS = (0.4, 0.8), 20  # the correlations of neighbours that the test looks for
FIRST = Memory("first-order", 2, NUGGETS[0])
WHITE_ON_TOP = 0.02  # the chance that white noise on top of a memory is fitted although there is none
# In an ensemble filter: the first correlation of neighbours, its largest step, and its range.
FIRST_SERIAL, SERIAL_STEP, SERIALS = 0.5, 0.25, (0, 0.97)
# A small ensemble leaves its innovations so much correlation by itself.
ENSEMBLE_SERIAL = 0.02
PASSES, ROUGHLY = (
    40,
    0.5,
)  # the second is the log-likelihood that a fit may leave, if it only widens an interval
SPANS = 15  # a record spans at least so many lengths of a memory; a longer one is the model's error
OTHER_KIND, ANY_KIND = 2, 3  # what another kind of memory has to gain in log-likelihood, and any over none


def innovation_variances(point: Point) -> Array:
    return (point.filtered.deviations**2).sum(axis=0) / point.filtered.used.sum(axis=0)


def scores(likelihood: Likelihood, point: Point) -> Array:
    """The score test of a first-order part in each channel's errors, and last in all; in standard deviations.

    Q has taken over what it could of such errors, so only what R and Q cannot mimic counts.
    """
    if not isinstance(likelihood, KalmanLikelihood):
        d, used = point.filtered.innovations, point.filtered.used
        z = d - used * d.sum(axis=0) / used.sum(axis=0)  # a bias is no memory
        z /= np.linalg.norm(z, axis=0)
        products = np.column_stack([z[1:] * z[:-1], (z[1:] * z[:-1]).mean(axis=1)])
        return (products.sum(axis=0) - ENSEMBLE_SERIAL) / (np.linalg.norm(products, axis=0) + 1e-300)
    adjoint, p = likelihood.adjoint_at(point), len(point.unknowns.R.value)
    lags, u = min(TESTED_LAGS, len(adjoint.u) // 2), adjoint.u
    sums = np.einsum("skcc->skc", adjoint.sums_in_R(lags))
    sizes = np.diag(point.unknowns.R.value) + innovation_variances(point)

    def trial(correlation: float) -> Term:
        covariances = np.outer(correlation ** np.arange(lags), sizes)
        effects = np.hstack([convolved(covariances[:, None, [c]], u[:, [c]]) for c in range(p)])
        return Term(over_lags(covariances, sums), lambda rows: effects[rows] * np.eye(p))

    slopes = adjoint.slopes([*map(trial, TESTED), *adjoint.terms(point.unknowns)])
    others = np.append(np.zeros(len(TESTED) * p, bool), point.unknowns.is_free)
    gradient, information = efficient(slopes, np.arange(len(others)) < len(TESTED) * p, others)
    tests = np.kron(np.eye(len(TESTED)), np.vstack([np.eye(p), np.ones(p)]))
    variances = np.maximum(np.diag(tests @ information @ tests.T), 1e-300)
    return (tests @ gradient / np.sqrt(variances)).reshape(len(TESTED), -1).max(axis=0)


def can_hold(likelihood: Likelihood, memories: list[Memory] | None = None) -> bool:
    """Whether the filter has room for errors with these memories; by default, first-order ones."""
    model = likelihood.model
    added = sum(len(memory.state_space()[0]) for memory in memories) if memories else model.y.shape[1]
    return not isinstance(likelihood, KalmanLikelihood) or likelihood.has_room(model, model.n + added)


def restarted(point: Point) -> Covariance:
    """R with the innovations' variances added, as a start for a fit that may take back what Q has taken over."""
    R, added = point.unknowns.R, innovation_variances(point)
    if R.structure == "full":
        return replace(R, value=R.value + np.diag(added))
    return replace(R, value=scale(R.value, np.sqrt(1 + added / np.diag(R.value))))


def first_order(newton: Newton, independent: Point, roughly: bool = False) -> Point | None:
    """The fit with first-order memories, from one without, whose R is too small and Q too large if errors persist."""
    times, p = independent.model.y.shape
    unknowns = independent.unknowns._replace(R=restarted(independent)).scaled(1 / 2)
    if independent.trajectory:
        unknowns = unknowns._replace(memories=Memories([FIRST] * p, times / SPANS, pure=True))
    else:
        unknowns = unknowns._replace(serial=Shifts(np.full(p, FIRST_SERIAL), SERIAL_STEP, SERIALS))
    point = newton.tried(unknowns, independent, PASSES, ROUGHLY * roughly)
    if not (point and point.unknowns.memories):
        return point
    with_nuggets = point.unknowns._replace(memories=replace(point.unknowns.memories, pure=False))
    free = replace(point, unknowns=with_nuggets)
    has_nuggets = 2 * next_step(free)[-1] > chdtri(1 + p // 2, WHITE_ON_TOP)
    return newton.settle(free, PASSES) if has_nuggets else point


def with_drift(newton: Newton, independent: Point, persistent: Point) -> Point | None:
    """The fit in which it is the model's errors that persist, for as long as those of the observations seem to."""
    model, memories, Q = independent.model, persistent.unknowns.memories, independent.unknowns.Q
    if not memories or not KalmanLikelihood.has_room(model, 2 * model.n):
        return None
    correlation = float(np.exp(-1 / np.median([one.scale for one in memories.each])))
    variances = np.diag(Q.value + persistent.unknowns.Q.value + 1e-3 * newton.likelihood.first_Q.value)
    structure: Structure = "diagonal" if model.n <= DIAGONAL_Q else "scalar"
    drift = Drift(np.diag(variances) * (1 - correlation) ** 2, structure, correlation=correlation)
    return newton.tried(independent.unknowns._replace(Q=Q.scaled(0.3), drift=drift), independent, PASSES)


def with_kinds(newton: Newton, point: Point) -> Point:
    """The fit with the kinds of memory that its smoothed errors show, if that is clearly likelier."""
    model, memories, kinds = point.model, point.unknowns.memories, []
    if not (memories and point.trajectory):
        return point
    errors = model.y - model.observed_along(point.trajectory[0])
    for column, seen, own in zip(errors.T, model.seen.T, memories.each, strict=True):
        steps = np.flatnonzero(seen)
        other = fit_memory(steps - steps[0], column[seen] - column[seen].mean(), len(steps) // 50, 1).memory
        nugget = float(np.clip(other.nugget, 0.01, 0.9))
        kinds.append(own if other.kind == own.kind else replace(other, nugget=nugget))
    if kinds == memories.each or not can_hold(newton.likelihood, kinds):
        return point
    unknowns = point.unknowns._replace(memories=replace(memories, each=kinds, pure=False))
    tried = newton.tried(unknowns, point, PASSES)
    return tried if tried and tried.height > point.height + OTHER_KIND else point


def has_nulls(memory: Memory) -> bool:
    """Whether the errors lack some frequencies, where the filter needs a least nugget.

    The innovations lack them too. They pull the likeliest variance down, so the smoothed errors' own is taken.
    """
    return memory.kind != "first-order" and not memory.nugget


def _reported(memory: Memory, count: float) -> Memory:
    """The memory without what the bounds leave behind: one that is within chance of none, or a least nugget."""
    if count * (memory.correlation[1:] ** 2).sum() / 2 < ANY_KIND:
        return WHITE
    return replace(memory, nugget=0) if memory.nugget < 1.01 * NUGGETS[0] else memory


def _of_ensemble(point: Point, serial: Array) -> tuple[Array, list[MemoryFit]]:
    """The measured correlations are those of the analysis' residuals."""
    model, (R, sampling), fits = point.model, whole_R(point), []
    residuals = model.y - model.observed_along(point.filtered.analysis)
    for c, used in enumerate(point.filtered.used.T):
        steps = np.flatnonzero(used)
        memory = _reported(Memory("first-order", -1 / np.log(max(serial[c], 1e-3))), len(steps))
        measured = fit_memory(steps - steps[0], residuals[used, c])
        error = sampling[c, c] ** 0.5 / R[c, c]
        fits.append(MemoryFit(memory, R[c, c], error, measured.correlation, measured.pairs))
    return with_limits(R, sampling), fits


def estimate(likelihood: Likelihood, point: Point) -> tuple[Array, list[MemoryFit]]:
    """R with its limits, and each channel's memory beside the smoothed errors' autocorrelation; in scaled units."""
    if point.unknowns.serial:
        return _of_ensemble(point, point.unknowns.serial.value)
    assert isinstance(likelihood, KalmanLikelihood) and point.unknowns.memories
    adjoint, seen = likelihood.adjoint_at(point), point.model.seen
    memories = point.unknowns.memories.each
    driving, shares, lags = point.unknowns.R, overlaps(memories), lags_shown(memories, len(seen))
    R, variances = whole_R(point)
    relative_errors = np.sqrt(np.diag(variances)) / np.diag(R)

    errors = convolved(driving.value * shares, adjoint.u).sum(axis=2) * seen
    spectra = np.abs(fft.rfft([errors, seen], 2 * (len(seen) + LAGS), axis=1)) ** 2
    products, pairs = fft.irfft(spectra, axis=1)[:, :LAGS]
    counts = np.where(pairs > 2, pairs, np.nan)[:lags]
    products = (products[:lags] + adjoint.signal_covariances(lags)) / counts
    fits = []
    for c, own in enumerate(memories):
        memory, measured = _reported(own, pairs[0, c]), products[:, c] / products[0, c]
        variance, error = R[c, c], relative_errors[c]
        if has_nulls(memory):
            variance = products[0, c]
            error = max(error, np.sqrt(2 * (2 * np.nansum(measured**2) - 1) / pairs[0, c]))
        fits.append(MemoryFit(memory, variance, error, measured, pairs[:, c]))
    growth = [one.variance for one in fits] / np.diag(R)
    wider = growth * [one.error for one in fits] / relative_errors
    return with_limits(scale(R, np.sqrt(growth)), scale(variances, wider)), fits
