import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obscov
from obscov.errors import EstimateWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


def series(n=300, p=3, seed=0):
    y = np.random.default_rng(seed).normal(size=(n, p)) + 5 * np.sin(np.arange(n) / 40)[:, None]
    return pd.DataFrame(y, columns=[f"c{i}" for i in range(p)])


def test_the_result_is_labelled_and_counts_shared_times():
    y = series() * [1e-8, 1, 1e8]
    y.loc[:9, "c0"] = y.loc[5:24, "c1"] = np.nan
    result = obscov.estimate(y)
    assert result["count"].sel(channel="c0").values.tolist() == [290, 275, 290]
    np.testing.assert_allclose(np.diag(result.R), [1e-16, 1, 1e16], rtol=0.25)
    assert ((result.R_low < result.R) & (result.R_high > result.R)).all()
    assert "gaps in 30 of 900" in result.notes


@given(st.integers(14, 40), st.integers(1, 30), st.floats(0, 0.3), st.floats(0, 12), st.integers(0, 99))
def test_r_is_always_symmetric_positive_definite(n, p, gaps, decades, seed):
    rng = np.random.default_rng(seed)
    y = (series(n, p, seed) + 9 * rng.normal(size=(n, 1))) * 10 ** rng.uniform(-decades, decades, p)
    with warnings.catch_warnings(action="ignore", category=EstimateWarning):
        result = obscov.estimate(y.mask((rng.random((n, p)) < gaps) & (np.arange(n) >= 8)[:, None]))
    R = result.R.values
    assert (R == R.T).all()
    np.linalg.cholesky(R)
    assert ((result.R_low <= R) & (result.R_high >= R)).all()
    assert np.allclose(R, result.R_raw, rtol=1e-9, atol=0) or "Repair" in result.notes + result.warnings


def test_more_channels_than_times_is_a_reported_repair():
    with pytest.warns(EstimateWarning):
        result = obscov.estimate(series(30, 50).to_numpy(), method="detrend")
    assert "not positive definite, with 50 channels and only 30 times" in result.warnings
    np.testing.assert_allclose(np.diag(result.R), np.diag(result.R_raw))


def test_channels_that_never_meet_have_an_unknown_covariance():
    y = series(p=2)
    y.loc[:149, "c0"] = y.loc[150:, "c1"] = np.nan
    pair = obscov.estimate(y).sel(channel="c0", channel_2="c1")
    assert "share too few times" in pair.notes
    assert (pair.R, pair["count"]) == (0, 0)
    assert pair.R_high == -pair.R_low == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize("method", ["ridge", "minimum-eigenvalue"])
def test_reconditioning_is_reported(method):
    with pytest.warns(EstimateWarning, match=f"Reconditioned by {method}.*'c0'"):
        result = obscov.estimate(series() * [1, 10, 100], max_condition=50, recondition=method)
    assert np.linalg.cond(result.R) == pytest.approx(50) == result.condition_number


def test_a_fast_cycle_is_no_error():
    y = spoilt(c2=lambda y: y.c2 + 30 * np.sin(1.5 * y.index))
    with pytest.warns(EstimateWarning, match="'c2'"):
        obscov.estimate(y, method="detrend")
    with pytest.warns(EstimateWarning):
        assert obscov.estimate(y).R[2, 2] == pytest.approx(1, rel=0.2)


def spoilt(**columns):
    return series().assign(**columns)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (spoilt(c1=lambda y: y.c1 + 40 * (y.index == 99)), "Gross outliers in 'c1'.* at time 100"),
        (spoilt(c1=lambda y: y.c1 + 900 * (y.index == 299)), "Gross outliers in 'c1'.* at time 300"),
        (spoilt(c0=lambda y: y.c0.ewm(alpha=0.5).mean()), "'c0' the errors seem to persist"),
    ],
)
@pytest.mark.parametrize("method", ["likelihood", "detrend"])
def test_doubts_are_warnings(y, message, method):
    with pytest.warns(EstimateWarning) as caught:
        obscov.estimate(y, method=method)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.full(30, 4.5), {}, "constant channel: '0'"),
        (spoilt(c1=np.linspace(0, 1, 300) ** 2)[["c1"]], {}, "'c1' is a smooth curve without noise"),
        (series() * 1e200, {}, "Change their units"),
        (series(7), {}, "too few rows"),
        (np.ones((9, 2, 2)), {}, "shape"),
        (series().to_numpy(), {"times": [1, 2]}, "300 rows"),
        (series(), {"max_condition": 1}, "--max-condition cannot be 1.* greater than 1"),
        (series(), {"method": "lstm"}, "Use --method network"),
        (series(), {"exclude": "c9"}, "no 'c9' among 'c0', 'c1', 'c2'"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(InputError, match=message):
        obscov.estimate(y, **options)
