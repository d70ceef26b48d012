import numpy as np
import pytest

from obscov.covariance.family import Diagonal
from obscov.methods.base import Estimate
from obscov.twin import floor

FAMILY = Diagonal(variance=(1, 9)).bind(2, None)


def test_the_floor_pools_fields_and_subtracts_no_mean():
    found = floor(FAMILY, np.array([[[1, 2, 3, 4], [1, 0, -3, 2]]]))
    np.testing.assert_allclose(found.parameters, [[(1 + 1 + 9 + 9) / 4, (4 + 0 + 16 + 4) / 4]])


def test_the_floors_error_is_that_of_chi_square(make_twin):
    twin = make_twin(2000, family=Diagonal(variance=(1, 9)))
    found = floor(twin.family, twin.noise(range(2000), 50))
    assert np.sqrt(np.mean((found.parameters / twin.parameters - 1) ** 2)) == pytest.approx(0.2, rel=0.04)


def test_a_sample_without_a_variance_is_repaired_and_counted():
    found = Estimate.fitted(FAMILY, np.array([np.eye(2), np.diag([1, 0]), np.diag([1, np.nan])]))
    assert found.repaired.tolist() == [False, True, True]
    assert np.linalg.eigvalsh(found.R).min() > 0
