"""The blocks' slopes against finite differences, and the bounded step against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from obscov.covariance.memory import Memory
from obscov.filters.record import scaled_model
from obscov.methods.model_fit.blocks import SCALING, Covariance, FallingCovariance, Memories, Unknowns
from obscov.methods.model_fit.likelihood import KalmanLikelihood
from obscov.methods.model_fit.newton import top_within
from obscov.noise.distance import Falloff

TIMES = 60
R, Q = np.diag([1, 2, 0.5, 1]) + 0.3, np.array([[0.3, 0.1], [0.1, 0.2]])
FALLOFF = Falloff.first_guess(np.arange(4.0)[:, None])
MEMORIES = Memories([Memory("first-order", 2, 0.3), Memory("second-order low-pass", 3, 0.2)] * 2, 10)
UNKNOWNS = {
    "full": Unknowns(Covariance(R, "full"), Covariance(Q, "full")),
    "diagonal": Unknowns(Covariance(R * np.eye(4), "diagonal"), Covariance(0.2 * np.eye(2), "scalar")),
    "isotropic": Unknowns(
        FallingCovariance(FALLOFF.matrix, "diagonal", falloff=FALLOFF), Covariance(Q * np.eye(2), "diagonal")
    ),
    "persistent": Unknowns(Covariance(R, "full"), Covariance(Q, "full"), MEMORIES),
}


@pytest.fixture(scope="module")
def likelihood(linear, toy_system):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(TIMES, 4))
    y[rng.random(y.shape) < 0.15] = np.nan
    model = scaled_model(toy_system(linear.A.__matmul__, rng.normal(size=(4, 2))), y, 1, rng)
    model.weights[:] = rng.uniform(0.7, 1.4, y.shape)
    return KalmanLikelihood(model, None, rng)


@pytest.mark.parametrize("name", UNKNOWNS)
def test_the_gradient_is_that_of_finite_differences(likelihood, name):
    unknowns = UNKNOWNS[name]
    actual, expected, _ = likelihood(unknowns, TIMES, None).slopes

    def height(step):
        return likelihood(unknowns.moved(step), TIMES, None).filtered.log_likelihood

    differences = [(height(step) - height(-step)) / 2e-4 for step in 1e-4 * np.eye(len(actual))]
    np.testing.assert_allclose((actual - expected) / 2, differences, rtol=0.015, atol=5e-3)


@pytest.mark.parametrize("name", UNKNOWNS)
def test_the_information_along_a_common_factor_is_half_the_sum_of_squares(likelihood, name):
    point, scaling = likelihood(UNKNOWNS[name], TIMES, None), UNKNOWNS[name].numbers[SCALING]
    squares = np.vdot(point.filtered.innovations, point.filtered.weighted)
    assert scaling @ point.slopes.actual == pytest.approx(squares, rel=1e-3)
    assert scaling @ point.slopes.information @ scaling == pytest.approx(squares / 2, rel=1e-3)


def test_the_bounded_step_is_the_bounded_least_squares_solution():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(12, 8)), 3 * rng.normal(size=12)
    step = top_within(A.T @ A, A.T @ b, np.full(8, -0.5), np.full(8, 0.7))
    np.testing.assert_allclose(step, lsq_linear(A, b, (-0.5, 0.7), "bvls").x, atol=1e-6)
    assert 0 < np.isin(step.round(9), (-0.5, 0.7)).sum() < 8
