import numpy as np
import xarray as xr

from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.summaries import assimilation_scores


def shard(scores, diverged=0):
    """Series with these scores (series, variable) in every metric."""
    scores = np.array(scores, float)
    return xr.Dataset(
        {
            "score": (("series", "metric", "variable"), np.repeat(scores[:, None], 3, axis=1)),
            "diverged": ("series", np.full(len(scores), diverged)),
            "curve": (("step", "variable"), scores.sum(axis=0, keepdims=True)),
        },
        {"step": [1]},
    )


def test_unequal_shards_weigh_by_series_and_a_subset_is_paired():
    runs = {"true_r": [shard([[1, 3], [2, 6]]), shard([[9, 9]])], "em": [shard([[2, 3], [4, 6]], diverged=1)]}
    found = assimilation_scores(runs, [0], Bootstrap(0, 100)).sel(metric="rmse")
    assert found["variable"].values.tolist() == ["x0", "mean"]
    np.testing.assert_allclose(found["value"], [[4, 5], [3, 3.75]])
    np.testing.assert_allclose(found["difference"], [[0, 0], [1, 0.25]])
    np.testing.assert_allclose(found["curve"].squeeze(), [4, 3])
    assert found["n"].values.tolist() == [3, 2] and found["diverged"].values.tolist() == [0, 2]
