import numpy as np
import pandas as pd
import pytest
import rough_signals
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.fft import idct

import obscov
from obscov.methods.base import Problem
from obscov.methods.likelihood import Likelihood
from obscov.series import Series

pytestmark = pytest.mark.filterwarnings("error", "ignore::obscov.errors.EstimateWarning")


def examine(y, times=None):
    y = y.reshape(len(y), -1)
    times = pd.Index(np.arange(len(y)) if times is None else times)
    return Likelihood().fit(Series(times, pd.RangeIndex(y.shape[1]), y), Problem())


@pytest.mark.parametrize("spoilt", [{}, {"gaps": 0.2}, {"heavy": True}])
@pytest.mark.slow
def test_unbiased_with_intervals_that_cover_on_every_kind_of_signal(spoilt):
    trials = [rough_signals.trial(kind, 15, "likelihood", **spoilt) for kind in rough_signals.KINDS]
    for estimates, _ in trials:
        np.testing.assert_allclose(estimates.mean(axis=0), rough_signals.R, atol=0.1)
    np.testing.assert_allclose(
        np.mean([found for found, _ in trials], axis=(0, 1)), rough_signals.R, atol=0.035
    )
    assert 0.9 <= np.mean([covered for _, covered in trials]) <= 0.99


def test_on_a_random_walk_it_follows_statsmodels_exact_fit():
    kind = "random walk, steps of variance 1"
    for y in (rough_signals.observations(kind, seed) for seed in range(5)):
        assert examine(y).R[0, 0] == pytest.approx(rough_signals.rival(kind, y), abs=0.06)


def test_a_signal_that_two_sensors_share_is_not_their_errors_covariance():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(20_000, 1)).cumsum(axis=0) + rng.normal(size=(20_000, 2))
    np.testing.assert_allclose(examine(y).R, np.eye(2), atol=0.06)


@pytest.mark.parametrize("spacing", ["jittered", "random", "paused"])
def test_a_strong_smooth_signal_does_not_leak_from_uneven_times(spacing):
    rng = np.random.default_rng(0)
    even, noise = np.arange(2000.0), rng.normal(size=2000)
    times = {
        "jittered": even + rng.uniform(0, 0.8, 2000),
        "random": np.sort(rng.uniform(0, 2000, 2000)),
        "paused": even + 777 * (even // 500),
    }[spacing]
    found = examine(1000 * np.sin(times / 40 + 3 * np.sin(times / 300)) + noise, times)
    assert found.R.item() == pytest.approx(noise.var(), rel=0.05)


def lorenz_seen_rarely(stride):
    state, seen = np.array([1.0, 1, 20]), []
    for _ in range(600 * stride):
        x, y, z = state
        seen.append(state := state + 0.01 * np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]))
    return np.array(seen[::stride])


@pytest.mark.parametrize("stride", [25, 50])
def test_chaos_that_is_seen_rarely_is_not_taken_for_noise_in_silence(stride):
    result = obscov.estimate(lorenz_seen_rarely(stride) + np.random.default_rng(0).normal(size=(600, 3)))
    assert "--model" in result.warnings
    assert ((result.R_low < np.eye(3)) & (result.R_high > np.eye(3))).all()


@pytest.mark.parametrize("rate", [2.2, 3])
def test_the_intervals_hold_the_noise_under_a_spectrum_that_falls_exponentially(rate):
    rng, power = np.random.default_rng(0), 30 * np.exp(-rate * np.linspace(0, np.pi, 1000))
    signals = idct(np.sqrt(power) * rng.normal(size=(20, 1000)), norm="ortho")
    found = examine(signals.T + rng.normal(size=(1000, 20)))
    assert np.mean((np.diag(found.low) < 1) & (np.diag(found.high) > 1)) >= 0.85


@settings(max_examples=40, deadline=None)
@given(
    st.integers(8, 300),
    st.integers(0, 99),
    st.floats(-30, 30),
    st.sampled_from([0, 1, 30]),
    st.sampled_from([0, 9]),
)
def test_units_and_offsets_change_nothing_and_the_interval_holds_the_estimate(
    n, seed, decades, wander, digits
):
    steps, noise = np.random.default_rng(seed).normal(size=(2, n))
    y = (wander * steps.cumsum() + noise).round(digits) + np.arange(n) % 2
    plain, scaled = examine(y), examine((y + 100) * 10**decades)
    assert 0 <= plain.low.item() < plain.R.item() < plain.high.item() < np.inf
    assert scaled.R.item() == pytest.approx(plain.R.item() * 100**decades, rel=1e-3)


def test_the_covariance_of_two_channels_is_that_of_earlier_releases():
    rng = np.random.default_rng(0)
    finding = examine(0.3 * rng.normal(size=(300, 1)).cumsum(axis=0) + rng.normal(size=(300, 2)))
    np.testing.assert_allclose([finding.R[0, 1], finding.low[0, 1]], [-0.0592451, -0.1901552], atol=1e-5)
