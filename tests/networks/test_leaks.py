"""The fit of strongly correlated errors that hold a little of the signal."""

import numpy as np
import pytest
import scipy

from obscov.covariance.family import Full
from obscov.covariance.isotropic import Isotropic
from obscov.errors import Log
from obscov.networks.denoiser.layers import denoiser
from obscov.networks.denoiser.leaks import RIDGE, leaks, misleads, ridge_fit
from obscov.networks.denoiser.network import Denoiser, Reading

P, COUNT = 25, 2000
FAMILY = Isotropic(variance=(1, 100), length=(1, 5)).bind(P, np.indices((5, 5)).reshape(2, -1).T)
TRUE = np.append(np.geomspace(5, 100, P), 4)[None]
R = FAMILY.matrix(TRUE)


def products(leak, seed=0):
    errors = np.random.default_rng(seed).multivariate_normal(np.zeros(P), R[0] + leak * np.eye(P), COUNT)
    return (errors.T @ errors / COUNT)[None]


def test_the_ridge_fit_is_the_maximum_of_its_likelihood():
    (S,) = products(0.3)
    ridge = RIDGE * np.diag(np.diag(S))

    def cost(logs):
        model = FAMILY.matrix(np.exp(logs)[None])[0] + ridge
        return np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, S + ridge))

    best = np.exp(scipy.optimize.minimize(cost, np.log(TRUE[0])).x)
    np.testing.assert_allclose(ridge_fit(FAMILY, S[None])[0], best, rtol=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_leak_is_noticed_and_sound_errors_pass(seed):
    sound, leaky = products(0, seed), products(0.1, seed)
    assert not misleads(FAMILY, sound[0], FAMILY.fitted(sound)[1][0], COUNT)
    assert misleads(FAMILY, leaky[0], FAMILY.fitted(leaky)[1][0], COUNT)


def test_a_network_refits_a_leaky_series_and_doubts_every_channel():
    record = {"family": FAMILY.model_dump(mode="json"), "piece": 200, "offset": [0] * P, "size": [1] * P}
    network, S, log = Denoiser(denoiser(P, 2, 0), record), products(0.3), Log()
    reading = Reading(S, np.full(S.shape, COUNT), *[None] * (len(Reading._fields) - 2))
    assert np.abs(np.log(FAMILY.fitted(S)[0] / TRUE)).max() > 0.4
    np.testing.assert_allclose(network._checked_fit(reading, log)[0], TRUE, rtol=0.15)
    assert log.doubted == {None: True}


def test_only_a_rough_signal_under_an_isotropic_r_leaks():
    walk = np.random.default_rng(0).standard_normal((1, 400, P), np.float32).cumsum(axis=1)
    wave = 30 * np.sin(np.arange(400, dtype=np.float32)[None, :, None] / 50 + walk[:, :1])
    assert leaks(FAMILY, walk, R)
    assert not leaks(FAMILY, wave, R)
    assert not leaks(Full(size=P, variance=(1, 100)), walk, R)
