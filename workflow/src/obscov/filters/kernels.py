"""Compiled loops for small systems, where the calls into BLAS would cost more than the arithmetic.

They share one file because Numba's cache does not notice an edit to a kernel that is called from another file.
"""

import numpy as np

from obscov.arrays import Array
from obscov.jit import kernel

# Relative ridge in the regression on the forecast anomalies, which a small ensemble leaves rank-deficient.
RIDGE = 1e-9
# Stands in for the variance of an ensemble that has collapsed.
TINY = 1e-150


@kernel(reorder=True)
def _cholesky_solve(S: Array, B: Array) -> None:
    """Overwrite each row b of B with S^-1 b, and the lower triangle of S with its factor."""
    p = len(S)
    for i in range(p):
        for j in range(i + 1):
            for k in range(j):
                S[i, j] -= S[i, k] * S[j, k]
            S[i, j] = np.sqrt(S[i, i]) if i == j else S[i, j] / S[j, j]
    for row in range(len(B)):
        for i in range(p):
            for k in range(i):
                B[row, i] -= S[i, k] * B[row, k]
            B[row, i] /= S[i, i]
        for i in range(p - 1, -1, -1):
            for k in range(i + 1, p):
                B[row, i] -= S[k, i] * B[row, k]
            B[row, i] /= S[i, i]


@kernel(reorder=True)
def analyse_small(
    X: Array, y: Array, H: Array, R: Array, b: Array, errors: Array, d_b: Array, z: Array, trace_HK: Array
) -> None:
    """The analysis of every series of X (variable, series, member), through the explicit B and K."""
    (p, n), members = H.shape, X.shape[2]
    A, D = np.empty((n, members)), np.empty((p, members))
    mean, B, S = np.empty(n), np.empty((n, n)), np.empty((p, p))
    K = np.empty((n + 1, p))  # its last row carries d_b through the solve
    for s in range(X.shape[1]):
        for i in range(n):
            total = 0.0
            for m in range(members):
                total += X[i, s, m]
            centre = total / members
            mean[i] = centre
            for m in range(members):
                A[i, m] = X[i, s, m] - centre
            for j in range(i + 1):
                total = 0.0
                for m in range(members):
                    total += A[i, m] * A[j, m]
                B[i, j] = B[j, i] = total * b[s] / (members - 1)
        for c in range(p):
            d_b[s, c] = y[s, c]
            for i in range(n):
                d_b[s, c] -= H[c, i] * mean[i]
                K[i, c] = 0.0
                for j in range(n):
                    K[i, c] += B[i, j] * H[c, j]
            innovation = d_b[s, c]
            K[n, c] = innovation
            for m in range(members):
                D[c, m] = innovation + errors[s, c, m]
            for i in range(n):
                h = H[c, i]
                if h != 0:
                    for m in range(members):
                        D[c, m] -= h * A[i, m]
            for k in range(c + 1):
                S[c, k] = R[s, c, k]
                for i in range(n):
                    S[c, k] += H[c, i] * K[i, k]
        _cholesky_solve(S, K)
        trace_HK[s] = 0.0
        for c in range(p):
            z[s, c] = K[n, c]
            for i in range(n):
                gain = K[i, c]
                trace_HK[s] += H[c, i] * gain
                for m in range(members):
                    A[i, m] += gain * D[c, m]
        for i in range(n):
            centre = mean[i]
            for m in range(members):
                X[i, s, m] = centre + A[i, m]


@kernel(reorder=True)
def smooth_by_gain(analysed: Array, forecast: Array, smoothed: Array) -> None:
    """`smooth_back` through the explicit gain, for fewer variables than members."""
    n, series, members = forecast.shape
    F, change = np.empty((n, members)), np.empty((n, members))
    gram, gain = np.empty((n, n)), np.empty((n, n))
    for s in range(series):
        for i in range(n):
            total = 0.0
            for m in range(members):
                total += forecast[i, s, m]
            centre = total / members
            for m in range(members):
                F[i, m] = forecast[i, s, m] - centre
                change[i, m] = smoothed[i, s, m] - forecast[i, s, m]
            for j in range(i + 1):
                total = 0.0
                for m in range(members):
                    total += F[i, m] * F[j, m]
                gram[i, j] = total
            gram[i, i] += RIDGE * gram[i, i] + TINY
            for j in range(n):
                total = 0.0
                for m in range(members):
                    total += analysed[j, s, m] * F[i, m]
                gain[j, i] = total
        _cholesky_solve(gram, gain)
        for i in range(n):
            for m in range(members):
                smoothed[i, s, m] = analysed[i, s, m]
            for j in range(n):
                weight = gain[i, j]
                for m in range(members):
                    smoothed[i, s, m] += weight * change[j, m]
