import numpy as np
import pytest

from obscov.networks.encoding import InputFilter, Targets, polynomial_basis
from obscov.networks.task import draws

pytestmark = pytest.mark.xdist_group("tensorflow")


def test_the_basis_stays_orthonormal_at_a_high_degree():
    basis = polynomial_basis(200, 150)
    np.testing.assert_allclose(basis.T @ basis, np.eye(151), atol=1e-12)


def test_a_stored_filter_removes_numpys_polynomial_fit():
    y, time = np.random.default_rng(0).normal(size=(1, 50, 1)).astype(np.float32), np.arange(50)
    expected = y.ravel() - np.polynomial.Legendre.fit(time, y.ravel(), 6)(time)
    np.testing.assert_allclose(np.ravel(InputFilter([3], [2], degree=6)(y)), expected / 2, atol=1e-5)
    np.testing.assert_allclose(InputFilter([3], [2])(y), (y - 3) / 2, atol=1e-6)


def test_decoding_from_the_record_undoes_encoding(experiment):
    family = experiment[0].family
    parameters = draws(family, np.random.default_rng(0), 20)
    for targets in (Targets.standardised(family, parameters, roots=True), Targets.published(family, 8)):
        stored = Targets.from_record(family, targets.record())
        np.testing.assert_allclose(stored.decode(targets.encode(parameters)), parameters, rtol=1e-8)


def test_an_older_record_of_the_published_recipe_has_its_divisor(make_twin):
    targets = Targets.from_record(make_twin(1).family, {"targets": "parameters", "training": {"divisor": 8}})
    np.testing.assert_allclose(targets.decode(np.full((1, 4), 0.1)), [[0.8, 0.8, 0.8, 10]])
