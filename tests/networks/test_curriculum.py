"""The recipe `default`: networks that learn from random weights."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obscov.covariance.family import Diagonal
from obscov.errors import InputError
from obscov.networks.backend import keras, tf
from obscov.networks.curriculum import LSTMTrainer, Timetable, first_weights, loss_and_gradients, slowed
from obscov.networks.recipes import Curriculum, Stage, Training
from obscov.networks.stored import load
from obscov.networks.training import Checkpoint, train_network

pytestmark = pytest.mark.xdist_group("tensorflow")
WINDOW = 40
STAGES = [Stage(window=10, batch=2, rate=2), Stage(rate=0.5)]


@pytest.fixture(scope="module")
def twins(make_twin):
    return make_twin(256, "train"), make_twin(256, "validation")


def small(**settings):
    return Training(**{"units": 16, "epochs": 4, "curriculum": Curriculum(stages=STAGES)} | settings)


def test_a_small_network_starts_at_the_priors_error_and_ends_under_half_of_it(tiny_training, twins):
    prior, history = twins[1].parameters.std(axis=0), tiny_training[1]
    assert history.batches.values.tolist() == [0, 500, 1000, 1250, 1500]
    assert history.window.values.tolist() == [10, 10, 10, 40, 40]
    np.testing.assert_allclose(history.rmse[0], prior, rtol=0.05)
    assert (history.rmse[-1] < prior / 2).all()
    assert (np.diff(history.cpu_seconds) > 0).all()


def test_the_file_has_no_filter_and_the_errors_of_the_best_epoch(tiny_training, tiny_network, twins):
    loaded, history = load(tiny_network), tiny_training[1]
    assert loaded.model.get_layer("filter").degree == -1
    errors = loaded.estimate(twins[1].observations(range(256), WINDOW))[0] - twins[1].parameters
    best = history.validation_loss.values.argmin()
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=0)), history.rmse[best], rtol=1e-4)


def test_adam_moves_every_weight(tiny_training, twins):
    untrained, _ = train_network("lstm", small(epochs=0), *twins, WINDOW)
    for before, after in zip(
        untrained.model.get_weights(), tiny_training[0].model.get_weights(), strict=True
    ):
        assert (before != after).all()


def test_an_interrupted_training_resumes_to_the_same_weights(twins, tmp_path):
    """It is stopped between the two stages, and again within the last."""
    arguments = "lstm", small(batches=4, learning_rate=0.03), *twins, WINDOW, None
    checkpoint, shares = Checkpoint.beside(tmp_path / "network.keras"), []

    def stop(share):
        shares.append(share)
        if len(shares) in (17, 22):
            raise InterruptedError

    for _ in range(2):
        with pytest.raises(InterruptedError):
            train_network(*arguments, checkpoint, stop)
    resumed, history = train_network(*arguments, checkpoint, stop)
    undisturbed, expected = train_network(*arguments)
    assert len(shares) == expected.batches[-1] + 2  # only the two interrupted updates were repeated
    assert expected.kept > 2  # so the weights that are kept come from after a stop
    np.testing.assert_array_equal(history.validation_loss, expected.validation_loss)
    for ours, wanted in zip(resumed.model.get_weights(), undisturbed.model.get_weights(), strict=True):
        np.testing.assert_array_equal(ours, wanted)


def test_patience_counts_in_the_last_stage_only(twins):
    assert LSTMTrainer("lstm", small(epochs=8), *twins, WINDOW).patient_from == 4


def test_a_loss_that_overflows_names_the_setting(twins):
    with pytest.raises(InputError, match=r"Lower training\.learning_rate"):
        train_network("lstm", small(learning_rate=1e30, batches=4), *twins, WINDOW)


def paper_model(steps, channels, units, outputs):
    keras.utils.set_random_seed(0)
    layers = keras.Input((steps, channels)), keras.layers.LSTM(units), keras.layers.Dense(outputs)
    return keras.Sequential(layers)


def test_the_gradient_is_that_of_keras():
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
    training = Training(epochs=epochs, batch_size=1)
    plan = Timetable(training, stages, WINDOW, batches)
    assert plan.epoch_ends == sorted(plan.epoch_ends) and len(plan.epoch_ends) == epochs + 1
    windows, series, rates, _ = np.transpose(list(map(plan.lesson, range(plan.epoch_ends[-1]))))
    rounding = sum(min(stage.window, WINDOW) * stage.batch for stage in stages)
    assert -1e-3 <= windows @ series - epochs * batches * WINDOW <= rounding
    assert 0 < rates.min() <= rates.max() <= training.learning_rate


def test_a_batch_has_fresh_noise_with_the_variances_of_its_targets(make_twin, toy_system):
    twin = make_twin(
        2, "train", toy_system(lambda x: x + 1, np.eye(2), steps=4000), Diagonal(variance=(1, 9))
    )
    training = small(batch_size=6, curriculum=Curriculum(stages=[Stage(window=3000)]))
    trainer = LSTMTrainer("lstm", training, twin, twin, 4000)
    x, targets, _ = trainer.batch(0)
    noise = x * trainer.scale + trainer.offset - np.arange(3000)[:, None, None]
    np.testing.assert_allclose(noise.var(axis=0), trainer.network.decode(targets), rtol=0.1)
    assert len(set(noise.mean(axis=(0, 2)).round())) == 6  # each window starts elsewhere
    assert not np.array_equal(x, trainer.batch(1)[0])
    np.testing.assert_array_equal(x, trainer.batch(0)[0])


def test_small_errors_are_favoured_as_stated(twins):
    training = small(batch_size=1000, curriculum=Curriculum(small_errors=0.5, stages=[Stage(window=2)]))
    trainer = LSTMTrainer("lstm", training, *twins, WINDOW)
    v = trainer.network.decode(trainer.batch(0)[1])[:, -1]
    assert v.mean() == pytest.approx(100 / 3, rel=0.1)  # the mean under a density of v^-1/2 on (0, 100)
