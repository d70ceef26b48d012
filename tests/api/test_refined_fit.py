"""With a model and no option, on records that break an assumption of the plain fit."""

from types import SimpleNamespace

import numpy as np
import pytest
import tuning
from peers import LINEAR, F, Q, simulate
from structure import Case, first_order

import obscov

pytestmark = pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")


def fitted(kind, seed=0, **options):
    y, true, model, stride = tuning.KINDS[kind](np.random.default_rng([seed, 29]))
    result = obscov.estimate(y, model=model, stride=stride, **options)
    return result, np.diag(result["R"]) / true


@pytest.mark.parametrize(
    ("kind", "seeds", "said"),
    [
        ("an autocorrelation of 0.7, on a random walk", 4, ""),
        ("an autocorrelation of 0.7, on Lorenz 63", 2, ""),
        ("a bias, on a damped oscillator", 3, "without the bias of '0'"),
        ("smooth model noise, on Lorenz 96 with 24 variables", 1, "smooth in space"),
        ("a bearing that crosses pi", 3, ""),
        ("counts of an epidemic", 6, "follows the signal's level"),
    ],
)
def test_the_variances_are_right(kind, seeds, said):
    results, ratios = zip(*(fitted(kind, seed) for seed in range(seeds)), strict=True)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)
    assert all(said in result.notes for result in results)


def test_plain_errors_get_no_further_block():
    result, _ = fitted("plain errors, on a damped oscillator")
    assert not result["bias"].any() and (result["thinning"] == 1).all() and result.warnings == ""
    assert result["nis"].item() == pytest.approx(1, abs=0.02)


def test_a_memory_is_described_unless_the_errors_are_stated_to_be_independent():
    kind = "an autocorrelation of 0.7, on a random walk"
    found, (stated, ratio) = fitted(kind)[0], fitted(kind, correlated="none")
    assert found["length"].item() == pytest.approx(-1 / np.log(0.7), rel=0.3)
    assert found["inflation"].item() == pytest.approx(1.7 / 0.3, rel=0.3)
    assert ratio < 0.3 and stated["thinning"].item() == 1


def test_an_ensemble_fits_a_memory_too():
    rng, model = np.random.default_rng(0), tuning.lorenz96(16)
    y = tuning.signal(model, 200, tuning.noisy(rng, 0.03), 5, 100)
    errors = first_order(0.7)(rng, y.shape) / 2
    result = obscov.estimate(y + errors, model=model, stride=5, members=14, structure="diagonal")
    assert "ensemble" in result.notes and np.median(result["thinning"]) > 1
    assert np.trace(result["R"]) == pytest.approx(errors.var(axis=0).sum(), rel=0.25)


def test_a_bias_is_found_where_the_model_can_tell_it_from_the_state():
    rng = np.random.default_rng(0)
    y = tuning.signal(tuning.SPIRAL, 500, tuning.noisy(rng, 0.4)) + rng.normal(size=(500, 2))
    result = obscov.estimate(y + np.array([0, 3]), model=tuning.SPIRAL)
    np.testing.assert_allclose(result["bias"], [0, 3], atol=0.3)
    assert result.warnings == ""
    assert obscov.estimate(3 + y[:, :1], model=tuning.LEVEL)["bias"].item() == 0


def test_of_two_sensors_of_one_level_the_second_has_the_bias():
    rng = np.random.default_rng(0)
    y = 0.2 * rng.normal(size=(400, 1)).cumsum(axis=0) + rng.normal([0, 2], [1, 0.5], (400, 2))
    result = obscov.estimate(y, model={"initial_state": [0], "step": np.copy, "H": [[1], [1]]})
    np.testing.assert_allclose(result["bias"], [0, 2], atol=0.15)
    np.testing.assert_allclose(np.diag(result["R"]), [1, 0.25], rtol=0.3)


def test_a_force_that_the_model_lacks_is_not_taken_for_errors_that_persist():
    result, ratios = fitted("a track with manoeuvres that the model lacks")
    np.testing.assert_allclose(ratios, 1, atol=0.2)
    assert (result["thinning"] == 1).all()


def test_a_bearing_in_degrees_is_wrapped_as_one_in_radians():
    y, _, model, _ = tuning.crossing(np.random.default_rng(0))
    units = np.array([1, 180 / np.pi])
    degrees = SimpleNamespace(**vars(model) | {"observe": lambda x: model.observe(x) * units % [np.inf, 360]})
    found = obscov.estimate(y * units % [np.inf, 360], model=degrees)["R"]
    np.testing.assert_allclose(np.diag(found), np.diag(obscov.estimate(y, model=model)["R"]) * units**2, 0.02)


def test_the_intervals_of_q_hold_on_duniks_system():
    rngs = map(np.random.default_rng, range(25))
    series = [simulate(rng, rng.multivariate_normal([0, 0], Q, 500)) for rng in rngs]
    results = [obscov.estimate(y, model=LINEAR, correlated="none") for y in series]
    assert any(result["Q"][0, 1] == 0 for result in results)
    assert np.mean([(one["Q_low"] < Q) & (one["Q_high"] > Q) for one in results], axis=0).min() > 0.8


def test_the_states_and_their_covariance_are_those_of_filterpy():
    from filterpy.kalman import KalmanFilter

    rng = np.random.default_rng(0)
    y = simulate(rng, rng.multivariate_normal([0, 0], Q, 300))
    result, peer = obscov.estimate(y, model=LINEAR), KalmanFilter(2, 2)
    peer.F, peer.H, peer.P, peer.x = F, np.eye(2), 1e6 * np.eye(2), np.zeros(2)
    peer.R, peer.Q = result["R"].values, result["Q"].values
    means, covariances, *_ = peer.batch_filter(y)
    np.testing.assert_allclose(result["analysis"], means, atol=0.01)
    np.testing.assert_allclose(result["smoothed"], peer.rts_smoother(means, covariances)[0], atol=0.01)
    np.testing.assert_allclose(result["P"], covariances[-1], rtol=1e-4)


def test_an_ensemble_does_not_take_a_large_bias_for_a_memory():
    rng, model = np.random.default_rng(0), tuning.lorenz96(16)
    y = tuning.signal(model, 120, tuning.noisy(rng, 0.03), 5, 100)
    bias = 2.0 * (np.arange(y.shape[1]) % 4 == 0)
    result = obscov.estimate(y + rng.normal(bias, 0.5, y.shape), model=model, stride=5, members=16)
    np.testing.assert_allclose(result["bias"], bias, atol=0.35)
    assert "ensemble" in result.notes and (result["thinning"] == 1).all()


@pytest.mark.parametrize("power", [1, 2])
def test_whole_numbers_are_taken_for_poisson_counts_only_if_they_grow_so(power):
    rng, level = np.random.default_rng(0), 30 * 1.01 ** np.arange(500)
    variances = level * (level / 100) ** (power - 1)
    model = {"initial_state": [30], "step": lambda x: 1.01 * x, "H": [[1]]}
    result = obscov.estimate(rng.normal(level, np.sqrt(variances)).round(), model=model)
    assert result["R"].item() == pytest.approx(variances.mean(), rel=0.2)


@pytest.mark.slow
def test_a_stated_memory_is_fitted_before_other_blocks_can_take_it_over():
    result = Case(errors=first_order(0.8)).with_model().run(2000, 8, correlated="time")[0]
    np.testing.assert_allclose(np.diag(result["R"]), 1, atol=0.2)
    assert "level" not in result.notes


def test_counts_of_a_log_linear_model_get_no_bias_in_place_of_their_growth():
    level = np.exp(3 + 1.5 * np.sin(np.arange(400) / 20))
    model = {
        "initial_state": [3, 0],
        "step": lambda x: x @ [[1, 0], [1, 1]],
        "observe": lambda x: np.exp(x[:, :1]),
    }
    result = obscov.estimate(np.random.default_rng(1).poisson(level), model=model)
    assert result["R"].item() == pytest.approx(level.mean(), rel=0.15)
