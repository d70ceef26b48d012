import numpy as np
import pytest

from obscov.networks.curriculum import LSTMTrainer, PublishedTrainer
from obscov.networks.recipes import Training
from obscov.networks.stored import load
from obscov.networks.window import InputFilter, polynomial_basis

pytestmark = pytest.mark.xdist_group("tensorflow")


def test_the_basis_stays_orthonormal_at_a_high_degree():
    basis = polynomial_basis(200, 150)
    np.testing.assert_allclose(basis.T @ basis, np.eye(151), atol=1e-12)


def test_a_stored_filter_removes_numpys_polynomial_fit():
    y, time = np.random.default_rng(0).normal(size=(1, 50, 1)).astype(np.float32), np.arange(50)
    expected = y.ravel() - np.polynomial.Legendre.fit(time, y.ravel(), 6)(time)
    np.testing.assert_allclose(np.ravel(InputFilter([3], [2], degree=6)(y)), expected / 2, atol=1e-5)
    np.testing.assert_allclose(InputFilter([3], [2])(y), (y - 3) / 2, atol=1e-6)


def test_the_stored_network_decodes_standardised_targets(experiment, tmp_path):
    twin = experiment[0]
    trainer = LSTMTrainer("lstm", Training(units=1, curriculum={"roots": True}), twin, twin, 10)
    targets = trainer.network.encode(trainer.prior)
    np.testing.assert_allclose(targets.mean(axis=0), 0, atol=1e-8)
    np.testing.assert_allclose(targets.std(axis=0), 1)
    trainer.network.save(tmp_path / "net.keras")
    np.testing.assert_allclose(load(tmp_path / "net.keras").decode(targets), trainer.prior, rtol=1e-8)


def test_the_published_targets_have_their_divisor_and_the_largest_variance(make_twin):
    twin, training = make_twin(1), Training(recipe="published", units=1, divisor=8)
    network = PublishedTrainer("lstm", training, twin, twin, 10).network
    np.testing.assert_allclose(network.decode(np.full((1, 4), 0.1)), [[0.8, 0.8, 0.8, 10]])
    np.testing.assert_allclose(network.encode(np.array([[0.8, 0.8, 0.8, 10]])), 0.1)
