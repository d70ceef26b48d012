"""One short training by the command, on Lorenz 63 with observations too sparse for de-trending."""

import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from structure import first_order
from typer.testing import CliRunner

import obscov
from obscov.api.modelled import checked_model
from obscov.cli import app
from obscov.errors import EstimateWarning, InputError, Log
from obscov.networks.free_runs import ANY, SLIGHT, STRONG, free_runs
from obscov.networks.stored import load
from obscov.series import Series

MODEL, STRIDE = Path(__file__).parents[2] / "examples" / "lorenz63.py", 12
R = np.array([[12, 4, -3], [4, 9, 0], [-3, 0, 6]])

pytestmark = pytest.mark.xdist_group("denoiser")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("denoiser") / "net.keras"
    command = ["train", str(MODEL), "-o", str(path), "--stride", str(STRIDE), "--effort", "0.25"]
    return path, CliRunner().invoke(app, command, catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def network(trained):
    return load(trained[0])


def observed(kick=0):
    """Series of a system that gets a kick of this standard deviation just before each observation."""
    step, rng, states = runpy.run_path(str(MODEL))["step"], np.random.default_rng(0), []
    x = rng.normal([0, 0, 25], 5, (60, 3))
    for number in range(-500, 1000 * STRIDE):
        if number >= 0 and number % STRIDE == 0:
            x = x + rng.normal(0, kick, x.shape) if kick else x
            states.append(x)
        x = step(x)
    return np.stack(states, axis=1) + rng.multivariate_normal(np.zeros(3), R, (60, 1000))


@pytest.fixture(scope="module")
def y():
    return observed()


def examine(network, values, times=None):
    times, log = pd.RangeIndex(len(values)) if times is None else pd.Index(times), Log()
    return network.examine(Series(times, pd.Index(list("xyz")), values), log), " ".join(log.warnings)


def test_it_learns_what_detrending_cannot_over_three_decades(trained, network):
    ours, detrend, floor = (
        float(re.search(rf"\n{name} +(\S+)", trained[1])[1]) for name in ("network", "detrend", "floor")
    )
    assert ours < min(2 * floor, 0.5 * detrend)
    assert (network.ranges[1] / network.ranges[0] >= 1000).all()


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_the_intervals_hold_the_truth_and_narrow_with_the_length(network, y, gaps):
    y, widths = np.where(np.random.default_rng(1).random(y.shape) < gaps, np.nan, y), []
    for times in (40, 201, 1000):
        found, warnings = zip(*(examine(network, one[:times]) for one in y), strict=True)
        assert np.mean([(one.low <= R) & (one.high >= R) for one in found]) > 0.88
        assert np.mean(["Outside" in text for text in warnings]) < 0.15
        widths.append(np.mean([np.diag(one.high - one.low) for one in found]))
    assert widths[0] > 1.8 * widths[1] > 2.3 * widths[2]


def test_every_value_counts_once_however_the_series_is_cut(network, y):
    some = np.where(np.random.default_rng(2).random((1, 607, 3)) < 0.3, np.nan, y[:1, :607])
    present = 1.0 * ~np.isnan(some[0])
    np.testing.assert_array_equal(network.read(some).counts[0], present.T @ present)


def test_rows_that_are_absent_are_gaps(network, y):
    kept = np.random.default_rng(3).random(600) > 0.15
    kept[[0, 1, -1]] = True
    gappy = examine(network, np.where(kept[:, None], y[0, :600], np.nan))[0]
    np.testing.assert_allclose(examine(network, y[0, :600][kept], 0.5 * np.flatnonzero(kept))[0].R, gappy.R)


def test_an_empty_channel_is_left_out_and_a_missing_one_is_refused(trained, y):
    frame = pd.DataFrame(y[0], columns=list("xyz")).assign(y=np.nan)
    with pytest.warns(EstimateWarning):  # it has seldom met that
        result = obscov.estimate(frame, network=trained[0])
    assert result.channel.values.tolist() == ["x", "z"]
    assert "'y' as empty" in result.notes
    with pytest.raises(InputError, match="takes 3 channels, but there are 2"):
        obscov.estimate(frame[["x", "z"]], network=trained[0])


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda y: 1000 * y, "Check the units"),
        (lambda y: y[:, ::-1], "Outside the network's training"),
        (lambda y: y[::2], "Outside the network's training"),
        (lambda y: y + np.array([8, 0, 0]), "Outside the network's training"),
        (lambda y: y + np.random.default_rng(4).normal(0, 15, y.shape), "at or beyond the end of the range"),
        (lambda y: y[:20], "30 times or more"),
    ],
)
def test_data_unlike_the_training_draw_a_warning(network, y, change, warning):
    assert warning in examine(network, change(y[0]))[1]


def test_a_later_estimate_of_another_length_neither_loads_nor_traces(trained, y, monkeypatch):
    obscov.estimate(y[0], network=trained[0])
    monkeypatch.delattr("keras.saving.load_model")
    monkeypatch.delattr("obscov.networks.denoiser.layers.Head.call")  # which runs only while it is traced
    assert (obscov.estimate(y[1, :333], network=trained[0])["count"] == 333).all()


def test_the_intervals_hold_the_truth_of_a_system_that_strays_and_seldom_warn(network):
    findings, texts = zip(*(examine(network, one) for one in observed(kick=2)[:30]), strict=True)
    assert np.mean([np.diag((one.low <= R) & (one.high >= R)) for one in findings]) > 0.88
    assert np.mean([bool(text) for text in texts]) < 0.25


def test_spikes_are_left_out_and_counted_unless_they_are_to_be_kept(trained, y):
    spiked = y[0].copy()
    spiked[[77, 300, 301, 910], [0, 1, 1, 2]] += [3000, 60, -80, 90]
    clean, result = (obscov.estimate(one, network=trained[0]) for one in (y[0], spiked))
    np.testing.assert_allclose(np.diag(result.R), np.diag(clean.R), rtol=0.05)
    assert "Left out 4 spikes" in result.notes and "spike" not in clean.notes
    assert np.diag(result["count"]).tolist() == [999, 998, 999]
    with pytest.warns(EstimateWarning):
        kept = obscov.estimate(spiked, network=trained[0], keep_outliers=True)
    assert "spikes or heavy tails" in kept.warnings and (kept["count"] == 1000).all()


def test_heavy_tails_are_no_spikes_but_a_gross_error_among_them_is(network, y):
    tails = 4 * np.random.default_rng(5).standard_t(3, y[0].shape)
    spiked = y[0] + tails
    spiked[500, 0] = 1e4
    finding, _ = examine(network, spiked)
    assert np.argwhere(np.isnan(finding.used.values)).tolist() == [[500, 0]]


@pytest.mark.parametrize(("noise", "kicked"), [(SLIGHT, 44), (STRONG, 86), (ANY, 107)])
def test_the_share_of_the_runs_that_is_asked_for_gets_kicks_of_the_sizes_asked_for(noise, kicked):
    """The model flips the sign, so it moves by the root of 2, and two neighbours add up to the kick between them."""
    flip = checked_model({"initial_state": [1.0], "step": np.negative, "H": [[1]]})
    (runs,) = free_runs(flip, 10, 0, [np.random.default_rng(0)], [noise])
    sizes = (runs[:, 1:] + runs[:, :-1]).std(axis=(1, 2)) / 2**0.5
    assert len(sizes) == 128 and np.count_nonzero(sizes) == kicked
    np.testing.assert_allclose([sizes[sizes > 0].min(), sizes.max()], noise.shares, rtol=0.25 + noise.varied)


def test_a_variance_near_an_end_of_the_range_gets_its_posterior_mean(network, y):
    reading, (_, most) = network.read(y[:1, :50]), network.ranges
    reading = reading._replace(skew=0 * reading.skew)
    samples, added = (np.diag(matrix[0]) for matrix in network.calibration.errors(reading))
    found = most * [1e-2, 0.9, 1.3]
    grid = np.log(found) + np.linspace(-8, 8, 20001)[:, None] * (sd := np.sqrt(2 / samples + added))
    weights = np.exp(-(((grid - np.log(found)) / sd) ** 2) / 2) * np.where(grid < np.log(most), 1, 0.02)
    drawn = network._within_range(np.r_[0, 0, 0, found][None], reading)[0, 3:]
    np.testing.assert_allclose(np.log(drawn), np.average(grid, 0, weights), atol=2e-3)


def test_a_network_that_failed_its_check_says_so_whenever_it_is_used(trained, y, tmp_path):
    failed = load(trained[0])
    assert not failed.failures()
    failed.record["check"]["network"]["variances"] = 123.0
    failed.save(tmp_path / "failed.keras")
    with pytest.warns(
        EstimateWarning, match=r"no better than the prior's mean at the variances.* 123 against \d"
    ):
        obscov.estimate(y[0], network=tmp_path / "failed.keras")


def test_it_follows_a_jump_in_the_errors_size(trained, y):
    louder = y[0] + np.where(np.arange(1000)[:, None] < 600, 0, 6) * np.random.default_rng(1).normal(
        size=(1000, 3)
    )
    with pytest.warns(EstimateWarning) as caught:
        obscov.estimate(louder, network=trained[0])
    assert any("Give --varying time" in str(one.message) for one in caught)
    with warnings.catch_warnings(action="ignore"):
        found = obscov.estimate(louder, network=trained[0], varying="time")["deviation"][[300, 800]]
    np.testing.assert_allclose(found, np.sqrt([np.diag(R), np.diag(R) + 36]), rtol=0.25)
    with pytest.raises(InputError, match="obscov train --correlated time"):
        obscov.estimate(louder, network=trained[0], correlated="time")


@pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")
def test_one_that_has_learned_from_errors_that_persist_finds_them_whole(tmp_path, monkeypatch):
    model = {"initial_state": [3, 0], "step": lambda x: x @ [[0.9998, 0.02], [-0.02, 0.9998]], "H": [[1, 0]]}
    path, rng = tmp_path / "net.keras", np.random.default_rng(0)
    options = {"correlated": "time", "varying": "time", "perfect": True}
    options |= {"output": path, "variance": (0.2, 5), "effort": 0.04}
    # A training that is stopped after its last epoch has only the calibration left to do.
    with monkeypatch.context() as patch, pytest.raises(NameError):
        patch.delattr("obscov.networks.denoiser.training.calibrate")
        obscov.train(model, **options)
    assert "Resumed after epoch 6" in obscov.train(model, **options).notes
    errors = first_order(0.6)(rng, (3000, 1))
    y = 3 * np.cos(0.02 * np.arange(3000))[:, None] + errors
    result = obscov.estimate(y, network=path, correlated="time")
    assert result["R"].item() == pytest.approx(errors.var(), rel=0.25)
    assert result["correlation"][1].item() == pytest.approx(0.6, abs=0.12)
    assert re.search("R is too large.* --perfect", result.notes)
    assert obscov.estimate(y, network=path)["thinning"].item() > 1
