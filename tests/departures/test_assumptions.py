"""R from a system that assumed the wrong errors, let gross errors through, or had not spun up."""

from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cycles import System
from hypothesis import given, settings
from hypothesis import strategies as st

import obscov
from obscov.errors import InputError

SMALL = System(places=200, cycles=20)


def holds(result, truth=1):
    return bool(np.all((np.diag(result.R_low) <= truth) & (truth <= np.diag(result.R_high))))


def written_by_cycle(table):
    for k, (_, cycle) in enumerate(table.groupby("time")):
        cycle.to_csv(f"{k:02}.csv", index=False)
    return sorted(Path().glob("*.csv"))


@pytest.mark.parametrize(
    "wrong", [{"assumed_R": 0.25}, {"assumed_R": 4}, {"assumed_B": 0.25}, {"assumed_B": 4}]
)
def test_places_undo_what_the_system_assumed_and_without_them_the_interval_allows_for_it(wrong):
    tables = [replace(SMALL, **wrong).table(number) for number in range(5)]
    results = [obscov.desroziers(table) for table in tables]
    R, raw = np.mean([[one.R.item(), one.R_raw.item()] for one in results], axis=0)
    assert abs(raw - 1) > 0.2 and abs(R - 1) < 0.08
    assert sum(map(holds, results)) >= 4
    result, placeless = results[0], obscov.desroziers(tables[0].drop(columns=["latitude", "longitude"]))
    assert result.ratio.item() ** 2 == pytest.approx(result.R.item() / wrong.get("assumed_R", 1))
    assert placeless.R.item() == pytest.approx(result.R_raw.item())
    assert holds(placeless)
    assert (placeless.verdict.item(), placeless.warnings) == ("uncertain", "")
    assert "nothing checks" in placeless.notes


def test_the_interval_is_narrow_if_all_was_right():
    result = obscov.desroziers(SMALL.table(0))
    assert holds(result) and result.R_high.item() < 1.3 * result.R_low.item()


@pytest.mark.parametrize(
    ("system", "said"),
    [({"shared": 0.6}, "share"), ({"length": 5, "assumed_R": 3}, "too far apart")],
)
def test_the_interval_holds_where_the_variogram_misleads(system, said):
    result = obscov.desroziers(replace(SMALL, **system).table(0))
    assert holds(result) and result.verdict == "uncertain"
    assert said in result.notes


def test_the_interval_holds_the_nugget_of_a_system_that_all_but_ignored_the_observations():
    results = [obscov.desroziers(replace(SMALL, assumed_B=1e-4).table(number)) for number in range(4)]
    assert sum(map(holds, results)) >= 3
    for result in results:
        assert result.R.item() == pytest.approx(result.R_raw.item())
        assert result.verdict == "uncertain" and "disagree" in result.notes


def test_quiet_stations_in_towns_do_not_stand_for_all():
    result = obscov.desroziers(replace(SMALL, clustered=True, in_towns=0.5).table(0))
    assert holds(result) and result.R.item() == pytest.approx(1, abs=0.15)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(-1, 1), st.floats(-1, 1), st.lists(st.floats(-5, 5), min_size=1, max_size=4))
def test_without_places_the_interval_holds_for_any_spectrum_of_B(of_R, of_B, spectrum):
    """Each row is a mode of the analysis. The departures' signs cancel, so their moments are exact."""
    B = np.repeat(np.exp(spectrum), 2000)
    omb, assumed = np.sqrt(1 + B) * np.resize([1, -1], len(B)), 4**of_R
    table = pd.DataFrame(
        {"omb": omb, "oma": omb * assumed / (assumed + 4**of_B * B), "obs_error": assumed**0.5}
    )
    result = obscov.desroziers(
        table.sample(frac=1, random_state=0, ignore_index=True), keep_outliers=True, skip=0
    )
    assert holds(result)
    assert result.verdict != "undetermined" or "times the size" in result.warnings


def test_correlations_stay_those_of_the_statistic():
    result = obscov.desroziers(replace(SMALL, channels=3, assumed_R=4).table(0))
    corrected, plain = (
        one.values / np.sqrt(np.outer(*[np.diag(one)] * 2)) for one in (result.R, result.R_raw)
    )
    np.testing.assert_allclose(corrected, plain)
    assert np.diag(result.R) == pytest.approx([1, 1, 1], abs=0.15)


@pytest.mark.parametrize("method", [obscov.desroziers, obscov.hollingsworth])
def test_gross_errors_leave_R_but_not_R_raw_or_count(method):
    table = replace(SMALL, gross=0.004, channels=2).table(0)
    table = table[np.random.default_rng(0).random(len(table)) > 0.1]
    result, kept = method(table), method(table, keep_outliers=True)
    assert np.diag(result.R) == pytest.approx([1, 1], abs=0.15)
    assert "gross errors" in result.notes and "gross errors" not in kept.notes
    xr.testing.assert_allclose(result[["R_raw", "count"]], kept[["R_raw", "count"]], rtol=1e-3)
    assert (np.diag(kept.HBHt + kept.R) > 3).all()


@pytest.mark.parametrize("kind", ["heavy tails", "assumed", "a stormy spell", "a key"])
def test_large_errors_that_are_no_faults_stay_in(kind):
    rng, rare = np.random.default_rng(0), np.arange(6000) // 200 == 20
    omb = rng.standard_t(3, 6000) if kind == "heavy tails" else rng.normal(size=6000) * np.where(rare, 30, 1)
    table = pd.DataFrame(
        {"omb": omb, "oma": omb / 2, "obs_error" if kind == "assumed" else "cloud": 1 + 29 * rare}
    )
    table = table if kind == "a stormy spell" else table.sample(frac=1, random_state=0, ignore_index=True)
    result = obscov.desroziers(table, varying="cloud" if kind == "a key" else None)
    assert result.R.item() == pytest.approx(result.R_raw.item(), rel=0.02)


def test_spin_up_is_left_out_over_files_and_named_in_their_sums():
    paths = written_by_cycle(replace(SMALL, cycles=12, spin_up=2).table(0))
    result, kept = obscov.desroziers(paths), obscov.desroziers(paths, skip=0, sums="all.nc")
    assert "400 are of the spin-up" in result.notes and not result.warnings
    assert result.R.item() == pytest.approx(obscov.desroziers(paths, skip=2).R.item(), rel=1e-6)
    xr.testing.assert_allclose(result[["R_raw", "count"]], kept[["R_raw", "count"]])
    assert "spin-up" in obscov.desroziers("all.nc").warnings


def test_errors_that_fall_halfway_are_no_spin_up():
    omb = np.random.default_rng(0).normal(size=(600, 3)) * np.repeat([2, 1], [280, 320])[:, None]
    result = obscov.desroziers(omb, omb / 2)
    np.testing.assert_allclose(result.R, result.R_raw)
    assert "not constant" in result.notes + result.warnings


def test_sums_with_gross_errors_merge_in_any_order_and_older_ones_give_the_wider_interval():
    paths = written_by_cycle(replace(SMALL, cycles=6, gross=0.003, assumed_R=3).table(0))
    whole = obscov.desroziers(paths)
    obscov.desroziers(paths[4:], sums="late.nc")
    obscov.desroziers([paths[2], paths[0]], sums="early.nc")
    xr.testing.assert_allclose(obscov.desroziers([paths[3], "late.nc", paths[1], "early.nc"]), whole)
    with pytest.raises(InputError, match="not with --keep-outliers"):
        obscov.desroziers("late.nc", keep_outliers=True)

    with netCDF4.Dataset("late.nc", "a") as file:  # as format 2 has it, without a word on the distances
        text = file["description"][:].tobytes().replace(b'"distances"', b'"something"')
        file["description"][:] = np.frombuffer(text, np.uint8)
    older = obscov.desroziers([*paths[:4], "late.nc"])
    assert "nothing checks" in older.notes
    assert holds(older) and older.R_low < whole.R_low
