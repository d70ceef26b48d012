"""R from second differences, in which a smooth signal all but cancels."""

import numpy as np
from numpy.typing import NDArray


def estimate(y: NDArray) -> NDArray:
    """y is (time, channel), with NaN in its gaps."""
    d = np.diff(y, n=2, axis=0)
    d = d[~np.isnan(d).any(axis=1)]
    return d.T @ d / (6 * len(d))  # e[t+1] - 2 e[t] + e[t-1] has the covariance 6 R
