"""The training loop and its checkpoint, on a learner whose one weight counts its updates."""

import numpy as np
import pytest

from obscov.errors import InputError
from obscov.networks.loop import Checkpoint, Learner, run_epochs
from obscov.networks.recipes import Training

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

    def step(self, number, loss):
        self.value += 1
        self.numbers.append(number)
        return loss


def train(losses, patience=9, checkpoint=None, report=None, **changes):
    """Each epoch makes two updates, and has the next of these validation losses."""
    model, epochs = Counter(), len(losses) - 1
    parts = {
        "variables": [model],
        "epoch_ends": range(0, 2 * epochs + 1, 2),
        "batch": lambda number: (number,),
        "step": model.step,
        "validate": lambda _: np.array([losses[model.value // 2], 0]),
        "finish": lambda: model,
        "window_at": lambda _: 1,
        "prior_loss": 1,
    }
    learner = Learner(model, **parts | changes)
    return run_epochs(lambda: learner, Training(epochs=epochs, patience=patience), checkpoint, report)


@pytest.mark.parametrize(
    ("changes", "epochs", "kept"),
    [({}, 4, 2), ({"patient_from": 3}, 7, 5), ({"keeps_last": True}, 8, 8)],
)
def test_training_stops_when_patience_ends_and_keeps_the_best_weights(changes, epochs, kept):
    losses = [5, 6, 3, 4, 4, 1, 2, 2, 2]
    model, history = train(losses, patience=2, **changes)
    assert history.validation_loss.values.tolist() == losses[: epochs + 1]
    assert history.training_loss[1:3].values.tolist() == [0.5, 2.5]
    assert (history.kept, model.value) == (kept, 2 * kept)


def test_an_interrupted_training_repeats_only_its_last_epoch(tmp_path):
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


def test_a_loss_that_overflows_names_the_setting():
    with pytest.raises(InputError, match=r"at batch 1\. Lower training\.learning_rate"):
        train([1, 1], batch=lambda _: (np.inf,))


def test_a_checkpoint_of_another_training_is_ignored_and_replaced(tmp_path):
    first, second = (Checkpoint.beside(tmp_path / "net.keras", key) for key in ("first", "second"))
    first.save(**GROUPS)
    assert first.load()["state"][0].tolist() == [0, 1, 2]
    assert second.load() is None
    second.save(**GROUPS)
    assert first.load() is None
    second.remove()
    assert not list(tmp_path.iterdir())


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
