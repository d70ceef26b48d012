"""The blocks' slopes against finite differences, the bounded step against SciPy's, and the judge of spikes."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from obscov.covariance.memory import Memory
from obscov.filters.kalman import KalmanFilter
from obscov.filters.record import scaled_model
from obscov.methods.model_fit.blocks import (
    SCALING,
    Covariance,
    Drift,
    FallingCovariance,
    Growth,
    Memories,
    Shifts,
    SmoothCovariance,
    StatedCovariance,
)
from obscov.methods.model_fit.likelihood import KalmanLikelihood
from obscov.methods.model_fit.newton import top_within
from obscov.methods.model_fit.spikes import SURE, spike_probabilities
from obscov.methods.model_fit.unknowns import Unknowns, first_unknowns
from obscov.noise.distance import Falloff
from obscov.systems.base import Timeline
from obscov.systems.model_file import Model

TIMES = 60
R, Q = np.diag([1, 2, 0.5, 1]) + 0.3, np.array([[0.3, 0.1], [0.1, 0.2]])
FALLOFF = Falloff.first_guess(np.arange(4.0)[:, None])
MEMORIES = Memories([Memory("first-order", 2, 0.3), Memory("second-order low-pass", 3, 0.2)] * 2, 10)
SMOOTH = Falloff(1 - np.eye(2), np.array([0.5, 0.3, 0.5]))
UNKNOWNS = {
    "full": Unknowns(Covariance(R, "full"), Covariance(Q, "full")),
    "diagonal": Unknowns(Covariance(R * np.eye(4), "diagonal"), Covariance(0.2 * np.eye(2), "scalar")),
    "isotropic": Unknowns(
        FallingCovariance(FALLOFF.matrix, "diagonal", falloff=FALLOFF), Covariance(Q * np.eye(2), "diagonal")
    ),
    "persistent": Unknowns(Covariance(R, "full"), Covariance(Q, "full"), memories=MEMORIES),
    "smooth": Unknowns(
        Covariance(R, "full"), SmoothCovariance(0.2 * SMOOTH.matrix, "scalar", falloff=SMOOTH)
    ),
    "shaped": Unknowns(
        Covariance(R, "full"),
        StatedCovariance(0.7, np.array([Q, Q @ Q]), np.zeros((2, 2, 2)), np.arange(TIMES) % 2, 0),
    ),
    "drifting": Unknowns(
        Covariance(R, "full"), Covariance(Q, "full"), drift=Drift(Q / 9, "full", correlation=0.8)
    ),
}
BASIS, SHARES = np.random.default_rng(1).normal(size=(TIMES, 5, 2)), np.full((TIMES, 5), 1 / TIMES)
FURTHER = {
    "bias": Shifts(np.array([0.3, -0.2, 0, 1]), 9),
    "growth": Growth(np.linspace(-0.2, 0.2, 10), 1, basis=BASIS, shares=SHARES, proportional=None),
}


@pytest.fixture(scope="module")
def likelihood(linear, toy_system):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(TIMES, 4))
    y[rng.random(y.shape) < 0.15] = np.nan
    model = scaled_model(toy_system(linear.A.__matmul__, rng.normal(size=(4, 2))), y, 1, rng)
    model.weights[:] = rng.uniform(0.7, 1.4, y.shape)
    return KalmanLikelihood(model, None, rng)


def check_gradient(likelihood, unknowns):
    actual, expected, _ = likelihood(unknowns, TIMES, None).slopes

    def height(step):
        return likelihood(unknowns.moved(step), TIMES, None).filtered.log_likelihood

    differences = [(height(step) - height(-step)) / 2e-4 for step in 1e-4 * np.eye(len(actual))]
    np.testing.assert_allclose((actual - expected) / 2, differences, rtol=0.015, atol=5e-3)


@pytest.mark.parametrize("name", UNKNOWNS)
def test_the_gradient_is_that_of_finite_differences(likelihood, name):
    check_gradient(likelihood, UNKNOWNS[name]._replace(**FURTHER))


def test_so_is_that_in_parameters_of_the_step_and_the_sensors_over_two_records_with_uneven_pauses():
    rng = np.random.default_rng(0)
    names = {
        "initial_state": [0, 0],
        "inputs": ["push"],
        "parameters": {"decay": 0.3, "gain": 2, "mix": 0},
        "step": lambda x, dt, u, p: x @ [[1, 0], [dt, 1 - p["decay"] * dt]] + p["gain"] * u["push"],
        "observe": lambda x, p: x @ [[1, p["mix"]], [0, p["gain"]]],
    }
    line = Timeline(
        rng.uniform(0.5, 1.5, TIMES), np.arange(TIMES) % 35, {"push": rng.normal(size=TIMES)}, np.zeros(2)
    )
    model = scaled_model(Model(file=names).along(line), 3 * rng.normal(size=(TIMES, 2)), 1, rng)
    model.seen[7, 0] = False
    check_gradient(
        KalmanLikelihood(model, None, rng),
        first_unknowns(model, Covariance(R[:2, :2], "full"), Covariance(Q, "full")),
    )


@pytest.mark.parametrize("name", ["full", "persistent", "drifting"])
def test_all_times_at_once_give_what_they_give_one_by_one(likelihood, name, monkeypatch):
    monkeypatch.setattr(KalmanFilter, "_one_by_one", None)
    monkeypatch.setattr("obscov.filters.scan.SMALL", 20)
    at_once = likelihood(UNKNOWNS[name], TIMES, None)
    monkeypatch.undo()
    monkeypatch.setattr("obscov.filters.scan.SMALL", 0)
    one_by_one = likelihood(UNKNOWNS[name], TIMES, None)
    assert at_once.height == pytest.approx(one_by_one.height, abs=1e-6)
    for ours, theirs in zip(
        (*at_once.slopes, *at_once.trajectory), (*one_by_one.slopes, *one_by_one.trajectory), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5)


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
