"""The fit of an isotropic R to estimated errors into which some of the signal has leaked.

Strong correlations leave R nearly singular, and maximum likelihood leans on its smallest eigenvalues. A leak of a
thousandth of the variance can double those, and the fit then pays for it with the length and all the variances.
"""

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.matrices import correlations, is_semidefinite, variances
from obscov.networks.denoiser.layers import residuals

RIDGE = 0.1  # share of each variance; directions in which R is smaller count for no more than if it were this
SCORING_STEPS, LONGEST_STEP, NUDGE = 3, 0.3, 1e-3  # the last two are in the log of a parameter
MIDDLE_VIEW = 3  # the smoother that takes 6% of white noise for signal
LEAKY = 0.03  # a leak's mean square, in the units that whiten the errors
# The scatter of the whitened errors' products over chance, which even a sound denoising reaches.
DISPERSED = 1.1
CHANCE = 10  # five standard deviations of their sum of squares, for each channel


def leaks(family: Family, signals: Array, R: Array) -> bool:
    """Test whether a smoother leaves enough of these signals to mislead the fit of matrices like R."""
    if family.kind != "isotropic":
        return False
    left = residuals(signals, np.ones_like(signals))[:, MIDDLE_VIEW].reshape(-1, family.p).astype(float)
    return bool(variances(np.linalg.solve(R, left.T @ left / len(left))).mean() > LEAKY)


def misleads(family: Family, S: Array, R: Array, count: float) -> bool:
    """Test whether the mean S of so many products is further from its maximum-likelihood fit R than chance allows."""
    if family.kind != "isotropic" or not is_semidefinite(S):  # an indefinite S is fitted by least squares
        return False
    misses, p = np.linalg.solve(R, S - R), len(S)
    return bool(count * np.sum(misses * misses.T) > DISPERSED * p * (p + 1) + CHANCE * p)


def _scoring_step(family: Family, S: Array, parameters: Array) -> Array:
    """Fisher's step in the logs of the variances and of the length, for S plus the ridge."""
    longer = np.append(parameters[:-1], parameters[-1] * (1 + NUDGE))
    deviations = np.sqrt(np.diag(S))
    R, other = family.matrix(np.array([parameters, longer])) / np.outer(deviations, deviations)
    weight, slope = np.linalg.inv(R + RIDGE * np.eye(len(R))), (other - R) / NUDGE
    misses = weight @ (correlations(S) - R) @ weight
    by_variance, by_length = weight @ R, weight @ slope
    of_variances = (by_variance * by_variance.T + weight * (R @ by_variance)) / 2
    mixed = np.vecdot(by_length, by_variance.T)
    information = np.block([[of_variances, mixed[:, None]], [mixed, np.sum(by_length * by_length.T)]])
    score = np.append(np.vecdot(misses, R), np.sum(misses * slope))
    return np.linalg.solve(information + 1e-9 * np.eye(len(score)), score)


def ridge_fit(family: Family, S: Array) -> Array:
    """The parameters (series, parameter) for which R plus the ridge is likeliest, given S plus the ridge."""
    fits = family.parameters(S)
    for one, parameters in zip(S, fits, strict=True):
        for _ in range(SCORING_STEPS):
            parameters *= np.exp(np.clip(_scoring_step(family, one, parameters), -LONGEST_STEP, LONGEST_STEP))
    return fits
