"""The test for a filter's spin-up: first departures that are clearly larger than the rest."""

import numpy as np
from scipy.special import fdtrc

from obscov.arrays import Array

# A start is called spin-up if chance explains it less often than this, and it adds this share to the
# variance.
SPIN_UP_CHANCE, SPIN_UP_EXCESS = 1e-4, 0.03
OUTLIERS = 3


def spin_up(d_b: Array) -> int:
    """How many of the first rows of centred d_b (time, channel) are clearly larger than the rest; often 0.

    The excess must outlast the loss of the few largest values, which may be outliers.
    """
    size = d_b**2 / np.nanmean(d_b**2, axis=0)
    largest = np.partition(np.nan_to_num(size), -OUTLIERS, None)[-OUTLIERS]
    return (
        cut
        if (cut := _cut(size.copy())) and _cut(np.where(size < largest, size, np.nanmedian(size, axis=0)))
        else 0
    )


def _cut(size: Array) -> int:
    """The one in the first half that leaves the mean square with the least standard error, if it is no chance."""
    channels = size.shape[1]
    size = np.nanmean(np.divide(size, np.nanmean(size, axis=0), out=size), axis=1)
    n = len(size)
    left = np.arange(n, 0, -1)
    mean, square = (np.cumsum(values[::-1])[::-1] / left for values in (size, size**2))
    variance = square - mean**2
    cut = int(np.argmin((variance / left)[: n // 2 + 1]))
    if cut == 0 or variance[cut] <= 0 or mean[0] < (1 + SPIN_UP_EXCESS) * mean[cut]:
        return 0
    dof = min(2 * mean[cut] ** 2 / variance[cut], channels)
    return cut if fdtrc(dof * cut, dof * (n - cut), size[:cut].mean() / mean[cut]) < SPIN_UP_CHANCE else 0
