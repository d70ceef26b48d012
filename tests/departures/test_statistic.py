import numpy as np
import pytest

from obscov.departures.conditions import Plan
from obscov.departures.methods import statistic
from obscov.departures.readers.common import Channel, Departures
from obscov.departures.reduction import to_sums
from obscov.departures.screening import spin_up
from obscov.errors import Log
from obscov.methods.d05 import desroziers_statistic
from obscov.options import DesroziersOptions

R = np.array([[1, 0.6, 0], [0.6, 2, -0.5], [0, -0.5, 0.5]])
B = 0.5 * np.eye(3) + 0.3


def departures(rng, *shape):
    """Of the exact Kalman analysis with H = I, for which the statistic's expectation is R."""
    d_b = rng.multivariate_normal(np.zeros(3), B + R, shape)
    return d_b, d_b @ np.linalg.solve(B + R, R)


def desroziers_interval(d_b, d_a):
    cycle = Departures(
        "", list(map(Channel, "abc")), np.arange(3)[None], [d_b, d_a], np.arange(len(d_b)), False, series=True
    )
    plan = Plan(DesroziersOptions(keep_outliers=True), alone=False)
    return [matrix[0] for matrix in statistic(to_sums(cycle, plan, [], Log()).moments)]


def test_an_optimal_analysis_gives_r_back():
    found = desroziers_statistic(*departures(np.random.default_rng(0), 2, 100_000))
    np.testing.assert_allclose(found, [R, R], atol=0.03)


@pytest.mark.parametrize(("n", "gaps"), [(30, 0), (200, 0.2)])
def test_unbiased_with_intervals_that_cover(n, gaps):
    rng, found = np.random.default_rng(0), []
    for _ in range(500):
        present = rng.random((n, 3)) >= gaps
        pair = [np.where(present, d, np.nan) for d in departures(rng, n)]
        found.append(desroziers_interval(*pair))
    estimates, low, high = np.swapaxes(found, 0, 1)
    assert (np.abs(estimates.mean(axis=0) - R) < 3.5 * estimates.std(axis=0) / 500**0.5).all()
    assert 0.92 <= np.mean((low <= R) & (high >= R)) <= 0.98


def test_repeating_each_time_does_not_narrow_the_intervals():
    pair = departures(np.random.default_rng(0), 500)
    _, low, high = desroziers_interval(*pair)
    _, low_4, high_4 = desroziers_interval(*(np.repeat(d, 4, axis=0) for d in pair))
    assert (high_4 - low_4 > 0.9 * (high - low)).all()


def test_single_precision_loses_nothing_to_an_outlier_in_the_first_row():
    d_b = np.random.default_rng(0).normal(size=(50_000, 3)).astype(np.float32)
    d_b[0, 0] = 3000
    variances = np.diag(desroziers_interval(d_b, d_b / 2)[0])
    np.testing.assert_allclose(variances, d_b.var(axis=0, ddof=1, dtype=float) / 2, rtol=1e-5)


def test_spin_up_is_found_where_it_is_and_not_elsewhere():
    d_b = np.random.default_rng(0).normal(size=(200, 200, 5))
    assert sum(spin_up((d**2).mean(axis=1), np.array([5])) > 0 for d in d_b) <= 2
    d_b[:, :20] *= 3
    cuts = [spin_up((d**2).mean(axis=1), np.array([5])) for d in d_b]
    assert min(cuts) > 15
    assert np.median(cuts) == 20
