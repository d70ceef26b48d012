import numpy as np
import pytest
from scipy import stats

from obscov.study.intervals import Bootstrap

BOOTSTRAP = Bootstrap(seed=0, resamples=1000)


def test_95_of_100_intervals_cover_the_truth():
    rng = np.random.default_rng(1)
    reference = rng.gamma(4, 1, (200, 2000))  # each column is one study
    values = 1.1 * reference + rng.normal(size=reference.shape)
    for found, true in ((BOOTSTRAP.mean(values), 4.4), (BOOTSTRAP.difference(values, reference), 0.1)):
        assert np.mean((found.low < true) & (true < found.high)) == pytest.approx(0.95, abs=0.02)


def test_many_series_give_the_normal_interval():
    values = np.random.default_rng(1).exponential(size=5000)
    _, low, high = BOOTSTRAP.mean(values)
    error = stats.sem(values)
    assert (low, high) == pytest.approx(stats.norm.interval(0.95, values.mean(), error), abs=0.3 * error)


def test_differences_are_paired_over_the_series_that_both_have():
    reference = np.random.default_rng(1).exponential(size=100)
    assert BOOTSTRAP.difference(1.001 * reference[:30], reference) == pytest.approx([0.001] * 3)


def test_a_series_that_blew_up_is_not_dropped():
    value, low, high = BOOTSTRAP.mean(np.array([[2, 1], [2, np.inf], [2, 3]]))
    np.testing.assert_array_equal([value, low, high], [[2, np.inf], [2, np.nan], [2, np.nan]])


@pytest.mark.parametrize("seeds", [2, 3, 8])
def test_with_repeats_the_interval_holds_the_mean_over_all_seeds(seeds):
    """Seeds differ by 10%, and 400 series know one seed's mean to 1%."""
    rng, bootstrap, held = np.random.default_rng(seeds), Bootstrap(0, 400), []
    for _ in range(200):
        series = rng.uniform(0.7, 1.3, 400)
        repeats = [series * rng.normal(1, 0.1) for _ in range(seeds)]
        others = [series * rng.normal(1, 0.1) for _ in range(4)]
        intervals = (
            bootstrap.mean(repeats),
            bootstrap.ratio(repeats, series),
            bootstrap.ratio(repeats, others),
        )
        held.append([one.low < 1 < one.high for one in (*intervals, bootstrap.mean(repeats[0]))])
    *with_seeds, without = np.mean(held, axis=0)
    assert min(with_seeds) > 0.91 and max(with_seeds[:2]) < 0.995 and without < 0.3


def test_a_network_against_itself_is_paired_over_its_seeds():
    repeats = [factor * np.linspace(1, 2, 50) for factor in (1, 2, 3)]
    assert Bootstrap(0, 100).ratio([2 * values for values in repeats], repeats) == pytest.approx((2, 2, 2))
