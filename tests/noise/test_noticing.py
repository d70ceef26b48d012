from functools import partial

import numpy as np
import pandas as pd
import pytest
from structure import CHANGES, MEMORIES, Case, false_alarms, lorenz, right_or_warned, smooth, wandering

import obscov

pytestmark = pytest.mark.filterwarnings("error", "ignore::obscov.errors.EstimateWarning")


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_of_size_is_noticed(name):
    assert right_or_warned(Case(change=CHANGES[name]), "change", 600, 10) >= 0.9


@pytest.mark.parametrize("name", MEMORIES)
@pytest.mark.parametrize("times", [200, 2000])
def test_a_memory_is_noticed_or_within_the_interval(name, times):
    assert right_or_warned(Case(errors=MEMORIES[name]), "memory", times, 10) >= 0.8


@pytest.mark.parametrize(
    "case",
    [Case(), Case(wandering), Case(errors=lambda rng, shape: rng.standard_t(3, shape)), Case(channels=12)],
    ids=["plain", "a random walk", "heavy tails", "many channels"],
)
def test_plain_errors_seldom_draw_a_warning(case):
    assert false_alarms(case, 200, 30) <= 0.1


@pytest.mark.parametrize("method", ["likelihood", "detrend"])
def test_the_warning_has_both_readings_and_the_interval_holds_both(method):
    result = Case(errors=MEMORIES["AR(1) of 0.6"]).run(3000, 0, method=method)[0]
    persistent = float(result.warnings.split("finds a deviation of ")[1].split()[0])
    assert persistent == pytest.approx(1, rel=0.08)
    assert "seem to persist" in result.warnings and result.verdict.item() != "reliable"
    assert result["R_low"].item() < result["R"].item() < 0.7 < 1 < result["R_high"].item()


@pytest.mark.parametrize("key", ["time", "level", "hour"])
def test_the_warning_names_the_key_that_explains_most(key):
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=2400, freq="h")
    signal = 30 + smooth(rng, (2400, 1))[:, 0]
    sizes = {"time": np.linspace(1, 2, 2400), "level": (signal / 30) ** 2, "hour": 1 + (times.hour > 11)}
    result = obscov.estimate(pd.Series(signal + 0.1 * sizes[key] * rng.normal(size=2400), times))
    assert f"Give --varying {key}." in result.notes + result.warnings


def test_a_slight_change_in_a_long_record_is_not_worth_a_warning():
    assert Case(change=lambda t, at: 1 + 0.05 * t).run(100_000, 0)[0].warnings == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "fault"),
    [
        (Case(change=CHANGES["a variance that drifts from 0.5 to 3"]), "change"),
        (Case(model=lorenz(0.0105)), "model"),
    ],
)
def test_with_a_model_each_fault_draws_its_own_warning(case, fault):
    result = case.with_model().run(200, 0)[0]
    said = result.notes + result.warnings
    words = {"memory": "persist in time", "change": "R is not constant", "model": "moves too fast"}
    assert [name for name, text in words.items() if text in said] == [fault]


@pytest.mark.parametrize(("method", "widest"), [("likelihood", 0.6), ("pretrained", 0.9)])
def test_two_sensors_on_one_random_walk_of_which_one_is_slower(method, widest):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(12, 2000, 1)).cumsum(axis=1) + rng.normal(size=(12, 2000, 2))
    y[:, ::2, 1], estimate = np.nan, partial(obscov.estimate, method=method)
    found, low, high = np.transpose(
        [[one[name][0, 1] for name in ("R", "R_low", "R_high")] for one in map(estimate, y)]
    )
    assert abs(found.mean()) < 0.08
    assert ((low < 0) & (high > 0) & (high - low < widest)).sum() >= 10


@pytest.mark.parametrize("number", [0, 6, 44, 54])
def test_large_errors_in_a_loud_part_are_no_jumps_of_the_signal(number):
    case = Case(change=CHANGES["a variance that jumps from 0.5 to 3"])
    result, _, deviations = case.run(200, number, varying="time")
    assert np.sqrt(np.mean(np.log(result["deviation"].values / deviations) ** 2)) < 0.25
