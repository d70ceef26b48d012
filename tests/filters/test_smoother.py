"""The filter and the smoother against the exact answers of statsmodels on a linear Gaussian model."""

import numpy as np
import pytest

from obscov.filters.analysis import smooth_back
from obscov.filters.cycle import Smoother


def test_a_large_ensemble_gives_the_exact_rts_smoother(linear):
    filter, exact = linear.problem(steps=12, members=40_000)
    smoother = Smoother(1)
    residuals = filter.run(linear.R[None], watcher=smoother)
    exact["obs_cov"] = linear.R
    expected = exact.ssm.smooth()
    np.testing.assert_allclose(residuals.d_b[0], expected.forecasts_error.T, atol=0.05)
    steps = []
    for step, X in smoother.backwards():
        steps.append(step)
        np.testing.assert_allclose(X[:, 0].mean(axis=1), expected.smoothed_state[:, step - 1], atol=0.03)
        np.testing.assert_allclose(np.cov(X[:, 0]), expected.smoothed_state_cov[..., step - 1], atol=0.015)
    assert steps == list(range(12, 0, -1))


@pytest.mark.parametrize(("variables", "members"), [(1, 5), (3, 100), (9, 10), (10, 10), (40, 10)])
def test_a_step_back_uses_the_least_squares_gain_and_keeps_a_blow_up_apart(variables, members):
    analysed, forecast, later = np.random.default_rng(0).normal(3, 1, (3, variables, 2, members))
    forecast[0, 0, 0] = np.nan
    smoothed = later.copy()
    smooth_back(analysed, forecast, smoothed)
    A, F = (X[:, 1] - X[:, 1].mean(axis=1, keepdims=True) for X in (analysed, forecast))
    expected = analysed[:, 1] + A @ np.linalg.pinv(F, 1e-10) @ (later - forecast)[:, 1]
    np.testing.assert_allclose(smoothed[:, 1], expected, atol=1e-4 * np.abs(expected).max())
    assert np.isnan(smoothed[:, 0]).all()
