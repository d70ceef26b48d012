"""With a model, the test that the errors are independent in time."""

import numpy as np
from scipy import linalg

from obscov.arrays import Array
from obscov.filters.record.adjoint import Adjoint
from obscov.filters.record.error_states import convolved, slope_along
from obscov.filters.record.scaled import Scaled
from obscov.methods.model_fit import newton
from obscov.methods.model_fit.climb import Point

TESTED, TESTED_LAGS = (0.4, 0.8), 20  # the correlations of neighbours that the test looks for


def scores(adjoint: Adjoint, model: Scaled, point: Point) -> Array:
    """The score test of a first-order part in each channel's errors, and last in all. They are in standard deviations.

    Q has taken over what it could of such errors, so only what R and Q cannot mimic counts.
    """
    (R, Q), p, lagged = (
        (point.R, point.Q),
        len(point.R.value),
        adjoint.lagged(min(TESTED_LAGS, len(model.y) // 2)),
    )
    sizes = np.diag(R.value) + (point.found.deviations**2).sum(axis=0) / model.seen.sum(axis=0)
    kernels = np.array([np.outer(phi ** np.arange(len(lagged)), sizes) for phi in TESTED])
    filtered = [convolved(one[:, None, [c]], adjoint.u[:, [c]]) for one in kernels for c in range(p)]
    own, places = np.hstack(filtered)[:, None, :, 0], np.tile(np.eye(p), len(TESTED))

    def changes(rows: slice) -> Array:
        return np.concatenate([own[rows] * places, R.effects(adjoint.u[rows])], axis=2)

    J = linalg.block_diag(np.eye(own.shape[2]), R.jacobian(), Q.jacobian())
    information = J.T @ adjoint.information(changes, Q.entries, model.seen) @ J
    slopes = [slope_along(one, np.einsum("kcc->kc", lagged)) for one in kernels]
    gradient = J.T @ np.concatenate(
        [*slopes, R.flat(lagged[0]) / 2, Q.flat(np.subtract(*adjoint.of_Q(model.n))) / 2]
    )
    k = own.shape[2]
    mimicked = newton.solve(information[k:, k:], information[k:, :k])
    left, slope = information[:k, :k] - information[:k, k:] @ mimicked, gradient[:k] - gradient[k:] @ mimicked
    tests = np.kron(np.eye(len(TESTED)), np.vstack([np.eye(p), np.ones(p)]))
    scores = (tests @ slope / np.sqrt(np.maximum(np.diag(tests @ left @ tests.T), 1e-300))).reshape(
        len(TESTED), -1
    )
    return scores.max(axis=0)
