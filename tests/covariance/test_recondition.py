import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obscov.covariance.matrices import METHODS, condition_number, minimum_eigenvalue, ridge


def with_eigenvalues(values, seed=0):
    Q, _ = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2))
    return Q * values @ Q.T


def test_the_two_methods_move_the_eigenvalues_as_defined():
    R = with_eigenvalues([1, 20, 100])
    np.testing.assert_allclose(ridge(R, 10), with_eigenvalues([11, 30, 110]))
    np.testing.assert_allclose(minimum_eigenvalue(R, 10), with_eigenvalues([10, 20, 100]))


@given(
    st.lists(st.floats(1e-6, 1e3), min_size=2, max_size=8),
    st.floats(1.1, 1e4),
    st.sampled_from(["ridge", "minimum-eigenvalue"]),
)
def test_the_limit_is_met_and_no_variance_falls(values, limit, method):
    R = with_eigenvalues(values)
    changed = METHODS[method](R, limit)
    assert np.linalg.cond(changed) == pytest.approx(min(limit, max(values) / min(values)), rel=1e-5)
    assert (np.diag(changed) >= np.diag(R)).all()


def test_condition_number_beyond_the_reach_of_an_eigensolver():
    sizes = np.array([1e10, 1e-10, 1])
    R = (0.5 + 0.5 * np.eye(3)) * np.outer(sizes, sizes)
    # The smallest eigenvalue is the small channel's variance given the others: 2/3 of its own.
    assert condition_number(R) == pytest.approx(1.5e40)
