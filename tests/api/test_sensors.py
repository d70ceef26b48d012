import re

import numpy as np
import pandas as pd
import pytest

import obscov
from obscov.errors import InputError, Log
from obscov.options import Layout
from obscov.series import Series
from obscov.signal.sensors import cleaned, readings

pytestmark = pytest.mark.filterwarnings("error", "ignore::obscov.errors.EstimateWarning")
NOISE = np.random.default_rng(0).normal(size=800)
CURVE = 20 * np.sin(np.arange(800) / 60)


def variance(values, name="v", **options):
    return obscov.estimate(pd.DataFrame({name: values}), **options)


@pytest.mark.parametrize(
    ("name", "turn", "options"),
    [("wind_dir", 360, {}), ("x (deg)", 360, {}), ("heading", 2 * np.pi, {}), ("x", 360, {"angles": "x"})],
)
def test_angles_are_unwrapped(name, turn, options):
    result = variance((CURVE + NOISE) * turn / 360 % turn, name, **options)
    assert result.R.item() == pytest.approx(variance(CURVE + NOISE).R.item() * (turn / 360) ** 2)


@pytest.mark.parametrize(("hold", "digits"), [(2, 3), (4, 0), (5, 1), (2.5, 3)])
def test_a_held_reading_counts_once(hold, digits):
    new = (CURVE + 2 * NOISE).round(digits)
    result = variance(new[(np.arange(800 * hold) // hold).astype(int)])
    assert result["count"].item() == pytest.approx(800, abs=0 if hold % 1 == 0 else 2)
    assert result.R.item() == pytest.approx(variance(new).R.item(), rel=0.03)


def test_coarse_rounding_counts_as_error_and_is_not_taken_for_holding():
    result = variance(5 * np.round((CURVE + NOISE) / 5))
    assert result["count"].item() == 800
    assert result.R.item() ** 0.5 == pytest.approx((1 + 25 / 12) ** 0.5, rel=0.15)
    assert "rounded" not in result.warnings


def test_likelihood_keeps_outliers_with_the_value_without_them_or_drops_them():
    spiked = CURVE + NOISE + np.where(np.arange(800) % 50 == 7, 100 * NOISE[::-1] + 400, 0)
    kept, dropped = (variance(spiked, method="likelihood", drop_outliers=drop) for drop in (False, True))
    assert kept.R.item() > 100
    assert float(re.search(r"the variance is (\S+) and not", kept.warnings)[1]) == pytest.approx(
        dropped.R.item(), rel=1e-3
    )
    assert (dropped["count"].item(), dropped.warnings) == (784, "")
    assert dropped.R.item() == pytest.approx(NOISE.var(), rel=0.05)


@pytest.mark.parametrize("size", [8, -50, 1e5])
def test_a_jump_in_level_is_signal(size):
    result = variance(CURVE + NOISE + size * (np.arange(800) >= 300))
    assert result.R.item() == pytest.approx(NOISE.var(), rel=0.05)
    assert ("the jumps in level of 'v' as signal (1 in all, from 301 on)" in result.notes) == (abs(size) > 10)


@pytest.mark.parametrize(
    "signal", [4.0 * (np.arange(800) > 300), 20.0 * (np.arange(800) // 80 % 2), 0.3 * (np.arange(800) % 120)]
)
def test_jumps_on_a_flat_signal_and_jumps_that_recur_draw_no_warning(signal):
    result = variance(signal + NOISE)
    assert (result.R.item(), result.warnings) == (pytest.approx(NOISE.var(), rel=0.05), "")


def test_a_burst_of_outliers_is_dropped_whole():
    values = CURVE + NOISE + 60 * (np.abs(np.arange(800) - 100) < 2)
    assert variance(values, method="likelihood", drop_outliers=True)["count"].item() == 797
    assert variance(values).R.item() == pytest.approx(NOISE.var(), rel=0.05)


@pytest.mark.parametrize("values", [5.0 * (np.arange(800) > 300), (12.6 - np.arange(800) / 2000).round(1)])
def test_a_switch_or_a_battery_spoils_no_other_channel(values):
    result = obscov.estimate(pd.DataFrame({"v": NOISE, "other": values}))
    assert result.R[0, 0] == pytest.approx(variance(NOISE).R.item())
    assert "'other' are rounded" in result.warnings


def test_errors_that_were_differenced_keep_their_whole_variance():
    assert variance(np.diff(NOISE)).R.item() == pytest.approx(2 * NOISE.var(), rel=0.08)


def test_constant_and_empty_columns_are_left_out_with_a_note():
    result = obscov.estimate(
        pd.DataFrame({"v": NOISE, "depth": 3.0, "spare": np.nan, "rare": np.where(ROWS < 3, NOISE, np.nan)})
    )
    assert (result.channel.values.tolist(), result.warnings) == (["v"], "")
    assert "'depth' as constant; 'spare' as empty; 'rare' with fewer than 8 values" in result.notes


@pytest.mark.parametrize("method", ["likelihood", "detrend"])
def test_a_computed_column_is_left_out_with_a_note(method):
    result = obscov.estimate(pd.DataFrame({"v": NOISE, "fit": np.linspace(-1, 1, 800) ** 3}), method=method)
    assert (result.channel.values.tolist(), result.warnings) == (["v"], "")
    assert "'fit' as a smooth curve" in result.notes


def line_between(values, start, stop):
    return np.r_[
        values[:start], np.linspace(values[start - 1], values[stop], stop - start + 2)[1:-1], values[stop:]
    ]


ROWS = np.arange(800)
FAULTS = {
    "stuck": lambda x: np.where((ROWS > 200) & (ROWS < 450), x[200], x),
    "briefly stuck": lambda x: x[np.where(ROWS % 100 < 20, ROWS // 100 * 100, ROWS)],
    "zeros": lambda x: np.where(ROWS > 550, 0, x),
    "no echo": lambda x: np.where(NOISE[::-1] > 0.8, 0, x + 100),
    "clipped": lambda x: np.minimum(x, 12),
    "line": lambda x: line_between(x, 300, 550),
    "interpolated": lambda x: np.interp(np.arange(3200) / 4, ROWS, x),
    "interpolated between the rows": lambda x: np.interp(np.arange(4000) / 5.3, ROWS, x),
}


@pytest.mark.parametrize("digits", [2, 12])
@pytest.mark.parametrize("fault", FAULTS)
def test_what_is_no_reading_is_left_out_and_counted(fault, digits):
    result = variance(FAULTS[fault](CURVE + NOISE).round(digits))
    assert result.R.item() ** 0.5 == pytest.approx(NOISE.std(), rel=0.1)
    assert re.search(r"Left out [\d,]+ values of 'v'|0 \(\d+ times\) as gaps", result.notes)


@pytest.mark.parametrize("others", [{}, {"depth": 3.0}])
def test_a_series_that_loses_all_its_values_is_refused_with_the_cause(others):
    with pytest.raises(InputError, match=r"800 values of 'v' that are at the end of its range"):
        obscov.estimate(pd.DataFrame({"v": np.where(ROWS // 2 % 2, 5, NOISE), **others}))


def lost(values):
    """The number of values that are left out as no readings."""
    series = readings(Series(pd.Index(ROWS), pd.Index(["v"]), values[:, None]), Log())
    return len(values) - series.counts.item()


def test_a_quantised_or_a_quiet_sensor_keeps_its_readings():
    """One that comes to rest can look stuck, and then loses some."""
    rng, spoiled = np.random.default_rng(0), 0
    for rests in (False, True) * 150:
        errors = (
            10 ** rng.uniform(-1.3, 2) * rng.standard_normal(800) * np.where(rests & (ROWS > 300), 0.2, 1)
        )
        values = rng.choice([1, 0.1, 1 / 16]) * np.round(10 ** rng.uniform(-2, 1) * CURVE + errors)
        spoiled += lost(values) > 80 * rests
    assert spoiled <= 3


@pytest.mark.parametrize("steps", [12, 40, 200])
def test_a_steady_drift_that_is_rounded_is_not_held(steps):
    assert not lost(np.round(200 + steps * ROWS / 800 + NOISE / 100) / 10)


@pytest.mark.parametrize("wet", [1, 6, 20])
def test_rain_keeps_its_zeros(wet):
    assert not lost(np.where(wet > ROWS % 97, np.round(3 * NOISE**2) / 5, 0))


@pytest.mark.parametrize("noise", [3e-5, 1e-4, 1e-2])
@pytest.mark.parametrize(
    "signal",
    [np.abs(ROWS / 23.7 % 2 - 1), np.clip(np.abs(ROWS / 41.3 % 2 - 1), 0.2, 0.8), ROWS // 50 * 7 % 5],
)
def test_sweeps_ramps_and_set_points_with_fine_noise_are_no_drawn_lines(signal, noise):
    assert lost((signal + noise * NOISE).round(4)) < 40


@pytest.mark.parametrize("digits", [1, 3])
def test_lines_are_found_though_their_uneven_times_were_rounded(digits):
    times = np.random.default_rng(1).uniform(0.5, 1.5, 796).cumsum()
    values = np.interp(times, times[::5], NOISE[:160]).round(8)
    series = readings(Series(pd.Index(times.round(digits)), pd.Index(["v"]), values[:, None]), Log())
    assert series.counts.item() > 130 and np.isnan(series.values[ROWS[:796] % 5 > 0]).all()


def unwrapped(values):
    return cleaned(Series(pd.Index(ROWS), pd.Index(["v"]), values[:, None]), Layout(), Log()).values[:, 0]


@pytest.mark.parametrize("scale", [1, 0.01, 1 / 16, 9.81 / 16384])
@pytest.mark.parametrize("swing", [0, 2, 300])
@pytest.mark.parametrize(("bits", "lowest"), [(12, 0), (16, -(2**15)), (32, 0)])
def test_an_integer_that_overflows_is_unwrapped(bits, lowest, swing, scale):
    noise = 2.0 ** (bits - 10)
    counts = np.round(lowest + noise * (swing * CURVE / 20 + NOISE))
    wrapped = (counts - lowest) % 2**bits + lowest
    assert np.std(np.diff(unwrapped(scale * wrapped) / scale - counts)) < 0.2 * noise


@pytest.mark.parametrize("period", [3, 40, 400])
@pytest.mark.parametrize("top", [255, 65535])
def test_a_square_wave_and_spikes_do_not_overflow(period, top):
    for is_high in (ROWS // period % 2, ROWS % (3 * period) == 1):
        values = np.round(top * (0.02 + 0.96 * is_high + NOISE / 200))
        np.testing.assert_array_equal(unwrapped(values), values)


def test_a_curve_that_is_quiet_by_night_is_no_drawn_line():
    hour = ROWS % 100
    battery = np.where(hour < 55, 13.2 - 0.004 * hour - 5e-5 * hour**2, 14 + 0.2 * NOISE).round(2)
    assert not lost(battery)


def test_a_quaternions_sign_is_no_noise():
    rng = np.random.default_rng(0)
    turns = np.column_stack([np.cos(ROWS / 200), np.sin(ROWS / 200), 0 * ROWS, 0 * ROWS]) + rng.normal(
        0, 0.003, (800, 4)
    )
    np.testing.assert_allclose(
        obscov.estimate(turns * rng.choice([-1, 1], (800, 1))).R, obscov.estimate(turns).R
    )


def test_a_gyroscope_and_an_accelerometer_are_no_quaternion():
    y = np.random.default_rng(0).normal([0, 0, 0, 1], 0.01, (800, 4))
    y[:, 0] += 5 * np.sin(ROWS / 3) * (ROWS > 300)
    assert "quaternion" not in obscov.estimate(y).attrs["notes"]


def test_a_stated_error_stands_beside_the_estimate():
    result = obscov.estimate(pd.DataFrame({"up": CURVE + NOISE, "sig_up": 0.5 + NOISE**2 / 100}))
    assert result.stated_standard_deviation.sel(channel="up") == pytest.approx(0.51, abs=0.01)
