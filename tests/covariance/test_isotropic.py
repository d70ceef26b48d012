import numpy as np
import pytest
from scipy import optimize
from sklearn.gaussian_process.kernels import RBF, Matern

from obscov.covariance.isotropic import Isotropic
from obscov.covariance.matrices import correlations
from obscov.settings import SettingError

POINTS = np.random.default_rng(0).uniform(0, 8, (8, 2))


def family(correlation="soar", points=POINTS, **more):
    return Isotropic(variance=(1, 9), length=(1, 4), correlation=correlation, **more).bind(8, points)


def sample_covariance(family, samples, seed):
    rng = np.random.default_rng(seed)
    true = family.draw(rng)
    noise = rng.multivariate_normal(np.zeros(8), family.matrix(true[None])[0], samples)
    return true, noise.T @ noise / samples


@pytest.mark.parametrize(
    ("name", "kernel"),
    [("soar", Matern(2 * 3**0.5, nu=1.5)), ("exponential", Matern(2, nu=0.5)), ("gaussian", RBF(2))],
)
def test_the_matrix_has_scikit_learns_kernel(name, kernel):
    D = np.arange(1.0, 9)
    expected = (0.9 * kernel(POINTS) + 0.1 * np.eye(8)) * np.sqrt(np.outer(D, D))
    np.testing.assert_allclose(family(name, nugget=0.1).matrix(np.append(D, 2)[None])[0], expected)


@pytest.mark.parametrize("name", ["soar", "exponential", "gaussian"])
@pytest.mark.parametrize("samples", [6, 200])
def test_the_fit_is_the_maximum_that_scipy_finds(name, samples):
    chosen = family(name)
    true, S = sample_covariance(chosen, samples, 1)

    def cost(logarithms):
        R = chosen.matrix(np.exp(logarithms)[None])[0]
        return np.linalg.slogdet(R)[1] + np.trace(np.linalg.solve(R, S))

    best = optimize.minimize(cost, np.log(true))
    np.testing.assert_allclose(chosen.fit(S[None])[0], np.exp(best.x), rtol=2e-3)


def test_a_free_matrix_is_scored_by_its_least_squares_length():
    soar = family()
    _, S = sample_covariance(soar, 30, 2)

    def cost(length):
        return np.sum((soar.matrix(np.append(np.ones(8), length)[None])[0] - correlations(S)) ** 2)

    length = optimize.minimize_scalar(cost, bounds=(0.1, 40)).x
    np.testing.assert_allclose(soar.parameters(S[None])[0], [*np.diag(S), length], rtol=2e-3)


def test_uncorrelated_errors_keep_their_variances_and_get_a_short_length():
    *D, length = family(points=np.arange(8)).fit(np.diag(np.arange(1.0, 9))[None])[0]
    np.testing.assert_allclose(D, np.arange(1, 9), rtol=1e-4)
    assert length < 0.11


@pytest.mark.parametrize(
    ("points", "cause"),
    [(None, "is needed"), (np.arange(7), "each of the 8"), (np.zeros(8), "share a point")],
)
def test_bad_coordinates_are_refused(points, cause):
    with pytest.raises(SettingError, match=cause):
        family(points=points)
