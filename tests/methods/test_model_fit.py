"""The blocks' slopes against finite differences, the bounded step against SciPy's, and the judge of spikes."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from obscov.covariance.memory import Memory
from obscov.filters.record import scaled_model
from obscov.methods.model_fit.blocks import SCALING, Covariance, FallingCovariance, Memories, Unknowns
from obscov.methods.model_fit.likelihood import KalmanLikelihood
from obscov.methods.model_fit.newton import top_within
from obscov.methods.model_fit.spikes import SURE, spike_probabilities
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


def test_a_value_has_the_same_residual_whether_it_is_used_or_set_aside(likelihood):
    other = copy.deepcopy(likelihood)
    other.model.weights[:], unknowns = 1, UNKNOWNS["diagonal"]
    used = other.residuals(other(unknowns, TIMES, None))
    for time, channel in np.argwhere(other.model.seen)[[0, 77, -1]]:
        other.model.seen[time, channel] = False
        aside = other.residuals(other(unknowns, TIMES, None))
        other.model.seen[time, channel] = True
        assert aside[time, channel] == pytest.approx(used[time, channel], rel=1e-3)


def on_scale(errors):
    return 1.1503 * np.abs(errors) / np.quantile(np.abs(errors), 0.75, axis=0)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(1, 40), st.floats(9, 1e9))
def test_spikes_are_found_in_one_channel_and_not_in_the_heavy_tails_beside_it(seed, count, size):
    rng = np.random.default_rng(seed)
    errors = np.column_stack([rng.normal(size=1000), rng.standard_t(3, 1000)])
    errors[:count, 0] = size
    found = spike_probabilities(on_scale(errors)) > SURE
    assert found[:count, 0].all()
    assert found.sum() <= count + 2
