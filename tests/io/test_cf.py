import numpy as np
import pytest
import xarray as xr

VALUES = np.random.default_rng(0).normal(10, 1, 60).round(2)
BAD = np.arange(60) % 10 == 0
SINCE = {"units": "hours since 2020-01-01"}
TIME = ("time", np.arange(60.0), SINCE)
STATIONS = ("station", ["A", "B"], {"cf_role": "timeseries_id"})


@pytest.fixture
def read(load, tmp_path):
    def read(variables, encoding=None, **layout):
        xr.Dataset(variables, attrs={"Conventions": "CF-1.8"}).to_netcdf(tmp_path / "a.nc", encoding=encoding)
        return load(tmp_path / "a.nc", **layout)

    return read


@pytest.mark.parametrize(
    ("attrs", "good", "bad"),
    [
        ({"flag_values": [1, 3, 4], "flag_meanings": "PASS SUSPECT FAIL"}, 1, 3),
        ({"flag_values": [0, 7], "flag_meanings": "not_good good_data"}, 7, 0),
        ({"flag_masks": [1, 2], "flag_meanings": "spike low_battery"}, 0, 2),
        ({"standard_name": "status_flag"}, 0, 1),
    ],
)
@pytest.mark.parametrize("depths", [0, 2])
def test_flags_through_ancillary_variables(attrs, good, bad, depths, read):
    dims, spread = (
        ("time", "depth")[: 1 + bool(depths)],
        lambda x: np.outer(x, np.ones(depths, int)) if depths else x,
    )
    variables = {
        "t": (dims, spread(VALUES), {"ancillary_variables": "state doubt"}),
        "doubt": (dims, spread(VALUES)),
    }
    found = read(variables | {"state": (dims, spread(np.where(BAD, bad, good)), attrs), "time": TIME})
    assert found.count().tolist() == [54] * max(depths, 1)


@pytest.mark.parametrize(
    ("attrs", "encoding"),
    [
        ({"valid_range": [0.0, VALUES.max()]}, {}),
        ({"valid_max": 20.0}, {"dtype": "f4"}),
        (
            {"valid_range": np.int16([-500, 1500])},
            {"dtype": "i2", "scale_factor": 0.01, "add_offset": 5, "_FillValue": -32767},
        ),
        ({"valid_max": 20.0}, {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}),
        (
            {"valid_range": np.uint8([0, 200]).view("i1")},
            {"dtype": "i1", "_Unsigned": "true", "scale_factor": 0.16, "_FillValue": -1},
        ),
    ],
)
def test_the_valid_range_packed_or_not(attrs, encoding, read):
    found = read({"v": ("time", VALUES + 25 * BAD, attrs), "time": TIME}, {"v": encoding})
    step = encoding.get("scale_factor", 0)
    np.testing.assert_allclose(found["v"], np.where(BAD, np.nan, VALUES), rtol=1e-6, atol=step / 2)


def test_a_flag_that_is_not_of_quality_rejects_nothing(read):
    mode = ("time", 1 * BAD, {"flag_values": [0, 1, 2], "flag_meanings": "real-time delayed provisional"})
    found = read({"v": ("time", VALUES, {"ancillary_variables": "mode"}), "mode": mode, "time": TIME})
    assert found.count().to_dict() == {"v": 60}


def test_variables_of_one_place_need_no_convention(load):
    one = {name: (("time", "lat", "lon"), VALUES[:, None, None]) for name in "uv"}
    assert list(load(xr.Dataset(one | {"time": TIME}))) == ["u", "v"]


def test_a_variable_with_fewer_dimensions_is_used_or_named(read):
    both, air = (
        (("station", "time"), [VALUES, VALUES]),
        {"air": ("time", VALUES), "time": TIME, "name": STATIONS},
    )
    assert list(read({"u": both, "v": both} | air)) == ["A u", "B u", "A v", "B v", "air"]
    assert "'air' with fewer dimensions" in read({"u": both} | air).attrs["notes"]


def test_places_are_no_measurements(read):
    moving = {"lat": ("time", VALUES, {"units": "degrees_north"}), "z": ("time", VALUES, {"axis": "Z"})}
    assert list(read(moving | {"v": ("time", VALUES), "time": TIME})) == ["v"]


def test_several_variables_at_one_place_and_at_several(read):
    one = {name: (("time", "lat"), VALUES[:, None]) for name in "uv"}
    assert list(read(one | {"time": TIME})) == ["u", "v"]
    two = {name: (("station", "time"), [VALUES, VALUES]) for name in "uv"}
    assert list(read(two | {"time": TIME, "name": STATIONS})) == ["A u", "B u", "A v", "B v"]


@pytest.mark.parametrize("form", ["contiguous", "indexed", "padded"])
def test_stations_with_their_own_times(form, read):
    hours, order = np.r_[:40, 30:50].astype(float), np.arange(60)
    if form == "padded":
        hours, values = (np.append(x, [np.nan] * 20).reshape(2, 40) for x in (hours, VALUES))
        variables = {"time": (("station", "obs"), hours, SINCE), "v": (("station", "obs"), values)}
    else:
        order = hours.argsort() if form == "indexed" else order
        variables = {"time": ("obs", hours[order], SINCE), "v": ("obs", VALUES[order])}
        own = ("obs", 1 * (order >= 40), {"instance_dimension": "station"})
        variables["k"] = own if form == "indexed" else ("station", [40, 20], {"sample_dimension": "obs"})
    found = read(variables | {"name": STATIONS})
    assert found.shape == (50, 2)
    np.testing.assert_array_equal(np.r_[found["A"].dropna(), found["B"].dropna()], VALUES)


def test_groups_are_joined_by_their_dates_whatever_their_units(load, tmp_path):
    minutes = ("time", 60.0 * np.arange(20), {"units": "minutes since 2020-01-02"})
    groups = {
        "A": xr.Dataset({"v": ("time", VALUES), "time": TIME}),
        "B": xr.Dataset({"v": ("time", VALUES[:20]), "time": minutes}),
    }
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "a.nc")
    found = load(tmp_path / "a.nc")
    np.testing.assert_array_equal(found["B"].to_numpy()[24:44], VALUES[:20])
    assert found.count().to_dict() == {"A": 60, "B": 20}


def test_a_coordinate_of_one_among_several_channel_dimensions_is_no_place(read):
    cube = (("time", "site", "level"), VALUES[:, None, None] + np.ones((2, 3)))
    assert read({"v": cube, "x": ("site", [0.0, 1.0]), "time": TIME}).shape == (60, 6)


@pytest.mark.parametrize("meaning", ["incorrect", "unacceptable", "not_passed", "not_approved"])
def test_a_denied_word_of_praise_is_no_good_flag(meaning, read):
    flag = ("time", 1 * BAD, {"flag_values": [0, 1], "flag_meanings": f"good {meaning}"})
    found = read({"v": ("time", VALUES, {"ancillary_variables": "state"}), "state": flag, "time": TIME})
    assert found["v"].count() == 54


@pytest.mark.parametrize("name", ["qc", "state"])
@pytest.mark.parametrize("form", ["vector", "grid", "ragged"])
def test_the_flag_of_all_counts_in_each_form_and_by_its_meanings(form, name, read):
    dims, shape = (("time", "depth"), (30, 2)) if form == "grid" else ("time", 60)
    flag = (dims, np.where(BAD, 0, 7).reshape(shape), {"flag_values": [0, 7], "flag_meanings": "bad good"})
    variables = {"v": (dims, VALUES.reshape(shape)), name: flag}
    if form == "ragged":
        variables |= {"time": TIME, "k": ("station", [40, 20], {"sample_dimension": "time"})}
    assert read(variables, qc=None if name == "qc" else name).count().sum() == 54
    assert read(variables, qc="none").count().sum() == 60


def test_a_flag_beside_a_grid_is_no_channel(read):
    dims = ("time", "depth")
    variables = {"v": (dims, VALUES.reshape(30, 2)), "v_status": (dims, 1 * BAD.reshape(30, 2))}
    assert read(variables).count().tolist() == [24, 30]
