"""The overlapping Allan deviation (Riley, 2008, NIST SP 1065), with gaps allowed."""

from collections.abc import Iterable

import numpy as np

from obscov.arrays import BLOCK, Array
from obscov.series import Series
from obscov.time_steps import shortened


def _means(totals: list[Array], start: int, stop: int, tau: int) -> tuple[Array, Array]:
    """The means that begin at these steps, or NaN with too few values, and the variance that their gaps add."""
    count, sums, squares = (total[start + tau : stop + tau] - total[start:stop] for total in totals)
    if count.min() == tau:
        return sums / tau, np.zeros(1)
    count = np.where(count >= min(tau, max(2, tau / 2)), count, np.nan)
    means = sums / count
    return means, (squares - sums * means) / np.maximum(count - 1, 1) * (1 / count - 1 / tau)


def allan_deviation(values: Array, taus: Iterable[int]) -> Array:
    """The deviation of one channel's evenly spaced values, with NaN in the gaps, for means over each number of steps.

    A mean needs half of its values, and two if it lacks any. It then differs from the whole one by sampling, and the
    variance of that is known from the values that are there, and is taken off.
    """
    present = ~np.isnan(values)
    centred = np.where(present, values - values[present].mean(), 0)
    totals = [np.concatenate([[0], np.cumsum(x)]) for x in (present, centred, centred**2)]
    deviations = []
    for tau in taus:
        total, count = 0.0, 0
        for start in range(0, len(values) + 1 - 2 * tau, BLOCK):
            stop = min(start + BLOCK, len(values) + 1 - 2 * tau)
            first, first_variance = _means(totals, start, stop, tau)
            second, second_variance = _means(totals, start + tau, stop + tau, tau)
            terms = (second - first) ** 2 - first_variance - second_variance
            terms = terms[~np.isnan(terms)]
            total, count = total + terms.sum(), count + len(terms)
        deviations.append(np.sqrt(total / count / 2) if total > 0 else np.nan)
    return np.array(deviations)


def allan_deviations(series: Series) -> tuple[Array, Array]:
    """The averaging times, and the deviations (tau, channel). A pause is cut to twice the longest of those times."""
    assert series.steps is not None
    powers = int(np.log2(min(series.steps[-1] + 1, 2 * len(series.steps))))
    steps, longest = shortened(series.steps, 2**powers)
    taus = 2 ** np.arange(max(1, longest.bit_length() - 1))
    deviations, even = [], np.full(steps[-1] + 1, np.nan)
    for column in series.values.T:
        even[steps] = column
        deviations.append(allan_deviation(even, taus))
    return taus, np.transpose(deviations)
