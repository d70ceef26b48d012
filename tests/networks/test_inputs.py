import numpy as np

from obscov.networks.inputs import choose_degree, polynomial_basis, remove_trend


def test_the_basis_stays_orthonormal_at_a_high_degree():
    basis = polynomial_basis(200, 150)
    np.testing.assert_allclose(basis.T @ basis, np.eye(151), atol=1e-12)


def test_the_trend_is_numpys_polynomial_fit():
    y, time = np.random.default_rng(0).normal(size=50), np.arange(50)
    expected = y - np.polynomial.Legendre.fit(time, y, 6)(time)
    np.testing.assert_allclose(remove_trend(y[None, :, None], 6).ravel(), expected, atol=1e-12)
    np.testing.assert_array_equal(remove_trend(y[None, :, None], -1).ravel(), y)


def test_the_degree_is_the_signals_unless_the_noise_drowns_it():
    quintic = np.linspace(-1, 1, 200)[None, :, None] ** 5
    assert choose_degree(quintic, np.array([[1e-4]])) == 5
    assert choose_degree(quintic, np.array([[1e4]])) == 0
