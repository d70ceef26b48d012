import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import median_filter

from obscov.signal.local import _running_median, clock_of, corners, differences, spikes_and_jumps


@given(st.integers(0, 99), st.integers(1, 6), st.booleans())
def test_differences_remove_polynomials_and_keep_the_variance_of_white_errors(seed, order, even):
    rng = np.random.default_rng(seed)
    clock = np.arange(20.0) if even else rng.uniform(0.2, 3, 20).cumsum()
    polynomial = np.polyval(rng.normal(size=order), clock / 20)
    np.testing.assert_allclose(differences(clock, polynomial[None], order), 0, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(differences(clock, np.eye(20), order), axis=0), 1)


@given(st.integers(0, 99), st.integers(5, 30))
def test_the_running_median_is_scipys(seed, n):
    y = np.random.default_rng(seed).integers(9, size=(2, n))
    np.testing.assert_array_equal(_running_median(y), median_filter(y, (1, 5), mode="mirror"))


@pytest.mark.parametrize("lost", [0, 0.2])
def test_spikes_jumps_and_corners_are_told_apart_on_a_steep_signal(lost):
    rng = np.random.default_rng(0)
    t = np.flatnonzero(rng.random(400) >= lost)
    y = 100.0 * np.abs(t - t[200]) + 80 * (t >= t[100]) + rng.normal(size=len(t))
    y[[50, 250, 251]] += 40
    spikes, jumps = spikes_and_jumps(clock := clock_of(t), y[None])
    assert np.flatnonzero(spikes).tolist() == [50, 250, 251] and np.flatnonzero(jumps).tolist() == [100]
    np.testing.assert_allclose([spikes[0, 50], jumps[0, 100]], [40, 80], atol=5)
    calm = y - spikes - jumps.cumsum()
    assert np.abs(differences(clock, calm - corners(clock, calm), 2)).max() < 5
