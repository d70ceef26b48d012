"""The recipe `published`, on pure noise in one channel."""

from types import SimpleNamespace

import numpy as np
import pytest

from obscov.covariance.family import Diagonal
from obscov.networks.curriculum import PublishedTrainer
from obscov.networks.recipes import Training
from obscov.networks.stored import load
from obscov.networks.training import Checkpoint, train_network

pytestmark = pytest.mark.xdist_group("tensorflow")
WINDOW = 16
TRAINING = Training(recipe="published", units=12, learning_rate=0.03, batch_size=32, epochs=6)


@pytest.fixture(scope="module")
def twins(make_twin, toy_system):
    system, family = toy_system(lambda states: states, [[1]], steps=WINDOW), Diagonal(variance=(0, 4))
    return make_twin(1024, "train", system, family), make_twin(256, "validation", system, family)


def test_it_learns_resumes_to_the_same_weights_and_its_file_predicts_the_same(twins, tmp_path):
    def stop(share):
        if share > 0.5:
            raise InterruptedError

    network, history = train_network("lstm", TRAINING, *twins, WINDOW)
    assert history.validation_loss[0] > history.prior_loss
    assert history.validation_loss.min() < 0.45 * history.prior_loss

    checkpoint = Checkpoint.beside(tmp_path / "net.keras")
    with pytest.raises(InterruptedError):
        train_network("lstm", TRAINING, *twins, WINDOW, None, checkpoint, stop)
    resumed = train_network("lstm", TRAINING, *twins, WINDOW, None, checkpoint)[1]
    np.testing.assert_array_equal(resumed.validation_loss, history.validation_loss)

    network.save(tmp_path / "net.keras")
    y = twins[1].observations(range(64), WINDOW)
    np.testing.assert_array_equal(load(tmp_path / "net.keras").estimate(y)[1], network.estimate(y)[1])


def test_a_sweep_of_batches_meets_every_series_once(twins):
    trainer = PublishedTrainer("lstm", TRAINING, *twins, WINDOW)
    trainer.fitted = SimpleNamespace(train_on_batch=lambda y, targets: targets)
    met = np.concatenate([trainer.update(number) for number in range(32, 64)])
    np.testing.assert_allclose(4 * np.sort(met, axis=0), np.sort(twins[0].parameters, axis=0))
