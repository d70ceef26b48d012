import numpy as np
import pytest

from obscov.departures.conditions import Plan
from obscov.departures.methods import statistic
from obscov.departures.readers.common import Channel, Departures
from obscov.departures.reduction import to_sums
from obscov.errors import Log
from obscov.options import DesroziersOptions


@pytest.mark.parametrize(("cycles", "side"), [(1, 40), (4, 20), (30, 10)])
def test_intervals_cover_when_errors_are_correlated_in_space(cycles, side):
    """Errors on a grid, correlated over 1.5 of its steps. Each of the 300 channels is a trial of its own."""
    rng, steps = np.random.default_rng(0), np.arange(side)
    root = np.linalg.cholesky(np.exp(-(np.subtract.outer(steps, steps) ** 2) / 4.5) + 1e-9 * np.eye(side))
    omb = np.einsum(
        "ai,bj,cijp->cabp", root, root, rng.normal(size=(cycles, side, side, 300)), optimize=True
    ).reshape(-1, 300)
    times = np.repeat(21600.0 * np.arange(cycles), side**2)
    places = np.tile(np.mgrid[:side, :side].reshape(2, -1).T, (cycles, 1))
    cycle = Departures(
        "", list(map(Channel, range(300))), np.arange(300)[None], [omb, omb / 2], times, places=places
    )
    plan = Plan(DesroziersOptions(), alone=False)
    R, low, high = statistic(to_sums(cycle, plan, [], Log()).moments)
    covered = np.diag((low[0] < 0.5) & (high[0] > 0.5)).mean()
    independent = np.mean(np.abs(np.diag(R[0]) / 0.5 - 1) < 1.96 * np.sqrt(2 / len(omb)))
    assert 0.89 <= covered <= 0.99
    assert independent < 0.7
