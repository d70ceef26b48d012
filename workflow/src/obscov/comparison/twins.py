"""Instruments of one quantity, each of which reads mean + loading * signal + its own error.

This is a model of one factor, whose likelihood is maximised by Fisher's scoring. Triple collocation is its special case
of three instruments without gaps. The parameters stand in rows of means, loadings and error variances.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from obscov.arrays import Array
from obscov.comparison.intervals import SIDES, covariance, margin
from obscov.comparison.reference import GOLDEN, SAMPLE
from obscov.covariance.matrices import Z
from obscov.finding import Finding

# The log-likelihood gains this times the logarithm of each variance, which keeps the estimates of a short record off 0.
PENALTY = 0.4
ITERATIONS, CONVERGED = 200, 1e-3  # and the squared length of the last step, in standard errors
FALSE_ALARM, NEGLIGIBLE = (
    0.01,
    0.02,
)  # of the test for shared errors, and a correlation of residuals that it ignores


class Twins(NamedTuple):
    finding: Finding  # on the first one's scale
    bias: Array  # ([estimate, low, high], twin), as is the gain
    gain: Array
    differences: Array  # (time, twin), from the others' weighted mean
    sharing: list[int]  # a pair whose errors correlate, or none


class _Scored(NamedTuple):
    scores: Array  # (parameter, time), the slopes of each time's log-likelihood
    information: Array
    precisions: Array  # (twin, time), the diagonal of each time's inverse covariance
    loadings: Array  # (twin, time), whose outer product is what the signal takes off that matrix


def _scored(y: Array, parameters: Array) -> _Scored:
    """The scores and Fisher's information of readings (twin, time), by Sherman and Morrison's formula."""
    mean, loading, variance = parameters[..., None]
    w = ~np.isnan(y) / variance
    b, centred = w * loading, np.nan_to_num(y - mean)
    c = 1 / (1 + (b * loading).sum(axis=0))  # the variance of the signal, given the readings
    a = c * b
    signal = (a * centred).sum(axis=0)
    u, precisions = w * (centred - loading * signal), w - a * b
    of_means = np.diag(w.sum(axis=1)) - a @ b.T
    of_loadings = np.diag(w @ (1 - c)) - ((1 - 2 * c) * a) @ b.T
    mixed = np.diag((w * a).sum(axis=1)) - a @ (a * b).T
    of_variances = (np.diag((w * (precisions - a * b)).sum(axis=1)) + (a * b) @ (a * b).T) / 2
    information = linalg.block_diag(of_means, np.block([[of_loadings, mixed], [mixed.T, of_variances]]))
    return _Scored(
        np.vstack([u, u * signal - a, (u**2 - precisions) / 2]), information, precisions, b * c**0.5
    )


def _maximised(y: Array, equal_gains: bool) -> tuple[Array, _Scored, Array]:
    """The parameters, their scores, and their covariance if the errors are Gaussian and white."""
    p, sample = len(y), y[:, np.arange(y.shape[1]) * GOLDEN % 1 < SAMPLE / y.shape[1]]
    spreads = np.nanstd(y, axis=1)
    leading = np.linalg.eigh(pd.DataFrame(sample.T).corr().fillna(0))[1][:, -1]
    loadings = np.full(p, spreads.min()) if equal_gains else np.copysign(spreads, leading * leading[0])
    parameters = np.array([np.nanmean(y, axis=1), 0.9 * loadings, 0.2 * spreads**2])
    free = linalg.block_diag(np.eye(p), np.ones((p, 1)) if equal_gains else np.eye(p), np.eye(p))
    for readings in [sample] * (sample.size < y.size) + [y]:
        for iteration in range(ITERATIONS):
            scored, inverses = _scored(readings, parameters), np.append(np.zeros(p), 1 / parameters[1:])
            slope = scored.scores.sum(axis=1) + PENALTY * inverses
            curvature = free.T @ (scored.information + PENALTY * np.diag(inverses**2)) @ free
            units = np.outer(*[np.diag(curvature) ** -0.5] * 2)
            # Beside tiny errors, the signal's own size is lost in the rounding, and does not matter.
            spread = free @ (units * linalg.pinvh(units * curvature, rtol=1e-13)) @ free.T
            step = spread @ slope
            # No loading or variance may shrink to less than a third, or more than double.
            parameters += step.reshape(3, p) / max(
                1, *(-1.5 * step * inverses), *(step * inverses), iteration / 20
            )
            if step @ slope < (CONVERGED if readings.shape[1] <= SAMPLE else 1):
                break
    return parameters, scored, spread


def _sharing(scored: _Scored, equal_gains: bool) -> list[int]:
    """The pair whose residuals correlate most, if that is beyond chance: a score test of their errors' covariance."""
    p = len(scored.precisions)
    u, present = scored.scores[:p], scored.precisions > 0
    expected = np.sqrt((scored.precisions @ present.T) * (present @ scored.precisions.T))
    excess = np.triu(u @ u.T + scored.loadings @ scored.loadings.T, 1) / np.where(expected > 0, expected, 1)
    i, j = np.unravel_index(np.abs(excess).argmax(), excess.shape)
    products, scores = u[i] * u[j] + scored.loadings[i] * scored.loadings[j], scored.scores
    scores = np.vstack([u, scores[p : 2 * p].sum(axis=0), scores[2 * p :]]) if equal_gains else scores
    scores = scores / scores.std(axis=1, keepdims=True)
    unfitted = products - np.linalg.lstsq(scores @ scores.T, scores @ products)[0] @ scores
    chance = margin(unfitted) / Z / max(1 - len(scores) / len(products), 0.01)
    limit = -special.ndtri(FALSE_ALARM / (p * (p - 1))) * chance
    return [int(i), int(j)] if abs(products.mean()) > limit and abs(excess[i, j]) > NEGLIGIBLE else []


def fit(values: Array) -> Twins:
    """Fit three or more twins (time, twin). Unless three of them show the signal clearly, their gains are equal."""
    y, (n, p) = np.ascontiguousarray(values.T), values.shape
    means, loadings, variances = np.split(np.eye(3 * p), 3)  # as slopes against the parameters

    def margins(slopes: Array) -> Array:
        """Those of functions with these slopes, from each time's influence on them, and at least the model's own."""
        weights = slopes @ spread
        least = Z * np.sqrt(np.maximum((weights * slopes).sum(axis=1), 0))
        return np.maximum([n * margin(row @ scored.scores) for row in weights], least)

    (mean, loading, variance), scored, spread = _maximised(y, False)
    ratios = loadings / loading[:, None]  # the slopes of the loadings' logarithms
    strongest = np.argmax(loading**2 / variance)
    is_clear = margins(ratios - ratios[strongest]) < 1
    equal_gains = bool(is_clear.sum() < 3)
    if equal_gains:
        (mean, loading, variance), scored, spread = _maximised(y, True)
    shown = is_clear & is_clear[0] & (not equal_gains)
    gain, ratios = np.where(shown, loading / loading[0], 1), (ratios - ratios[0]) * shown[:, None]
    weights = np.where(scored.precisions > 0, scored.precisions, np.nan)
    differences = (scored.scores[:p] / weights / gain[:, None]).T
    differences[np.count_nonzero(~np.isnan(y), axis=0) < 2] = np.nan

    # A variance is unsure by a factor, as if the signal were known, and by an amount for the others' errors.
    R, known, of_gain = variance / gain**2, covariance(differences), margins(ratios)
    down, up = (np.hypot(np.log(np.diag(end / known.R)), 2 * of_gain) for end in (known.low, known.high))
    total = margins(variances / gain[:, None] ** 2 - 2 * R[:, None] * ratios)
    amount = np.sqrt(np.maximum(total**2 - (R * (down + up) / 2) ** 2, 0))
    low, high = R - np.hypot(R * np.expm1(-down), amount), R + np.hypot(R * np.expm1(up), amount)
    return Twins(
        Finding(np.diag(R), np.diag(np.maximum(low, 0)), np.diag(high)),
        mean - mean[0] + np.outer(SIDES, margins(means - means[0])),
        np.where(shown, gain + np.outer(SIDES, np.abs(gain) * of_gain), np.nan),
        differences,
        _sharing(scored, equal_gains) if p > 3 or equal_gains else [],
    )
