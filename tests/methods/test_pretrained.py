import subprocess
import sys

import kinds
import numpy as np
import pandas as pd
import pytest
import rough_signals
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import obscov
from obscov.errors import InputError
from obscov.networks.pretrained import network

pytestmark = pytest.mark.filterwarnings("error", "ignore::obscov.errors.EstimateWarning")
C = np.array([[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]])


def channels(make, count, n=1000, seed=0):
    """Independent series side by side, which one call reads at once."""
    rng = np.random.default_rng(seed)
    return np.column_stack([make(rng, n) for _ in range(count)])


def deviations(result):
    return np.sqrt([np.diag(result[name]) for name in ("R", "R_low", "R_high")])


@pytest.mark.parametrize(
    "name",
    [
        "a turning track",
        "a river with floods",
        "a triangular sweep",
        "set points",
        "a chirp",
        "AR(1) of 0.6 on a random walk",
        "AR(1) of 0.6 on a turning track",
        "a moving average of 5 on waves",
        "a sensor at rest behind a low-pass filter",
        "errors that grow fourfold",
        "coarse rounding",
    ],
)
def test_the_deviation_is_right_with_no_option(name):
    estimate, low, high = deviations(obscov.estimate(channels(kinds.KINDS[name], 10), structure="diagonal"))
    assert np.median(estimate) == pytest.approx(1, abs=0.1)
    assert np.sum((low < 1) & (high > 1)) >= 8


@pytest.mark.parametrize("kind", rough_signals.KINDS)
def test_white_gaussian_errors_get_the_likelihoods_digits(kind):
    y = np.hstack([rough_signals.observations(kind, seed) for seed in range(5)])
    ours, theirs = (obscov.estimate(y, method=method).R.values for method in (None, "likelihood"))
    assert np.sum(np.abs(np.diag(ours) / np.diag(theirs) - 1) < 0.01) >= 8
    assert np.median(np.abs(np.diag(ours - theirs, 1))) < 0.01


@pytest.mark.parametrize("signal", [kinds.waves, kinds.walk, kinds.turning, kinds.river])
@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_the_correlations_are_the_errors_and_not_those_of_a_shared_signal(signal, correlation):
    rng = np.random.default_rng(1)
    errors = (
        channels(lambda rng, n: kinds.autoregressive(rng, n, correlation), 3, 3000) @ np.linalg.cholesky(C).T
    )
    result = obscov.estimate(signal(rng, 3000)[:, None] + errors)
    deviation = deviations(result)[0]
    np.testing.assert_allclose(result.R / np.outer(deviation, deviation), C, atol=0.15)
    assert ((result.R_low < C) & (result.R_high > C)).sum() >= 7


def test_the_memory_comes_with_no_option_and_in_the_series_own_steps():
    y = channels(lambda rng, n: kinds.waves(rng, n) + kinds.autoregressive(rng, n, 0.6), 3, 6000)
    y[:, 1] = channels(kinds.KINDS["three waves"], 1, 6000, seed=1)[:, 0]
    y[::2, 2], y[1::2, 2] = y[:3000, 2].copy(), np.nan
    result, length = obscov.estimate(y), -1 / np.log(0.6)
    np.testing.assert_allclose(result.length, [length, 0, 2 * length], rtol=0.25)
    np.testing.assert_allclose(result.inflation[:2], [1.6 / 0.4, 1], rtol=0.2)
    assert result.nugget[1] == result.thinning[1] == 1 and result.nugget[0] < 0.1
    assert "correlation" not in result and list(result.verdict) == ["reliable"] * 3


def test_errors_that_are_stated_to_be_independent_get_a_narrower_interval():
    y = channels(kinds.KINDS["a random walk as large as the errors"], 6)
    (_, low, high), stated = deviations(obscov.estimate(y)), obscov.estimate(y, correlated="none")
    assert np.median(np.divide(*deviations(stated)[[2, 1]])) < min(1.4, np.median(high / low))
    assert (stated.nugget == 1).all()


def test_spikes_are_counted_and_left_out_unless_they_are_to_be_kept():
    y = channels(kinds.KINDS["three waves"], 2)
    y[30::50] += 25
    dropped, kept = obscov.estimate(y), obscov.estimate(y, keep_outliers=True)
    assert "40 spikes" in dropped.notes and dropped.warnings == "" and (dropped["count"] == 980).all()
    np.testing.assert_allclose(dropped.R, np.eye(2), atol=0.12)
    np.testing.assert_allclose(kept.R, np.eye(2) + 25**2 / 50, rtol=0.1)
    assert (kept["count"] == 1000).all() and "spikes" not in kept.notes
    assert obscov.estimate(y, drop_outliers=True).R.equals(dropped.R)
    with pytest.raises(InputError, match="not both"):
        obscov.estimate(y, drop_outliers=True, keep_outliers=True)


def test_heavy_tails_are_errors_and_no_spikes():
    result = obscov.estimate(channels(kinds.KINDS["Student's t with 3 degrees of freedom"], 60))
    _, low, high = deviations(result)
    assert np.mean((low < 1) & (high > 1)) >= 0.8
    assert np.sum(1000 - np.diag(result["count"])) <= 10


@pytest.mark.parametrize("order", [5 / 6, 1])
def test_a_rough_signal_far_above_the_errors_is_not_reliable(order):
    def wind(rng, n):
        spectrum = np.fft.rfft(rng.normal(size=2 * n)) / np.arange(1, n + 2) ** order
        gusts = np.fft.irfft(spectrum)[:n]
        return 20 * gusts / np.diff(gusts).std() + rng.normal(size=n)

    result = obscov.estimate(channels(wind, 10, 2000))
    assert "reliable" not in result.verdict and "--model" in result.warnings


@pytest.mark.parametrize("size", [1.5, 3])
def test_small_jumps_do_not_pass_for_chaos(size):
    y = channels(kinds.white(lambda rng, n: size * (np.arange(n) % rng.integers(200, 600) < 150)), 6)
    assert (deviations(obscov.estimate(y))[1] > 0.8).all()


def lorenz_63(x):
    return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def lorenz_96(x):
    return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8


def seen_rarely(tendency, size, stride, count, n=300):
    """So many series (time, channel) of a chaotic system, in units of 0.4 of their deviation."""
    state, seen = np.random.default_rng(1).normal(size=(size, count)), []
    for _ in range((n + 50) * stride):
        seen.append(state := state + 0.01 * tendency(state + 0.005 * tendency(state)))
    seen = np.array(seen[50 * stride :: stride])
    return (seen / seen.std(axis=0) / 0.4).transpose(2, 0, 1)


@pytest.mark.parametrize("correlation", [0.0, 0.6])
@pytest.mark.parametrize("system", [(lorenz_63, 3, 10, 12), (lorenz_96, 20, 20, 2)], ids=["63", "96"])
def test_chaos_with_few_values_in_a_loop_does_not_pass_for_errors_that_persist(system, correlation):
    found = []
    for seed, signal in enumerate(seen_rarely(*system)):
        errors = channels(lambda rng, n: kinds.autoregressive(rng, n, correlation), system[1], 300, seed)
        found.append(deviations(obscov.estimate(signal + errors, structure="diagonal")))
    estimate, low, high = np.hstack(found)
    assert np.mean((low < 1) & (high > 1)) >= 0.9 and np.mean(estimate > 1.8) < 0.25


def test_errors_that_persist_keep_their_memory_beside_chaotic_channels():
    for seed, signal in enumerate(seen_rarely(lorenz_63, 3, 10, 4)):
        rng = np.random.default_rng(seed)
        at_rest = kinds.autoregressive(rng, 300, 0.7)
        result = obscov.estimate(np.column_stack([signal + rng.normal(size=signal.shape), at_rest]))
        assert deviations(result)[0, 3] == pytest.approx(at_rest.std(), rel=0.15) and result.length[3] > 1


def test_a_clean_channel_shows_the_chaos_for_the_noisy_ones_beside_it():
    rng, signals = np.random.default_rng(0), seen_rarely(lorenz_63, 3, 10, 20, 200) * [0.6, 0.6, 3]
    found = [deviations(obscov.estimate(signal + rng.normal(size=(200, 3))))[:, :2] for signal in signals]
    assert np.mean(np.hstack(found)[1] < 1) >= 0.9


def test_skewed_errors_behind_a_filter_do_not_pass_for_chaos():
    y = channels(lambda rng, n: lfilter([0.8], [1, -0.6], rng.exponential(size=n)), 8, 1500)
    np.testing.assert_allclose(deviations(obscov.estimate(y))[0], 1, rtol=0.15)


@pytest.mark.parametrize("factor", [10, 30])
def test_a_loud_stretch_may_be_handling_or_error_so_the_interval_holds_both(factor):
    size = np.where(np.abs(np.arange(2000) - 500) < 100, factor, 1)
    result = obscov.estimate(channels(lambda rng, n: size * rng.normal(size=n), 4, 2000))
    assert (np.diag(result.R_low) < 1.1).all() and (np.diag(result.R_high) > np.mean(size**2)).all()


def test_a_long_record_is_read_in_stretches_from_end_to_end():
    rng, size = np.random.default_rng(0), np.where(np.arange(200_000) < 150_000, 1, 3)
    errors = size * kinds.autoregressive(rng, 200_000, 0.5)
    assert obscov.estimate(kinds.waves(rng, 200_000) + errors).R.item() == pytest.approx(3, rel=0.1)


@given(
    st.integers(8, 300),
    st.integers(0, 99),
    st.floats(-30, 30),
    st.sampled_from([-1, 1]),
    st.sampled_from([0, 9]),
)
def test_scaling_or_shifting_a_channel_changes_nothing_else(n, seed, decades, sign, digits):
    rng, factors = np.random.default_rng(seed), np.array([sign * 10**decades, 1])
    y = (rng.normal(size=(n, 2)).cumsum(axis=0) + 3 * rng.normal(size=(n, 2))).round(digits)
    y[:, 1][rng.random(n) < 0.2 * (n > 30)] = np.nan
    times = pd.Index(rng.uniform(0.5, 1.5, n).cumsum() if seed % 2 else np.arange(n))
    plain, scaled = (
        obscov.estimate(pd.DataFrame(one, times)) for one in (y, (y + np.array([100, 0])) * factors)
    )
    assert (np.diag(plain.R_low) <= np.diag(plain.R)).all() and np.isfinite(plain.R_high).all()
    assert np.linalg.eigvalsh(plain.R).min() > 0
    sizes = np.outer(*[deviations(plain)[0]] * 2)
    np.testing.assert_allclose(scaled.R / np.outer(factors, factors) / sizes, plain.R / sizes, atol=2e-3)


def test_the_weights_are_small_and_those_of_a_later_format_are_refused(tmp_path):
    assert network.WEIGHTS.stat().st_size < 2e6
    np.savez(tmp_path / "later.npz", format_version=network.FORMAT_VERSION + 1)
    with pytest.raises(InputError, match="of format 2"):
        network.load(tmp_path / "later.npz")


@pytest.mark.slow
def test_it_runs_without_tensorflow():
    code = "import sys, numpy, obscov; obscov.estimate(numpy.random.rand(99)); assert 'tensorflow' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
