import numpy as np
import pytest

import obscov
from obscov.departures.spin_up import spin_up
from obscov.methods.d05 import desroziers_statistic

R = np.array([[1, 0.6, 0], [0.6, 2, -0.5], [0, -0.5, 0.5]])
pytestmark = pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")
B = 0.5 * np.eye(3) + 0.3


def departures(rng, *shape):
    """Of the exact Kalman analysis with H = I, for which the statistic's expectation is R."""
    d_b = rng.multivariate_normal(np.zeros(3), B + R, shape)
    return d_b, d_b @ np.linalg.solve(B + R, R)


def desroziers_interval(d_b, d_a):
    result = obscov.desroziers(d_b, d_a)
    return result.R_raw.values, result.R_low.values, result.R_high.values


def test_an_optimal_analysis_gives_r_back():
    found = desroziers_statistic(*departures(np.random.default_rng(0), 2, 100_000))
    np.testing.assert_allclose(found, [R, R], atol=0.03)


def test_each_pair_uses_the_times_that_it_shares():
    d_b = np.array([[1, 2, np.nan], [3, np.nan, 1], [5, 6, np.nan]])
    d_a = np.array([[1, 1, np.nan], [2, 7, 2], [1, 2, np.nan]])
    expected = [[4, 4.75, 4], [4.75, 7, np.nan], [4, np.nan, 2]]
    np.testing.assert_allclose(desroziers_statistic(d_b, d_a), expected)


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


def test_spin_up_is_found_where_it_is_and_not_elsewhere():
    d_b = np.random.default_rng(0).normal(size=(200, 200, 5))
    assert sum(spin_up(d) > 0 for d in d_b) <= 2
    d_b[:, :20] *= 3
    cuts = [spin_up(d) for d in d_b]
    assert min(cuts) > 15
    assert np.median(cuts) == 20
