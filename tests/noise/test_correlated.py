from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import butter
from statsmodels.tsa.statespace.structural import UnobservedComponents
from structure import MEMORIES, Case, filtered, first_order, held, smooth, wandering, white
from typer.testing import CliRunner

import obscov
from obscov.cli import app
from obscov.errors import InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore::obscov.errors.EstimateWarning")
LEVEL = SimpleNamespace(initial_state=0, step=np.copy, H=1)


@pytest.mark.parametrize("name", MEMORIES)
def test_the_whole_variance_and_the_correlation_of_each_kind(name):
    result, errors, _ = Case(errors=MEMORIES[name], channels=4).run(4000, 0, correlated="time")
    assert np.diag(result["R"]).mean() == pytest.approx(np.mean(errors**2), rel=0.12)
    assert held(result, 1) >= 0.75
    own = [np.mean(errors[k:] * errors[: len(errors) - k]) / np.mean(errors**2) for k in range(6)]
    np.testing.assert_allclose(result["correlation"][:6].mean("channel"), own, atol=0.04)
    assert "R is not constant" not in result.warnings


def test_the_length_the_nugget_and_the_advice_with_gaps_and_a_slower_sensor():
    rng, shape = np.random.default_rng(0), (12_000, 3)
    errors = first_order(0.8, 0.3)(rng, shape) @ np.linalg.cholesky([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]).T
    y = smooth(rng, shape) + errors
    y[rng.random(12_000) < 0.25, 1], y[1::2, 2] = np.nan, np.nan
    result = obscov.estimate(y, correlated="time")
    np.testing.assert_allclose(result["R"], np.cov(errors.T), atol=0.06)
    np.testing.assert_allclose(result["length"], -1 / np.log(0.8), rtol=0.3)
    np.testing.assert_allclose(result["nugget"], 0.3, atol=0.12)
    np.testing.assert_allclose(result["inflation"], 0.3 + 0.7 * 9, rtol=0.3)
    assert np.isnan(result["correlation"][1, 2]) and result["correlation"][2, 2] == pytest.approx(
        0.45, abs=0.05
    )


def test_independent_errors_show_no_memory():
    result = Case().run(2000, 0, correlated="time")[0]
    assert [result[name].item() for name in ("length", "nugget", "thinning", "inflation")] == [0, 1, 1, 1]
    assert result.warnings == ""


@pytest.mark.parametrize("number", range(4))
def test_a_fast_signal_is_not_silently_taken_for_filtered_errors(number):
    def swinging(rng, shape):
        return 30 * filtered(*butter(2, 0.055))(rng, shape)

    result = Case(swinging).run(400, number, correlated="time")[0]
    assert result.R.item() < 2 or (result.verdict.item() != "reliable" and "--model" in result.warnings)


def test_a_wandering_signal_gets_both_readings():
    result = Case(wandering).run(2000, 0, correlated="time")[0]
    assert result.R_low.item() < 1 < 2 < result.R_high.item() and "may be signal or error" in result.notes


def test_errors_of_a_kind_that_is_not_fitted_draw_a_warning():
    differenced = Case(errors=filtered([1, -1], [1]))
    assert "follow none of the memories" in differenced.run(2000, 0, correlated="time")[0].warnings


def test_spikes_are_counted_and_left_out():
    y = smooth(rng := np.random.default_rng(0), (2000, 1)) + first_order(0.6)(rng, (2000, 1))
    y[300::400] += 40
    result = obscov.estimate(y, correlated="time")
    assert "5 spikes" in result.notes and result["R"].item() == pytest.approx(1, rel=0.15)


def test_with_a_linear_model_and_gaps_it_finds_statsmodels_maximum():
    rng = np.random.default_rng(0)
    y = 0.4 * wandering(rng, (2000, 1)) + first_order(0.7, 0.3)(rng, (2000, 1))
    y[rng.random(2000) < 0.1] = np.nan
    top, walk, pushes, phi = (
        UnobservedComponents(y, "local level", autoregressive=1).fit([0.3, 0.05, 0.3, 0.7], disp=False).params
    )
    result, whole = obscov.estimate(y, model=LEVEL, correlated="time"), top + pushes / (1 - phi**2)
    found = [result[name].item() for name in ("R", "Q", "nugget", "length")]
    np.testing.assert_allclose(found, [whole, walk, top / whole, -1 / np.log(phi)], rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"), [("AR(1) of 0.8", "first-order"), ("a moving average of 5", "moving average")]
)
def test_with_chaos_the_errors_join_the_state_and_q_stays_empty(name, kind):
    result, errors, _ = Case(errors=MEMORIES[name]).with_model().run(400, 0, correlated="time")
    np.testing.assert_allclose(np.diag(result["R"]), np.mean(errors**2, axis=0), rtol=0.2)
    assert (result["correlation_fitted"][5] < 0.01).all() == (kind == "moving average")
    assert np.trace(result["Q"]) < 1e-2 and result.warnings == ""


@pytest.mark.slow
def test_with_a_model_a_low_pass_filters_empty_frequencies_do_not_pull_the_variance_down():
    case = Case(lambda rng, shape: np.zeros(shape), MEMORIES["a second-order low-pass filter"], model=LEVEL)
    result, errors, _ = case.run(600, 0, correlated="time")
    assert result.R.item() == pytest.approx(np.mean(errors**2), rel=0.05)


@pytest.mark.parametrize("method", ["likelihood", "detrend"])
def test_a_method_for_independent_errors_hands_over_to_the_pretrained_network(method):
    case = Case(errors=first_order(0.6))
    result = case.run(1000, 0, correlated="time", method=method)[0]
    assert result.algorithm == "pretrained" and result.R.equals(case.run(1000, 0, correlated="time")[0].R)


def test_both_options_at_once_from_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, size = np.random.default_rng(0), np.where(np.arange(3000) < 2000, 1, 3)[:, None]
    pd.DataFrame(smooth(rng, (3000, 1)) + size * first_order(0.5)(rng, (3000, 1)), columns=["y"]).to_csv(
        "y.csv", index_label="time"
    )
    for more in (["--varying", "time", "-o", "R.nc", "--plot", "R.png"], ["-o", "R.csv"]):
        printed = CliRunner().invoke(
            app, ["estimate", "y.csv", "--correlated", "time", *more], catch_exceptions=False
        )
    assert "thinning" in printed.stdout and "R is not constant" in printed.stderr
    stored = xr.load_dataset("R.nc")
    np.testing.assert_allclose(stored["deviation"][[500, 2500], 0], [1, 3], rtol=0.12)
    assert stored["allan_deviation"].dims == ("tau", "channel") and stored["tau"][:3].values.tolist() == [
        1,
        2,
        4,
    ]
    assert pd.read_csv("R.csv")["length"].item() == pytest.approx(-1 / np.log(0.5), rel=0.25)


@pytest.mark.parametrize(
    ("times", "options", "cause"),
    [
        (60, {"correlated": "time"}, "too short for --correlated: '0' has 60 values"),
        (200, {"correlated": "distance"}, "--correlated cannot be 'distance'"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_with_the_cause(times, options, cause):
    with pytest.raises(InputError, match=cause):
        obscov.estimate(white(np.random.default_rng(0), (times, 1)), **options)
