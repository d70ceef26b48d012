import struct
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import write_departures as written
import xarray as xr
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from swaths import Swath, scattered
from typer.testing import CliRunner

import obscov
from obscov.cli import app
from obscov.covariance.matrices import condition_number, correlations, of_correlations


def run(table, *options):
    table.to_csv("in.csv", index=False)
    return CliRunner().invoke(app, ["desroziers", "in.csv", *options])


def settings_of(table, *options):
    assert run(table, "-o", "R.yaml", *options).exit_code == 0
    return yaml.safe_load(Path("R.yaml").read_text())


@pytest.fixture(scope="module")
def table():
    """Of the channels 9 and 4, in that order, whose errors are 3 and 1."""
    table = scattered(lambda cycle, cloud: np.resize([3.0, 1], len(cloud)), 0)
    return table.assign(channel=np.resize([9, 4], len(table)))


def test_deviations_go_in_the_order_of_the_channels_numbers(table):
    (only,) = settings_of(table, "--channels", "9,4", "--inflate", "4")["obs filters"]
    assert only["filter variables"] == [{"name": "brightnessTemperature", "channels": "4, 9"}]
    assert only["action"]["error parameter vector"] == pytest.approx([2, 6], rel=0.05)


def test_each_variable_gets_a_filter_and_stays_text(table):
    filters = settings_of(table.assign(channel=table.channel.map({9: "no", 4: "windEastward"})))[
        "obs filters"
    ]
    found = {one["filter variables"][0]["name"]: one["action"]["error parameter"] for one in filters}
    assert found == pytest.approx({"no": 3, "windEastward": 1}, rel=0.05)


def test_a_ramp_in_pressure_is_given_in_pascals():
    table = scattered(lambda cycle, cloud: np.interp(cloud, [0.1, 0.4], [2, 8]), 0)
    table = table.assign(pressure=100 + 1000 * table.pop("cloud").clip(upper=0.9))
    options = settings_of(table, "--varying", "pressure")["obs filters"][0]["action"]["error function"][
        "options"
    ]
    assert options["xvar"] == {"name": "MetaData/pressure"}
    assert [options[key][0] for key in ("x0", "x1", "err0", "err1")] == pytest.approx(
        [2e4, 5e4, 2, 8], rel=0.1
    )


def test_a_ramp_that_does_not_fit_is_named():
    table = scattered(lambda cycle, cloud: 1 + 9 * np.abs(cloud.clip(max=0.4) - 0.2), 0)
    assert "does not follow" in run(table, "--varying", "cloud", "-o", "R.yaml").stderr


def test_each_model_is_one_over_e_at_the_fitted_length():
    table = Swath(places=200).cycles(30, 0)
    found = obscov.desroziers(table, correlated="distance")
    model, metres = settings_of(table, "--correlated", "distance")["obs error"], 1000 * found.length.item()
    assert (model["covariance model"], model["as gaussian"]) == ("diffusion", True)
    assert metres**2 / (2 * model["correlation lengthscale"] ** 2) == pytest.approx(1, rel=1e-3)
    assert model["diagonal loading"] == pytest.approx(found.nugget.item(), rel=1e-3)

    both = table.loc[table.index.repeat(2)].assign(channel=np.resize([1, 2], 2 * len(table)))
    model = settings_of(both, "--correlated", "distance")["obs error"]
    z = 2 * metres / model["correlation lengthscale"]  # as in Gaspari & Cohn (1999), equation 4.10
    assert 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4 == pytest.approx(np.exp(-1), rel=0.03)
    assert "no nugget" in Path("R.yaml").read_text()


def test_gsi_needs_the_total_of_channels(table):
    for more in ([], ["--total-channels", "1"]):
        assert "--total-channels" in run(table, "-o", "Rcov", "--format", "gsi", *more).stderr
        assert not Path("Rcov").exists()
    run(table, "-o", "Rcov", "--format", "gsi", "--total-channels", "15")
    assert struct.unpack("<4i", Path("Rcov").read_bytes()[:16]) == (12, 2, 15, 8)


@pytest.mark.parametrize("form", ["jedi", "yaml", "gsi"])
@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.rename(columns={"channel": "varno"}),
        lambda table: table.rename(columns={"channel": "varno", "omb": "fg_depar", "oma": "an_depar"}),
        lambda table: table.assign(channel="t " + table.channel.astype(str)),
        lambda table: table.drop(columns="channel"),
    ],
)
def test_labels_that_mean_nothing_to_the_target_are_refused(table, change, form):
    done = run(change(table[:600]), "-o", "out", "--format", form)
    assert (done.exit_code, Path("out").exists()) == (2, False)
    assert "needs the channel numbers" in done.stderr


def test_inflation_multiplies_R_and_leaves_the_diagnosis(table):
    table = table.assign(obs_error=2)
    plain, inflated = (obscov.desroziers(table, varying="cloud", inflate=factor) for factor in (None, 4))
    for name, factor in {"R": 4, "R_high": 4, "deviation": 2, "ramp_err1": 2, "R_raw": 1, "ratio": 1}.items():
        xr.testing.assert_allclose(inflated[name], factor * plain[name])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(1.5, 50))
def test_reconditioned_correlations_keep_the_variances(seed, limit):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((5, 5)) * np.exp(4 * rng.standard_normal((5, 1)))
    changed = of_correlations(R := root @ root.T, limit)
    np.testing.assert_allclose(np.diag(changed), np.diag(R))
    wanted = min(limit, np.linalg.cond(correlations(R)))
    assert condition_number(correlations(changed)) == pytest.approx(wanted, rel=1e-6)


def ramp_of(*arguments):
    done = CliRunner().invoke(app, ["desroziers", *arguments, "-o", "R.yaml"])
    assert done.exit_code == 0, done.stderr
    return yaml.safe_load(Path("R.yaml").read_text())["obs filters"][0]["action"]["error function"]["options"]


@pytest.fixture(scope="module")
def rising():
    """A cycle of two channels, whose errors grow from 250 to 700 hPa."""
    cycle = written.simulate(0, 4000, np.arange(1, 3))
    sizes = np.float32(np.interp(cycle.pressure, [250, 700], [1, 4]))[:, None]
    return replace(cycle, omb=cycle.omb * sizes, oma=cycle.oma * sizes)


@pytest.mark.parametrize("key", ["pressure", "Pressure", "DerivedMetaData/pressure"])
def test_a_derived_pressure_goes_before_the_reported_one_and_keeps_its_unit(rising, key):
    written.write_ioda(replace(rising, pressure=0 * rising.pressure + 1), Path("a.nc"))
    with netCDF4.Dataset("a.nc", "a") as file:
        file.createVariable("DerivedMetaData/pressure", "f4", "Location")[:] = 100 * rising.pressure
    options = ramp_of("a.nc", "--varying", key)
    assert options["xvar"]["name"].endswith("MetaData/pressure")
    assert options["x1"] == pytest.approx([7e4, 7e4], rel=0.2)


@pytest.mark.parametrize(("column", "unit"), [("Pressure", 100), ("Pressure", 1), ("pres", 1), ("plev", 100)])
def test_a_tables_pressure_reaches_ufo_in_pascals_under_any_name(rising, column, unit):
    columns = {"channel": 1, column: unit * rising.pressure, "omb": rising.omb[:, 0], "oma": rising.oma[:, 0]}
    pd.DataFrame(columns)[rising.good[:, 0]].rename_axis("time").to_csv("a.csv")
    options = ramp_of("a.csv", "--varying", column)
    assert (options["xvar"]["name"], options["x1"]) == ("MetaData/pressure", pytest.approx([7e4], rel=0.2))


def test_gsis_columns_get_iodas_names_or_are_refused(rising):
    written.write_gsi(rising, Path("a_ges"), Path("a_anl"))
    with netCDF4.Dataset("a_ges", "a") as file:
        for name in ("Sat_Zenith_Angle", "clw_obs"):
            file.createVariable(name, "f4", "nobs")[:] = rising.each(rising.pressure / 20)
    assert ramp_of("a_ges", "--varying", "sat_zenith_angle")["xvar"] == {"name": "MetaData/sensorZenithAngle"}
    done = CliRunner().invoke(app, ["desroziers", "a_ges", "--varying", "clw_obs", "-o", "other.yaml"])
    assert (done.exit_code, Path("other.yaml").exists()) == (2, False)
    assert "IODA's name" in done.stderr


def test_channels_are_of_the_variable_that_the_input_simulates(cycles):
    written.write_ioda(cycles[0], Path("a.nc"))
    with netCDF4.Dataset("a.nc", "a") as file:
        for group in ("ombg", "oman"):
            values = file[f"{group}/brightnessTemperature"]
            file.createVariable(f"my_{group}/aerosolOpticalDepth", "f4", values.dimensions)[:] = values[:]
    CliRunner().invoke(app, ["desroziers", "a.nc", "--omb", "my_ombg", "--oma", "my_oman", "-o", "R.yaml"])
    text = Path("R.yaml").read_text()
    assert yaml.safe_load(text)["obs filters"][0]["filter variables"][0]["name"] == "aerosolOpticalDepth"
    assert "`obs pre filters`" in text
    written.write_dart(cycles[0], Path("dart"))
    assert "GOES_16_ABI_RADIANCE" in CliRunner().invoke(app, ["desroziers", "dart", "-o", "R.yaml"]).stderr


def test_a_length_within_levels_is_written_only_for_one_level():
    swath = Swath(places=200)
    table = pd.concat(swath.cycles(20, level).assign(pressure=level) for level in (300, 500))
    assert "obs error" not in settings_of(table, "--correlated", "distance")
    assert "several levels" in " ".join(Path("R.yaml").read_text().replace("#", "").split())
    assert "obs error" in settings_of(table, "--correlated", "distance", "--where", "pressure == 500")
    assert "`Atlas`" in Path("R.yaml").read_text()


def test_rcov_leaves_out_the_channels_that_satinfo_only_monitors(cycles):
    written.write_gsi(cycles[0], Path("a_ges"), Path("a_anl"))
    with netCDF4.Dataset("a_ges", "a") as file:
        file["use_flag"][1:3] = -1
    obscov.desroziers("a_ges", qc="QC_Flag", sums="sums.nc")
    done = CliRunner().invoke(app, ["desroziers", "sums.nc", "-o", "Rcov", "--format", "gsi"])
    assert struct.unpack("<9i", Path("Rcov").read_bytes()[:36]) == (12, 3, 5, 8, 12, 12, 5, 11, 14)
    assert "leaves out '6', '8'" in done.stderr
