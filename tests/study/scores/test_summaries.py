import numpy as np
import xarray as xr

from obscov.study.intervals import Bootstrap, repeats_of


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


def test_unequal_shards_weigh_by_series_and_a_subset_is_paired(script):
    runs = {"true_r": [shard([[1, 3], [2, 6]]), shard([[9, 9]])], "em": [shard([[2, 3], [4, 6]], diverged=1)]}
    scores = script("score").assimilation_scores(runs, [0], Bootstrap(0, 100)).sel(metric="rmse")
    assert scores["variable"].values.tolist() == ["x0", "mean"]
    np.testing.assert_allclose(scores["value"], [[4, 5], [3, 3.75]])
    np.testing.assert_allclose(scores["difference"], [[0, 0], [1, 0.25]])
    np.testing.assert_allclose(scores["curve"].squeeze(), [4, 3])
    assert scores["n"].values.tolist() == [3, 2] and scores["diverged"].values.tolist() == [0, 2]


def test_methods_with_fewer_series_or_repeats_keep_their_own_values(script):
    runs = {"true_r": [shard([[1], [2], [3]])], "net": [shard([[2], [4]])], "net-1": [shard([[4], [np.inf]])]}
    scores = script("score").assimilation_scores(runs, [0], Bootstrap(0, 100)).sel(metric="rmse")
    assert scores["repeats"].values.tolist() == [1, 2]
    np.testing.assert_array_equal(repeats_of(scores, "per_series", method="true_r"), [[1, 2, 3]])
    np.testing.assert_array_equal(repeats_of(scores, "per_series", method="net"), [[2, 4], [4, np.inf]])
