"""A user's own architecture."""

import re
import warnings

import numpy as np
import pytest

import obscov
from obscov.errors import InputError
from obscov.networks.recipes import Training
from obscov.networks.training import Checkpoint, train_network
from obscov.networks.window import rehearse

pytestmark = pytest.mark.xdist_group("tensorflow")
WINDOW = 40
# It has a layer that Keras cannot restore, state that is no weight, and takes no other length than its window.
AWKWARD = """
L = keras.layers
squares = L.Lambda(lambda x: (x[:, 1:] - x[:, :-1]) ** 2)
return keras.Sequential([squares, L.BatchNormalization(), L.Dropout(0.05), L.Flatten(), L.Dense(outputs)])"""


@pytest.fixture
def write(tmp_path):
    def write(body):
        text = "import keras\ndef build(channels, outputs):\n    " + body.strip().replace("\n", "\n    ")
        (tmp_path / "net.py").write_text(text)
        return str(tmp_path / "net.py")

    return write


def test_any_model_learns_resumes_to_the_same_weights_and_serves_the_command(write, make_twin, tmp_path):
    file, twins = write(AWKWARD), (make_twin(32, "train"), make_twin(128, "validation"))
    training, checkpoint = Training(epochs=3, batches=100), Checkpoint(tmp_path / "checkpoint.npz")

    def train(*arguments):
        return train_network(file, training, *twins, WINDOW, None, *arguments)

    def stop(share):
        if share > 0.5:
            raise InterruptedError

    network, history = train()
    assert history.rmse[-1, -1] < 0.7 * twins[1].parameters[:, -1].std()
    with pytest.raises(InterruptedError):
        train(checkpoint, stop)
    np.testing.assert_array_equal(train(checkpoint)[1].validation_loss, history.validation_loss)

    network.save(stored := tmp_path / "net.keras")
    y = twins[1].observations(range(1), WINDOW)
    with pytest.raises(InputError, match="--architecture"):
        obscov.estimate(y[0], network=stored)
    with pytest.warns(obscov.errors.EstimateWarning, match="Outside"):
        obscov.estimate(9 * y[0], network=stored, architecture=file)
    result = obscov.estimate(y[0], network=stored, architecture=file)
    np.testing.assert_allclose(result.R, network.estimate(y)[1][0], rtol=1e-4)

    write(AWKWARD.replace("** 2", "** 2 / 2"))  # the cached network must not outlive its architecture
    with warnings.catch_warnings(action="ignore"):
        assert not np.allclose(
            obscov.estimate(y[0], network=stored, architecture=file).R, result.R, rtol=0.05
        )
    write("return keras.layers.GRU(outputs)")
    with pytest.raises(InputError, match=r"net\.py as it is now"):
        obscov.estimate(y[0], network=stored, architecture=file)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return keras.layers.GRUU(3)", "build(3, 4) failed with AttributeError"),
        ("return 'gru'", "build returned 'gru', which is no Keras model"),
        ("return keras.layers.Dense(outputs)", "build returned a model that gives (None, 40, 4), but"),
        ("return keras.layers.GRU(outputs + 1)", "build returned a model that gives (None, 5), but"),
        (
            "return keras.layers.GRU(outputs, activation=keras.ops.log)",
            "build returned a model that gives NaN",
        ),
    ],
)
def test_a_fault_is_named_with_its_line(write, body, message):
    with pytest.raises(InputError, match=re.escape(f"net.py, line 3: {message}")):
        rehearse(write(body), WINDOW, 3, 4)
