import numpy as np
import pandas as pd
import pytest

import obscov
from obscov.result.plots.page import draw, write_figure


@pytest.mark.parametrize(
    ("sizes", "scale"), [([2, 1], "linear"), ([1, 1e3, 1e6], "log"), ([1] * 60, "linear")]
)
def test_the_figure_shows_deviations_and_correlations(sizes, scale):
    result = obscov.estimate(np.random.default_rng(0).normal(0, sizes, (200, len(sizes))))
    left, right, _ = draw(result).axes
    deviations = np.sqrt(np.diag(result.R))
    np.testing.assert_allclose(left.lines[0].get_xdata(), deviations)
    np.testing.assert_allclose(right.collections[0].get_array(), result.R / np.outer(deviations, deviations))
    assert left.get_xscale() == scale


@pytest.mark.parametrize(("name", "boxes"), [("température \U00016b00", True), ("температура $\\x$", False)])
def test_a_note_tells_of_letters_that_no_font_has(name, boxes, tmp_path):
    result = obscov.estimate(pd.DataFrame({name: np.random.default_rng(0).normal(size=100)}))
    assert ("shows boxes" in write_figure(result, tmp_path / "R.png")) == boxes
