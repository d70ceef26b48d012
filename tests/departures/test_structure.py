from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from swaths import START, Swath, scattered

import obscov
from obscov.covariance.matrices import matern_shapes
from obscov.departures.pairs import CORRELATION_STEP, sample_offsets
from obscov.departures.sums import Tally
from obscov.errors import InputError
from obscov.result.plots.structure import draw
from obscov.result.summary import show


@pytest.fixture(scope="module")
def swath():
    return Swath(places=300)


def test_every_shape_is_one_over_e_at_its_length():
    np.testing.assert_allclose(matern_shapes(np.array([0.0, 1.0])), [[1, np.exp(-1)]] * 4, rtol=1e-5)


def test_a_swath_gives_its_length_nugget_and_thinning(swath):
    result = obscov.desroziers(swath.cycles(40, 0), correlated="distance").squeeze("channel")
    assert result.length == pytest.approx(100, rel=0.1)
    assert result.length_low < 100 < result.length_high
    assert result.nugget == pytest.approx(0.3, abs=0.04)
    assert result.thinning == pytest.approx(100 * np.log(0.7 / 0.2) ** 0.5, rel=0.1)
    true = np.where(result.separation > 0, 0.7 * np.exp(-((result.separation / 100) ** 2)), 1)
    assert ((result.correlation_low <= true) & (true <= result.correlation_high)).mean() > 0.8
    assert not result.warnings


def test_a_bin_holds_the_products_of_its_pairs(swath):
    table = swath.cycles(2, 0)
    result = obscov.desroziers(table, correlated="distance").squeeze("channel")
    b, a = ((table[name] - table[name].mean()).to_numpy().reshape(2, -1) for name in ("omb", "oma"))
    apart = np.linalg.norm(swath.places[:, None] - swath.places, axis=2)
    k = int(np.searchsorted(result.separation, 32))
    inside = (apart >= 32) & (apart < 32 * CORRELATION_STEP)
    assert result.pairs[k] == pytest.approx(inside.sum(), rel=0.02)
    assert result.correlation[k] == pytest.approx(
        (a.T @ b)[inside].sum() / (inside @ (a * b).sum(0)).sum(), abs=0.01
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(20, 400), st.floats(0.1, 1), st.floats(0.02, 3))
def test_a_sample_of_pairs_stands_for_all_of_them(count, reach, share):
    reach = max(2, int(reach * count))
    every = sum(count - offset for offset in range(1, reach))
    i, j, weights = sample_offsets(count, reach, 200 + share * every)
    assert ((i >= 0) & (j > i) & (j - i < reach) & (j < count)).all()
    assert len(np.unique(i * count + j)) == len(i)
    assert weights.sum() == pytest.approx(every, rel=0.15)


def test_an_analysis_that_assumed_independence_shortens_the_length_and_draws_a_warning():
    result = obscov.desroziers(Swath(knows=False, places=300).cycles(40, 0), correlated="distance")
    assert 55 < result.length.item() < 80
    assert "too short" in result.warnings


@pytest.mark.parametrize(
    ("errors", "cycles", "said"),
    [
        ({"nugget": 1}, 12, "no positive"),
        ({"length": 3000}, 12, "beyond"),
        ({"length": 3000, "nugget": 0.02}, 1, "beyond"),
    ],
)
def test_no_length_is_given_unless_it_was_seen(errors, cycles, said):
    result = obscov.desroziers(Swath(**errors, places=200).cycles(cycles, 0), correlated="distance")
    assert np.isnan(result.length.item())
    assert np.isnan(result.correlation_fitted).all()
    assert said in result.notes + result.warnings
    assert draw(result).axes


def test_the_length_at_clustered_stations_is_held_by_its_interval():
    swath = Swath(places=200, clustered=True)
    results = [obscov.desroziers(swath.cycles(2, k), correlated="distance") for k in range(25)]
    held = [one.length_low.item() < 100 < one.length_high.item() for one in results if one.length.item() > 0]
    assert len(held) > 15
    assert np.mean(held) > 0.85


def soundings(key, along, length, count=150):
    """Exponentially correlated errors at evenly spaced points, and a perfect background."""
    rng, rho = np.random.default_rng(0), np.exp(-1 / length)
    errors = lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.standard_normal((count, 50 + len(along))))[
        :, 50:
    ].ravel()
    station = np.repeat(np.arange(count), len(along))
    columns = {"time": START, "station": station, "latitude": station / 3, "longitude": 0.0, "channel": "t"}
    return pd.DataFrame(columns | {key: np.tile(along, count), "omb": errors, "oma": 0.99 * errors})


@pytest.mark.parametrize(
    ("key", "along", "step"),
    [
        ("pressure", np.arange(100.0, 1000, 20), 20),
        ("time", START + np.arange(45) * np.timedelta64(6, "m"), 0.1),
    ],
)
def test_along_pressure_in_hectopascals_and_along_time_in_hours(key, along, step):
    result = obscov.desroziers(soundings(key, along, 3), correlated=key)
    assert result.length.item() == pytest.approx(3 * step, rel=0.15)
    assert result.separation[1] == pytest.approx(step)


def test_a_series_counts_its_own_steps():
    errors = lfilter([0.6], [1, -0.8], np.random.default_rng(0).standard_normal((6000, 2)), axis=0)
    result = obscov.desroziers(errors, 0.99 * errors, times=7.0 * np.arange(6000), correlated="time")
    np.testing.assert_allclose(result.correlation.sel(separation=[1, 2]), [[0.8] * 2, [0.64] * 2], atol=0.05)


def test_files_and_stored_sums_give_the_result_of_one_table(swath, capsys):
    table = swath.cycles(4, 0).assign(cloud=np.random.default_rng(0).random(1200), side=np.arange(1200) % 2)
    options = {"correlated": "distance", "varying": "cloud", "by": "side", "where": "latitude > -4"}
    for k, (_, cycle) in enumerate(table.groupby("time")):
        cycle.to_csv(f"{k}.csv", index=False)
    obscov.desroziers(["2.csv", "0.csv"], sums="sums.nc", **options)
    merged, whole = obscov.desroziers(["1.csv", "sums.nc", "3.csv"]), obscov.desroziers(table, **options)
    assert merged.deviation.dims == ("side", "cloud", "channel")
    xr.testing.assert_allclose(
        *(one[["correlation", "deviation", "pairs"]] for one in (merged, whole)), atol=1e-6
    )
    show(merged)
    assert "nugget" in capsys.readouterr().out
    assert len(draw(merged).axes) == 4


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e30, 1e30) | st.floats(0, 1), min_size=2, max_size=40), st.data())
def test_tallies_merge_in_any_order_and_keep_their_limit(keys, data):
    def tally(some):
        return Tally.of([0, 0, np.array(some), 0, *[1.0] * 7], 5)

    cut = data.draw(st.integers(0, len(keys)))
    whole, merged = tally(keys), Tally.merged([tally(keys[cut:]), tally(keys[:cut])], 5)
    assert len(whole.rows) <= 5
    np.testing.assert_array_equal(merged.rows, whole.rows)


def test_the_deviation_follows_a_column_and_a_ramp_follows_that():
    table = scattered(lambda cycle, cloud: np.interp(cloud, [0.1, 0.5], [2, 8]), 0, count=2000)
    result = obscov.desroziers(table, varying="cloud").squeeze("channel")
    found = [result[f"ramp_{name}"].item() for name in ("x0", "x1", "err0", "err1")]
    np.testing.assert_allclose(found, [0.1, 0.5, 2, 8], rtol=0.06)
    assert np.abs(np.log(result.deviation / np.interp(result.cloud, [0.1, 0.5], [2, 8]))).mean() < 0.04
    assert not result.warnings


@pytest.mark.parametrize("cycles", [2, 12])
def test_a_jump_between_cycles_is_noticed_and_its_option_finds_it(cycles):
    table = scattered(lambda cycle, cloud: np.where(cycle < cycles / 2, 1, 1.5), 0, cycles)
    assert "Give --varying time" in obscov.desroziers(table).notes
    result = obscov.desroziers(table, varying="time")
    np.testing.assert_allclose(result.deviation[[0, -1], 0], [1, 1.5], rtol=0.08)
    assert result.time[-1] == table.time.max()
    assert not result.warnings


def test_weather_and_an_outlier_are_no_change():
    def weather(number):
        sizes = np.exp(0.1 * np.random.default_rng(number).standard_normal(20))
        table = scattered(lambda cycle, cloud: sizes[cycle], number, 20, 200)
        table.loc[5, ["omb", "oma"]] = 60 * (number % 2) + 1, 30 * (number % 2) + 0.5
        return table

    results = [obscov.desroziers(weather(number)) for number in range(20)]
    assert sum("not constant" in result.notes + result.warnings for result in results) <= 2


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (
            lambda table: table.drop(columns="latitude"),
            {"correlated": "distance", "pool": True},
            "no latitude",
        ),
        (lambda table: table, {"correlated": "pressure"}, "no pressures"),
        (lambda table: table, {"correlated": "time"}, "too few pairs"),
        (lambda table: table[:9], {"correlated": "distance"}, "too few pairs"),
        (lambda table: table, {"correlated": "space"}, "--correlated"),
        (lambda table: table, {"varying": "haze"}, "no column 'haze'"),
        (lambda table: table.assign(cloud=0.5), {"varying": "cloud"}, "constant, at 0.5"),
        (lambda table: table.assign(cloud="thin"), {"varying": "cloud"}, "text"),
        (lambda table: table[:100], {"varying": "time"}, "only one cycle"),
        (lambda table: table[::8], {"varying": "cloud"}, "40 values"),
    ],
)
def test_what_cannot_be_found_is_refused_with_its_cause(change, options, cause):
    with pytest.raises(InputError, match=cause):
        obscov.desroziers(change(scattered(lambda cycle, cloud: 1.0, 0, 2, 100)), **options)


DEGENERATE = {
    "two keys": lambda table: table.assign(cloud=table.index % 2),
    "one far key": lambda table: table.assign(cloud=np.where(table.index == 3, 1e300, table.cloud)),
    "keys that hardly differ": lambda table: table.assign(cloud=1 + table.index % 5 * 2e-16),
    "tiny keys": lambda table: table.assign(cloud=table.cloud * 1e-310),
    "nearly a departure": lambda table: table.assign(cloud=table.omb + 5),
    "negative products": lambda table: table.assign(oma=table.oma * np.where(table.cloud < 0.45, -1, 1)),
    "constant in part": lambda table: table.assign(
        omb=table.omb.where(table.cloud < 0.1, 2), oma=table.oma.where(table.cloud < 0.1, 1)
    ),
    "constant analysis": lambda table: table.assign(oma=1.0),
    "two departures": lambda table: table.assign(omb=np.sign(table.omb), oma=np.sign(table.omb) / 2),
    "no noise": lambda table: table.assign(omb=table.latitude, oma=table.latitude / 2),
    "one huge value": lambda table: table.assign(
        omb=table.omb.where(table.index != 9, 1e25), oma=table.oma.where(table.index != 9, 1e24)
    ),
    "tiny values": lambda table: table.assign(omb=table.omb * 1e-100, oma=table.oma * 1e-100),
    "one place": lambda table: table.assign(latitude=1.0, longitude=2.0),
    "three places": lambda table: table.assign(latitude=table.index % 3, longitude=2.0),
    "no place known": lambda table: table.assign(latitude=np.nan),
    "an infinite place": lambda table: table.drop(columns=["latitude", "longitude"]).assign(
        x=table.latitude * 1e300, y=0
    ),
    "few values": lambda table: table[::9],
}


@pytest.mark.parametrize("change", DEGENERATE)
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (obscov.desroziers, {"varying": "cloud"}),
        (obscov.desroziers, {"correlated": "distance"}),
        (obscov.hollingsworth, {"by": "cloud:0,0.03,2"}),
    ],
    ids=["varying", "correlated", "hollingsworth"],
)
def test_a_fit_to_degenerate_values_gives_a_result_or_a_refusal(change, method, options):
    table = DEGENERATE[change](scattered(lambda cycle, cloud: 1.0, 0, 2, 200))
    with suppress(InputError):
        assert (method(table, **options).standard_deviation > 0).any()


@pytest.mark.parametrize("method", [obscov.desroziers, obscov.hollingsworth])
def test_the_ratio_is_that_of_departures_over_their_own_errors(method):
    """A tenth of the observations have a huge assumed error, and the rest one that is half of the true."""
    table = scattered(lambda cycle, cloud: 2.0, 0).assign(obs_error=np.where(np.arange(6000) % 10, 1, 30))
    result = method(table.assign(omb=table.omb * 0.8**0.5, oma=table.omb * 0.8**0.5 * 0.999))
    assert result.ratio.item() == pytest.approx(2 * 0.9**0.5, rel=0.05)
    assert ("far apart" in result.notes) == (method is obscov.hollingsworth)


def test_hollingsworth_doubts_an_error_that_a_rough_background_explains():
    result = obscov.hollingsworth(Swath("exponential", 60, 0, (0, 1), places=800).cycles(3, 0))
    assert result.R_low.item() == 0
    assert "rests on the curve's shape" in result.warnings
