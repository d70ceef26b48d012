import re

import numpy as np
import pandas as pd
import pytest

import obscov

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
    readings = (CURVE + 2 * NOISE).round(digits)
    result = variance(readings[(np.arange(800 * hold) // hold).astype(int)])
    assert result["count"].item() == pytest.approx(800, abs=0 if hold % 1 == 0 else 2)
    assert result.R.item() == pytest.approx(variance(readings).R.item(), rel=0.03)


def test_coarse_rounding_is_named_and_not_taken_for_holding():
    result = variance(5 * np.round((CURVE + NOISE) / 5))
    assert result["count"].item() == 800
    assert "rounded more coarsely than their noise, to steps such as 5" in result.warnings
    assert not variance(np.round(CURVE + 2 * NOISE)).warnings


def test_outliers_are_kept_with_the_value_without_them_or_dropped():
    spiked = CURVE + NOISE + np.where(np.arange(800) % 50 == 7, 100 * NOISE[::-1] + 400, 0)
    kept, dropped = variance(spiked), variance(spiked, drop_outliers=True)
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
    assert "Jumps in level count as signal: 'v' at time 301." in result.notes


@pytest.mark.parametrize(
    "signal", [4.0 * (np.arange(800) > 300), 20.0 * (np.arange(800) // 80 % 2), 0.3 * (np.arange(800) % 120)]
)
def test_jumps_on_a_flat_signal_and_jumps_that_recur_draw_no_warning(signal):
    result = variance(signal + NOISE)
    assert (result.R.item(), result.warnings) == (pytest.approx(NOISE.var(), rel=0.05), "")


def test_a_burst_of_outliers_is_dropped_whole():
    result = variance(CURVE + NOISE + 60 * (np.abs(np.arange(800) - 100) < 2), drop_outliers=True)
    assert result["count"].item() == 797


@pytest.mark.parametrize("values", [1.0 * (np.arange(800) > 300), (12.6 - np.arange(800) / 2000).round(1)])
def test_a_switch_or_a_battery_spoils_no_other_channel(values):
    result = obscov.estimate(pd.DataFrame({"v": NOISE, "other": values}))
    assert result.R[0, 0] == pytest.approx(variance(NOISE).R.item())
    assert "'other' are rounded" in result.warnings


def test_values_that_were_differenced_draw_a_warning():
    assert "filtered or differenced" in variance(np.diff(NOISE)).warnings


def test_constant_and_empty_columns_are_left_out_with_a_note():
    result = obscov.estimate(pd.DataFrame({"v": NOISE, "depth": 3.0, "spare": np.nan}))
    assert (result.channel.values.tolist(), result.warnings) == (["v"], "")
    assert "as constant: 'depth'" in result.notes


@pytest.mark.parametrize("method", ["likelihood", "detrend"])
def test_a_computed_column_is_left_out_with_a_note(method):
    result = obscov.estimate(pd.DataFrame({"v": NOISE, "fit": np.linspace(-1, 1, 800) ** 3}), method=method)
    assert (result.channel.values.tolist(), result.warnings) == (["v"], "")
    assert "without noise: 'fit'" in result.notes
