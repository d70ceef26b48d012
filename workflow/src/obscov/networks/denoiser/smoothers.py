"""The denoiser's input: a series, and what Whittaker smoothers of several widths leave of it.

Convolutions alone learn slowly to cancel a signal that is a thousand times the error, and never at a gap or at an end.
"""

import numpy as np

from obscov.arrays import Array
from obscov.jit import kernel

# In steps. They take from a half down to 1.5% of white noise for signal, and the network chooses among them.
WIDTHS = (0.7, 1.4, 2.8, 5.6, 11, 22)
VIEWS = len(WIDTHS) + 1
THIRD_DIFFERENCE = (1, -3, 3, -1)
RIDGE = 1e-7  # keeps a channel without values solvable
FARTHEST = 4  # standard deviations that a curve may swing out in a gap


@kernel(fuse=True)
def _smooth(x: Array, present: Array, penalties: Array, band: Array, out: Array) -> None:
    """Solves (W + penalty D'D) z = W x by a banded L D L', side by side for all smoothers and channels."""
    (series, steps, channels), smoothers = x.shape, len(penalties)
    lanes, penalty = smoothers * channels, np.repeat(penalties, channels)
    work = np.zeros((5, steps + 6, lanes))
    l1, l2, l3, inverse, z = work[0], work[1], work[2], work[3], work[4]
    weight = np.empty(lanes)
    for s in range(series):
        for t in range(steps):
            i = t + 3
            for k in range(smoothers):
                for c in range(channels):
                    weight[k * channels + c], z[i, k * channels + c] = present[s, t, c] + RIDGE, x[s, t, c]
            b0, b1, b2, b3 = band[0, t], band[1, t], band[2, t], band[3, t]
            for j in range(lanes):
                u3 = penalty[j] * b3
                u2 = penalty[j] * b2 - u3 * l1[i - 2, j]
                u1 = penalty[j] * b1 - u3 * l2[i - 1, j] - u2 * l1[i - 1, j]
                p1, p2, p3 = u1 * inverse[i - 1, j], u2 * inverse[i - 2, j], u3 * inverse[i - 3, j]
                l1[i, j], l2[i, j], l3[i, j] = p1, p2, p3
                inverse[i, j] = 1 / (weight[j] + penalty[j] * b0 - p1 * u1 - p2 * u2 - p3 * u3)
                z[i, j] -= p1 * z[i - 1, j] + p2 * z[i - 2, j] + p3 * z[i - 3, j]
        for t in range(steps - 1, -1, -1):
            i = t + 3
            for j in range(lanes):
                later = l1[i + 1, j] * z[i + 1, j] + l2[i + 2, j] * z[i + 2, j] + l3[i + 3, j] * z[i + 3, j]
                z[i, j] = z[i, j] * inverse[i, j] - later
            for k in range(smoothers):
                for c in range(channels):
                    left = x[s, t, c] - z[i, k * channels + c]
                    out[s, k, t, c] = left if present[s, t, c] else min(max(left, -FARTHEST), FARTHEST)


def residuals(x: Array, present: Array) -> Array:
    """(series, view, step, channel): x less each smooth curve, and last x itself. x is standardised, and 0 in gaps."""
    series, steps, channels = x.shape
    band = np.zeros((4, steps))  # the diagonals of D'D
    for lag in range(4):
        for a in range(lag, 4):
            band[lag, a : max(steps - 3, 0) + a] += THIRD_DIFFERENCE[a] * THIRD_DIFFERENCE[a - lag]
    views = np.empty((series, VIEWS, steps, channels), np.float32)
    views[:, -1] = x
    _smooth(x, present, np.array(WIDTHS) ** 6, band, views)
    return views
