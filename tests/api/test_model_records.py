"""A model with inputs, parameters, any pauses or a stated Q, on one record or several."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents
from typer.testing import CliRunner

import obscov
from obscov.cli import app
from obscov.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")

LEVEL = {"initial_state": [0], "step": np.copy, "H": [[1]]}
ROOM = {
    "initial_state": [20],
    "inputs": ["heater"],
    "parameters": {"gain": 1, "loss": 0.05},
    "step": lambda x, u, p: x + p["gain"] * u["heater"] - p["loss"] * (x - 10),
    "H": [[1]],
}


def room(seed=0, times=600, start=20.0):
    """The gain is 2, the loss 0.1, Q 0.01 and R 0.25."""
    rng, x = np.random.default_rng(seed), [start]
    heater = np.repeat(rng.integers(2, size=times // 10), 10)
    for on in heater[:-1]:
        x.append(x[-1] + 2 * on - 0.1 * (x[-1] - 10) + rng.normal(0, 0.1))
    return pd.DataFrame({"warmth": x + rng.normal(0, 0.5, times), "heater": heater}).rename_axis("time")


def holds(result, name, true):
    return ((result[f"{name}_low"] < true) & (true < result[f"{name}_high"])).values


def test_inputs_drive_the_model_and_its_parameters_get_intervals():
    results = [obscov.estimate(room(seed), model=ROOM) for seed in range(10)]
    assert results[0]["parameter"].values.tolist() == ["gain", "loss"]
    assert results[0]["channel"].values.tolist() == ["warmth"]
    np.testing.assert_allclose([one["parameter_value"] for one in results], [[2, 0.1]] * 10, rtol=0.04)
    assert np.mean([holds(one, "parameter", np.array([2, 0.1])) for one in results]) >= 0.8
    assert np.mean([one["R"].item() for one in results]) == pytest.approx(0.25, rel=0.06)


def test_a_parameter_of_the_sensor_is_statsmodels_regression_coefficient():
    rng = np.random.default_rng(0)
    load = rng.normal(size=400)
    y = 0.3 * rng.normal(size=400).cumsum() + 1.5 * load + rng.normal(size=400)
    model = LEVEL | {"H": None, "observe": lambda x, u, p: x + p["k"] * u["load"]}
    model |= {"inputs": ["load"], "parameters": {"k": 0}}
    result = obscov.estimate(pd.DataFrame({"y": y, "load": load}), model=model)
    exact = UnobservedComponents(y, "llevel", exog=load).fit(disp=False, cov_type="approx")
    found = [result[name].item() for name in ("R", "Q", "parameter_value")]
    np.testing.assert_allclose(found, exact.params, rtol=0.01)
    limits = [result[name].item() for name in ("parameter_low", "parameter_high")]
    np.testing.assert_allclose(limits, exact.conf_int()[2], atol=0.01)


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda x, u, p: 0.9 * x + 1 + p["a"] * u["heater"], "'b', as nothing that is observed"),
        (lambda x, u, p: 0.9 * x + 1 + (p["a"] + p["b"]) * u["heater"], "'a', 'b', as one can stand in"),
    ],
)
def test_a_parameter_that_the_record_cannot_determine_is_named(step, cause):
    result = obscov.estimate(room(), model=ROOM | {"step": step, "parameters": {"a": 1, "b": 0.5}})
    assert f"cannot determine {cause}" in result.warnings
    assert result["R"].item() == pytest.approx(0.25, rel=0.2)


def walk(seed=0, times=800):
    """A random walk with a variance of 0.3 for each unit of time, at any times. R is 1."""
    rng = np.random.default_rng(seed)
    pauses = rng.exponential(2, times) + 0.01
    y = (np.sqrt(0.3 * pauses) * rng.normal(size=times)).cumsum() + rng.normal(size=times)
    return pd.DataFrame({"y": y}, pd.Index(pauses.cumsum(), name="time"))


def test_with_dt_any_times_do_and_dates_count_in_seconds():
    model, log = LEVEL | {"step": lambda x, dt: x + 0, "Q_shape": lambda dt: [[dt]]}, walk()
    result = obscov.estimate(log, model=model)
    assert holds(result, "Q_factor", 0.3) and holds(result, "R", 1)
    dated = obscov.estimate(log.set_axis(pd.to_datetime(log.index, unit="m")), model=model)
    assert 60 * dated["Q_factor"].item() == pytest.approx(result["Q_factor"].item(), rel=1e-3)


def test_a_known_q_is_taken_as_it_is():
    model = LEVEL | {"step": lambda x, dt: x + 0, "Q_known": lambda dt: [[0.3 * dt]]}
    result = obscov.estimate(log := walk(), model=model)
    assert result["Q"].item() == pytest.approx(0.3 * np.median(np.diff(log.index)), rel=0.01)
    assert result["Q_low"].item() == result["Q_high"].item() and holds(result, "R", 1)


def test_several_records_share_r_and_each_has_its_own_first_state(tmp_path):
    records = [room(seed, 200, start) for seed, start in enumerate((20, -300, 500))]
    result = obscov.estimate(records, model=ROOM)
    assert result["count"].item() == 600 and result.warnings == "" and holds(result, "R", 0.25)
    assert np.bincount(result["record"]).tolist() == [200] * 3
    backward = obscov.estimate(records[::-1], model=ROOM)
    assert backward["R"].item() == pytest.approx(result["R"].item(), rel=0.005)

    (tmp_path / "model.py").write_text("initial_state = [0]\nH = [[1]]\nstep = lambda x: x + 0\n")
    for k, record in enumerate(records):
        record[["warmth"]].to_csv(tmp_path / f"{k}.csv")
    files = [str(tmp_path / name) for name in ("0.csv", "1.csv")]
    printed = CliRunner().invoke(app, ["estimate", *files, "--model", str(tmp_path / "model.py")])
    assert printed.exit_code == 0 and "2 records" in printed.stdout


@pytest.mark.parametrize(
    ("log", "changes", "cause"),
    [
        (room().drop(columns="heater"), {}, "takes the inputs 'heater', but"),
        (
            room().assign(heater=lambda log: log.heater.mask(log.index == 7)),
            {},
            "'heater' has a gap at time 7",
        ),
        (room().drop([30, 31]), {}, "rows are missing after time 29"),
        (room(), {"inputs": None}, "asks for u, so it needs a list of columns"),
        (room(), {"parameters": {"gain": "one", "loss": 1}}, "parameter 'gain' should be"),
        (room(), {"Q_shape": np.eye(2)}, r"Q_shape has shape \(2, 2\), but should have shape \(1, 1\)"),
        (room(), {"Q_known": [[-1]]}, "Q_known is no covariance"),
        ([room(), room().rename(columns={"warmth": "cold"})], {}, "record 2: has the channels 'cold'"),
        ([room(), room().set_axis(np.arange(600) * 3).rename_axis("time")], {}, "has a time step of 3"),
    ],
    ids=range(9),
)
def test_a_fault_is_refused_with_its_cause(log, changes, cause):
    with pytest.raises(InputError, match=cause):
        obscov.estimate(log, model=ROOM | changes)


def test_several_records_need_a_model():
    with pytest.raises(InputError, match="Several records need --model"):
        obscov.estimate([room(), room(1)])
