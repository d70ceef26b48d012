import numpy as np
import pandas as pd
import pytest
import xarray as xr

import obscov
from obscov.errors import EstimateWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def d_b():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(400, 3)), columns=["a", "b", "c"])


def test_bias_is_removed_and_reported(d_b):
    result = obscov.desroziers(d_b + np.array([5, 0, -2]), d_b[["c", "a", "b"]] / 2 + 1)
    np.testing.assert_allclose(result.R, d_b.cov() / 2)
    np.testing.assert_allclose(result.bias, d_b.mean() + np.array([5, 0, -2]))


def test_a_dataset_and_two_arrays_agree(d_b):
    dataset = xr.Dataset({"omb": (("time", "channel"), d_b), "oma": (("channel", "time"), d_b.T / 2)})
    np.testing.assert_allclose(obscov.desroziers(dataset).R, obscov.desroziers(d_b.values, d_b.values / 2).R)


def test_a_skip_is_obeyed_and_warned_of_if_it_is_too_short(d_b):
    d_b[:30] *= 2.2
    with pytest.warns(EstimateWarning, match="spin-up") as caught:
        result = obscov.desroziers(d_b, d_b / 2, skip=5)
    assert len(caught) == 1  # and none that R is not constant
    np.testing.assert_allclose([result.R, result.R_raw], [d_b[5:].cov() / 2] * 2)


def test_a_negative_variance_is_named_and_kept_on_record(d_b):
    with pytest.warns(EstimateWarning, match=r"negative variance estimate for 'b' \(-0\.\d+\)"):
        result = obscov.desroziers(d_b, d_b * [0.5, -0.3, 0.5])
    assert result.R_raw[1, 1] == pytest.approx(-0.3 * d_b["b"].var())
    assert result.R[1].values == pytest.approx([0, d_b["b"].var(), 0])


def test_swapped_departures_draw_a_warning(d_b):
    with pytest.warns(EstimateWarning, match="swapped"):
        obscov.desroziers(d_b / 2, d_b)


def test_pooling_gives_variances_only_and_skips_whole_times(d_b):
    long = d_b.assign(time=d_b.index // 10).melt("time", var_name="type", value_name="omb")
    result = obscov.desroziers(long.assign(oma=long["omb"] / 2), pool=True, skip=2)
    np.testing.assert_allclose(result.R, np.diag(d_b[20:].var() / 2))
    np.testing.assert_equal(result["count"].values, 380 * np.eye(3))


def test_refusals(d_b):
    with pytest.raises(InputError, match="leaves none of the 400 times"):
        obscov.desroziers(d_b, d_b / 2, skip=400)
    with pytest.raises(InputError, match="same times and channels"):
        obscov.desroziers(d_b, d_b[1:] / 2)
    with pytest.raises(InputError, match=r"observation minus background\. Name it with --omb"):
        obscov.desroziers(d_b)
