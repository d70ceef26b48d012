import numpy as np
import pytest

from obscov.covariance.diagonal import Diagonal
from obscov.errors import InputError
from obscov.networks.settings import Training

pytestmark = pytest.mark.xdist_group("tensorflow")
WINDOW = 16
# Keras' initialisation and no ridge fit, so whatever is learnt is Adam's work.
ADAM_ALONE = {
    "units": 12,
    "initialisation": "default",
    "ridge": False,
    "targets": "parameters",
    "learning_rate": 0.03,
}


@pytest.fixture(scope="module")
def twins(make_twin, toy_system):
    """Pure noise on one channel."""
    system, family = toy_system(lambda states: states, [[1]], steps=WINDOW), Diagonal(variance=(0, 4))
    return make_twin(1024, "train", system, family), make_twin(256, "validation", system, family)


@pytest.fixture
def trainer(twins):
    from obscov.networks.plain import PlainTrainer

    return lambda **settings: PlainTrainer(*twins, WINDOW, Training(**ADAM_ALONE | settings))


def test_adam_learns_from_the_default_start_and_the_file_predicts_the_same(trainer, twins, tmp_path):
    network, history = trainer(epochs=6).run()
    assert history.losses[0, 1] > history.prior_loss
    assert history.losses[:, 1].min() < 0.45 * history.prior_loss
    network.save(tmp_path / "network.keras")
    y = twins[1].observations(range(64), WINDOW)
    np.testing.assert_array_equal(
        network.load(tmp_path / "network.keras").estimate(y)[1], network.estimate(y)[1]
    )


def test_an_interrupted_training_resumes_to_the_undisturbed_weights(trainer, tmp_path):
    from obscov.networks.checkpoint import Checkpoint

    checkpoint = Checkpoint(tmp_path / "checkpoint.npz", "key")
    undisturbed, interrupted, resumed = (trainer(epochs=3, batches=4) for _ in range(3))
    asked = []

    def until_the_seventh(number):
        if number == 6:
            raise InterruptedError
        return undisturbed.batch(number)

    interrupted.batch = until_the_seventh
    resumed.batch = lambda number: asked.append(number) or undisturbed.batch(number)
    with pytest.raises(InterruptedError):
        interrupted.run(checkpoint)
    np.testing.assert_array_equal(resumed.run(checkpoint)[1].losses, undisturbed.run()[1].losses)
    assert asked == list(range(4, 12))
    for found, expected in zip(resumed.model.get_weights(), undisturbed.model.get_weights(), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_checkpoint_of_another_training_or_a_broken_one_is_ignored(tmp_path):
    from obscov.networks.checkpoint import Checkpoint

    path = tmp_path / "checkpoint.npz"
    Checkpoint(path, "ours").save(weights=[np.arange(3)])
    assert Checkpoint(path, "ours").load()["weights"][0].tolist() == [0, 1, 2]
    assert Checkpoint(path, "theirs").load() is None
    path.write_bytes(path.read_bytes()[:100])
    assert Checkpoint(path, "ours").load() is None


def test_training_stops_when_patience_ends_and_keeps_the_best_weights(trainer):
    chosen, losses, seen = trainer(epochs=9, batches=1, patience=2), iter([5, 6, 3, 4, 4, 1]), []
    chosen.validate = lambda: seen.append(chosen.dense.get_weights()[0]) or next(losses)
    assert chosen.run()[1].losses[:, 1].tolist() == [5, 6, 3, 4, 4]
    assert [np.array_equal(chosen.dense.get_weights()[0], kernel) for kernel in seen] == [0, 0, 1, 0, 0]


def test_a_loss_that_overflows_names_the_setting(trainer):
    with pytest.raises(InputError, match=r"Lower training\.learning_rate"):
        trainer(learning_rate=1e30).run()


def test_a_sweep_of_batches_meets_every_series_once(trainer, twins):
    chosen = trainer(batch_size=256)
    met = np.concatenate([chosen.batch(number)[1] for number in range(4, 8)])
    np.testing.assert_array_equal(np.sort(met, axis=0), np.sort(twins[0].parameters, axis=0))
