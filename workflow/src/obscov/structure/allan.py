"""The overlapping Allan deviation (Riley, 2008, NIST SP 1065), with gaps allowed."""

from collections.abc import Iterable

import numpy as np

from obscov.arrays import Array


def allan_deviation(values: Array, taus: Iterable[int]) -> Array:
    """Of one channel's evenly spaced values, with NaN in the gaps, for means over each number of steps.

    A mean needs half of its values, and two if it lacks any. It then differs from the whole one by sampling, and the
    variance of that is known from the values that are there, and is taken off.
    """
    present = ~np.isnan(values)
    centred = np.where(present, values - values[present].mean(), 0)
    totals = [np.concatenate([[0], np.cumsum(x)]) for x in (present, centred, centred**2)]
    found = []
    for tau in taus:
        count, sums, squares = (total[tau:] - total[:-tau] for total in totals)
        enough = count >= min(tau, max(2, tau / 2))
        means = sums / np.maximum(count, 1)
        sampling = (squares - sums * means) / np.maximum(count - 1, 1) * (1 / np.maximum(count, 1) - 1 / tau)
        terms = ((means[tau:] - means[:-tau]) ** 2 - sampling[tau:] - sampling[:-tau])[
            enough[tau:] & enough[:-tau]
        ]
        found.append(np.sqrt(terms.mean() / 2) if terms.sum() > 0 else np.nan)
    return np.array(found)
