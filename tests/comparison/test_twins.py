"""Instruments of one quantity beside each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import obscov
from obscov.comparison import twins
from obscov.errors import EstimateWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::obscov.errors.EstimateWarning", "error::RuntimeWarning")
T, SIZES = np.arange(3000.0), np.array([0.3, 0.5, 0.4, 0.6])


def readings(count=3, amplitude=3.0, times=T, seed=0):
    errors = np.random.default_rng(seed).normal(0, SIZES[:count], (len(T), count))
    return amplitude * np.sin(times / 17).reshape(len(T), -1) + errors


def triple_collocation(y):
    C = np.cov(y.T)
    own = [C[i, i] - C[i, j] * C[i, k] / C[j, k] for i, j, k in ((0, 1, 2), (1, 0, 2), (2, 0, 1))]
    return own * np.array([1, C[0, 2] / C[1, 2], C[0, 1] / C[1, 2]]) ** 2


def deviations(result):
    return np.diag(result.R) ** 0.5


def test_the_scores_are_the_slopes_of_the_likelihood():
    parameters, y = np.array([[0, 1, 2], [1, -2, 0.5], [0.2, 0.3, 0.4]]), np.array([0.7, np.nan, 1.1])

    def likelihood(parameters):
        mean, loading, variance = parameters[:, ::2]
        return stats.multivariate_normal(mean, np.outer(loading, loading) + np.diag(variance)).logpdf(y[::2])

    steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
    slopes = [(likelihood(parameters + step) - likelihood(parameters - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(twins._scored(y[:, None], parameters).scores[:, 0], slopes, atol=1e-6)


def test_a_long_record_gives_triple_collocation_on_the_first_ones_scale():
    y = readings() * [1, -2, 1000] + [0, 5, 7]
    result = obscov.compare(y)
    np.testing.assert_allclose(result.R, np.diag(triple_collocation(y)), rtol=0.01)
    np.testing.assert_allclose(result.gain, [1, -2, 1000], rtol=0.02)
    np.testing.assert_allclose(result.bias, y.mean(axis=0) - y[:, 0].mean(), atol=1e-9)
    assert "errors that twins share" in result.notes


def test_short_records_beat_triple_collocation_and_the_intervals_hold():
    rng, sizes, ours, theirs, held = np.random.default_rng(1), np.array([0.15, 0.3, 0.5]), [], [], []
    for _ in range(40):
        y = rng.normal(size=(100, 1)) + rng.normal(0, sizes, (100, 3))
        found = twins.fit(y).finding
        ours.append(np.diag(found.R) ** 0.5 - sizes)
        theirs.append(triple_collocation(y).clip(0) ** 0.5 - sizes)
        held.append((np.diag(found.low) < sizes**2) & (np.diag(found.high) > sizes**2))
    assert np.square(ours).mean() < np.square(theirs).mean()
    assert np.mean(held) > 0.9


@pytest.mark.parametrize("amplitude", [0, 3, 1e8])
def test_any_size_of_signal(amplitude):
    result = obscov.compare(readings(amplitude=amplitude))
    np.testing.assert_allclose(deviations(result), SIZES[:3], rtol=0.1)
    assert np.isnan(result.gain).all() == (amplitude == 0)


def test_gaps_and_clocks_need_not_coincide():
    y = readings()
    y[T[:, None] // 1000 == np.arange(3)] = np.nan
    np.testing.assert_allclose(deviations(obscov.compare(y)), SIZES[:3], rtol=0.15)
    times = T[:, None] + [0, 0.3, 0.5]
    long = {"time": times.ravel(), "sensor": ["a", "b", "c"] * len(T), "value": readings(times=times).ravel()}
    np.testing.assert_allclose(deviations(obscov.compare(pd.DataFrame(long))), SIZES[:3], rtol=0.1)


def test_angles_wrap():
    y = pd.DataFrame(readings(amplitude=200) % 360, columns=["dir_1", "dir_2", "dir_3"])
    np.testing.assert_allclose(deviations(obscov.compare(y)), SIZES[:3], rtol=0.1)


def test_two_give_the_variance_of_their_difference_and_limits():
    y = readings(2)
    with pytest.warns(EstimateWarning, match="Two twins"):
        result = obscov.compare(y)
    assert result.difference_variance.item() == pytest.approx(np.var(y[:, 0] - y[:, 1], ddof=1))
    np.testing.assert_allclose(np.diag(result.R_high), result.difference_variance_high.item())
    assert not result.R_low.any()
    assert set(result.verdict.values) == {"undetermined"}


def test_four_show_a_shared_error():
    y = readings(4)
    assert set(obscov.compare(y).verdict.values) == {"reliable"}
    y[:, 1:3] += np.random.default_rng(1).normal(0, 0.3, (len(T), 1))
    with pytest.warns(EstimateWarning, match="not independent"):
        assert set(obscov.compare(y).verdict.values) == {"uncertain"}


def test_a_twin_that_does_not_follow_the_signal():
    y = readings(4)
    y[:, 3] = readings(4, amplitude=0)[:, 3]
    assert np.isnan(obscov.compare(y).gain.values).tolist() == [False, False, False, True]
    with pytest.warns(EstimateWarning, match="does not follow"):
        obscov.compare(y[:, 1:])


def test_refusals_name_the_cause():
    with pytest.raises(InputError, match="equal but for a constant"):
        obscov.compare(readings()[:, [0, 1, 1]])
    with pytest.raises(InputError, match="no time in common"):
        obscov.compare(np.where((T[:, None] < 1000) == [True, False, False], readings(), np.nan))
    with pytest.raises(InputError, match="no --reference"):
        obscov.compare(readings(), reference_channels="a")
