from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import write_departures as written
import xarray as xr

import obscov
from obscov.errors import InputError


def fields(scales, places, cycles, fixed=False):
    """Observation errors of variance 0.49, on a background's error with these (size, length in km)."""
    rng, parts = np.random.default_rng(0), []
    for cycle in range(cycles):
        if not (fixed and cycle):
            lat, lon = rng.uniform((25, 0), (65, 50), (places, 2)).T
        omb = sum(size * written.smooth_fields(rng, lat, lon, length, 1)[:, 0] for size, length in scales)
        parts.append(
            pd.DataFrame({"time": cycle, "lat": lat, "lon": lon, "omb": omb + rng.normal(2, 0.7, places)})
        )
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("scales", "places", "cycles", "fixed"),
    [([(1, 400)], 2000, 3, False), ([(0.7, 150), (1.5, 2500)], 2000, 3, False), ([(1, 500)], 200, 30, True)],
)
def test_the_variance_is_found_within_a_tenth(scales, places, cycles, fixed):
    result = obscov.hollingsworth(fields(scales, places, cycles, fixed))
    assert result.R.item() == pytest.approx(0.49, rel=0.1)
    assert not result.warnings


def test_a_file_without_an_analysis_gives_the_whole_matrix():
    for number in range(2):
        written.write_gsi(written.simulate(number, 3000), Path(f"{number}_ges"), Path("unused"))
    result, R = obscov.hollingsworth("*_ges"), written.true_R()
    np.testing.assert_allclose((result.R - R) / np.sqrt(np.outer(np.diag(R), np.diag(R))), 0, atol=0.1)
    np.testing.assert_allclose(result.ratio, 1 / 1.2, rtol=0.06)


def test_observations_further_apart_than_the_backgrounds_errors_draw_a_warning():
    grid = np.mgrid[:30, :30].reshape(2, -1)
    table = pd.DataFrame({"x": grid[0], "y": grid[1], "omb": np.random.default_rng(0).normal(size=900)})
    assert "upper bound" in obscov.hollingsworth(table).warnings


def test_places_and_neighbours_are_needed():
    table = fields([(1, 400)], 9, 1)
    with pytest.raises(InputError, match="enough neighbours"):
        obscov.hollingsworth(table)
    with pytest.raises(InputError, match="no latitude and longitude"):
        obscov.hollingsworth(table[["omb"]])


def test_dense_and_sparse_regions_weigh_in_each_bin_by_their_pairs():
    """The sparse region has under a hundredth of the pairs at these distances, and an error nine times as large."""
    rng = np.random.default_rng(0)
    x, y = np.hstack([rng.uniform(-1, 0, (2, 20_000)), rng.uniform(1, 5, (2, 2_000))])
    omb = rng.normal(size=len(x)) * np.where(x > 0, 3, 1)
    result = obscov.hollingsworth(pd.DataFrame({"x": x, "y": y, "omb": omb})).squeeze("channel")
    semivariance = omb.var() - result.covariance[(result.distance > 0.02) & (result.distance < 0.4)]
    np.testing.assert_allclose(semivariance, 1, atol=0.15)


def test_an_analysis_beside_a_gsi_file_changes_nothing():
    cycle = written.simulate(0, 600)
    written.write_gsi(cycle, Path("paired_ges"), Path("paired_anl"))
    written.write_gsi(cycle, Path("single_ges"), Path("unused"))
    xr.testing.assert_allclose(obscov.hollingsworth("paired_ges"), obscov.hollingsworth("single_ges"))


def test_files_whose_distances_are_in_different_units_are_refused():
    for unit, (_, table) in zip(("km", "m"), fields([(1, 400)], 200, 2).groupby("time"), strict=True):
        table = table.rename(columns={"lon": f"x ({unit})", "lat": f"y ({unit})"})
        table.assign(oma=table.omb / 2).to_csv(f"{unit}.csv", index=False)
    assert obscov.desroziers("*.csv")["count"] == 400
    for method, options in [(obscov.hollingsworth, {}), (obscov.desroziers, {"correlated": "distance"})]:
        with pytest.raises(InputError, match=r"^m.csv: distance so far is in km, but here it is in m"):
            method("*.csv", **options)
