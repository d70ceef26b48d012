import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import make_spd_matrix

from obscov.covariance.family import Full
from obscov.covariance.matrices import correlations

PAPERS = Full(variance=(0, 100), shared_variance=True).bind(3, None)


def test_the_parameters_have_the_papers_order():
    assert list(PAPERS.groups) == ["r0", "r1", "r2", "v"]
    expected = [[10, 1, 2], [1, 10, -3], [2, -3, 10]]
    np.testing.assert_allclose(PAPERS.matrix(np.array([[0.1, 0.2, -0.3, 10]]))[0], expected)


@pytest.mark.parametrize("size", [3, 5])
def test_correlations_are_distributed_as_scikit_learns(size):
    rng, upper = np.random.default_rng(0), np.triu_indices(size, 1)
    family = Full(variance=(0, 1), size=size)
    ours = np.array([family.draw_correlations(rng) for _ in range(2000)])
    theirs = correlations(np.array([make_spd_matrix(size, random_state=seed) for seed in range(2000)]))
    # The determinant depends on how the entries vary together.
    a, b = (np.column_stack([C[:, *upper], np.linalg.det(C)]) for C in (ours, theirs))
    assert stats.ks_2samp(a, b).pvalue.min() > 1e-4


def test_indefinite_correlations_are_repaired_and_reported_as_used():
    valid, R, repaired = PAPERS.project(np.array([[0.9, 0.9, -0.9, 10]]))
    assert repaired.all()
    np.testing.assert_allclose(valid, [[0.5, 0.5, -0.5, 10]], atol=1e-3)
    np.testing.assert_allclose(PAPERS.matrix(valid), R)
