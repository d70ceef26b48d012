import numpy as np
import pytest

from obscov.covariance.matrices import matern, matern_shapes
from obscov.noise.distance import CurveFit, matern_table

APART, LENGTHS = np.geomspace(1, 60, 14), np.geomspace(1, 200, 200)
WEIGHTS = np.full(14, 1e4)


@pytest.mark.parametrize(("shape", "order"), [(0, 0.5), (1, 1.5), (2, 2.5)])
def test_the_closed_forms_are_those_of_the_bessel_function(shape, order):
    x = np.linspace(0.01, 5, 50)
    np.testing.assert_allclose(matern(x, order), matern(x, order + 1e-9), atol=1e-7)
    np.testing.assert_allclose(matern_shapes(x)[shape], np.interp(x, *matern_table(order)), atol=1e-4)


@pytest.mark.parametrize("shape", range(4))
def test_a_correlations_length_and_height_are_found_in_each_row(shape):
    values = [height * matern_shapes(APART / length)[shape] for height, length in [(0.6, 8), (0.9, 20)]]
    fit = CurveFit(APART, np.array(values), WEIGHTS, LENGTHS)
    np.testing.assert_allclose(fit.chances @ fit.lengths, [8, 20], rtol=0.02)
    np.testing.assert_allclose((fit.chances * fit.heights).sum(axis=1), [0.6, 0.9], atol=0.01)


def test_a_variogram_is_followed_to_no_distance_by_linear_weights():
    values = 2 + 3 * (1 - matern_shapes(APART / 15)[1])
    fit = CurveFit(APART, values, WEIGHTS, LENGTHS, variogram=True)
    assert fit.to_intercept @ values == pytest.approx(fit.at(np.zeros(1)).item())
    assert fit.to_intercept @ values == pytest.approx(2, abs=0.01)


def test_a_variogram_that_falls_gets_its_mean():
    values = np.linspace(2, 1, 14)
    assert CurveFit(APART, values, WEIGHTS, LENGTHS, variogram=True).to_intercept @ values == pytest.approx(
        1.5
    )
