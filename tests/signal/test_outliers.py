import numpy as np
import pandas as pd
import pytest

import obscov
from obscov.errors import EstimateWarning, Log
from obscov.series import Series
from obscov.signal.events import warn_of_outliers


def test_the_worst_is_named_whatever_the_scales_and_gaps_and_a_loud_stretch_is_spared():
    errors = np.random.default_rng(0).normal(size=(600, 4))
    errors[100, 0], errors[200, 1], errors[:, 3] = 12, 30, np.nan
    errors[400:520, 2] *= 10
    series = Series(pd.RangeIndex(600), pd.Index(list("abcd")), errors)
    log = Log()
    warn_of_outliers(series, errors * [1e6, 1e-6, 1, 1], log)
    assert log.warnings[0].startswith("Gross outliers in 'a', 'b'. The worst is 30 in 'b' at time 200,")


@pytest.mark.parametrize("row", [0, 299])
def test_an_outlier_at_an_end_is_found_although_the_spline_bends_to_it(row):
    y = 100 * np.sin(np.arange(300) / 20) + np.random.default_rng(0).normal(size=300)
    y[row] += 40
    with pytest.warns(EstimateWarning) as caught:
        obscov.estimate(y, method="detrend")
    assert f"at time {row}," in " ".join(str(warning.message) for warning in caught)
