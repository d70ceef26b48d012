import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from obscov.covariance.matrices import product_interval
from obscov.methods.detrend import Detrend
from obscov.signal.splines import detrend

SIZES = np.array([1e-6, 1, 1e6])
R = np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]]) * np.outer(SIZES, SIZES)


def simulate(rng, times, gaps=0.0, period=120):
    signal = (
        10 * SIZES * np.sin(2 * np.pi * (times[:, None] / period * rng.uniform(0.5, 1, 3) + rng.random(3)))
    )
    y = signal + rng.normal(size=signal.shape) @ np.linalg.cholesky(R).T
    y[rng.random(y.shape) < gaps] = np.nan
    return y


@pytest.mark.parametrize(("gaps", "even"), [(0, True), (0.2, True), (0.2, False)])
@pytest.mark.slow
def test_intervals_cover_the_truth_95_times_in_100(gaps, even):
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        times = np.arange(300.0) if even else np.sort(rng.uniform(0, 300, 300))
        fit = detrend(times, simulate(rng, times, gaps))
        low, high = product_interval(fit.R, np.outer(*[np.sqrt(np.diag(fit.R))] * 2), fit.dof)
        covered.append((low <= R) & (high >= R))
    share = np.mean(covered, axis=0)
    assert 0.92 <= np.diag(share).mean() <= 0.98
    assert 0.92 <= share[np.triu_indices(3, 1)].mean() <= 0.98


def test_without_gaps_it_is_the_studys_estimator():
    times = np.arange(400.0)
    y = simulate(np.random.default_rng(0), times)
    np.testing.assert_allclose(detrend(times, y).R, Detrend().covariances(y[None])[0], rtol=1e-6)


def test_a_gap_in_one_channel_costs_the_others_nothing():
    times = np.arange(400.0)
    y = simulate(np.random.default_rng(0), times)
    alone = detrend(times, y[:, :2]).R
    y[::2, 2] = np.nan
    np.testing.assert_allclose(detrend(times, y).R[:2, :2], alone, rtol=1e-6)


def test_a_long_series_with_different_splines_keeps_its_correlations():
    rng, times = np.random.default_rng(0), np.arange(60_000.0)
    y = simulate(rng, times, gaps=0.2, period=5000)
    y[:, 1] += 10 * np.sin(times / 4)
    fit = detrend(times, y)
    assert fit.terms[1] > 10 * fit.terms[0]
    np.testing.assert_allclose((fit.R - R) / np.outer(SIZES, SIZES), 0, atol=0.025)


@given(st.floats(1e-3, 1e6), st.floats(-1e9, 1e9), st.floats(1e-12, 1e12), st.integers(0, 9))
def test_units_of_time_and_of_values_do_not_matter(step, origin, unit, seed):
    times = np.arange(60.0)
    y = simulate(np.random.default_rng(seed), times, gaps=0.1)
    moved = detrend(origin + step * times, unit * (y + 1000 * SIZES)).R / unit**2
    np.testing.assert_allclose((moved - detrend(times, y).R) / np.outer(SIZES, SIZES), 0, atol=1e-3)


def test_a_fast_channel_spares_the_others():
    times = np.arange(500.0)
    y = np.random.default_rng(0).normal(size=(500, 2))
    y[:, 0] += 20 * np.sin(times * 1.5)
    fit = detrend(times, y)
    assert fit.terms[0] > 250 and fit.terms[1] < 20


def test_a_smooth_channel_takes_the_spline_that_its_rough_neighbour_needs():
    y = np.random.default_rng(0).normal(size=(150, 2))
    y[:, 1] = lfilter([1], [1, -0.7], y[:, 1])
    np.testing.assert_allclose(np.diag(detrend(np.arange(150.0), y).R), [0.921373, 0.561771], rtol=1e-5)


def test_channels_of_one_spline_keep_its_degrees_of_freedom_beside_one_with_gaps():
    times = np.arange(4000.0)
    y = simulate(np.random.default_rng(0), times)
    alone = detrend(times, y[:, :2]).dof
    y[::2, 2] = np.nan
    np.testing.assert_allclose(detrend(times, y).dof[:2, :2], alone)
