import numpy as np
import pytest

from obscov.filters.analysis import HALF_WIDTH, gaspari_cohn


def test_the_taper_has_gaspari_and_cohns_values():
    at_half_widths = gaspari_cohn(HALF_WIDTH * np.array([0, 1, 2, 3]), 1)
    np.testing.assert_allclose(at_half_widths, [1, 5 / 24, 0, 0], atol=1e-9)
    assert gaspari_cohn(np.array(1.0), 1) == pytest.approx(np.exp(-0.5), abs=0.03)
