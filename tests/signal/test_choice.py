import numpy as np
import pytest

from obscov.methods.detrend import Detrend

R = np.array([[4, 1.8, -0.3], [1.8, 1, 0], [-0.3, 0, 0.25]])


def noise(count, n):
    return np.random.default_rng(0).multivariate_normal(np.zeros(3), R, (count, n))


@pytest.mark.parametrize(("n", "cycles", "excess"), [(1000, 3, 1.03), (100, 0.5, 1.1), (1000, 60, 1.25)])
def test_unbiased_and_nearly_as_good_as_knowing_the_noise(n, cycles, excess):
    errors = noise(400, n)
    signal = 30 * np.sin(2 * np.pi * cycles * np.linspace(0, 1, n)[:, None] + np.arange(3))
    found = Detrend().covariances((signal + errors).astype(np.float32))
    spread = np.sqrt((np.outer(np.diag(R), np.diag(R)) + R**2) / n)
    assert np.abs((found.mean(axis=0) - R) / spread).max() < 0.2
    known = errors.swapaxes(1, 2) @ errors / n
    assert np.sqrt(np.mean((found - R) ** 2) / np.mean((known - R) ** 2)) < excess


def test_each_series_is_smoothed_for_its_own_signal():
    y = noise(2, 300)
    y[1] += 50 * np.sin(np.arange(300) / 2)[:, None]
    together = Detrend().covariances(y)
    np.testing.assert_allclose(together, [Detrend().covariances(series[None])[0] for series in y])
    np.testing.assert_allclose(np.diag(together[1]), np.diag(R), rtol=0.4)


def test_a_direction_without_noise_stays_empty():
    """Channels that went through different smoothers would leave noise in it."""
    y = noise(1, 500)
    y[..., 2] = y[..., 0] + y[..., 1] + 100 * np.linspace(-1, 1, 500) ** 5
    values = np.linalg.eigvalsh(Detrend().covariances(y)[0])
    assert abs(values[0]) < 1e-12 * values[-1]


def test_little_of_a_random_walk_is_taken_for_noise():
    rng = np.random.default_rng(0)
    y = rng.normal(0, 0.2**0.5, (20, 20_000, 1)).cumsum(axis=1) + rng.normal(size=(20, 20_000, 1))
    # First differences would give 1 + 0.2 / 2.
    assert 1 < Detrend().covariances(y).mean() < 1.1
