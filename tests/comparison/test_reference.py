"""A sensor beside a reference."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from typer.testing import CliRunner

import obscov
from obscov.cli import app
from obscov.comparison.intervals import covariance, margin
from obscov.comparison.persistence import variance_of_mean
from obscov.comparison.track import Track
from obscov.errors import EstimateWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
T = np.arange(2000.0)
NOISE, OTHER = np.random.default_rng(0).normal(0, 0.5, (2, len(T)))


def waves(t):
    return 10 * np.sin(t / 17) + 4 * np.sin(t / 5.3 + 1) + 6 * np.sin(t / 61)


def table(times, values, name="x"):
    return pd.DataFrame({"time": times, name: values})


def persisting(rng, count, correlation):
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], rng.normal(size=count + 500))[500:]


def numbers(result, *names):
    return [result[name].item() for name in names]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(3, 7), st.floats(0, 0.2))
def test_interpolation_is_exact_for_a_cubic_and_keeps_the_noises_variance(time, jitter):
    times, at = np.arange(11) + jitter * np.sin(7 * np.arange(11)), np.array([time])
    weights = np.array([Track(times, unit).at(at)[0] for unit in np.eye(11)])
    assert weights @ weights == pytest.approx(1)
    assert weights @ np.vander(times, 4) == pytest.approx(np.vander(at, 4)[0])


def test_nothing_is_interpolated_across_a_gap():
    times = np.array([0, 1, 2, 3, 5, 6, 7, 8, 9, 20.0])
    found = Track(times, 100.0 * (times > 4)).at(np.array([-1, 2.5, 3, 3.5, 4.5, 5.5, 15, 20, 21]))
    np.testing.assert_allclose(found, [np.nan, 0, 0, np.nan, np.nan, 100, np.nan, 100, np.nan])


def test_the_variance_of_a_mean_is_the_mean_of_the_correlations():
    correlations = np.exp(-np.abs(np.subtract.outer(range(30), range(30))) / 7)
    assert variance_of_mean(30, 7) == pytest.approx(correlations.mean())


@pytest.mark.parametrize(("correlation", "count"), [(0, 100), (0.9, 500), (0.98, 1000)])
def test_the_intervals_hold_and_are_not_idly_wide(correlation, count):
    rng = np.random.default_rng(1)
    errors = np.transpose([persisting(rng, count, correlation) for _ in range(200)])
    found, margins = covariance(errors), np.array([margin(column) for column in errors.T])
    assert np.mean((np.diag(found.low) < 1) & (np.diag(found.high) > 1)) > 0.9
    assert np.mean(np.abs(errors.mean(axis=0)) < margins) > 0.9
    assert np.median(margins) < 2 * 1.96 * ((1 + correlation) / (1 - correlation) / count) ** 0.5


@pytest.mark.parametrize(
    "times",
    [
        T,
        T + 0.5,
        np.arange(0, 2000, 0.13),
        T[::2] + 0.3,
        T[::25],
        T + 0.4 * np.sin(T**2),
        T[T % 300 > 80] + 0.2,
    ],
    ids=["same", "between", "faster", "slower", "far slower", "jitter", "gaps"],
)
def test_gain_and_delay_on_any_clock(times):
    sensor = table(T, 1.05 * waves(T - 2.4) + 3 + NOISE)
    result = obscov.compare(sensor, table(times, waves(times)))
    differences = sensor["x"] - waves(T)
    assert numbers(result, "gain", "delay", "offset") == pytest.approx([1.05, 2.4, 3], rel=0.06)
    assert result.delay_low < 2.4 < result.delay_high
    assert result.R.item() == pytest.approx(differences.var(), rel=0.05 if len(times) > 100 else 0.25)
    assert result.bias.item() == pytest.approx(differences.mean(), abs=0.1)
    assert result.R_calibrated.item() ** 0.5 == pytest.approx(0.5, rel=0.1)
    assert not result.warnings
    assert ("too slow to interpolate" in result.notes) == (len(times) < 100)


def test_interpolation_does_not_hide_the_references_noise_or_invent_a_delay():
    with pytest.warns(EstimateWarning, match="is interpolated"):
        between = obscov.compare(table(T, waves(T) + NOISE), table(T + 0.5, waves(T + 0.5) + OTHER))
    for result in (between, obscov.compare(waves(T) + NOISE, waves(T) + OTHER)):
        assert numbers(result, "R", "R_calibrated") == pytest.approx([0.5, 0.5], rel=0.07)
        assert abs(result.delay) < 0.07


def test_a_noisy_reference_does_not_shrink_the_gain():
    assert obscov.compare(waves(T) + NOISE, waves(T) + 8 * OTHER).gain.item() == pytest.approx(1, abs=0.03)
    unordered = np.random.default_rng(1).permutation(waves(T))
    result = obscov.compare(unordered + NOISE, unordered + 8 * OTHER)
    assert result.gain_low < 1 < result.gain_high


@pytest.mark.parametrize(("gain", "delay"), [(1, 0.3), (1, 22), (-2, 0)])
def test_a_periodic_signal_gives_the_shortest_delay(gain, delay):
    result = obscov.compare(gain * np.sin((T - delay) / 8) + NOISE / 10, np.sin(T / 8))
    assert numbers(result, "gain", "delay") == pytest.approx([gain, delay], abs=0.05)
    assert "repeats" in result.notes


def test_dates_pair_across_zones_and_a_wrong_zone_is_a_delay():
    times = pd.date_range("2024-03-01", periods=len(T), freq="min", tz="UTC")
    sensor, local = table(times, waves(T) + NOISE), times.tz_convert("Africa/Cairo")
    assert obscov.compare(sensor, table(local, waves(T))).R.item() == pytest.approx(NOISE.var(ddof=1))
    wrong = obscov.compare(sensor, table(local.tz_localize(None), waves(T)))
    assert wrong.delay.item() == pytest.approx(-7200, abs=5)


@pytest.mark.parametrize(
    ("slope", "reference"),
    [
        (0, table(T, 5.0)),
        (0, table(T[[0, -1]], 5.0)),
        (0.1, table(T, 5 + T / 10, "y")),
        (900, table(T, 5 + 900 * T)),
    ],
)
def test_a_constant_shows_no_gain_and_a_line_no_delay(slope, reference):
    result = obscov.compare(table(T, 5 + slope * T + NOISE), reference)
    assert result.R.item() == pytest.approx(NOISE.var(ddof=1))
    assert (np.isnan(result.gain.item()), np.isnan(result.delay.item())) == (not slope, True)
    assert "The data show no" in result.notes


@pytest.mark.parametrize("angle", [20 * waves(T), 0 * T, 270 + 0 * T])
def test_angles_wrap_wherever_each_instrument_counts_from(angle):
    result = obscov.compare(
        table(T, (angle + 1 + NOISE) % 360, "heading"), table(T, (angle + 180) % 360 - 180, "heading")
    )
    assert numbers(result, "R", "bias") == pytest.approx([NOISE.var(ddof=1), 1 + NOISE.mean()])


def test_spikes_stay_in_and_a_note_gives_their_share():
    errors = NOISE + 10 * (T % 200 == 7)
    result = obscov.compare(waves(T) + errors, waves(T))
    assert result.R.item() == pytest.approx(errors.var(ddof=1))
    assert f"share of R is {1 - errors[T % 200 != 7].var() / errors.var():.0%}" in result.notes


@pytest.mark.parametrize(("length", "count"), [(3, 10_000), (400, 200_000)])
def test_the_white_part_and_the_time_constant(length, count):
    rng, times, kept = np.random.default_rng(2), np.arange(count) / 10, np.exp(-1 / length)
    errors = 2 * persisting(rng, count, kept) + rng.normal(size=count)
    errors[rng.random(count) < 0.1] = np.nan
    result = obscov.compare(errors, 0 * times, times=times, reference_times=times)
    truth = [length, length / 10, 0.2, 0.2 + 0.8 * (1 + kept) / (1 - kept), np.ceil(length * np.log(4))]
    found = numbers(result, "length", "time_constant", "nugget", "inflation", "thinning")
    assert found == pytest.approx(truth, rel=0.2)
    np.testing.assert_allclose(result.allan_deviation[:7], result.allan_fitted[:7], rtol=0.1)


def test_white_errors_have_no_memory_and_a_drift_is_uncertain():
    white = obscov.compare(NOISE, 0 * T)
    assert numbers(white, "length", "nugget", "thinning", "inflation", "verdict") == [0, 1, 1, 1, "reliable"]
    with pytest.warns(EstimateWarning, match="too short beside"):
        drift = obscov.compare(NOISE + T / 200, 0 * T)
    assert drift.verdict.item() == "uncertain"
    assert (drift.nugget * drift.R).item() == pytest.approx(0.25, rel=0.2)


def test_channels_pair_by_name_or_as_listed():
    sensor = pd.DataFrame({"a": waves(T) + NOISE, "B (m)": NOISE + OTHER, "c": waves(T) + OTHER})
    reference = pd.DataFrame({"b": 0 * T, "a": waves(T)})
    result = obscov.compare(sensor, reference)
    np.testing.assert_allclose(result.R, np.cov([NOISE, NOISE + OTHER]))
    assert "'c' as without a reference" in result.notes
    listed = obscov.compare(sensor, reference, channels="c,a", reference_channels="a")
    np.testing.assert_allclose(listed.R, np.cov([OTHER, NOISE]))


def test_other_units_are_doubted_and_calibrated():
    with pytest.warns(EstimateWarning, match="degC"):
        result = obscov.compare(
            table(T, 1.8 * waves(T) + 32 + NOISE, "T (degF)"), table(T, waves(T), "T (degC)")
        )
    assert numbers(result, "gain", "offset", "R_calibrated") == pytest.approx([1.8, 32, 0.25], rel=0.03)


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        (table(T + 5000, waves(T)), "no time in common.*5000 to 6999"),
        (table(pd.date_range("2024", periods=len(T)), waves(T)), "no time in common.*2024"),
        (table(T, waves(T), "a").assign(b=OTHER), "no channel in common"),
        (np.zeros((len(T), 2)), "no channel in common"),
        (np.zeros(500), "cannot pair 2,000 rows"),
        (table(T, NOISE + 1), "equals its reference"),
        (None, "only channel"),
    ],
)
def test_refusals_name_the_cause(reference, cause):
    with pytest.raises(InputError, match=cause):
        obscov.compare(table(T, NOISE), reference)


def test_the_command_writes_the_calibration_and_keeps_the_reference(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table(T, waves(T - 1) + NOISE).rename(columns={"time": "ms"}).to_csv("y.csv", index=False)
    table(T, waves(T)).to_csv("r.csv", index=False, sep=";")

    def run(output):
        line = f"compare y.csv --reference r.csv --time ms --force -o {output}"
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)

    assert "is an input" in run("r.csv").stderr
    assert run("R.csv").exit_code == run("R.json").exit_code == 0
    assert pd.read_csv("R.csv")["delay"].tolist() == json.loads(Path("R.json").read_text())["delay"]


@pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")
@pytest.mark.parametrize("name", ["gnss_car", "ozone_lowcost", "starry_stereo", "gps_clock"])
def test_real_sensors_against_their_answers(name):
    folder = Path(os.environ.get("OBSCOV_TEST_DATA", "absent")) / "sensors"
    if not folder.is_dir():
        pytest.skip("OBSCOV_TEST_DATA names no folder with real sensors")
    answers = pd.read_csv(folder / "answers.csv").query("name == @name")
    result = obscov.compare(folder / f"{name}.csv", folder / f"{name}.reference.csv")
    np.testing.assert_allclose(np.diag(result.R) ** 0.5, answers["deviation"], rtol=0.01)
    np.testing.assert_allclose(
        np.diag(result.R_calibrated) ** 0.5, answers["deviation_after_gain_and_delay"], 0.05
    )
