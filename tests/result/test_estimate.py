import numpy as np
import pytest

import obscov
from obscov.result.plots.estimate import draw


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
