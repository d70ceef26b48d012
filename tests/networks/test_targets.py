import numpy as np
import pytest
from scipy.optimize import approx_fprime

from obscov.networks.ridge import dense_layers
from obscov.networks.targets import Targets


@pytest.fixture(params=[True, False], ids=["moments", "parameters"])
def targets(request, experiment):
    return Targets(experiment[0].family, request.param)


def draws(family, count):
    rng = np.random.default_rng(0)
    return np.array([family.draw(rng) for _ in range(count)])


def test_decoding_undoes_encoding(targets):
    parameters = draws(targets.family, 20)
    np.testing.assert_allclose(targets.decode(targets.encode(parameters)), parameters, rtol=1e-8)


def test_the_gradient_is_that_of_the_loss(targets):
    parameters = draws(targets.family, 50)
    outputs, true, weights = targets.encode(parameters[:2]), parameters[2:4], targets.loss_weights(parameters)
    expected = approx_fprime(
        outputs.ravel(), lambda x: targets.loss(x.reshape(2, -1), true, weights)[0], 1e-7
    )
    found = targets.loss(outputs, true, weights)[1].ravel()
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_ridge_recovers_targets_that_are_linear_in_the_hidden_outputs(targets):
    rng, parameters = np.random.default_rng(1), draws(targets.family, 300)
    wanted = targets.encode(parameters)
    hidden = 3 + np.hstack([wanted, rng.normal(size=(300, 5))]) @ rng.normal(size=(wanted.shape[1] + 5, 30))
    kernel, bias = next(dense_layers(hidden, parameters, targets))
    np.testing.assert_allclose(hidden @ kernel + bias, wanted, atol=1e-3)
