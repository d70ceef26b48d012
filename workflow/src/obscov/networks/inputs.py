"""The fixed linear filter in front of the network, and what the training series looked like."""

from functools import lru_cache

import numpy as np

from obscov.arrays import Array

# A series is unfamiliar when a trait lies outside the training range by this share of that range's width.
MARGIN = 0.15
HIGHEST_DEGREE = 250
TRAITS = ("mean", "standard deviation", "scatter around the trend", "lag-1 correlation of the scatter")


@lru_cache(maxsize=4)
def polynomial_basis(steps: int, degree: int) -> Array:
    """Orthonormal polynomials (step, degree + 1), built by a recurrence that stays stable at high degree."""
    time = np.linspace(-1, 1, steps)
    basis = np.empty((steps, degree + 1))
    column = np.ones(steps)
    for k in range(degree + 1):
        for _ in range(2):
            column = column - basis[:, :k] @ (basis[:, :k].T @ column)
        basis[:, k] = column / np.linalg.norm(column)
        column = time * basis[:, k]
    return basis


def remove_trend(y: Array, degree: int) -> Array:
    """y (series, step, channel) less its polynomial fit; degree -1 removes nothing."""
    basis = polynomial_basis(y.shape[1], degree)
    return y - basis @ (basis.T @ y)


def choose_degree(signal: Array, noise_variances: Array) -> int:
    """The degree with the least squared relative error in variances, given a sample of them from the prior.

    Each polynomial costs one sample. Signal that is left is a bias, which matters most for the rare small variances;
    it counts up to a relative error of 1, beyond which their correlations are lost anyway.
    """
    steps = signal.shape[1]
    basis = polynomial_basis(steps, min(3 * steps // 4, steps - 2, HIGHEST_DEGREE))
    signal = signal.astype(float)
    left = (signal**2).sum(axis=1, keepdims=True) - np.cumsum((basis.T @ signal) ** 2, axis=1)
    samples = steps - 1 - np.arange(basis.shape[1])
    bias = left.mean(axis=(0, 2)) / samples
    costs = [np.mean(np.minimum((one / noise_variances) ** 2, 1)) for one in bias]
    return int(np.argmin(costs + 2 / samples))


def traits(y: Array, degree: int) -> Array:
    """(series, trait, channel), in the order of TRAITS. They only serve warnings; the network never sees them."""
    scatter = remove_trend(y, max(degree, 0))
    power = np.einsum("stc,stc->sc", scatter, scatter)
    lagged = np.einsum("stc,stc->sc", scatter[:, 1:], scatter[:, :-1]) / np.where(power > 0, power, 1)
    return np.stack([y.mean(axis=1), y.std(axis=1), np.sqrt(power / y.shape[1]), lagged], axis=1)


def unfamiliar(found: Array, low: Array, high: Array) -> list[str]:
    """Sentences on the traits (trait, channel) that lie outside the training range."""
    margin = MARGIN * (high - low)
    least = low - margin
    least[1:3] = low[1:3] / 2  # spreads are positive, so they are compared by ratio
    excess = np.maximum(least - found, found - high - margin)
    sentences = []
    for k, name in enumerate(TRAITS):
        if count := int((excess[k] > 0).sum()):
            c = int(excess[k].argmax())
            others = f" ({count - 1} more channels are outside too)" if count > 1 else ""
            sentences.append(
                f"the {name} of channel number {c + 1} is {found[k, c]:.3g}, "
                f"but was {low[k, c]:.3g} to {high[k, c]:.3g} in training{others}"
            )
    return sentences
