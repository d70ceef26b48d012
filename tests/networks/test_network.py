import json
import zipfile

import numpy as np
import pytest

from obscov.errors import InputError
from obscov.networks.stored import load

pytestmark = pytest.mark.xdist_group("tensorflow")
SERIES = range(640)


@pytest.fixture(scope="module")
def network(tiny_network):
    return load(tiny_network)


@pytest.fixture(scope="module")
def twin(make_twin):
    return make_twin(len(SERIES))


@pytest.fixture(scope="module")
def y(twin):
    return twin.observations(SERIES, 40)


def test_the_layers_with_weights_are_the_papers(network):
    layers = network.describe_layers()
    assert layers.layer_type.values.tolist() == ["LSTM", "Dense"]
    assert layers.input_shape.values.tolist() == ["(series, 40, 3)", "(series, 16)"]
    assert layers.weights.values.tolist() == [4 * 16 * (3 + 16 + 1), 17 * 4]


def test_an_estimate_does_not_depend_on_its_batch(network, y):
    whole = network.estimate(y[:70])[0]
    for rows in (slice(0, 1), slice(62, 67)):
        np.testing.assert_allclose(network.estimate(y[rows])[0], whole[rows], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_intervals_cover_as_often_as_they_say(network, twin, y, level):
    low, high = network.interval(network.estimate(y)[1], level)
    true = twin.true_R(SERIES)
    assert np.mean((low <= true) & (true <= high)) == pytest.approx(level, abs=0.2 * (1 - level) + 0.02)


@pytest.mark.parametrize("value", [0, 1e30, np.nan])
def test_any_input_gives_a_positive_definite_r(network, y, value):
    assert np.linalg.eigvalsh(network.estimate(value * y[:2])[1]).min() > 0


def test_series_of_the_prior_are_rarely_unfamiliar(network, y):
    assert np.mean([bool(network.unfamiliar(series)) for series in y]) < 0.02


@pytest.mark.parametrize(
    ("change", "trait"),
    [
        (lambda y: y + np.array([0, 100, 0]), "mean of channel number 2"),
        (lambda y: 100 * y, "standard deviation"),
        (lambda y: y / 1000, "scatter around the trend"),
        (lambda y: np.repeat(y[::10], 10, axis=0), "lag-1 correlation"),
    ],
)
def test_an_unfamiliar_trait_is_named(network, y, change, trait):
    assert trait in " ".join(network.unfamiliar(change(y[0])))


def test_a_file_that_is_no_network_of_ours_is_refused(tiny_network, tmp_path):
    import keras

    (tmp_path / "cut.keras").write_bytes(tiny_network.read_bytes()[:2000])
    (tmp_path / "renamed.h5").write_bytes(tiny_network.read_bytes())
    with zipfile.ZipFile(tmp_path / "archive.keras", "w") as archive:
        archive.writestr("notes.txt", "no model")
    keras.Sequential([keras.Input((2,)), keras.layers.Dense(1)]).save(tmp_path / "foreign.keras")
    causes = {
        "absent.keras": "no such file",
        "cut.keras": "not a whole",
        "renamed.h5": "not a whole",
        "archive.keras": "not a network that",
        "foreign.keras": "not a network that",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            load(tmp_path / name)


def test_a_newer_format_asks_for_an_upgrade(tiny_network, tmp_path):
    network = load(tiny_network)
    network.model.get_layer("record").text = json.dumps(network.record | {"format_version": 99})
    network.model.save(tmp_path / "future.keras")
    with pytest.raises(InputError, match=r"format version 99 is too new\. Upgrade"):
        load(tmp_path / "future.keras")
