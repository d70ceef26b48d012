"""The training loop and its checkpoint, on a trainer whose one weight counts its updates."""

from types import SimpleNamespace

import numpy as np
import pytest

from obscov.covariance.family import Diagonal
from obscov.errors import InputError
from obscov.networks.recipes import Training
from obscov.networks.training import Checkpoint, Trainer

GROUPS = {"state": [np.arange(3)], "best": [np.zeros(1)], "history": [np.zeros(3)]}


class Counter:
    """Both a model and its one variable."""

    def __init__(self):
        self.value, self.numbers = 0, []

    def numpy(self):
        return np.array(self.value)

    def assign(self, value):
        self.value = int(value)

    def get_weights(self):
        return [self.numpy()]

    def set_weights(self, weights):
        self.assign(*weights)


class Counting(Trainer):
    """Each epoch makes two updates, and has the next of the validation `losses`."""

    def build(self, record):
        self.counter = Counter()
        self.network, self.variables = SimpleNamespace(model=self.counter, window=1), [self.counter]

    def update(self, number):
        self.counter.value += 1
        self.counter.numbers.append(number)
        return number

    def validate(self, updates, tuning):
        return np.array([self.losses[self.counter.value // 2], 0])

    def predict(self, y):
        raise NotImplementedError

    def finish(self, tuning):
        pass


@pytest.fixture(scope="module")
def train(make_twin):
    twin = make_twin(1, family=Diagonal(variance=(1, 2)))

    def train(losses, patience=9, checkpoint=None, report=None, **changes):
        training = Training(epochs=len(losses) - 1, batches=2, patience=patience)
        trainer = Counting("lstm", training, twin, twin, 1)
        vars(trainer).update(changes, losses=losses)
        return trainer.counter, trainer.run(range(1), checkpoint, report)

    return train


@pytest.mark.parametrize(
    ("changes", "epochs", "kept"),
    [({}, 4, 2), ({"patient_from": 3}, 7, 5), ({"keeps_last": True}, 8, 8)],
)
def test_training_stops_when_patience_ends_and_keeps_the_best_weights(train, changes, epochs, kept):
    losses = [5, 6, 3, 4, 4, 1, 2, 2, 2]
    model, history = train(losses, patience=2, **changes)
    assert history.validation_loss.values.tolist() == losses[: epochs + 1]
    assert history.training_loss[1:3].values.tolist() == [0.5, 2.5]
    assert (history.kept, model.value) == (kept, 2 * kept)


def test_an_interrupted_training_repeats_only_its_last_epoch(train, tmp_path):
    def stop(share):
        if share > 0.6:
            raise InterruptedError

    losses, checkpoint = [5, 1, 3, 4, 2], Checkpoint.beside(tmp_path / "net.keras", "key")
    with pytest.raises(InterruptedError):
        train(losses, checkpoint=checkpoint, report=stop)
    model, history = train(losses, checkpoint=checkpoint)
    assert (model.numbers, model.value) == ([4, 5, 6, 7], 2)
    assert history.drop_vars("cpu_seconds").identical(train(losses)[1].drop_vars("cpu_seconds"))
    assert (np.diff(history.cpu_seconds) >= 0).all()


def test_a_loss_that_overflows_names_the_setting(train):
    with pytest.raises(InputError, match=r"at batch 1\. Lower training\.learning_rate"):
        train([1, 1], update=lambda _: np.inf)


def test_a_checkpoint_of_another_training_is_ignored_and_replaced(tmp_path):
    first, second = (Checkpoint.beside(tmp_path / "net.keras", key) for key in ("first", "second"))
    first.save(**GROUPS)
    assert first.load()["state"][0].tolist() == [0, 1, 2]
    assert not second.load()
    second.save(**GROUPS)
    assert not first.load()
    second.remove()
    assert not list(tmp_path.iterdir())


def test_a_damaged_checkpoint_is_refused(tmp_path):
    checkpoint = Checkpoint.beside(tmp_path / "net.keras", "key")
    checkpoint.save(**GROUPS)
    checkpoint.path.write_bytes(checkpoint.path.read_bytes().replace(np.arange(3).tobytes(), bytes(24)))
    with pytest.raises(InputError, match="damaged"):
        checkpoint.load()


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text("notes"),
        lambda path: path.touch(),
        lambda path: np.savez(path, key="key", weights=np.ones(3)),
        lambda path: path.mkdir(),
        lambda path: path.symlink_to("absent"),
    ],
    ids=["text", "empty", "arrays", "folder", "link"],
)
def test_a_strangers_file_is_neither_replaced_nor_removed(tmp_path, write):
    checkpoint = Checkpoint.beside(tmp_path / "net.keras", "key")
    write(checkpoint.path)
    before = checkpoint.path.lstat()
    for action in (checkpoint.load, lambda: checkpoint.save(**GROUPS), checkpoint.remove):
        with pytest.raises(InputError, match=r"net\.checkpoint\.npz: .* did not write"):
            action()
    after = checkpoint.path.lstat()
    assert (after.st_ino, after.st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
