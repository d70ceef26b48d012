from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import write_departures as written
import xarray as xr
from scipy.io import FortranFile
from typer.testing import CliRunner

import obscov
from obscov.cli import app
from obscov.result.handover import channel_numbers
from obscov.result.plots.departures import draw

PROFILE = "pressure:0,300,700,1100"


def run(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


@pytest.fixture
def path(cycles, write):
    return write("ioda", cycles[0], Path("in"))


def test_gsis_rcov_has_ascending_channel_numbers(path):
    run("desroziers", path, "--channels", "14,5,8", "-o", "Rcov_atms", "--format", "gsi")
    with FortranFile("Rcov_atms", header_dtype="<u4") as file:
        assert file.read_ints("<i4").tolist() == [3, 5, 8]
        assert file.read_ints("<i4").tolist() == [5, 8, 14]
        np.testing.assert_array_equal(
            file.read_reals("<f8").reshape(3, 3), obscov.desroziers(path, channels="5,8,14").R
        )


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (["Tb_ch16", "Tb_ch7"], [16, 7]),
        (["16", "7.0"], [16, 7]),
        (["amsua_n19_ch5 (K)", "amsua_n19_ch6 (K)"], [5, 6]),
        (["brightness_temperature_4", "brightness_temperature_5"], [4, 5]),
        (["Channel 1", "channel 2"], [1, 2]),
        (["t 120", "t 130"], None),
        (["amsua_ch5", "mhs_ch4"], None),
        (["ch5", "ch05"], None),
    ],
)
def test_which_names_are_channel_numbers(names, numbers):
    assert channel_numbers(names) == numbers


def test_strata_reach_the_table_and_the_files_but_no_assimilation_system(path):
    assert "300 to 700" in run("desroziers", path, "--by", PROFILE, "-o", "R.csv").stdout
    table = pd.read_csv("R.csv").set_index(["pressure", "channel", "channel_2"])
    np.testing.assert_allclose(table["R"], obscov.desroziers(path, by=PROFILE).R.values.ravel())
    refused = run("desroziers", path, "--by", PROFILE, "-o", "R.nc", "--format", "jedi", status=2)
    assert "--where" in refused.stderr
    assert not Path("R.nc").exists()


def test_a_result_may_be_written_among_the_inputs_but_never_over_one(path):
    for _ in range(2):
        run("desroziers", "in", "-o", "in/R.nc", "--sums", "sums.nc", "--plot", "in/R.png")
    xr.testing.assert_allclose(xr.load_dataset("in/R.nc"), obscov.desroziers(path))
    assert "never overwritten" in run("desroziers", "in", "--sums", path, status=2).stderr


def test_profiles_show_the_diagnosed_beside_the_assumed(path):
    result = obscov.desroziers(path, by=PROFILE)
    panel = draw(result).axes[1]
    np.testing.assert_allclose(panel.lines[0].get_xdata(), result.standard_deviation.sel(channel=6))
    np.testing.assert_allclose(panel.lines[1].get_xdata(), result.assumed_standard_deviation.sel(channel=6))
    assert panel.yaxis_inverted()


def test_the_plot_of_covariance_against_distance():
    written.write_ioda(written.simulate(0, 1500, np.arange(2)), Path("a"))
    run("hollingsworth", "a", "--by", "latitude:20,45,70", "--plot", "R.svg", "-o", "R.nc")
    result = xr.load_dataset("R.nc")
    first = result.isel(latitude=0, channel=0, channel_2=0)
    panel = draw(result).axes[0]
    np.testing.assert_allclose(panel.collections[0].get_offsets()[:, 1], first.covariance[first.pairs >= 10])
    assert np.ptp(panel.lines[1].get_ydata()) == pytest.approx(first.R.item())
