import numpy as np
import pandas as pd
import pytest
import xarray as xr

import obscov
from obscov.errors import InputError


@pytest.fixture
def wide():
    days = pd.date_range("2024-01-01", periods=40, name="date")
    return pd.DataFrame(
        np.random.default_rng(0).normal(size=(40, 3)).round(2), days, ["air", "pressure", "wind"]
    )


@pytest.fixture
def long(wide):
    long = wide.reset_index().melt("date", var_name="channel", value_name="omb")
    return long.assign(oma=long["omb"] / 2)


@pytest.mark.parametrize(
    "pair",
    [
        ("O-B", "O-A"),
        ("fg_depar", "an_depar"),
        ("obs_minus_background", "Obs minus analysis (K)"),
        ("d_b", "d_a"),
    ],
)
def test_usual_names_of_departures(pair, long, wide):
    long.rename(columns={"omb": pair[0], "oma": pair[1]}).to_csv("a.csv", index=False)
    np.testing.assert_allclose(obscov.desroziers("a.csv").R, wide.cov() / 2)


def test_departures_from_model_values_from_wide_columns_and_from_two_files(long, wide):
    modelled = long.assign(obs=5.0, background=5 - long["omb"], analysis=5 - long["oma"]).drop(
        columns=["omb", "oma"]
    )
    wide.to_csv("b.csv")
    (wide / 2).to_csv("a.csv")
    for given in (
        [modelled],
        [wide.add_prefix("omb_").join((wide / 2).add_suffix(" OMA"))],
        ["b.csv", "a.csv"],
    ):
        np.testing.assert_allclose(obscov.desroziers(*given).R, wide.cov() / 2)


def test_rejected_values_and_those_without_an_analysis_do_not_count(long):
    long["QC"] = np.where(long.index < 5, 7, 0)
    long.loc[10:11, "oma"] = np.nan, -9999
    assert obscov.desroziers(long)["count"][0, 0] == 33
    assert obscov.desroziers(long, accept="0,7")["count"][0, 0] == 38


@pytest.mark.parametrize("cell", ["Ice", ">1.0", "1O.5"])
def test_a_cell_that_is_no_number_is_refused_unless_it_is_called_missing(long, cell):
    spoilt = long.assign(oma=long["oma"].astype(object).mask(long.index == 2, cell))
    with pytest.raises(InputError, match=f"row 2, column 'oma': '{cell}' is not a number"):
        obscov.desroziers(spoilt)
    lost = obscov.desroziers(long)["count"] - obscov.desroziers(spoilt, missing=[cell])["count"]
    assert np.trace(lost) == 1


def test_flags_on_other_dimensions_are_refused():
    omb = (("time", "channel"), np.random.default_rng(0).normal(size=(40, 2)))
    dataset = xr.Dataset({"omb": omb, "oma": omb, "qc": (("a", "b"), np.zeros((3, 3), int))})
    with pytest.raises(InputError, match="'qc' have other dimensions"):
        obscov.desroziers(dataset)


def test_many_values_at_a_time_need_a_place_or_pooling(long):
    twice = pd.concat([long, long], ignore_index=True)
    with pytest.raises(InputError, match=r"rows 0 and 120 both hold channel 'air'.*--pool"):
        obscov.desroziers(twice)
    np.testing.assert_array_equal(obscov.desroziers(twice, pool=True)["count"], 80 * np.eye(3))
    assert (obscov.desroziers(twice.assign(lat=twice.index // 120, lon=0))["count"] == 80).all()


def test_channels_without_times_can_be_pooled_as_their_refusal_says(long):
    with pytest.raises(InputError, match=r"no times.*--pool"):
        obscov.desroziers(long.drop(columns="date"))
    np.testing.assert_array_equal(
        obscov.desroziers(long.drop(columns="date"), pool=True)["count"], 40 * np.eye(3)
    )


def test_channels_are_chosen_and_ordered_by_name_or_by_number(long, wide):
    for options in (
        {"channels": "WIND,air"},
        {"channels": "3,1"},
        {"channels": "wind,pressure,air", "exclude": "2"},
    ):
        np.testing.assert_allclose(obscov.desroziers(long, **options).R, wide[["wind", "air"]].cov() / 2)
    for options in ({"channels": "air,rain"}, {"channels": "rain"}, {"exclude": "rain"}):
        with pytest.raises(InputError, match=r"there is no 'rain' among 'air'"):
            obscov.desroziers(long, **options)


def test_different_units_are_refused_when_stated_and_suspected_when_not(long, wide):
    dims = ("time", "channel")
    stated = xr.Dataset({"omb": (dims, wide, {"units": "Pa"}), "oma": (dims, wide / 200, {"units": "hPa"})})
    for data in (stated, long.rename(columns={"omb": "omb (Pa)", "oma": "oma (hPa)"})):
        with pytest.raises(InputError, match=r"in Pa, but .* in hPa"):
            obscov.desroziers(data)
    for factor in (100, 0.01):
        assert "different units" in obscov.desroziers(long.assign(oma=factor * long["oma"])).warnings


def test_hbht_is_what_the_background_adds(wide):
    np.testing.assert_allclose(obscov.desroziers(wide, wide / 4).HBHt, 0.75 * wide.cov())


def test_the_warning_of_ill_conditioning(wide):
    alike = wide.assign(wind=wide["air"] + wide["wind"] / 50)
    assert "ill-conditioned" in obscov.desroziers(alike, alike / 2).warnings
    assert "ill-conditioned" not in obscov.desroziers(alike, alike / 2, max_condition=50).warnings
