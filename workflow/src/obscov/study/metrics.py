"""The scores of one filter pass, for each series and variable, on the ensemble before any update."""

import numpy as np

from obscov.arrays import Array
from obscov.filters.cycle import Filter, Watcher
from obscov.jit import kernel
from obscov.twin import Twin

# A filter has lost the truth when its mean's error exceeds both the truth's variability and this many spreads.
LOST_SPREADS = 3


def crps(X: Array, truth: Array) -> Array:
    """The CRPS of the members' empirical distribution; members are on the last axis of X."""
    members = X.shape[-1]
    errors = X - truth[..., None]
    errors.sort(axis=-1)
    # Half the mean distance between members is a weighted sum of the sorted members.
    weights = (2 * np.arange(members) + 1 - members) / members**2
    half_distance = np.einsum("...m,m", errors, weights.astype(X.dtype))
    return np.einsum("...m->...", np.abs(errors)) / members - half_distance


@kernel(reorder=True)
def _accumulate(X: Array, truth: Array, per_norm: Array, sums: Array, curve: Array) -> None:
    """Add one step's errors to `sums`: their norm over the members, their squared sum and their sum of squares."""
    zero, members = X.dtype.type(0), X.shape[2]
    for i in range(X.shape[0]):
        for s in range(X.shape[1]):
            total, squares, true = zero, zero, truth[i, s]
            for m in range(members):
                error = X[i, s, m] - true
                total += error
                squares += error * error
            root = np.sqrt(squares)
            sums[0, i, s] += root
            sums[1, i, s] += total * total
            sums[2, i, s] += squares
            curve[i] += root * per_norm[i, s]


class Scorer(Watcher):
    def __init__(self, truth: Array, interval: int, dtype: type[np.floating]) -> None:
        """`truth` is (series, step, variable), for steps 1 onwards."""
        self._truth = np.ascontiguousarray(truth.transpose(1, 2, 0), dtype)
        self._interval, self._members = interval, 0
        norm = np.sqrt(np.einsum("tis,tis->is", self._truth, self._truth), dtype=float)
        self._per_norm = np.divide(1, norm, out=np.full_like(norm, np.nan), where=norm > 0)
        self._sums = np.zeros((3, *norm.shape))
        self._crps = np.zeros(norm.shape)
        # The paper's normalised error (step, variable), summed over the series.
        self.curve = np.zeros(self._truth.shape[:2])

    def forecast(self, step: int, X: Array) -> None:
        self._members = X.shape[2]
        _accumulate(X, self._truth[step - 1], self._per_norm, self._sums, self.curve[step - 1])
        if step % self._interval == 0:
            self._crps += crps(X, self._truth[step - 1])

    def scores(self) -> Array:
        """(series, metric, variable), in the order of METRICS. A series that blew up scores infinity."""
        steps = len(self._truth)
        rmse = np.sqrt(self._sums[1] / steps) / self._members
        mean_crps = self._crps / (steps // self._interval)
        scores = np.stack([self._sums[0] / steps, rmse, mean_crps]).transpose(2, 0, 1)
        return np.where(np.isfinite(scores).all(axis=(1, 2), keepdims=True), scores, np.inf)

    @np.errstate(invalid="ignore")
    def diverged(self) -> Array:
        """Which series blew up or lost the truth."""
        _, totals, squares = self._sums.mean(axis=1) / len(self._truth)
        error = totals / self._members**2
        spread = squares / self._members - error
        lost = (error > self._truth.var(axis=0).mean(axis=0)) & (error > LOST_SPREADS**2 * spread)
        return lost | ~np.isfinite(squares)


def scored_pass(twin: Twin, filter: Filter, series: range, R: Array, b: Array | None = None) -> Scorer:
    truth = twin.states(series, slice(1, None))[..., : twin.system.H_shape[1]]
    scorer = Scorer(truth, filter.settings.interval, twin.system.dtype)
    filter.run(R, b, scorer)
    return scorer
