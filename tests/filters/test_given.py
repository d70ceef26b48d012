import numpy as np
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel

from obscov.covariance.memory import Memory
from obscov.filters.kalman import ErrorModel, forecasts


@pytest.mark.parametrize("phi", [0, 0.7])
def test_it_is_statsmodels_filter_with_errors_that_change_and_persist(linear, toy_system, phi):
    rng, (A, H, Q, R) = np.random.default_rng(0), (linear.A, linear.H, linear.Q, linear.R)
    y, factors, zero = rng.normal(size=(30, 2)), rng.uniform(0.5, 2, (30, 2)), np.zeros((2, 2))
    exact = MLEModel(y, k_states=4)
    exact["design"] = np.stack([np.hstack([H, np.diag(row)]) for row in factors], axis=2)
    exact["transition"], exact["selection"] = np.block([[A, zero], [zero, phi * np.eye(2)]]), np.eye(4)
    exact["state_cov"] = np.block([[A @ Q @ A.T, zero], [zero, (1 - phi**2) * R]])
    exact.initialize_known(np.zeros(4), np.block([[A @ A.T, zero], [zero, R]]))
    wanted = exact.ssm.filter()

    memories = [Memory("first-order", -1 / np.log(phi))] * 2 if phi else ()
    system, believed = toy_system(A.__matmul__, H), ErrorModel(R, factors, memories)
    mean, variance = forecasts(system, y, np.zeros(2), np.eye(2), Q, believed)
    np.testing.assert_allclose(mean, wanted.predicted_state[:2, :-1].T, atol=1e-4)
    np.testing.assert_allclose(variance, np.einsum("iit->ti", wanted.predicted_state_cov)[:-1, :2], atol=1e-4)
