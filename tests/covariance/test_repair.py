import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from obscov.covariance.matrices import correlations, make_usable, scale

ENTRIES = st.floats(-1e100, 1e100) | st.floats(-2, 2) | st.sampled_from([np.nan, np.inf, -np.inf])


@given(st.integers(1, 6).flatmap(lambda p: arrays(float, (4, p, p), elements=ENTRIES)))
def test_any_matrix_becomes_positive_definite_and_then_stays(matrices):
    R, _ = make_usable(matrices)
    np.testing.assert_array_equal(R, R.swapaxes(1, 2))
    assert np.linalg.eigvalsh(correlations(R)).min() > 1e-11
    again, repaired = make_usable(R)
    assert not repaired.any()
    np.testing.assert_array_equal(again, R)


def test_the_floor_acts_on_correlations_whatever_the_units():
    deviations = np.array([1e-9, 1e9])
    R, repaired = make_usable(scale(np.array([np.ones((2, 2)), np.eye(2)]), deviations), floor=0.5)
    # The eigenvalues 2 and 0 become 2 and 0.5: the correlation is (2 - 0.5) / (2 + 0.5).
    np.testing.assert_allclose(R, scale(np.array([[[1, 0.6], [0.6, 1]], np.eye(2)]), deviations))
    assert repaired.tolist() == [True, False]


def test_a_negative_variance_becomes_small_and_uncorrelated():
    R, repaired = make_usable(np.array([[3, 1], [1, -1]]), floor=0.01)
    np.testing.assert_allclose(R, [[3, 0], [0, 0.02]])
    assert repaired
