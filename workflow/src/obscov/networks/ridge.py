"""The dense layer by ridge regression on the LSTM's outputs."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from obscov.arrays import Array
from obscov.networks.targets import Targets

# (penalty per series, rounds of reweighting). The validation series choose among them.
CANDIDATES = ((1e-8, 0), (1e-7, 0), (1e-6, 0), (1e-5, 0), (1e-4, 0), (1e-3, 0), (1e-2, 0), (1e-5, 10))
# In a round of reweighting, a coefficient fades unless it is about this many standard errors from zero.
SIGNIFICANCE = 4.5


def _regress(X: Array, target: Array, size: Array, candidates: list[tuple[float, int]]) -> Array:
    """Coefficients (candidate, feature) for one target whose noise is in proportion to `size`.

    The last feature is the intercept. Reweighting gives each coefficient its own penalty, which silences the units
    that say nothing about this target; with many channels that is nearly all of them.
    """
    root = 1 / size / np.sqrt(np.sum(size**-2.0))
    X, target = X * root[:, None], target * root
    gram, projection = X.T @ X, X.T @ target
    found = []
    for penalty, rounds in candidates:
        penalties = np.full(len(gram), penalty)
        for _ in range(rounds + 1):
            penalties[-1] = 0
            beta = cho_solve(cho_factor(gram + np.diag(penalties + 1e-12), check_finite=False), projection)
            noise = np.mean((target - X @ beta) ** 2) * SIGNIFICANCE**2 / 4
            penalties = noise / np.maximum(beta**2, 1e-12 * noise + 1e-200)
        found.append(beta)
    return np.array(found)


def dense_layers(hidden: Array, parameters: Array, targets: Targets) -> Iterator[tuple[Array, Array]]:
    """A kernel and a bias for each of CANDIDATES, from the training series' hidden outputs (series, unit)."""
    mean, spread = hidden.mean(axis=0, dtype=float), hidden.std(axis=0, dtype=float) + 1e-12
    X = np.column_stack([(hidden - mean) / spread, np.ones(len(hidden))])
    is_variance = targets.family.is_variance
    chunks = np.array_split(np.arange(len(X)), len(X) // 256 + 1)  # a whole R is built for each series
    sizes = np.concatenate([targets.sizes(parameters[chunk]) for chunk in chunks])
    wanted = np.concatenate([targets.encode(parameters[chunk]) for chunk in chunks])
    betas = np.zeros((len(CANDIDATES), X.shape[1], len(is_variance)))
    for k in np.flatnonzero(is_variance):
        betas[:, :, k] = _regress(X, wanted[:, k], sizes[:, k], list(CANDIDATES))
    for candidate, beta in zip(CANDIDATES, betas, strict=True):
        # A covariance will be divided by the predicted variances, so it is fitted to the value that is right for them.
        predicted = np.maximum(targets.decode(X @ beta), targets.family.least_variance)
        mixed = np.where(is_variance, predicted, parameters)
        wanted = np.concatenate([targets.encode(mixed[chunk]) for chunk in chunks])
        for k in np.flatnonzero(~is_variance):
            beta[:, k] = _regress(X, wanted[:, k], sizes[:, k], [candidate])[0]
        yield beta[:-1] / spread[:, None], beta[-1] - (mean / spread) @ beta[:-1]
