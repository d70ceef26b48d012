import logging
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import obscov
from obscov.errors import InputError
from obscov.networks import stored
from obscov.networks.backend import keras

pytestmark = [
    pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning"),
    pytest.mark.xdist_group("tensorflow"),
]


@pytest.fixture(scope="module")
def network(tiny_training):
    return tiny_training[0]


@pytest.fixture
def y(make_twin):
    """A series like the training's, and ten more times."""
    return np.pad(make_twin(1).observations(range(1), 40)[0], ((0, 10), (0, 0)), mode="reflect").astype(float)


def test_one_window_gives_the_networks_r_and_intervals(network, tiny_network, y):
    result = obscov.estimate(y[:40], network=tiny_network)
    R = network.estimate(y[None, :40])[1][0]
    np.testing.assert_allclose([result.R, result.R_low, result.R_high], [R, *network.interval(R)], rtol=1e-5)


def test_the_windows_on_both_sides_of_a_gap_are_averaged_and_narrow_the_intervals(
    network, tiny_network, make_twin
):
    two = make_twin(2).observations(range(2), 40).astype(float)
    result = obscov.estimate(np.vstack([two[0], [[0, np.nan, 0]], two[1]]), network=tiny_network)
    R = network.estimate(two)[1].mean(axis=0)
    np.testing.assert_allclose(result.R, R, rtol=1e-5)
    assert (result["count"] == 80).all()
    assert "Only 80 of 81 times" in result.notes
    assert ((result.R_high - result.R_low) < np.subtract(*network.interval(R)[::-1])).all()


def test_a_variance_beyond_the_prior_draws_a_warning(tiny_network, y):
    noisy = y + np.random.default_rng(0).normal(0, 14, y.shape)
    assert "beyond the end of the range" in obscov.estimate(noisy, network=tiny_network).warnings


def test_a_series_unlike_the_training_draws_a_warning(tiny_network, y):
    assert "Outside the network's training" in obscov.estimate(1e4 * y, network=tiny_network).warnings


def test_what_the_network_cannot_take_is_refused(tiny_network, y):
    holed = y.copy()
    holed[20, 1] = np.nan
    for data, times, message in [
        (y[:, :2], None, "takes 3 channels, but there are 2"),
        (y[:-11], None, "too short"),
        (holed, None, "'1' has one at time 20"),
        (y, np.delete(np.arange(len(y) + 1), 30), "the step after time 29"),
    ]:
        with pytest.raises(InputError, match=message):
            obscov.estimate(data, times=times, network=tiny_network)


def test_many_windows_give_what_they_give_one_by_one(network, tiny_network, make_twin):
    windows = make_twin(70).observations(range(70), 40).astype(float)
    windows = windows[[not network.unfamiliar(values) for values in windows]]
    expected = np.mean([network.estimate(values[None])[1][0] for values in windows], axis=0)
    result = obscov.estimate(np.vstack(windows), network=tiny_network)
    np.testing.assert_allclose(result.R, expected, rtol=1e-4)


def test_later_estimates_of_any_length_neither_load_nor_trace(tiny_network, y, monkeypatch):
    obscov.estimate(y[:40], network=tiny_network)
    monkeypatch.delattr(keras.saving, "load_model")
    monkeypatch.setattr(keras.layers.LSTM, "call", None)  # which runs only while it is traced
    for repeats in (1, 3, 40):
        result = obscov.estimate(np.tile(y[:40], (repeats, 1)), network=tiny_network)
        assert f"Averaged {repeats} window" in result.notes


def test_a_file_that_has_changed_is_loaded_anew_whatever_its_date(tiny_network, y, tmp_path):
    path = Path(shutil.copy(tiny_network, tmp_path))
    date, before = path.stat().st_mtime_ns, obscov.estimate(y, network=path)
    changed = stored.load(path)
    changed.model.get_layer("dense").bias.assign_add([0, 0, 0, 1])
    changed.save(path)
    os.utime(path, ns=(date, date))
    assert (np.diag(obscov.estimate(y, network=path).R) > np.diag(before.R) + 10).all()


def test_only_the_latest_networks_stay_in_memory_and_tensorflow_warns_of_none(
    tiny_network, y, tmp_path, caplog
):
    paths = [
        Path(shutil.copy(tiny_network, tmp_path / f"{k}.keras")) for k in range(stored.CACHED_NETWORKS + 1)
    ]
    networks = [stored.cached(path) for path in paths]
    assert stored.cached(paths[-1]) is networks[-1]
    assert stored.cached(paths[0]) is not networks[0]
    with caplog.at_level(logging.WARNING, "tensorflow"):
        for network in networks[:5]:
            network.outputs(y[None, :40])
    assert "retracing" not in caplog.text
