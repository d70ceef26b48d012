import numpy as np
import pytest

from obscov.covariance.matrices import product_interval


def test_a_variance_gets_the_tabulated_chi_squared_interval():
    low, high = product_interval(np.array([2.0]), np.array([2.0]), np.array([10]))
    assert (low[0], high[0]) == pytest.approx((20 / 20.483, 20 / 3.247), rel=1e-4)


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5])
def test_a_covariance_from_few_values_is_covered(rho):
    pairs = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], (4000, 20))
    spread = np.sqrt((pairs**2).mean(axis=1).prod(axis=1))
    low, high = product_interval(pairs.prod(axis=2).mean(axis=1), spread, np.full(4000, 20))
    assert 0.93 < np.mean((low <= rho) & (high >= rho)) < 0.975
