import numpy as np
import pandas as pd
import pytest
import xarray as xr

import obscov
from obscov.result.plots.page import draw, write_figure


@pytest.mark.parametrize(
    ("sizes", "scale"), [([2, 1], "linear"), ([1, 1e3, 1e6], "log"), ([1] * 60, "linear")]
)
def test_the_figure_shows_deviations_and_correlations(sizes, scale):
    result = obscov.estimate(np.random.default_rng(0).normal(0, sizes, (200, len(sizes))))
    left, right, *_ = draw(result).axes
    deviations = np.sqrt(np.diag(result.R))
    np.testing.assert_allclose(left.lines[0].get_xdata(), deviations)
    np.testing.assert_allclose(right.collections[0].get_array(), result.R / np.outer(deviations, deviations))
    assert left.get_xscale() == scale


def test_the_figure_of_a_series_shows_its_readings_within_the_band_and_no_file_holds_them(tmp_path):
    y = 10 * np.sin(np.arange(900) / 50) + np.random.default_rng(0).normal(0, 0.5, 900)
    result = obscov.estimate(y)
    record, close_up, errors = draw(result).axes
    np.testing.assert_allclose(record.lines[0].get_ydata(), y)
    assert np.std(errors.lines[0].get_ydata()) == pytest.approx(0.5, rel=0.2)
    assert errors.patches[0].get_height() == pytest.approx(4 * result.R.item() ** 0.5)
    assert close_up.get_title().endswith("reliable")
    result.to_netcdf(tmp_path / "R.nc")
    assert len(draw(xr.load_dataset(tmp_path / "R.nc")).axes) == 1


@pytest.mark.parametrize(("name", "boxes"), [("température \U00016b00", True), ("температура $\\x$", False)])
def test_a_note_tells_of_letters_that_no_font_has(name, boxes, tmp_path):
    result = obscov.estimate(pd.DataFrame({name: np.random.default_rng(0).normal(size=100)}))
    assert ("shows boxes" in write_figure(result, tmp_path / "R.png")) == boxes
