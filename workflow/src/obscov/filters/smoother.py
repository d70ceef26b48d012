"""The ensemble Rauch-Tung-Striebel smoother."""

from collections.abc import Iterator

import numpy as np
import scipy

from obscov.arrays import Array
from obscov.filters.cycle import Watcher
from obscov.filters.kernels import RIDGE, TINY, smooth_by_gain


def _smooth_by_members(analysed: Array, forecast: Array, smoothed: Array) -> None:
    """`smooth_back` for one series (variable, member), solved in the space of the members."""
    A, F = (X - X.mean(axis=1, keepdims=True, dtype=float) for X in (analysed, forecast))
    gram = F.T @ F
    gram[np.diag_indices_from(gram)] += RIDGE * np.trace(gram) + TINY
    _, weights, failed = scipy.linalg.lapack.dposv(gram, F.T @ (smoothed - forecast))
    smoothed[:] = np.nan if failed else analysed + A @ weights


def smooth_back(analysed: Array, forecast: Array, smoothed: Array) -> None:
    """Turn the next time's `smoothed` members into those of this analysis. All are (variable, series, member).

    The gain regresses the analysis on the forecast that it led to. A series that blew up stays non-finite.
    """
    variables, series, members = forecast.shape
    if variables < members:
        smooth_by_gain(analysed, forecast, smoothed)
    else:
        for s in range(series):
            _smooth_by_members(analysed[:, s], forecast[:, s], smoothed[:, s])


class Smoother(Watcher):
    """Keeps the ensembles around each analysis of a pass."""

    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._forecasts: list[Array] = []
        self._analyses: list[Array] = []

    def forecast(self, step: int, X: Array) -> None:
        if step % self._interval == 0:
            self._forecasts.append(X.copy())

    def analysis(self, step: int, X: Array) -> None:
        self._analyses.append(X.copy())

    def backwards(self) -> Iterator[tuple[int, Array]]:
        """The step and the smoothed members of each analysis, last first. Each overwrites the one before."""
        smoothed = self._analyses.pop().astype(float)
        yield len(self._forecasts) * self._interval, smoothed
        while self._analyses:
            smooth_back(self._analyses.pop(), self._forecasts.pop(), smoothed)
            yield len(self._forecasts) * self._interval, smoothed
