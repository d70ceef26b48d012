"""The intervals of a fit, from the likelihood's curvature. Each allows for the doubt about all other unknowns."""

from dataclasses import replace

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval, scale, variances
from obscov.filters.kalman import overlaps
from obscov.methods.model_fit.blocks import BOUNDS, PRIOR, Covariance, FallingCovariance
from obscov.methods.model_fit.likelihood import Point, solve
from obscov.methods.model_fit.newton import Newton, next_step, top_within
from obscov.methods.model_fit.unknowns import Unknowns

# A small, localised ensemble has the wrong spatial correlations in its B, and an isotropic R makes up for them however
# long the record is. These standard errors, of the logarithm of the length, the nugget and the roughness, allow for
# that. They are set by hand; `make bench-channels` measures the intervals that they give.
ENSEMBLE_FALLOFF_ERRORS = np.array([0.04, 0.01, 0])
# An innovation's own term overstates what it tells of a channel's memory, as the filter has taken over a part of that.
# This factor on the standard error is set by hand; benchmarks/tuning.py measures the intervals that it gives.
FEEDBACK = 1.4
# Of the search for Q's upper limits: its passes, its largest factor, and the powers by which the likelihood may drop.
MOST_PROBES, LEAP, POWERS = 12, 30, (0.3, 2)
PROBE = 0.3  # standard errors, over which the curvature in a parameter is measured


def covariance_in(name: str, point: Point) -> Array:
    """The sampling covariance of one block's free numbers. Heavy-tailed innovations widen that of R and Q."""
    information = point.slopes.information + np.diag(point.unknowns.numbers[PRIOR])
    own = point.unknowns.places[name]
    covariance = solve(information, np.eye(len(information))[:, own])[own]
    if name == "R" and isinstance(point.unknowns.R, FallingCovariance) and not point.trajectory:
        covariance[-3:, -3:] += np.diag(ENSEMBLE_FALLOFF_ERRORS**2)
    return covariance


def tails(point: Point) -> float:
    """The factor by which heavy-tailed innovations raise the sampling variance of a variance."""
    squares = point.filtered.normalised(point.filtered.innovations) ** 2
    return max(1, np.nanvar(squares) / np.nanmean(squares) ** 2 / 2)


def with_limits(value: Array, sampling: Array, may_vanish: bool = False) -> Array:
    """([value, low, high], row, row) of a covariance, from its entries' sampling variances.

    If it `may_vanish`, a variance that the data hardly show has the limits 0 and the size at which they would.
    """
    spread, errors = np.sqrt(np.outer(np.diag(value), np.diag(value))), Z * np.sqrt(np.abs(sampling))
    freedom = (spread**2 + value**2) / np.maximum(sampling, 1e-12 * spread**2 + 1e-300)
    limits = np.where(sampling > 0, [value, *product_interval(value, spread, freedom)], value)
    is_weak = may_vanish & (variances(errors) > variances(value))
    if is_weak.any():
        limits[1:] = np.where(is_weak | is_weak[:, None], [value - errors, value + 2 * errors], limits[1:])
        np.fill_diagonal(limits[1], np.maximum(variances(limits[1]), 0))
    return limits


def whole_R(point: Point) -> tuple[Array, Array]:
    """The errors' whole covariance at one time, and the sampling variance of its entries."""
    R, memories, serial = point.unknowns.R, point.unknowns.memories, point.unknowns.serial
    shares, sampling = overlaps(memories.each)[0] if memories else 1, R.variances(covariance_in("R", point))
    sampling *= tails(point)
    if serial:
        shares, rho = 1 / (1 - np.outer(serial.value, serial.value)), serial.value
        relative = np.sqrt(np.diag(covariance_in("serial", point))) * 2 * rho / (1 - rho**2) * FEEDBACK
        sampling += scale(R.value**2, relative)
    return R.value * shares, sampling * shares**2


def limits_of_R(point: Point, by_rule: bool = False, fuller: Point | None = None) -> Array:
    """R with its limits. They also hold how far it would move toward the maximum, or with a full Q.

    A covariance of Q can stand in for one of R, so those are known only as well as with a full Q.
    """
    R, sampling = whole_R(point)
    if fuller and not point.unknowns.memories:
        sampling = np.maximum(sampling, whole_R(fuller)[1] * (1 - np.eye(len(R))))
    for other in filter(None, [point if by_rule else None, fuller]):
        sampling += (other.unknowns.moved(*next_step(other)[:2]).R.value - other.unknowns.R.value) ** 2
    return with_limits(R, sampling)


def _visited(newton: Newton, point: Point, unknowns: Unknowns) -> Point | None:
    """A pass with other unknowns, which is linearised as the point's and stays out of the history."""
    return Newton(newton.likelihood).visit(unknowns, len(point.model.y), point.near)


def _profiled(newton: Newton, point: Point, row: int, upper: float, probes: int) -> tuple[float, float]:
    """The upper limit of one variance of Q by the profile likelihood, and the most that it multiplies one of P."""
    Q, k, growth = point.unknowns.Q, point.unknowns.places["Q"].start, 1.0
    for _ in range(probes):
        if isinstance(Q, Covariance) and Q.structure != "scalar":
            raised = replace(Q, value=Q.value.copy(), structure="diagonal")
            raised.value[row, row], k = upper, point.unknowns.places["Q"].start + row
        else:
            raised = Q.scaled(upper / Q.value[row, row])  # type: ignore[assignment]
        other = _visited(newton, point, point.unknowns._replace(Q=raised))
        if other is None:
            break
        (actual, expected, information), bounds = other.slopes, other.unknowns.numbers[BOUNDS]
        gradient, bounds[:, k] = (actual - expected) / 2, 0
        step = top_within(information, gradient, *bounds)
        drop = max(point.height - other.height - step @ (gradient - information @ step / 2), 1e-3)
        # The drop grows as a power of the variance, which its slope gives.
        power = np.clip((information[k] @ step - gradient[k]) / drop, *POWERS)
        factor = np.clip((Z**2 / 2 / drop) ** (1 / power), 1 / LEAP, LEAP)
        upper *= factor
        growth = ((other.filtered.last**2).sum(1) / (point.filtered.last**2).sum(1)).max()
        if abs(np.log(factor)) < 0.3:
            break
    return upper, growth


def _open_covariances(limits: Array, fuller: Point) -> None:
    """Give the covariances of a diagonal Q the limits of a full one's, as a step toward that shows them."""
    ahead = fuller.unknowns.moved(*next_step(fuller)[:2]).Q
    is_covariance = ~np.eye(limits.shape[1], dtype=bool)
    margins = Z * np.sqrt(np.abs(fuller.unknowns.Q.variances(covariance_in("Q", fuller))) * tails(fuller))
    largest = scale(np.ones(margins.shape), np.sqrt(variances(limits[2])))
    limits[1, is_covariance] = np.clip(ahead.value - margins, -largest, 0)[is_covariance]
    limits[2, is_covariance] = np.clip(ahead.value + margins, 0, largest)[is_covariance]


def limits_of_Q(newton: Newton, point: Point, fuller: Point | None) -> tuple[Array, Array]:
    """Q with its limits, and for each variance that may be 0 the factor by which its upper limit raises P.

    At 0 the curvature says little of how large a variance may be, so a few more passes find that out.
    """
    Q = point.unknowns.Q
    limits = with_limits(Q.value, Q.variances(covariance_in("Q", point)) * tails(point), may_vanish=True)
    growths, is_one = np.ones(len(Q.value)), not isinstance(Q, Covariance) or Q.structure == "scalar"
    weak = np.flatnonzero((variances(limits[1]) == 0) & (variances(limits[2]) > 0))
    searched = weak[:1] if is_one else weak
    if point.trajectory and point.unknowns.is_scalable and len(searched) <= MOST_PROBES:
        for row in searched:
            first, own = limits[2, row, row], slice(None) if is_one else row
            upper, growths[row] = _profiled(newton, point, row, first, min(3, MOST_PROBES // len(searched)))
            limits[2, own, own] *= max(1, upper / first)
    if fuller:
        _open_covariances(limits, fuller)
    return limits, growths


def with_exact_curvature(newton: Newton, point: Point) -> Point:
    """The point with the observed information of the parameters, which the average one only approximates."""
    own, (actual, expected, information) = point.unknowns.places["parameters"], point.slopes
    assert point.unknowns.parameters
    exact = information.copy()
    errors = 1 / np.sqrt(np.diag(information)[own] + 1e-300)
    for k, probe in enumerate(np.minimum(PROBE * errors, point.unknowns.parameters.sizes / 10), own.start):
        other = _visited(newton, point, point.unknowns.moved(probe * np.eye(1, len(actual), k)[0]))
        if other is None:
            return point
        change = actual - expected - other.slopes.actual + other.slopes.expected
        exact[k] = exact[:, k] = change / (2 * probe)
    measured = replace(point, slopes=point.slopes._replace(information=exact))
    is_sound = all((np.diag(covariance_in(name, measured)) > 0).all() for name in ("R", "Q", "parameters"))
    return measured if is_sound and (np.diag(exact) >= 0).all() else point
