"""The recipe `default`: networks that learn from random weights."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obscov.covariance.diagonal import Diagonal
from obscov.errors import InputError
from obscov.networks.lessons import Lesson, Lessons
from obscov.networks.settings import Curriculum, Stage, Training

pytestmark = pytest.mark.xdist_group("tensorflow")
WINDOW = 40
STAGES = [Stage(window=10, batch=2, rate=2), Stage(rate=0.5)]


@pytest.fixture(scope="module")
def twins(make_twin):
    return make_twin(64, "train"), make_twin(256, "validation")


@pytest.fixture(scope="module")
def trainer(twins):
    from obscov.networks.lstm import LSTMTrainer

    def make(**settings):
        usual = {"recipe": "default", "units": 16, "epochs": 4, "curriculum": Curriculum(stages=STAGES)}
        return LSTMTrainer(*twins, WINDOW, Training(**usual | settings))

    return make


@pytest.fixture(scope="module")
def learned(trainer):
    return trainer(batches=250).run()


def test_a_small_network_starts_at_the_priors_error_and_ends_under_half_of_it(learned, twins):
    prior = twins[1].parameters.std(axis=0)
    _, history = learned
    assert history.updates.tolist() == [0, 500, 1000, 1250, 1500]
    assert history.windows.tolist() == [10, 10, 10, 40, 40]
    np.testing.assert_allclose(history.rmse[0], prior, rtol=0.05)
    assert (history.rmse[-1] < prior / 2).all()
    assert (np.diff(history.cpu_seconds) > 0).all()


def test_the_file_holds_the_papers_layers_behind_constants_and_predicts_the_same(learned, twins, tmp_path):
    network, history = learned
    network.save(tmp_path / "network.keras")
    loaded = network.load(tmp_path / "network.keras")
    assert [type(layer).__name__ for layer in loaded.model.layers if layer.weights] == ["LSTM", "Dense"]
    assert loaded.model.get_layer("filter").degree == -1
    errors = loaded.estimate(twins[1].observations(range(256), WINDOW))[0] - twins[1].parameters
    best = history.losses[:, 1].argmin()
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=0)), history.rmse[best], rtol=1e-4)


def test_adam_moves_every_weight(trainer, learned):
    untrained, _ = trainer(epochs=0).run()
    for before, after in zip(untrained.model.get_weights(), learned[0].model.get_weights(), strict=True):
        assert (before != after).all()


@pytest.mark.parametrize("stop", [16, 20], ids=["between the stages", "within the last"])
def test_an_interrupted_training_resumes_to_the_same_weights(trainer, tmp_path, monkeypatch, stop):
    from obscov.networks.checkpoint import Checkpoint

    checkpoint, plain, asked = Checkpoint(tmp_path / "checkpoint.npz", "key"), Lessons.__call__, []
    undisturbed, interrupted, resumed = (trainer(batches=4, learning_rate=0.03) for _ in range(3))
    expected = undisturbed.run()[1]

    def until_the_stop(self, lesson):
        asked.append(lesson.number)
        if asked == list(range(stop + 1)):
            raise InterruptedError
        return plain(self, lesson)

    monkeypatch.setattr(Lessons, "__call__", until_the_stop)
    with pytest.raises(InterruptedError):
        interrupted.run(checkpoint)
    np.testing.assert_array_equal(resumed.run(checkpoint)[1].losses, expected.losses)
    assert asked[stop + 1 :] == list(range(stop, 24))
    assert expected.losses[:, 1].argmin() > 2  # so the weights that are kept come from after the stop
    for found, wanted in zip(resumed.model.get_weights(), undisturbed.model.get_weights(), strict=True):
        np.testing.assert_array_equal(found, wanted)


def test_patience_counts_in_the_last_stage_only(trainer):
    chosen, losses = trainer(epochs=8, batches=1, patience=2), iter([1, 5, 5, 5, 5, 5, 5, 5, 5])
    chosen.validate = lambda: next(losses)
    assert len(chosen.run()[1].losses) == 1 + 4 + 2


def test_a_loss_that_overflows_names_the_setting(trainer):
    with pytest.raises(InputError, match=r"Lower training\.learning_rate"):
        trainer(learning_rate=1e30, batches=4).run()


def paper_model(steps, channels, units, outputs):
    from obscov.networks.layers import keras, paper_layers

    x = keras.Input((steps, channels))
    return keras.Model(x, paper_layers(x, units, outputs, 0))


def test_the_gradient_is_that_of_keras():
    import tensorflow as tf

    from obscov.networks.gradient import loss_and_gradients

    rng, model = np.random.default_rng(0), paper_model(7, 3, 5, 2)
    model.set_weights([rng.normal(0, 0.7, weight.shape) for weight in model.get_weights()])
    y, targets, weights = rng.normal(size=(4, 7, 3)), rng.normal(size=(4, 2)), np.float32([0.3, 0.7])
    with tf.GradientTape() as tape:
        expected = tf.reduce_mean(tf.reduce_sum((model(y) - targets) ** 2 * weights, axis=1))
    x = np.float32(y).swapaxes(0, 1)
    loss, gradients = loss_and_gradients(model.get_weights(), x, np.float32(targets), weights)
    assert float(loss) == pytest.approx(float(expected), rel=1e-5)
    for ours, theirs in zip(gradients, tape.gradient(expected, model.trainable_variables), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_slow_units_answer_a_stretched_input_as_they_did_the_short_one():
    from obscov.networks.lstm import first_weights, slowed

    rng, settings = np.random.default_rng(0), Curriculum(fast_share=0, memory=(2, 4))
    short, long = (paper_model(steps, 2, 8, 3) for steps in (30, 150))
    weights, y = first_weights(short.get_weights(), settings, 30, rng), 1 + rng.normal(size=(4, 30, 2))
    short.set_weights(weights)

    def gap(bias):
        long.set_weights([*weights[:2], bias, *weights[3:]])
        return np.linalg.norm(long(y.repeat(5, axis=1)) - short(y)) / np.linalg.norm(short(y))

    assert gap(slowed(weights[2], settings, 5)) < 0.05 < 0.5 < gap(weights[2])


@given(
    st.lists(
        st.builds(Stage, window=st.integers(2, 99), share=st.floats(0.1, 9), batch=st.integers(1, 9)),
        min_size=1,
    ),
    st.integers(1, 9),
    st.integers(1, 50),
)
def test_the_stages_share_out_the_work_of_the_epochs(stages, epochs, batches):
    from obscov.networks.curriculum import Timetable

    training = Training(recipe="default", epochs=epochs, batch_size=1, curriculum=Curriculum(stages=stages))
    plan = Timetable(training, WINDOW, batches)
    assert plan.epoch_ends == sorted(plan.epoch_ends) and len(plan.epoch_ends) == epochs + 1
    lessons = list(map(plan.lesson, range(plan.epoch_ends[-1])))
    rounding = sum(min(stage.window, WINDOW) * stage.batch for stage in stages)
    assert -1e-3 <= sum(one.window * one.series for one in lessons) - epochs * batches * WINDOW <= rounding
    assert all(0 < one.rate <= training.learning_rate for one in lessons)


def test_a_batch_has_fresh_noise_with_the_variances_of_its_targets(make_twin, toy_system):
    twin = make_twin(
        2, "train", toy_system(lambda x: x + 1, np.eye(2), steps=4000), Diagonal(variance=(1, 9))
    )
    lessons = Lessons(twin, 4000, Training(recipe="default"), np.zeros(2), np.full(2, 2.0))
    x, targets = lessons(Lesson(0, 3000, 6, 1, 0))
    noise = 2 * x - np.arange(3000)[:, None, None]
    np.testing.assert_allclose(noise.var(axis=0), lessons.targets.decode(targets), rtol=0.1)
    assert len(set(noise.mean(axis=(0, 2)).round())) == 6  # each window starts elsewhere
    assert not np.array_equal(x, lessons(Lesson(1, 3000, 6, 1, 0))[0])
    np.testing.assert_array_equal(x, lessons(Lesson(0, 3000, 6, 1, 0))[0])


def test_small_errors_are_favoured_as_stated(twins):
    training = Training(recipe="default", curriculum=Curriculum(small_errors=0.5))
    lessons = Lessons(twins[0], WINDOW, training, np.zeros(3), np.ones(3))
    v = lessons.targets.decode(lessons(Lesson(0, 2, 1000, 1, 0))[1])[:, -1]
    assert v.mean() == pytest.approx(100 / 3, rel=0.1)  # the mean under a density of v^-1/2 on (0, 100)
