import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import obscov
from obscov.api.modelled import checked_model
from obscov.cli import app
from obscov.errors import InputError
from obscov.networks.free_runs import simulated
from obscov.networks.recipes import Training, recipe_for
from obscov.networks.stored import load
from obscov.options import TrainOptions

MODEL = (
    "import numpy as np\ninitial_state = np.array([1.0])\nH = np.eye(1)\ndef step(x):\n    return 0.9 * x\n"
)
UNSTORABLE = """
import keras
class Scaled(keras.layers.Dense):
    def __init__(self, units, factor):
        super().__init__(units)
    def get_config(self):
        raise NotImplementedError
def build(channels, outputs):
    return keras.Sequential([keras.layers.Flatten(), Scaled(outputs, object())])
"""
SMALL = {"variance": (1, 10), "window": 25, "effort": 0.02, "architecture": "lstm"}

pytestmark = pytest.mark.xdist_group("training")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    (path := tmp_path_factory.mktemp("training") / "model.py").write_text(MODEL)
    return path


@pytest.fixture(scope="module")
def printed(model):
    """A training that is stopped in Python, and finished by the command."""

    def stop(share):
        if share > 0.8:
            raise KeyboardInterrupt

    output = model.with_name("net.keras")
    with pytest.raises(KeyboardInterrupt):
        obscov.train(model, output=output, progress=stop, **SMALL)
    assert not output.exists()
    command = f"train {model} --variance 1 10 --window 25 --effort 0.02 --architecture lstm -o {output}"
    return CliRunner().invoke(app, command.split(), catch_exceptions=False).stdout


def test_the_network_learns_and_then_reads_a_whole_series(model, printed):
    network, prior, floor = (
        float(re.search(rf"\n{name} +(\S+)", printed)[1]) for name in ("network", "prior mean", "floor")
    )
    assert prior == pytest.approx(9 / 12**0.5, rel=0.1)
    assert network < min(1.3 * floor, 0.7 * prior)
    noise = np.random.default_rng(0).normal(0, 5**0.5, 500)
    result = obscov.estimate(noise, network=model.with_name("net.keras"))
    assert result.R.item() == pytest.approx(5, rel=0.2)
    assert "20 windows" in result.notes


def test_a_training_that_was_stopped_goes_on_and_leaves_no_checkpoint(model, printed):
    assert "Resumed after epoch 12" in printed
    assert [path.name for path in model.parent.glob("*net*")] == ["net.keras"]


def test_the_same_options_give_the_same_series_so_that_a_training_can_go_on(model):
    first, again = (simulated(checked_model(model), None, TrainOptions(**SMALL))[0] for _ in range(2))
    for one, other in zip(first.values(), again.values(), strict=True):
        np.testing.assert_array_equal(one.observations(range(64), 25), other.observations(range(64), 25))


@pytest.mark.parametrize("spacing", [1, 2])
def test_a_checkpoint_counts_only_while_the_sensors_keep_their_places(spacing, tmp_path, monkeypatch):
    def stop(*arguments):
        keys.append(arguments[-3].key)
        raise KeyboardInterrupt

    keys, model = [], {"initial_state": np.ones(4), "step": np.negative, "H": np.eye(4)}
    monkeypatch.setattr("obscov.api.training.train_network", stop)
    for places in ([0, 1, 2, 3], [0, 1, 2, 2 + spacing]):
        model["observation_coordinates"] = np.array(places, float)[:, None]
        with pytest.raises(KeyboardInterrupt):
            obscov.train(model, output=tmp_path / "net.keras", structure="isotropic", variance=(1, 10))
    assert (keys[0] == keys[1]) == (spacing == 1)


def test_an_architecture_that_cannot_be_stored_is_refused_before_it_trains(model, tmp_path):
    (own := tmp_path / "own.py").write_text(UNSTORABLE)
    with pytest.raises(InputError, match=r"own\.py.*storing its model failed"):
        obscov.train(
            model, output=tmp_path / "net.keras", progress=pytest.fail, **SMALL | {"architecture": own}
        )


def test_a_strangers_file_in_the_checkpoints_place_stops_the_training_before_it_starts(model, tmp_path):
    (tmp_path / "net.checkpoint.npz").write_text("notes")
    with pytest.raises(InputError, match="did not write"):
        obscov.train(model, output=tmp_path / "net.keras", progress=pytest.fail, force=True, **SMALL)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["notes"]


def test_a_file_without_a_check_is_judged_by_its_validation_errors(model, printed):
    network = load(model.with_name("net.keras"))
    del network.record["check"]
    assert not network.failures()
    validation = network.record["validation"]
    validation["predicted"] = [[5.5]] * len(validation["true"])
    assert re.search(
        r"no better than the prior's mean.* 2\.\d+ against 2\.\d+ for the var", network.failures()[0]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": (5, 1)}, "LOW < HIGH"),
        ({"window": 2}, "--window"),
        ({"imperfect": True}, "--imperfect goes with the denoiser"),
        ({"output": Path("net.h5")}, r"\.keras"),
    ],
)
def test_refusals(options, message, model):
    with pytest.raises(InputError, match=message):
        obscov.train(model, **SMALL | {"output": "net.keras"} | options)


@pytest.mark.parametrize("channels", [3, 60])
@pytest.mark.parametrize("window", [8, 200, 5000])
def test_the_stages_grow_to_the_window_at_the_same_cost(channels, window):
    recipe = Training(**recipe_for("lstm", channels, window, effort=1))
    windows = [stage.window for stage in recipe.curriculum.stages]
    assert windows == sorted(windows)
    assert windows[-1] == window
    assert recipe.batches * recipe.batch_size * window == pytest.approx(450_000, rel=0.1)
