"""From a model and one record to the likeliest R and Q of independent errors, and from any such point to intervals."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from obscov.arrays import Array
from obscov.covariance.matrices import product_interval
from obscov.errors import InputError
from obscov.filters.scaled import ScaledModel
from obscov.finding import Errors
from obscov.methods.model_fit.blocks import Covariance, FallingCovariance, Unknowns
from obscov.methods.model_fit.likelihood import KalmanLikelihood, Likelihood, Point, solve
from obscov.methods.model_fit.newton import Newton, Rule, likelier

# The first passes only find the sizes of R and Q, for which so many times with observations are enough;
# or, with many channels, so many values and at least so many times.
FIRST_TIMES, FIRST_VALUES, FEWEST_FIRST = 120, 3500, 50
# The gains in log-likelihood at which the stages end, and the most passes of the first two.
ROUGH, CLOSE, SETTLED, CONVERGED, ENSEMBLE_CONVERGED = 2.0, 10.0, 0.02, 1e-3, 0.1
ROUGH_PASSES, CLOSE_PASSES = 8, 4
# The share of the channels' variance in R from which on a nonlinear model gets a second start.
UNEXPLAINED = 0.15
FALSE_ALARM = 0.01  # the chance that Q is given a richer structure than it needs
LEAST_SHARE = 0.15  # of the innovations' variance that is taken to follow R
# A small, localised ensemble has the wrong spatial correlations in its B, and an isotropic R makes up for them however
# long the record is. These standard errors, of the logarithm of the length, the nugget and the roughness, allow for
# that. They are set by hand; `make bench-channels` measures the intervals that they give.
ENSEMBLE_FALLOFF_ERRORS = np.array([0.04, 0.01, 0])


class FilterBrokeDown(InputError):
    """Not even the first pass gave a finite likelihood."""


def _start(newton: Newton, R: Covariance, Q: Covariance, times: int, factor: float = 1) -> Point:
    """The first pass. If it breaks down, far larger R and Q get a try."""
    for tried in (factor, 100 * factor):
        point = newton.visit(Unknowns(R.at(tried * R.value), Q.at(tried * Q.value)), times)
        if point:
            return point
    label = newton.likelihood.model.system.label
    raise FilterBrokeDown(f"{label}: the filter cannot follow these observations with this model.")


def _roughly(newton: Newton, R: Covariance) -> Point:
    """The sizes of R and Q, from the start of the record. If the model explains little, smaller ones get a try."""
    model, Q = newton.likelihood.model, newton.likelihood.first_Q()
    enough = np.clip(FIRST_VALUES // len(R.value), FEWEST_FIRST, FIRST_TIMES)
    times = min(len(model.y), int(np.searchsorted(np.cumsum(model.seen, axis=0).min(axis=1), enough)) + 1)
    best = newton.ascend(_start(newton, R, Q, times), ROUGH, ROUGH_PASSES, close=False)
    if model.linear or np.mean(np.diag(best.unknowns.R.value) / model.variances) <= UNEXPLAINED:
        return best
    other = newton.ascend(_start(newton, R, Q, times, 1 / 30), ROUGH, ROUGH_PASSES, close=False)
    return max(best, other, key=lambda point: point.filtered.log_likelihood)


def _with_richer_Q(likelihood: Likelihood, point: Point) -> Point:
    """The same point with a richer structure of Q, if the score test asks for it."""
    if not isinstance(likelihood, KalmanLikelihood) or not likelihood.richer_Q:
        return point
    unknowns = replace(point.unknowns, Q=replace(point.unknowns.Q, structure=likelihood.richer_Q))
    adjoint = likelihood.adjoint(point)
    richer = replace(point, unknowns=unknowns, slopes=adjoint.slopes(likelihood.terms(adjoint, unknowns)))
    added = len(richer.slopes.actual) - len(point.slopes.actual)
    gain = likelier(richer).gain - likelier(point).gain
    return richer if 2 * gain > chdtri(added, FALSE_ALARM) else point


def maximise(
    likelihoods: list[Likelihood], R: Covariance, passes: int, rule: Rule | None
) -> tuple[Newton, Point]:
    """The maximum, or the rule's fixed point, from a first R. The likeliest of several filters is kept."""
    newton, model = Newton(likelihoods[0]), likelihoods[0].model
    R = replace(R, dominant=isinstance(newton.likelihood, KalmanLikelihood))
    # While R lacks its correlations, Q takes over the errors that channels share, and the climb can end on a lower
    # top, at which a variance is near zero. Only the choice among localisations, with one number for Q, does without.
    chooses = len(likelihoods) > 1 and R.structure == "full"
    point = _roughly(newton, replace(R, structure="diagonal") if chooses else R)
    for other in map(Newton, likelihoods[1:]):
        tried = other.visit(point.unknowns, len(point.filtered.analysis))
        if tried and tried.filtered.log_likelihood > point.filtered.log_likelihood:
            newton, point = replace(other, history=newton.history + other.history), tried

    point = _start(newton, replace(point.unknowns.R, structure=R.structure), point.unknowns.Q, len(model.y))
    goal = CLOSE + R.bounds.shape[1] if point.trajectory else CLOSE
    point = newton.ascend(point, goal, CLOSE_PASSES, close=False)
    if point.trajectory and not model.linear:
        point = newton.revisit(point)
    point = _with_richer_Q(newton.likelihood, settle(newton, point, passes))
    goal = CONVERGED if point.trajectory else ENSEMBLE_CONVERGED
    return newton, newton.ascend(point, goal / 10 if rule else goal, passes, rule=rule)


def settle(newton: Newton, point: Point, passes: int, rule: Rule | None = None) -> Point:
    """Ascend until the steps are well below the sampling error."""
    return newton.ascend(point, SETTLED if point.trajectory else ENSEMBLE_CONVERGED, passes, rule=rule)


def covariance_in_R(point: Point) -> Array:
    """The sampling covariance of R's free numbers, which includes the uncertainty of all other blocks."""
    R, information = point.unknowns.R, point.slopes.information + np.diag(point.unknowns.joined("prior"))
    size = R.bounds.shape[1]
    covariance = solve(information, np.eye(len(information), size))[:size]
    if isinstance(R, FallingCovariance) and not point.trajectory:
        covariance[-3:, -3:] += np.diag(ENSEMBLE_FALLOFF_ERRORS**2)
    return covariance


def with_limits(point: Point, R: Array, variances: Array, by_rule: bool = False) -> Array:
    """([R, low, high], channel, channel), from the entries' sampling variances.

    Heavy-tailed innovations widen the intervals, and so does a rule's distance from the maximum.
    """
    squares = point.filtered.normalised(point.filtered.innovations) ** 2
    variances = variances * max(1, np.nanvar(squares) / np.nanmean(squares) ** 2 / 2)
    if by_rule:
        variances += (likelier(point).target.R.value - R) ** 2
    spread = np.sqrt(np.outer(np.diag(R), np.diag(R)))
    freedom = (spread**2 + R**2) / np.maximum(variances, 1e-12 * spread**2)
    return np.where(variances > 0, [R, *product_interval(R, spread, freedom)], R)


def limits_at(point: Point, by_rule: bool = False) -> Array:
    """R with its limits, as the curvature alone gives them."""
    R = point.unknowns.R
    return with_limits(point, R.value, R.variances(covariance_in_R(point)), by_rule)


def errors_at(model: ScaledModel, point: Point) -> Errors:
    """The errors, as the innovations show them. Their variance follows R's, but for the share that Q explains."""
    filtered, R, Q = point.filtered, point.unknowns.R, point.unknowns.Q
    counts = filtered.used.sum(axis=0)
    traces_HK = np.maximum(counts - filtered.freedom(R.value), 1e-9)
    explained = Q.scaling @ point.unknowns.split(point.slopes.expected)[1]
    share_of_Q = explained * traces_HK / traces_HK.sum() / np.maximum(counts, 1)
    leak = 1 / np.clip(1 - share_of_Q, LEAST_SHARE, 1) - 1
    values = filtered.normalised(filtered.innovations) * np.sqrt(leak + model.weights**2)
    forecast = np.where(filtered.used, model.y - filtered.innovations * model.weights, np.nan)
    return Errors(values, model.unit * np.sqrt(np.diag(R.value)), leak, model.centre + model.unit * forecast)
