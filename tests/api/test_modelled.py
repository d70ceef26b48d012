from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.mlemodel import MLEModel

import obscov
from obscov.covariance.family import Full
from obscov.errors import InputError
from obscov.methods.model_fit.newton import Newton
from obscov.methods.model_likelihood import ModelLikelihood
from obscov.study.trials import problem_of
from obscov.systems.lorenz import Lorenz
from obscov.systems.model_file import Model

pytestmark = pytest.mark.filterwarnings("ignore::obscov.result.dataset.EstimateWarning")

R = np.array([[2, 0.8], [0.8, 1]])
A = np.array([[0.9, 0.3], [-0.3, 0.9]])
LEVEL = SimpleNamespace(initial_state=0, step=lambda x: x + 0, H=1)
SPIRAL = SimpleNamespace(initial_state=[0, 0], step=lambda x: x @ A.T, H=[[1, 0], [1, 1]])


def henon(a=1.4):
    return SimpleNamespace(
        initial_state=[0, 0],
        step=lambda x: np.column_stack([1 - a * x[:, 0] ** 2 + x[:, 1], 0.3 * x[:, 0]]),
        H=np.eye(2),
    )


def ring(size):
    def tendency(x):
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8

    angle = 2 * np.pi * np.arange(size) / size
    return SimpleNamespace(
        initial_state=8 + np.sin(np.arange(size)),
        step=lambda x: x + 0.025 * tendency(x + 0.0125 * tendency(x)),
        H=np.eye(size),
        state_coordinates=size / (2 * np.pi) * np.column_stack([np.cos(angle), np.sin(angle)]),
    )


def record(model, R, times=400, stride=1, noise=0, seed=0):
    """Observations, and the sample covariance of their errors."""
    rng, model = np.random.default_rng(seed), Model(file=model)
    x, states = model.advance(model.initial_state()[None] + 0.1, 0, 100 * (not model.is_forced)), []
    for time in range(times):
        states.append(x[0])
        x = model.advance(x, time * stride, stride) + noise * rng.standard_normal(x.shape)
    errors = rng.multivariate_normal(np.zeros(len(R)), R, times)
    return model.observed_at(0, np.array(states)) + errors, errors.T @ errors / times


def distance(result, sample):
    return np.linalg.norm(result["R"].values - sample) / np.linalg.norm(sample)


def test_the_nile_gives_the_variances_of_durbin_and_koopman():
    result = obscov.estimate(nile.load().data.set_index("year"), model=LEVEL)
    assert result["R"].item() == pytest.approx(15_099, rel=0.01)
    assert result["Q"].item() == pytest.approx(1_469, rel=0.05)
    assert (result.algorithm, result.converged, result.warnings) == ("model_likelihood", 1, "")
    assert "recovered" not in result.notes


class Exact(MLEModel):
    start_params = np.array([1, 0, 1, 0.5, 0.5])

    def __init__(self, y):
        super().__init__(y, k_states=2, initialization="diffuse")
        self["design"], self["transition"], self["selection"] = np.array(SPIRAL.H, float), A, np.eye(2)

    def update(self, params, **options):
        a, b, c, *q = super().update(params, **options)
        self["obs_cov"], self["state_cov"] = (
            np.array([[a * a, a * b], [a * b, b * b + c * c]]),
            np.diag(q) ** 2,
        )


def test_a_linear_model_with_gaps_gives_statsmodels_maximum_and_its_standard_error():
    y = record(SPIRAL, R, noise=np.array([0.7, 0.4]))[0]
    y[np.random.default_rng(1).random(y.shape) < 0.2] = np.nan
    result, exact = obscov.estimate(y, model=SPIRAL), Exact(y)
    fitted = exact.fit(disp=False, cov_type="approx")
    exact.update(fitted.params)
    np.testing.assert_allclose(result["R"], exact["obs_cov"], atol=0.01)
    np.testing.assert_allclose(result["Q"], exact["state_cov"], atol=0.01)
    width = float(result["R_high"][0, 0] - result["R_low"][0, 0])
    assert width == pytest.approx(2 * 1.96 * 2 * abs(fitted.params[0]) * fitted.bse[0], rel=0.1)


def test_correlated_model_noise_gets_a_full_q():
    rng = np.random.default_rng(0)
    walk = rng.multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], 800).cumsum(axis=0)
    model = {"initial_state": [0, 0], "step": np.copy, "H": np.eye(2)}
    result = obscov.estimate(walk + rng.multivariate_normal([0, 0], R, 800), model=model)
    assert result["Q"][0, 1] == pytest.approx(-0.9, abs=0.2)
    assert distance(result, R) < 0.15


def test_the_intervals_cover():
    results = [
        obscov.estimate(record(LEVEL, [[1]], 150, noise=0.7, seed=k)[0], model=LEVEL) for k in range(60)
    ]
    assert 0.87 < np.mean([one["R_low"].item() < 1 < one["R_high"].item() for one in results]) < 1


@pytest.mark.parametrize("method", ["model_likelihood", "adaptive_d05"])
def test_chaos_with_gaps_and_skipped_times(method):
    y, sample = record(henon(), R / 500)
    y[::7, 0] = np.nan
    frame = pd.DataFrame(y, pd.date_range("1990-01-01", periods=400, freq="MS", name="date"), ["a", "b"])
    result = obscov.estimate(frame.drop(frame.index[5::11]), model=henon(), method=method)
    assert distance(result, sample) < 0.1
    assert result.warnings == ""
    assert float(result["innovation"].std()) == pytest.approx(1, abs=0.05)


def test_di01_finds_the_variances_of_independent_errors():
    y, sample = record(SPIRAL, np.diag([2, 0.5]), 1000, noise=0.3)
    assert distance(obscov.estimate(y, model=SPIRAL, method="adaptive_di01"), np.diag(np.diag(sample))) < 0.07


def test_forcing_a_stride_and_a_nonlinear_observation_and_empty_first_rows():
    model = SimpleNamespace(
        initial_state=[4], step=lambda x, t: x + 3 * (t % 9 == 0) - 0.15 * np.sqrt(x), observe=np.sqrt
    )
    y, sample = record(model, [[0.01]], stride=2)
    y[:2] = np.nan
    result = obscov.estimate(y, model=model, stride=2)
    assert distance(result, sample) < 0.06
    assert result.warnings == ""


@pytest.mark.parametrize("options", [{}, {"members": 10, "localise": 3}, {"members": 10}], ids=str)
def test_many_variables(options):
    y, sample = record(ring(16), np.diag(np.linspace(0.5, 2, 16)), 250)
    result = obscov.estimate(y, model=ring(16), structure="diagonal", **options)
    assert distance(result, np.diag(np.diag(sample))) < 0.06
    assert ("localised" in result.notes) == bool(options)


def test_a_wrong_model_is_blamed():
    result = obscov.estimate(record(henon(), R / 500)[0], model=henon(1.2))
    assert "The model does not fit" in result.warnings and "reliable" not in result["verdict"].values


def test_a_lost_signal_is_found_again_and_counted():
    y, sample = record(henon(), R / 5000)
    result = obscov.estimate(np.vstack([y[200:], y[:200]]), model=henon())
    assert result.losses >= 1
    assert f"a lost signal ({result.losses} in all)" in result.notes + result.warnings
    assert distance(result, sample) < 0.06


def test_a_fit_that_stops_early_is_doubted(monkeypatch):
    monkeypatch.setattr(
        "obscov.methods.model_fit.newton.next_step", lambda point, _=None: (0 * point.slopes[0], 1, 99)
    )
    result = obscov.estimate(record(LEVEL, [[1]], 200, noise=0.1)[0] * 10, model=LEVEL)
    assert "Did not converge" in result.warnings and result["verdict"].item() != "reliable"


def spiked(y, R, share, seed=0):
    """With spikes of 8 to 600 deviations in the first and the last row and in a share of the values; and where."""
    rng = np.random.default_rng(seed)
    hit = rng.random(y.shape) < share
    hit[0, 0] = hit[-1, -1] = True
    sizes = rng.choice([-1, 1], y.shape) * 8 * 75 ** rng.random(y.shape)
    return y + hit * sizes * np.sqrt(np.diag(R)), hit


@pytest.mark.parametrize(
    ("model", "true", "noise", "options"),
    [
        (SPIRAL, np.array([[1, 0.9], [0.9, 1]]), 0.2, {}),
        (SPIRAL, R, 0.2, {"members": 2}),
        (henon(), R / 5000, 0, {}),
        (LEVEL, [[1]], 0.2, {"varying": "time"}),
        (LEVEL, [[1]], 0.2, {"correlated": "time"}),
    ],
    ids=["kalman", "ensemble", "chaos", "varying", "correlated"],
)
def test_spikes_are_left_out_as_if_they_were_gaps(model, true, noise, options):
    y, hit = spiked(record(model, true, 200, noise=noise)[0], true, 0.02)
    rows = np.delete(np.arange(200), [50, 51, 120])
    # The later values of a map that contracts do not show where it started, so its first row is left out.
    rows = rows[noise == 0 :]
    y, hit = y[rows], hit[rows]
    result = obscov.estimate(y, times=rows, model=model, **options)
    np.testing.assert_array_equal(np.isnan(result["observation"]), hit)
    np.testing.assert_array_equal(np.diag(result["count"]), (~hit).sum(axis=0))
    assert f"Left out {hit.sum()} spikes" in result.notes
    blanked = obscov.estimate(
        np.where(hit, np.nan, y), times=rows, model=model, keep_outliers=True, **options
    )
    np.testing.assert_allclose(np.diag(result["R"]), np.diag(blanked["R"]), rtol=0.1)


@pytest.mark.parametrize("options", [{}, {"members": 2}], ids=["kalman", "ensemble"])
def test_a_spike_that_is_kept_is_named_with_its_time(options):
    y = record(SPIRAL, R, 300, noise=0.5)[0]
    y[200, 1] += 40
    result = obscov.estimate(y, model=SPIRAL, keep_outliers=True, **options)
    assert "Gross outliers" in result.warnings and "in '1' at time 200" in result.warnings
    assert (result["count"] == 300).all()


@pytest.mark.parametrize("kind", ["heavy tails", "a jump", "a loud stretch", "coarse rounding"])
def test_what_is_no_spike_leaves_the_fit_as_it_is(kind):
    rng, time = np.random.default_rng(0), np.arange(400)
    walk, errors = 0.3 * rng.normal(size=400).cumsum(), rng.normal(size=400)
    y = {
        "heavy tails": walk + rng.standard_t(3, 400),
        "a jump": walk + errors + 30 * (time >= 200),
        "a loud stretch": walk + errors * np.where(time // 30 == 7, 10, 1),
        "coarse rounding": np.round(0.24 * errors),
    }[kind]
    result = obscov.estimate(y, model=LEVEL)
    assert result["R"].item() == obscov.estimate(y, model=LEVEL, keep_outliers=True)["R"].item()
    assert ("the state may have jumped" in result.warnings) == (kind == "a jump")


@pytest.mark.parametrize("times", [8, 21])
def test_a_short_record_loses_its_spike_and_nothing_else(times):
    y = record(SPIRAL, R, times, noise=0.1)[0]
    y[4, 0] += 1000
    assert np.diag(obscov.estimate(y, model=SPIRAL)["count"]).tolist() == [times - 1, times]


def test_units_and_offsets_do_not_matter():
    y = record(SPIRAL, R, noise=0.5)[0]
    other = SimpleNamespace(
        initial_state=[0, 0], step=SPIRAL.step, observe=lambda x: 1e-6 * x @ np.transpose(SPIRAL.H) + 1
    )
    scaled = obscov.estimate(1e-6 * y + 1, model=other)["R"]
    np.testing.assert_allclose(1e12 * scaled, obscov.estimate(y, model=SPIRAL)["R"], rtol=0.01)


def test_the_study_and_the_command_run_the_same_estimator(make_twin):
    system = Model(file=henon(), steps=150)
    twin = make_twin(1, system=system, family=Full(variance=(1e-3, 2e-3)))
    y = twin.observations(range(1), 150)
    study = ModelLikelihood().fit_batch(y, problem_of(twin)).R[0]
    np.testing.assert_allclose(obscov.estimate(y[0], model=henon())["R"], study, atol=0.02 * study.max())


def test_strongly_correlated_errors_are_not_taken_for_the_models(make_twin):
    twin = make_twin(60, system=Lorenz(steps=200, initial_spread=5, spin_up=3000))
    strongest = np.argsort(-np.abs(twin.parameters[:, :3]).max(axis=1))[:6]
    for one in (range(k, k + 1) for k in strongest):
        sample = np.cov(twin.noise(one, 200)[0].T)
        error = (
            ModelLikelihood().fit_batch(twin.observations(one, 200), problem_of(twin).of_batch(one)).R
            - sample
        )
        assert np.linalg.norm(error) < 0.1 * np.linalg.norm(sample)


def test_in_the_study_a_series_on_which_the_filter_breaks_down_is_counted(make_twin, monkeypatch):
    monkeypatch.setattr(Newton, "visit", lambda *_: None)
    twin = make_twin(2)
    estimate = ModelLikelihood().fit_batch(
        twin.observations(range(2), 200), problem_of(twin).of_batch(range(2))
    )
    assert estimate.diverged.all() and np.linalg.eigvalsh(estimate.R).min() > 0


def halve_in_place(x):
    x *= 0.5
    return x


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": vars(SPIRAL) | {"step": halve_in_place}}, "step changes its input"),
        ({"model": vars(SPIRAL) | {"step": lambda x: x * np.nan}}, "step gives values that are not finite"),
        ({"model": LEVEL}, "has 2 channels .* but the model observes 1"),
        ({"model": SPIRAL, "localise": 2}, "localisation needs state_coordinates"),
        ({"model": SPIRAL, "stride": 0}, "--stride"),
        ({"model": SPIRAL, "method": "detrend"}, "--model FILE goes with"),
        ({"model": SPIRAL, "times": np.arange(50) ** 1.1}, "whole steps apart"),
        ({"method": "model_likelihood"}, "they need it"),
        ({"members": 9}, "--members needs --model"),
    ],
)
def test_a_fault_is_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        obscov.estimate(record(SPIRAL, R, 50)[0], **options)
