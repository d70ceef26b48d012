import numpy as np
import pytest

from obscov.noise.memory import allan_deviation


def nist_series():
    """The 1,000 values of NIST SP 1065, section 12.4."""
    numbers = [1234567890]
    while len(numbers) < 1000:
        numbers.append(16807 * numbers[-1] % 2147483647)
    return np.array(numbers) / 2147483647


def test_the_values_that_nist_publishes():
    np.testing.assert_allclose(
        allan_deviation(nist_series(), [1, 10, 100]), [2.922319e-01, 9.159953e-02, 3.241343e-02], rtol=1e-6
    )
    monograph = np.array([892.0, 809, 823, 798, 671, 644, 883, 903, 677])
    np.testing.assert_allclose(allan_deviation(monograph, [1, 2]), [91.22945, 85.95287], rtol=1e-6)


@pytest.mark.parametrize("wander", [0, 0.3])
def test_gaps_leave_it_unbiased(wander):
    rng = np.random.default_rng(0)
    values, taus = 1e6 + rng.normal(size=50_000) + wander * rng.normal(size=50_000).cumsum(), [1, 2, 4, 16]
    spoilt = np.where(rng.random(len(values)) < 0.3, np.nan, values)
    np.testing.assert_allclose(allan_deviation(spoilt, taus), allan_deviation(values, taus), rtol=0.03)


def test_a_time_that_no_two_means_span_has_none():
    assert np.isnan(allan_deviation(np.tile([1.0, np.nan, 3, np.nan], 9), [1]))
