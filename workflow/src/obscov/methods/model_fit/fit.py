"""From a model and one record to R, with its intervals, Q and the analysis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from obscov.arrays import Array
from obscov.covariance.by_distance import Falloff
from obscov.covariance.confidence import product_interval
from obscov.covariance.repair import scale
from obscov.data.finding import Errors, Finding
from obscov.errors import InputError
from obscov.filters.record.error_states import overlaps
from obscov.filters.record.scaled import Scaled
from obscov.methods.model_fit import filters, newton, persistence, score_test
from obscov.methods.model_fit.climb import Climb, Point, Rule
from obscov.methods.model_fit.isotropic import Isotropic
from obscov.methods.model_fit.newton import Structure, Unknown, entries
from obscov.noise.isotropic import covariance_of
from obscov.noise.lagged import Fitted
from obscov.systems.base import System

# The channels of a full R. The cost of its curvature grows with their sixth power.
MOST_FULL = 50
REWEIGHTINGS = 2  # of the errors, if their size varies
LEAST_SHARE = 0.15
# What a small, localised ensemble gets wrong in an isotropic R however long the record is: in the logarithm of the
# length, in the nugget and in the roughness.
ENSEMBLE_ERRORS = np.array([0.04, 0.01, 0])


@dataclass(frozen=True)
class ModelFit(Finding):
    """In the user's units. Time comes first, with a row for every time step and NaN in the gaps."""

    Q: Array
    Q_structure: Structure
    analysis: Array
    analysed: Array  # the analysis as the instruments would see it
    innovations: Array  # each over the deviation that the filter expected
    variances: Array  # (pass, channel)
    log_likelihoods: Array  # (pass); NaN for a pass on the start of the record alone
    converged: bool
    losses: int
    blow_ups: int
    filter: str
    changes: Array  # the forecast less the analysis before it, over the deviation that the filter expected
    memories: list[Fitted]  # of each channel, if the errors persist
    # Otherwise, if the filter allows it: the test for that, and R's variances with their upper limits if they did.
    scores: Callable[[], Array] | None
    if_persistent: Callable[[], tuple[Array, Array]]
    falloff: tuple[Falloff, Array] | None  # of an isotropic R, with the covariance of its numbers
    products: tuple[
        Array, Array
    ]  # of the innovations times the inverse of their covariance: as found, and as expected


def _covariance(point: Point) -> Array:
    """Of an isotropic R's free numbers."""
    covariance = covariance_of(newton.information_in_R(point.R, point.Q, point.found.slopes))
    if not point.memory:
        covariance[-3:, -3:] += np.diag(ENSEMBLE_ERRORS**2)
    return covariance


def _estimate(
    point: Point, normalised: Array, rule: Rule | None, memories: Sequence[Fitted] = ()
) -> tuple[Array, Array, Array]:
    """R and its limits, from the likelihood's curvature.

    Heavy tails widen them, and so does a rule's distance from the maximum.
    """
    R, slopes, squares = point.R.value, point.found.slopes, normalised**2
    if isinstance(point, persistence.Persisting):
        shared = overlaps(point.memories)[0]
        R, variance = R * shared, point.variances() * shared**2
        if memories:
            sizes = np.sqrt([one.variance for one in memories] / np.diag(R))
            doubts = sizes**2 * [one.error for one in memories] * np.diag(R) / np.sqrt(np.diag(variance))
            R, variance = scale(R, sizes), scale(variance, doubts)
    elif isinstance(point.R, Isotropic):
        variance = point.R.slopes.variances(_covariance(point))
    else:
        variance = newton.variances_of(point.R, point.Q, slopes)
    variance *= max(1, np.nanvar(squares) / np.nanmean(squares) ** 2 / 2)
    if rule:
        variance += (newton.likelier(point.R, point.Q, slopes).R.value - R) ** 2
    spread = np.sqrt(np.outer(np.diag(R), np.diag(R)))
    low, high = product_interval(R, spread, (spread**2 + R**2) / np.maximum(variance, 1e-12 * spread**2))
    return R, np.where(variance > 0, low, R), np.where(variance > 0, high, R)


def _normalised(model: Scaled, point: Point, values: Array) -> Array:
    used = model.seen & (point.found.deviations > 0)
    return np.where(used, values / np.where(used, point.found.deviations, 1), np.nan)


def _errors(model: Scaled, point: Point) -> Errors:
    """From the innovations. Their variance follows R's, but for the share that Q explains."""
    found, z = point.found, _normalised(model, point, point.found.innovations)
    counts = (~np.isnan(z)).sum(axis=0)
    forecasts = np.maximum(counts - found.freedom, 1e-9)
    of_Q = (
        np.vdot(found.slopes.expected[1], point.Q.value) * forecasts / forecasts.sum() / np.maximum(counts, 1)
    )
    leak = 1 / np.clip(1 - of_Q, LEAST_SHARE, 1) - 1
    values = z * np.sqrt(leak + (1 if model.weights is None else model.weights**2))
    signal = np.where(np.isnan(z), np.nan, model.centre + model.unit * found.forecast)
    return Errors(values, model.unit * np.sqrt(np.diag(point.R.value)), leak, signal)


def fit(
    system: System,
    y: Array,
    stride: int,
    structure: Structure,
    rng: np.random.Generator,
    passes: int,
    rule: Rule | None = None,
    members: int | None = None,
    length: float | None = None,
    persistent: bool = False,
    varying: Callable[[Errors], Array] | None = None,
    places: Array | None = None,
) -> ModelFit:
    """y (time, channel) has a row for every `stride` model steps from step 0. Without a `rule`, R is the likeliest.

    `varying` gives each error's deviation over that of R. With the channels' `places`, R is isotropic.
    """
    model, p = Scaled(system, y, stride, rng), y.shape[1]
    climb, *others = (
        Climb(model, one) for one in filters.candidates(model, members, length, rng, persistent)
    )
    onward = persistence.PersistentClimb(climb) if persistent else None
    R0 = (
        Unknown(np.eye(p), structure, entries(p, structure))
        if places is None
        else Isotropic.first_guess(places)
    )
    R0 = replace(R0, dominant=isinstance(climb.filter, filters.Kalman))
    # While R lacks its correlations, Q takes over the errors that channels share, and the climb can end on a lower
    # top, at which a variance is near zero. Only the choice among localisations, with one number for Q, does without.
    rough = climb.roughly(
        Unknown(np.eye(p), "diagonal", entries(p, "diagonal")) if others and places is None else R0
    )
    for other in others:
        tried = other.visit(rough.R, rough.Q, len(rough.found.analysis))
        if tried and tried.found.log_likelihood > rough.found.log_likelihood:
            climb, rough = replace(other, history=climb.history + other.history), tried
    plain = climb.finish(rough, R0, passes, rule)
    point = onward.run(plain) if onward else plain
    undecided = point.found.log_likelihood < plain.found.log_likelihood + persistence.ANY_KIND
    for _ in range(REWEIGHTINGS if varying else 0):
        model.weights = varying and varying(_errors(model, point))
        point = onward.again(point) if onward else climb.again(point, passes, rule)

    found, n, errors = point.found, model.n, _errors(model, point)
    used = ~np.isnan(normalised := _normalised(model, point, found.innovations))
    memories = onward.fitted(point) if onward and isinstance(point, persistence.Persisting) else []
    R, low, high = (scale(matrix, model.unit) for matrix in _estimate(point, normalised, rule, memories))
    if onward and undecided:  # the errors may as well be independent, and the rest be the model's
        low = np.minimum(low, scale(_estimate(plain, normalised, None)[1], model.unit))

    def if_persistent() -> tuple[Array, Array]:
        if places is not None:
            raise InputError("an isotropic R takes no memories.")
        other, _, high = _estimate(persistence.PersistentClimb(climb).run(point, False), normalised, None)
        return np.diag(other) * model.unit**2, np.diag(high) * model.unit**2

    analysed, last = model.observed_along(found.analysis), getattr(climb.filter, "last", None)
    Q = point.Q.value if len(point.Q.value) == n else point.Q.value[0, 0] * np.eye(n)
    times, likelihoods, variances = map(np.array, zip(*climb.history, strict=True))
    constant = used.sum(axis=0) @ np.log(np.sqrt(2 * np.pi) * model.unit)
    return ModelFit(
        R,
        low,
        high,
        scale(Q, model.spread[:n]),
        point.Q.structure,
        model.origin[:n] + model.spread[:n] * found.analysis,
        model.centre + model.unit * analysed,
        normalised,
        variances * model.unit**2,
        np.where(times == len(y), likelihoods - constant, np.nan),
        climb.converged,
        found.losses,
        found.blow_ups,
        climb.filter.description,
        _normalised(model, point, found.forecast - np.vstack([found.forecast[:1], analysed[:-1]])),
        memories,
        partial(score_test.scores, last, model, point) if last and not onward else None,
        if_persistent,
        (point.R.falloff, _covariance(point)[-3:, -3:]) if isinstance(point.R, Isotropic) else None,
        (found.slopes.found[0], found.slopes.expected[0]),
        errors=errors,
    )
