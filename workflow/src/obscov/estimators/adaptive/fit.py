"""From a model and one record to R, with its intervals, Q and the analysis."""

from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.repair import scale
from obscov.data.finding import Finding
from obscov.enkf.record.scaled import Scaled
from obscov.estimators.adaptive import filters, newton
from obscov.estimators.adaptive.climb import Climb, Point, Rule
from obscov.estimators.adaptive.newton import Structure, Unknown, entries
from obscov.systems.base import System

# The channels of a full R. The cost of its curvature grows with their sixth power.
MOST_FULL = 50


@dataclass(frozen=True)
class ModelFit(Finding):
    """In the user's units. Time comes first, with a row for every time step and NaN in the gaps."""

    Q: Array
    Q_structure: Structure
    analysis: Array
    analysed: Array  # the analysis as the instruments would see it
    forecast: Array  # of the observations
    innovations: Array  # each over the deviation that the filter expected
    variances: Array  # (pass, channel)
    log_likelihoods: Array  # (pass); NaN for a pass on the start of the record alone
    converged: bool
    losses: int
    blow_ups: int
    filter: str


def _intervals(point: Point, normalised: Array, rule: Rule | None) -> tuple[Array, Array]:
    """From the likelihood's curvature. Heavy tails widen them, and so does a rule's distance from the maximum."""
    R, slopes = point.R.value, point.found.slopes
    squares = normalised**2
    tails = np.nanvar(squares) / np.nanmean(squares) ** 2 / 2
    variance = newton.variances_of(point.R, point.Q, slopes) * max(1, tails)
    if rule:
        variance += (newton.likelier(point.R, point.Q, slopes).R - R) ** 2
    spread = np.sqrt(np.outer(np.diag(R), np.diag(R)))
    low, high = product_interval(R, spread, (spread**2 + R**2) / np.maximum(variance, 1e-12 * spread**2))
    return np.where(variance > 0, low, R), np.where(variance > 0, high, R)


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
) -> ModelFit:
    """y (time, channel) has a row for every `stride` model steps from step 0. Without a `rule`, R is the likeliest."""
    model, p = Scaled(system, y, stride, rng), y.shape[1]
    climbs = [Climb(model, filter) for filter in filters.candidates(model, members, length, rng)]
    # While R lacks its correlations, Q takes over the errors that channels share, and the climb can end on a lower
    # top, at which a variance is near zero. Only the choice among localisations, with one number for Q, does without.
    early = structure if len(climbs) == 1 else "diagonal"
    first = Unknown(np.eye(p), early, entries(p, early), dominant=True)
    trials = [(climb, climb.roughly(first)) for climb in climbs]
    climb, rough = max(trials, key=lambda trial: trial[1].found.log_likelihood)
    point = climb.finish(
        rough, Unknown(np.eye(p), structure, entries(p, structure), dominant=True), passes, rule
    )

    found, n = point.found, model.n
    used = model.seen & (found.deviations > 0)
    normalised = np.where(used, found.innovations / np.where(used, found.deviations, 1), np.nan)
    R, low, high = (
        scale(matrix, model.unit) for matrix in (point.R.value, *_intervals(point, normalised, rule))
    )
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
        model.centre + model.unit * model.observed(found.analysis),
        np.where(used, model.centre + model.unit * found.forecast, np.nan),
        normalised,
        variances * model.unit**2,
        np.where(times == len(y), likelihoods - constant, np.nan),
        climb.converged,
        found.losses,
        found.blow_ups,
        climb.filter.description,
    )
