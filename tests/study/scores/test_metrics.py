import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from obscov.study.metrics import Scorer, crps


def watch(truth, ensembles, interval=1):
    """The scorer of one variable of one series, after `ensembles` (step, member)."""
    scorer = Scorer(np.array(truth, float)[None, :, None], interval, np.float64)
    for step, members in enumerate(ensembles, 1):
        scorer.forecast(step, np.array(members, float)[None, None])
    return scorer


def test_the_scores_in_a_case_worked_by_hand():
    # The members' errors are (3, 4), then (-5, 12); only the second step has an analysis.
    scorer = watch([6, 8], [[9, 10], [3, 20]], interval=2)
    assert scorer.scores()[0, :, 0] == pytest.approx([(5 + 13) / 2, 3.5, 17 / 2 - 17 / 4])
    assert scorer.curve[:, 0] == pytest.approx([5 / 10, 13 / 10])


@given(arrays(float, st.integers(1, 12), elements=st.floats(-9, 9)), st.floats(-9, 9))
def test_crps_is_its_definition(members, truth):
    expected = np.abs(members - truth).mean() - np.abs(members[:, None] - members).mean() / 2
    assert crps(members, np.array(truth)) == pytest.approx(expected, abs=1e-12)


def test_crps_of_a_normal_ensemble_has_the_closed_form():
    members, z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000), 0.7
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert crps(members, np.array(z)) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("bias", "spread", "diverged"), [(5, 0.1, True), (5, 4, False), (0.5, 0.01, False), (np.nan, 1, True)]
)
def test_divergence_is_a_large_error_that_the_spread_does_not_admit(bias, spread, diverged):
    truth = np.array([-1, 1])
    assert watch(truth, truth[:, None] + bias + [-spread, spread]).diverged() == diverged
