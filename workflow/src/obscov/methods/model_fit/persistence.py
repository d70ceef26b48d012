"""Errors that persist in time: the test for them, and the fit in which they join the Kalman filter's state."""

from dataclasses import replace

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.covariance.matrices import scale
from obscov.covariance.memory import LAGS, WHITE, Memory
from obscov.errors import InputError
from obscov.filters.kalman import overlaps
from obscov.methods.model_fit.blocks import NUGGETS, Memories, Unknowns
from obscov.methods.model_fit.likelihood import KalmanLikelihood, Point, Term, convolved, over_lags, solve
from obscov.methods.model_fit.newton import Likelihood, Newton, covariance_in_R, with_limits
from obscov.noise.memory import MemoryFit, fit_memory, lags_shown

TESTED, TESTED_LAGS = (0.4, 0.8), 20  # the correlations of neighbours that the test looks for
FIRST = Memory("first-order", 2, 0.3)
PASSES = 40
SPANS = 15  # a record spans at least so many lengths of a memory; a longer one is the model's error
OTHER_KIND, ANY_KIND = 2, 3  # what another kind of memory has to gain in log-likelihood, and any over none


def _innovation_variances(point: Point) -> Array:
    return (point.filtered.deviations**2).sum(axis=0) / point.filtered.used.sum(axis=0)


def scores(likelihood: KalmanLikelihood, point: Point) -> Array:
    """The score test of a first-order part in each channel's errors, and last in all; in standard deviations.

    Q has taken over what it could of such errors, so only what R and Q cannot mimic counts.
    """
    adjoint, p = likelihood.adjoint_at(point), len(point.unknowns.R.value)
    lags, u = min(TESTED_LAGS, len(adjoint.u) // 2), adjoint.u
    sums = np.einsum("skcc->skc", adjoint.sums_in_R(lags))
    sizes = np.diag(point.unknowns.R.value) + _innovation_variances(point)

    def trial(correlation: float) -> Term:
        covariances = np.outer(correlation ** np.arange(lags), sizes)
        effects = np.hstack([convolved(covariances[:, None, [c]], u[:, [c]]) for c in range(p)])
        return Term(over_lags(covariances, sums), lambda rows: effects[rows] * np.eye(p))

    actual, expected, information = adjoint.slopes([*map(trial, TESTED), *adjoint.terms(point.unknowns)])
    k, gradient = len(TESTED) * p, (actual - expected) / 2
    mimicked = solve(information[k:, k:], information[k:, :k])
    gradient = gradient[:k] - gradient[k:] @ mimicked
    information = information[:k, :k] - information[:k, k:] @ mimicked
    tests = np.kron(np.eye(len(TESTED)), np.vstack([np.eye(p), np.ones(p)]))
    variances = np.maximum(np.diag(tests @ information @ tests.T), 1e-300)
    return (tests @ gradient / np.sqrt(variances)).reshape(len(TESTED), -1).max(axis=0)


def can_hold(likelihood: Likelihood, memories: list[Memory] | None = None) -> bool:
    """Whether the filter has room for errors with these memories; by default, first-order ones."""
    model = likelihood.model
    added = sum(len(memory.state_space()[0]) for memory in memories) if memories else model.y.shape[1]
    return isinstance(likelihood, KalmanLikelihood) and likelihood.has_room(model, model.n + added)


def first_order(newton: Newton, independent: Point) -> Point | None:
    """The fit with first-order memories, from one without, whose R is too small and Q too large if errors persist."""
    (R, Q, _), times = independent.unknowns, len(independent.filtered.analysis)
    R = replace(R, value=R.value + np.diag(_innovation_variances(independent)))
    unknowns = Unknowns(R, Q, Memories([FIRST] * len(R.value), times / SPANS)).scaled(1 / 2)
    first = newton.visit(unknowns, times, independent.trajectory)
    return first and newton.settle(first, PASSES)


def fit(newton: Newton, independent: Point) -> Point:
    """The fit with first-order memories, or with the kinds that its smoothed errors show, if clearly likelier."""
    model, point, kinds = newton.likelihood.model, first_order(newton, independent), []
    if point is None:
        raise InputError(f"{model.system.label}: the filter breaks down once the errors join its state.")
    memories = point.unknowns.memories
    assert memories and point.trajectory
    errors = model.y - model.observed_along(point.trajectory[0])
    for column, seen, own in zip(errors.T, model.seen.T, memories.each, strict=True):
        steps = np.flatnonzero(seen)
        other = fit_memory(steps - steps[0], column[seen] - column[seen].mean(), len(steps) // 50, 1).memory
        nugget = float(np.clip(other.nugget, 0.01, 0.9))
        kinds.append(own if other.kind == own.kind else replace(other, nugget=nugget))
    if kinds == memories.each or not can_hold(newton.likelihood, kinds):
        return point
    unknowns = point.unknowns._replace(memories=replace(memories, each=kinds))
    tried = newton.visit(unknowns, len(model.y), point.trajectory)
    tried = tried and newton.settle(tried, PASSES)
    if tried and tried.filtered.log_likelihood > point.filtered.log_likelihood + OTHER_KIND:
        return tried
    newton.record(point)  # so that the history ends on the fit that is kept
    return point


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


def estimate(likelihood: Likelihood, point: Point) -> tuple[Array, list[MemoryFit]]:
    """R with its limits, and each channel's memory beside the smoothed errors' autocorrelation; in scaled units."""
    assert isinstance(likelihood, KalmanLikelihood) and point.unknowns.memories
    adjoint, seen = likelihood.adjoint_at(point), likelihood.model.seen
    memories = point.unknowns.memories.each
    driving, shares, lags = point.unknowns.R, overlaps(memories), lags_shown(memories, len(seen))
    R, variances = driving.value * shares[0], driving.variances(covariance_in_R(point)) * shares[0] ** 2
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
    return with_limits(point, scale(R, np.sqrt(growth)), scale(variances, wider)), fits
