"""Input that would give a believable R, and a wrong one."""

from dataclasses import fields, replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import write_departures as written

import obscov
from obscov.errors import InputError


def rows_of(cycle, rows):
    by_place = [one.name for one in fields(cycle) if one.name not in ("time", "channels")]
    return replace(cycle, **{name: getattr(cycle, name)[rows] for name in by_place})


def member(cycle, number):
    """The same observations against another background."""
    moved = np.float32(np.random.default_rng(number).normal(0, 0.2, cycle.omb.shape))
    return replace(cycle, omb=cycle.omb + moved, oma=cycle.oma + moved / 2)


def series(seed=0, count=300):
    omb = np.random.default_rng(seed).standard_normal((count, 2))
    columns = {
        "time": pd.date_range("2024-03-01", periods=count, freq="h").repeat(2),
        "channel": ["a", "b"] * count,
    }
    return pd.DataFrame(columns | {"omb": omb.ravel(), "oma": omb.ravel() / 2})


@pytest.mark.parametrize("form", ["ioda", "gsi", "odb", "odb export", "dart"])
def test_a_subset_a_reordered_copy_and_a_member_count_once(form, cycles, write, agrees):
    first, order = cycles[0], np.random.default_rng(0).permutation(150)
    given = [
        rows_of(first, slice(100)),
        cycles[1],
        rows_of(first, order),
        member(first, 1),
        rows_of(first, order[:3]),
    ]
    paths = [write(form, cycle, Path(str(k))) for k, cycle in enumerate(given)]
    agrees(result := obscov.desroziers(paths, jobs=2), cycles[:2])
    assert "ensemble's members" in result.notes


def test_by_file_keeps_the_members_apart(cycles, write):
    paths = [write("ioda", member(cycles[0], k), Path(f"mem{k}")) for k in range(2)]
    result = obscov.desroziers(paths, by="file")
    assert list(result.file) == ["mem0/0100", "mem1/0100"]
    assert (result["count"][0] == result["count"][1]).all()


@pytest.mark.parametrize(("start", "seed", "count"), [(200, 0, 300), (398, 0, 300), (0, 1, 500)])
def test_tables_that_overlap_count_once_and_another_stations_table_in_full(start, seed, count):
    series()[:400].to_csv("a.csv", index=False)
    series(seed)[start:].to_csv("b.csv", index=False)
    assert obscov.desroziers(["a.csv", "b.csv"])["count"][0, 0] == count


def test_sums_of_some_channels_cannot_be_completed(cycles, write, agrees):
    paths = [write("ioda", cycle, Path("in")) for cycle in cycles]
    obscov.desroziers(paths[0], channels="5,8", sums="some.nc")
    obscov.desroziers(paths[0], channels="8,11", sums="others.nc")
    for given in (["some.nc", *paths[::-1]], ["some.nc", "others.nc"]):
        with pytest.raises(
            InputError, match=r"stored sums hold '0100' too, but without .*Leave those sums out"
        ):
            obscov.desroziers(given)
    agrees(obscov.desroziers(["some.nc", *paths], channels="5,8"), cycles, channels=[0, 2])


def test_sums_that_may_overlap_draw_a_warning():
    obscov.desroziers(series()[:400], sums="a.nc")
    series()[200:].to_csv("b.csv", index=False)
    assert "counts twice" in obscov.desroziers(["a.nc", "b.csv"]).warnings


def test_two_backgrounds_are_no_pair():
    names = ["a_ges.nc", "b_ges.nc"]
    for k, name in enumerate(names):
        written.write_gsi(member(written.simulate(0), k), Path(name), Path("unused"), winds=True)
    with pytest.raises(InputError, match="the other was not found"):
        obscov.desroziers(names)
    with pytest.raises(InputError, match="both are ges files"):
        obscov.desroziers(*names)
    for name, folder in zip(names, ("guess", "analysis"), strict=True):
        Path(folder).mkdir()
        Path(name).rename(f"{folder}/diag_conv_uv_ges.nc")
    with pytest.raises(InputError, match="both are ges files"):
        obscov.desroziers("guess/diag_conv_uv_ges.nc")


def test_winds_whose_pressure_follows_the_state_are_paired_by_their_height(cycles):
    cycle, paths = cycles[0], (Path("uv_ges.nc"), Path("uv_anl.nc"))
    cycle = replace(
        cycle, latitude=0 * cycle.latitude, longitude=0 * cycle.longitude, seconds=0 * cycle.seconds
    )
    written.write_gsi(cycle, *paths, winds=True)
    expected, heights, order = obscov.desroziers(paths[0]).R, 50.0 * np.arange(150), np.arange(150)[::-1]
    written.write_gsi(
        rows_of(replace(cycle, pressure=cycle.pressure + 0.3), order), Path("unused"), paths[1], True
    )
    for path, own in zip(paths, (heights, heights[order]), strict=True):
        with netCDF4.Dataset(path, "a") as file:
            file.createVariable("Height", "f4", "nobs")[:] = own
    np.testing.assert_allclose(obscov.desroziers(paths[0]).R, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("filled", "cause"), [({"oma": lambda t: t.omb}, "not assimilated"), ({"omb": 0, "oma": 0}, "0")]
)
def test_rows_without_departures_are_left_out_and_are_no_spin_up(filled, cause):
    table = series()
    result = obscov.desroziers(pd.concat([table[:300], table[300:].assign(**filled)]))
    np.testing.assert_allclose(result.R, obscov.desroziers(table[:300]).R)
    assert cause in result.warnings
    assert "spin-up" not in result.warnings


@pytest.mark.parametrize(("name", "row", "value"), [("omb", 0, 2e15), ("oma", 7, -3.7e21)])
def test_a_huge_departure_is_left_out_but_a_channel_of_huge_units_is_not(name, row, value):
    table = series()
    table.loc[table.channel == "b", ["omb", "oma"]] *= 1e12
    expected = obscov.desroziers(table.drop(index=row))
    table.loc[row, name] = value
    result = obscov.desroziers(table)
    assert result["count"].values.tolist() == expected["count"].values.tolist()
    assert np.trace(result["count"]) == 599
    np.testing.assert_allclose(result.R, expected.R)
    assert "1 have a departure over a million times the usual" in result.notes
    assert not result.warnings


def test_coarsely_rounded_departures_keep_their_zeros():
    result = obscov.desroziers(series().round({"omb": 0, "oma": 0}))
    assert (result["count"] == 300).all()


@pytest.mark.parametrize("row", [0, 1, 7])
def test_an_outlier_near_the_start_is_called_one(row):
    (table := series()).loc[row, ["omb", "oma"]] = 40, 20
    notes = obscov.desroziers(table).notes
    assert "1 are gross errors" in notes
    assert "spin-up" not in notes


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (("mhs_n19_2024030100.nc4", "mhs_metop-c_2024030100.nc4"), ["metop-c", "n19"]),
        (("east.nc", "west.nc"), None),
    ],
)
def test_satellites_that_only_the_names_tell_apart(names, labels, cycles):
    for name, cycle in zip(names, cycles, strict=False):
        written.write_ioda(replace(cycle, time=cycles[0].time), Path(name))
    assert "--by satellite" in obscov.desroziers(list(names)).warnings
    result = obscov.desroziers(list(names), by="satellite")
    assert list(result.satellite) == (labels or ["east", "west"])
    assert "pooled" not in result.warnings


@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({"where": "profile_number < 9"}, True),
        ({"where": "sat_zenith_angle < 50 and name != satellite"}, True),
        ({"by": "sat_zenith_angle:0,60"}, True),
        ({"where": "not (profile_number > 9 or satellite != 3)"}, False),
        ({"by": "satellite_identifier@sat"}, False),
        ({"by": "FILE"}, False),
    ],
)
def test_only_naming_the_satellites_column_ends_the_warning_that_they_were_pooled(options, warned, cycles):
    others = {"profile_number": 1, "sat_zenith_angle": 30.0, "name": "file"}
    for number, cycle in zip((3, 4), cycles, strict=False):
        table = written.odb_table(cycle).assign(**others, **{"satellite_identifier@sat": number})
        table.to_csv(f"{number}.csv", index=False)
    assert ("pooled over the satellites" in obscov.desroziers("*.csv", **options).warnings) == warned


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("ioda", "ombg"),
        ("ioda", "oman/brightnessTemperature"),
        ("gsi", "Obs_Minus_Forecast_adjusted"),
        ("odb", "fg_depar"),
        ("odb", "an_depar@body"),
        ("dart", "OMA"),
    ],
)
def test_a_departure_is_no_key_in_any_format(form, name, cycles, write):
    path = write(form, cycles[0], Path())
    for options in ({"varying": name}, {"by": f"{name}:-9,0,9"}):
        with pytest.raises(InputError, match="is a departure"):
            obscov.desroziers(path, **options)


def test_a_departure_is_no_key_under_a_name_of_the_users():
    table = series().rename(columns={"omb": "first"})
    table = table.assign(
        size=table["first"].abs(), cloud=np.arange(600) % 7, departure_gate=np.arange(600) % 5
    )
    wide = table.pivot(index="time", columns="channel", values=["first", "oma"]).set_axis(
        ["d_b_x", "d_b_y", "d_a_x", "d_a_y"], axis=1
    )
    for data, options in [
        (table, {"omb": "first", "varying": "first"}),
        (table, {"omb": "first", "varying": "size"}),
        (wide, {"varying": "d_a_y"}),
    ]:
        with pytest.raises(InputError, match="is a departure"):
            obscov.desroziers(data, **options)
    assert "deviation" in obscov.desroziers(table, omb="first", varying="cloud", by="departure_gate")


def ioda_with(cycle, renamed, added=()):
    written.write_ioda(cycle, Path("old.nc"))
    with netCDF4.Dataset("old.nc") as old, netCDF4.Dataset("in.nc", "w") as new:
        for dim in old.dimensions.values():
            new.createDimension(dim.name, dim.size)
        new.createVariable("Channel", "i4", "Channel")[:] = cycle.channels
        for group in old.groups.values():
            for one in group.variables.values() if (name := renamed.get(group.name, group.name)) else ():
                new.createVariable(f"{name}/{one.name}", one.dtype, one.dimensions)[:] = one[:]
        for name, values in dict(added).items():
            new.createVariable(name, values.dtype, ("Location", "Channel")[: values.ndim])[:] = values
    return "in.nc"


def test_derived_values_take_the_place_of_the_observed(cycles, agrees):
    raw = {"ObsValue/brightnessTemperature": 3 * cycles[0].omb}
    path = ioda_with(cycles[0], {"ObsValue": "DerivedObsValue", "ombg": "", "oman": ""}, raw)
    agrees(obscov.desroziers(path), cycles[:1])


def test_a_group_of_model_values_is_subtracted_and_any_other_is_doubted(cycles, agrees):
    path = ioda_with(cycles[0], {})
    agrees(obscov.desroziers(path, omb="hofx0", oma="hofx1"), cycles[:1])
    assert "Are these departures" in obscov.desroziers(path, omb="ObsValue").warnings


def test_iodas_own_names_for_types_and_surfaces(cycles):
    icy = np.float32(cycles[0].latitude > 45)
    added = {"MetaData/seaIceFraction": icy, "MetaData/waterAreaFraction": 1 - icy}
    added["ObsType/brightnessTemperature"] = np.int32(120 + icy[:, None] + 0 * cycles[0].omb)
    result = obscov.desroziers(ioda_with(cycles[0], {}, added), by="surface,type")
    assert result["count"].sel(surface="ice", type=121)[0, 0] == (cycles[0].good[:, 0] * icy).sum()


def test_an_odb_of_a_few_renamed_columns_is_a_table():
    table = series().assign(time=np.arange(600) // 2)
    written.write_odb(table, Path("cut.odb"))
    np.testing.assert_allclose(obscov.desroziers("cut.odb").R, obscov.desroziers(table).R, rtol=1e-5)


def test_odbs_final_error_and_its_pressures_of_type_13():
    table = series().drop(columns=["time", "channel"]).set_axis(["fg_depar", "an_depar"], axis=1)
    table = table.assign(varno=2, vertco_type=13, vertco_reference_1=5e4, obs_error=1.0, final_obs_error=3.0)
    assert obscov.desroziers(table, where="pressure == 500").assumed_standard_deviation == 3


@pytest.mark.parametrize(("binary", "skipped"), [("", len("obs_sequence\n")), ("<", 20)])
def test_darts_old_header(binary, skipped, cycles, agrees):
    written.write_dart(cycles[0], path := Path("obs_seq"), binary=binary)
    data = path.read_bytes()
    path.write_bytes(data[skipped:] if binary else data.lstrip()[skipped:])
    agrees(obscov.desroziers(path), cycles[:1])
