"""The overlapping Allan deviation (Riley, 2008, NIST SP 1065), with gaps allowed."""

from collections.abc import Iterable

import numpy as np

from obscov.arrays import BLOCK, Array


def _means(totals: list[Array], start: int, stop: int, tau: int) -> tuple[Array, Array]:
    """Those that begin at these steps, with NaN where too few values are there, and their variance from sampling."""
    count, sums, squares = (total[start + tau : stop + tau] - total[start:stop] for total in totals)
    if count.min() == tau:
        return sums / tau, np.zeros(1)
    means = sums / (count := np.where(count >= min(tau, max(2, tau / 2)), count, np.nan))
    return means, (squares - sums * means) / np.maximum(count - 1, 1) * (1 / count - 1 / tau)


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
        total, count = 0.0, 0
        for start in range(0, len(values) + 1 - 2 * tau, BLOCK):
            stop = min(start + BLOCK, len(values) + 1 - 2 * tau)
            (first, doubt), (second, more) = (_means(totals, start + k, stop + k, tau) for k in (0, tau))
            terms = (second - first) ** 2 - doubt - more
            total, count = total + (terms := terms[~np.isnan(terms)]).sum(), count + len(terms)
        found.append(np.sqrt(total / count / 2) if total > 0 else np.nan)
    return np.array(found)
