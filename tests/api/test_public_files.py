"""Public files whose answers are known from elsewhere."""

import os
from pathlib import Path

import numpy as np
import pytest

import obscov
from obscov.errors import InputError
from obscov.io.obs_seq import read_sequence

FOLDER = Path(os.environ.get("OBSCOV_TEST_DATA", ""))
LORENZ_96 = FOLDER / "obs_seq.final.lorenz_96"

pytestmark = [
    pytest.mark.skipif(
        not os.environ.get("OBSCOV_TEST_DATA"),
        reason="OBSCOV_TEST_DATA does not name the public files' folder",
    ),
    pytest.mark.filterwarnings("ignore::obscov.result.dataset.EstimateWarning"),
]


def test_the_nile_against_durbin_and_koopmans_local_level_fit():
    result = obscov.estimate(FOLDER / "nile.csv")
    assert result.R.item() == pytest.approx(15_099, rel=0.12)
    assert result.R_low.item() < 15_099 < result.R_high.item()


def test_gsis_ratio_where_the_assumed_errors_vary():
    result = obscov.desroziers(
        FOLDER / "diag_conv_t_ges.2024031812.nc4", channels="t 188", correlated="distance"
    )
    assert result.ratio.item() == pytest.approx(1.05, abs=0.005)
    assert "too short" in result.warnings


def test_ioda_files_that_were_converted_from_gsi():
    radiances = obscov.hollingsworth(list(FOLDER.glob("amsua_*.nc4")), by="satellite", channels="7")
    metop, noaa = radiances.standard_deviation.sel(satellite=["metop-b", "n19"], channel=7)
    assert (metop, noaa) == (pytest.approx(0.14, abs=0.01), pytest.approx(0.235, abs=0.04))
    assert "far too small" in obscov.hollingsworth(list(FOLDER.glob("scatwind.*"))).warnings


def test_darts_observations_against_their_variance_about_the_truth():
    result = obscov.estimate(LORENZ_96)
    assert result.R.shape == (40, 40)
    assert np.diag(result.R).mean() == pytest.approx(0.971, rel=0.1)


def test_darts_departures_with_and_without_the_spin_up():
    settled = obscov.desroziers(LORENZ_96, skip=24)
    assert np.diag(settled.R).mean() == pytest.approx(1.010, rel=0.03)
    assert not settled.warnings
    default = obscov.desroziers(LORENZ_96)
    assert [np.diag(default[name]).mean() for name in ("R", "R_raw")] == pytest.approx([1.01, 1.46], rel=0.03)
    assert not default.warnings


def test_a_real_cycle_of_gsi():
    result = obscov.desroziers(FOLDER / "diag_conv_t_ges.2024031812.nc4").sel(
        channel=["t 120", "t 188"], channel_2=["t 120", "t 188"]
    )
    np.testing.assert_allclose(np.diag(result.R_raw), [0.973586, 0.637516], rtol=1e-5)
    assert np.diag(result["count"]).tolist() == [6832, 22484]
    assert (np.diag(result.R_low) < np.diag(result.R_raw)).all() and (result.verdict == "uncertain").all()
    levels = obscov.desroziers(FOLDER / "diag_conv_t_*", by="pressure:0,300,700,1100", channels="t 120")
    np.testing.assert_allclose(levels.R_raw.squeeze(), [1.0194, 0.5372, 1.2830], rtol=1e-4)


def test_a_real_odb():
    result = obscov.desroziers(FOLDER / "small_odb.odb").sel(channel=5, channel_2=5)
    assert (result.R_raw.item(), result["count"].item()) == (pytest.approx(0.033599, rel=1e-4), 273)


def test_darts_own_text_and_binary_files_hold_the_same():
    text, binary = (
        read_sequence(FOLDER / f"obs_seq.final.{form}.small", form == "binary")
        for form in ("ascii", "binary")
    )
    assert list(text.types) == list(binary.types)
    for name in ("times", "places", "variances"):
        np.testing.assert_allclose(getattr(text, name), getattr(binary, name))
    np.testing.assert_allclose(text.needed("observation"), binary.needed("observation"))


def test_a_real_dart_file_without_a_posterior():
    with pytest.raises(InputError, match="no posterior"):
        obscov.desroziers(FOLDER / "obs_seq.final.ascii.medium")
