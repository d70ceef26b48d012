import numpy as np
import pytest
from scipy.special import softmax

from obscov.networks.pretrained import network
from obscov.networks.pretrained.prior import Prior
from obscov.networks.pretrained.reading import read
from obscov.networks.pretrained.training import simulate, train


def test_the_priors_truths_are_those_of_its_errors(monkeypatch):
    monkeypatch.setattr(Prior, "_signal", lambda self, count, t: np.zeros((count, len(t))))
    monkeypatch.setattr(Prior, "_spikes", lambda self, heavy, n: np.zeros((len(heavy), n)))
    monkeypatch.setattr(Prior, "_times", lambda self, n: (np.arange(n), 1))
    prior = Prior(np.random.default_rng(0))
    batch = next(one for one in iter(lambda: prior.batch(200), None) if len(one.times) > 1500)
    y = batch.y - batch.y.mean(axis=1, keepdims=True)
    assert np.median(np.abs(y.std(axis=1) / batch.deviation - 1)) < 0.03
    misses = np.vecdot(y[:, 1:], y[:, :-1]) / np.vecdot(y, y) - batch.correlation[:, 0]
    assert np.quantile(np.abs(misses), 0.9) < 0.06
    assert (batch.correlation[batch.kind == network.WHITE] == 0).all()


def test_the_shipped_weights_are_calibrated_on_todays_prior_and_features():
    prior, held = Prior(np.random.default_rng(1)), []
    for batch in (prior.batch(16) for _ in range(60)):
        readings = read(batch.times, batch.y.T, "time")
        held += list((readings.low < batch.deviation**2) & (readings.high > batch.deviation**2))
    assert 0.92 < np.mean(held) < 0.975


def test_a_short_training_learns_and_its_stored_weights_run_in_numpy():
    rng = np.random.default_rng(0)
    examples, unseen = simulate(rng, 2560), simulate(rng, 640)
    out = network.apply(
        {name: one.astype("f") for name, one in train(iter([examples]), 25, rng).items()}, unseen.features
    )
    estimate = np.vecdot(softmax(out.logits, axis=1), out.means)
    assert np.median(np.abs(estimate - unseen.log_deviation)) < np.median(np.abs(unseen.log_deviation))
    assert np.mean((network.KINDS[out.logits.argmax(axis=1)] == 0) == (unseen.kind == 0)) == pytest.approx(
        0.85, abs=0.15
    )
