"""Sensors that move, and channels whose errors go together by their distance."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from many_channels import LENGTH, STRIDE, lorenz96, simulate
from scipy.linalg import expm

import obscov
from obscov.covariance.matrices import matern_shapes
from obscov.errors import InputError
from obscov.filters.analysis import Localisation
from obscov.networks.free_runs import free_runs
from obscov.noise.distance import Falloff, IsotropicSlopes
from obscov.systems.model_file import Model
from obscov.systems.shallow_water import ShallowWater

pytestmark = pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")
PLACES = np.arange(16.0)
RING = 12


def drifters(n=RING):
    """Sensors that go round a ring on which a wave travels the other way."""
    M, turn = 0.97 * expm(0.3 * (np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0))), 2 * np.pi / n

    def cells(t):
        return (np.arange(0, n, 3) + t // 3) % n

    def circle(cells):
        return np.column_stack([np.cos(turn * cells), np.sin(turn * cells)]) / turn

    return SimpleNamespace(
        initial_state=np.zeros(n),
        step=lambda x: x @ M,
        observe=lambda x, t: x[:, cells(t)],
        state_coordinates=circle(np.arange(n)),
        observation_coordinates=lambda t: circle(cells(t)),
    )


@pytest.mark.parametrize("options", [{}, {"localise": 3}])
def test_moving_sensors_count_the_models_steps(options):
    model, rng, x, seen = drifters(), np.random.default_rng(0), np.zeros((1, RING)), []
    for t in range(0, 800, 2):
        seen.append(model.observe(x, t)[0])
        x = model.step(model.step(x)) + 0.4 * rng.standard_normal(x.shape)
    errors = rng.standard_normal((400, 4))
    result = obscov.estimate(seen + errors, model=model, stride=2, structure="diagonal", **options)
    assert np.trace(result.R) / 4 == pytest.approx(errors.var(), rel=0.15 if options else 0.05)
    assert "does not fit" not in result.warnings


def test_localisation_and_training_follow_the_sensors():
    system = Model(file=drifters(), stride=3)
    assert list(Localisation(system, 1).at(6).state.argmax(axis=0)) == [2, 5, 8, 11]
    still = SimpleNamespace(initial_state=[1, 2], step=np.copy, observe=lambda x, t: x[:, :1] + t)
    (runs,) = free_runs(Model(file=still, stride=3), 10, 0.1, [np.random.default_rng(0)])
    np.testing.assert_allclose(np.diff(runs, axis=1), 3)


def test_a_drifting_block_takes_the_cells_by_their_area():
    water, states = ShallowWater(size=6, drift=0.5), np.random.default_rng(0).random((3, 72))
    np.testing.assert_allclose(water.observed_at(0, states), states @ water.H.T)
    u = states[:, :36].reshape(3, 6, 6)
    moved = (u[:, 5, :2] / 2 + u[:, 0, :2] + u[:, 1, :2] / 2).sum(
        axis=1
    ) / 4  # the first block goes down its column
    np.testing.assert_allclose(water.observed_at(11, states)[:, 0], moved)


@pytest.mark.parametrize(
    ("roughness", "shape", "tolerance"), [(1, 0, 1e-4), (1 / 3, 1, 1e-4), (0.01, 3, 0.01)]
)
def test_the_falloff_holds_the_usual_shapes(roughness, shape, tolerance):
    falloff = Falloff.first_guess(PLACES[:, None]).at(np.array([np.log(4), 0, roughness]))
    np.testing.assert_allclose(falloff.matrix[0], matern_shapes(PLACES / 4)[shape], atol=tolerance)


def test_the_slopes_and_the_information_are_those_of_finite_differences():
    rng, first = np.random.default_rng(0), Falloff.first_guess(PLACES[:5, None])

    def R_at(numbers):
        return first.at(first.numbers + numbers[5:]).matrix * np.outer(
            *[np.arange(1, 6) * np.exp(numbers[:5] / 2)] * 2
        )

    R, u = R_at(np.zeros(8)), rng.standard_normal((2, 5))
    dR, slopes = (np.array([R_at(1e-3 * one) - R for one in np.eye(8)]) / 1e-3), IsotropicSlopes(R, first)
    W = np.linalg.inv(R + np.cov(rng.standard_normal((5, 9))))
    covariance = np.cov(rng.standard_normal((8, 20)))
    for found, expected in (
        (slopes.along(W), np.tensordot(dR, W)),
        (slopes.times(u), np.einsum("kij,tj->tik", dR, u)),
        (slopes.information(W), np.einsum("ij,ajk,kl,bli->ab", W, dR, W, dR) / 2),
        (slopes.variances(covariance), np.einsum("aij,ab,bij->ij", dR, covariance, dR)),
    ):
        np.testing.assert_allclose(found, expected, rtol=5e-3, atol=1e-3 * np.abs(expected).max())


def test_lorenz_96_with_a_localised_ensemble_and_only_the_channels_coordinates():
    y, R = simulate(model := lorenz96(80), 0)
    del model.state_coordinates
    result = obscov.estimate(y, model=model, stride=STRIDE, structure="isotropic")
    assert "localised" in result.notes
    assert np.trace(result.R) == pytest.approx(np.trace(R), rel=0.05)
    assert result.length == pytest.approx(LENGTH, rel=0.15)
    assert ((result.R_low < R) & (result.R_high > R)).values[np.abs(R) > 0.05].mean() > 0.85


def noise(length=3, nugget=0.2, times=300):
    C = (1 - nugget) * np.exp(-np.abs(PLACES[:, None] - PLACES) / length) + nugget * np.eye(len(PLACES))
    return np.random.default_rng(0).multivariate_normal(0 * PLACES, C, times)


def at_rest(places=PLACES):
    return SimpleNamespace(initial_state=0, step=np.copy, H=np.ones((16, 1)), observation_coordinates=places)


def sources():
    y = noise() + 5 * np.sin(np.arange(300) / 40)[:, None]
    grid = xr.Dataset({"v": (("time", "site"), y)}, {"time": range(300), "x": ("site", PLACES)})
    long = grid.to_dataframe().reset_index().rename(columns={"v": "value", "x": "lat"})
    return {
        "model": (noise(), {"model": at_rest()}),
        "netcdf": (grid, {}),
        "names": (pd.DataFrame(y, columns=PLACES.astype(str)), {"method": "detrend"}),
        "long": (long.assign(lat=long.lat / 111.195, lon=0), {}),
    }


@pytest.mark.parametrize("source", sources())
def test_the_length_on_the_models_or_the_files_coordinates(source):
    data, options = sources()[source]
    result = obscov.estimate(data, structure="isotropic", **options)
    assert result.length_low < 3 < result.length_high < 2 * result.length_low
    assert result.nugget == pytest.approx(0.2, abs=0.15)
    assert not result.warnings


@pytest.mark.parametrize("options", [{"model": at_rest()}, {}])
def test_no_length_without_a_correlation_and_a_warning_with_the_wrong_places(options):
    def estimate(y):
        return obscov.estimate(pd.DataFrame(y, columns=PLACES.astype(str)), structure="isotropic", **options)

    assert np.isnan(estimate(noise(nugget=1)).length)
    assert (
        "do not follow their distances"
        in estimate(noise()[:, np.random.default_rng(0).permutation(16)]).warnings
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs the channels' places"),
        ({"model": at_rest(0 * PLACES)}, "different places"),
        ({"model": at_rest(lambda t: PLACES + t)}, "stay in their places"),
        ({"model": at_rest(), "correlated": "time"}, "Leave out --correlated"),
    ],
)
def test_what_cannot_be_isotropic_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        obscov.estimate(noise(), structure="isotropic", **options)


def test_a_channel_at_an_infinite_place_is_named():
    with pytest.raises(InputError, match="'inf' has no place"):
        obscov.estimate(pd.DataFrame(noise(), columns=[*map(str, PLACES[1:]), "inf"]), structure="isotropic")


@pytest.mark.slow
def test_a_network_keeps_the_places_that_it_was_trained_on(tmp_path):
    model = at_rest()
    obscov.train(
        model, output=tmp_path / "net.keras", structure="isotropic", variance=(0.1, 10), effort=0.002
    )
    assert "network's model" in obscov.estimate(noise(), network=tmp_path / "net.keras").notes


@pytest.mark.parametrize(("offset", "scale"), [(3e3, 1), (1e9, 1), (0, 1e9), (0, 1e-9)])
def test_the_start_and_the_scale_need_not_be_the_models(offset, scale):
    rng = np.random.default_rng(0)
    errors = rng.standard_normal(300)
    model = SimpleNamespace(initial_state=[0, 0], H=[1, 0], step=lambda x: x @ np.tri(2))
    y = offset + scale * (np.cumsum(np.cumsum(0.05 * rng.standard_normal(300))) + errors)
    assert obscov.estimate(y, model=model).R.item() / scale**2 == pytest.approx(errors.var(), rel=0.07)
