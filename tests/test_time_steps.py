import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obscov.errors import InputError, Log
from obscov.series import Series, on_time_steps


def stepped(times, who="a model"):
    series = on_time_steps(
        Series(pd.Index(times), pd.Index(["y"]), np.zeros((len(times), 1))), log := Log(), who
    )
    return series.steps.tolist(), " ".join(log.notes + log.warnings)


@given(st.integers(0, 59), st.floats(0.3, 0.7), st.sampled_from([1, 0.05, 3600]))
def test_a_row_beside_its_place_is_named_and_leaves_the_step_alone(row, late, step):
    times = step * (np.arange(60.0) + late * (np.arange(60) == row))
    steps, said = stepped(times)
    assert np.diff(steps).tolist() == np.diff(np.delete(np.arange(60), row)).tolist()
    assert f"Read a time step of {step}." in said and repr(str(times[row])) in said


@pytest.mark.parametrize("times", [[*range(200), 99_999], [-5000, *range(200)], [*range(200), 9998, 9999]])
def test_a_stray_time_at_an_end_is_left_out(times):
    steps, said = stepped(times)
    assert steps == list(range(200)) and "Left out" in said


@pytest.mark.parametrize(
    "steps",
    [
        np.cumsum([0, *[2, 3] * 30]),
        np.r_[:50, 5000:5050],
        np.flatnonzero(np.random.default_rng(3).random(900) < 0.2),
    ],
    ids=["pauses of 2 and 3", "a long pause", "mostly gaps"],
)
def test_gaps_keep_their_rows(steps):
    assert stepped(0.5 * steps) == ((steps - steps[0]).tolist(), "Read a time step of 0.5.")


@pytest.mark.parametrize(
    ("step", "words"), [("MS", "30.44 days"), ("h", "1 h"), ("10min", "10 min"), ("D", "24 h")]
)
def test_the_step_of_dates_is_given_in_words(step, words):
    assert stepped(pd.date_range("2001-01-01", periods=49, freq=step)) == (
        list(range(49)),
        f"Read a time step of {words}.",
    )


def test_a_clock_that_slips_once_is_named():
    steps, said = stepped(np.arange(100) + 0.4 * (np.arange(100) >= 50))
    assert steps == list(range(100)) and "'50.4'" in said


def test_times_without_a_step_are_refused_for_a_model_and_otherwise_rounded():
    times = np.random.default_rng(0).uniform(0.6, 1.4, 100).cumsum()
    with pytest.raises(InputError, match="whole steps apart"):
        stepped(times)
    assert "Rounded to whole time steps" in stepped(times, "")[1]
