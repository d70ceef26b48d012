import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline, make_lsq_spline

from obscov.signal.splines import DEGREE, Spline, knots


def uneven_times(n, seed=0):
    return np.cumsum(np.random.default_rng(seed).uniform(0.2, 2, n))


@pytest.mark.parametrize("terms", [1, 2, 4, 6, 7, 30, 80])
def test_basis_and_fit_are_scipys(terms):
    times, y = uneven_times(100), np.random.default_rng(1).normal(size=(100, 2))
    degree = min(DEGREE, terms - 1)
    joints, spline = knots(times, terms, degree), Spline(times, terms)
    assert spline.terms == terms
    np.testing.assert_allclose(
        spline.basis.toarray(), BSpline.design_matrix(times, joints, degree).toarray(), atol=1e-13
    )
    fit = make_lsq_spline(times, y, joints, degree)(times)
    np.testing.assert_allclose(spline.residuals(y), y - fit, atol=1e-8)
    np.testing.assert_allclose(spline.explained(y), (fit**2).sum(axis=0), rtol=1e-8)


@given(st.integers(8, 120), st.floats(0, 0.8), st.integers(0, 99), st.sampled_from([0, 50, 1e6]))
def test_residuals_are_a_projection_with_the_stated_degrees_of_freedom(n, share, seed, pause):
    times = uneven_times(n, seed) + pause * (np.arange(n) // 25)
    spline = Spline(times, max(1, int(share * n)))
    M = spline.residuals(np.eye(n))
    np.testing.assert_allclose(M @ M.T, M, atol=1e-3)
    assert np.trace(M) == pytest.approx(spline.dof, abs=1e-3)


def test_the_signal_may_jump_across_a_long_pause():
    times = np.r_[0:50, 1000:1050].astype(float)
    y = np.where(times < 500, times**2, -times)[:, None]
    assert np.abs(Spline(times, 12).residuals(y)).max() < 1e-6
