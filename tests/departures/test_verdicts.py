"""What each failed check makes of the verdict, and how much a run says."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import write_departures as written

import obscov


@pytest.fixture
def table():
    """The background is so good that the assumed errors hardly matter."""
    omb = np.random.default_rng(0).standard_normal(4000)
    columns = {"time": np.arange(4000) // 2, "channel": ["a", "b"] * 2000, "obs_error": 1.0}
    return pd.DataFrame(columns | {"omb": omb, "oma": 0.96 * omb})


def swath(shared, own, assumed):
    """Errors of these two deviations, on a background whose error has a deviation of 0.3."""
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform((25, 0), (45, 25), (3000, 2)).T
    omb = written.smooth_fields(rng, lat, lon, 400, 2) @ [0.3, shared] + rng.normal(0, own, 3000)
    return pd.DataFrame({"lat": lat, "lon": lon, "omb": omb, "obs_error": assumed})


def test_a_clean_table_with_rejected_values_has_four_notes_and_no_warning(table):
    table.assign(qc=1 * (table.index % 9 == 0)).to_csv("a.csv", index=False)
    result = obscov.desroziers("a.csv")
    assert list(result.verdict) == ["reliable", "reliable"]
    assert len(result.notes.splitlines()) == 4
    assert not result.warnings
    for fact in ("'time'", "'omb'", "'oma'", "'channel'", "445 have qc other than 0", "3,555 of 4,000"):
        assert fact in result.notes


@pytest.mark.parametrize(
    ("name", "factor", "offset", "verdict"),
    [("oma", 0.5, 0, "uncertain"), ("omb", 1, 20, "uncertain"), ("oma", 0.01, 0, "undetermined")],
)
def test_a_failed_check_marks_only_its_channel(name, factor, offset, verdict, table):
    table.loc[table.channel == "b", name] = factor * table[name] + offset
    result = obscov.desroziers(table)
    assert list(result.verdict) == ["reliable", verdict]
    assert result.R_high[1, 1] > 0.5


def test_a_failed_check_marks_only_its_stratum(table):
    table["half"] = table.time // 1000
    result = obscov.desroziers(table.assign(omb=table.omb + 20 * table.half), by="half")
    assert result.verdict.values.tolist() == [["reliable"] * 2, ["uncertain"] * 2]
    assert len(result.warnings.splitlines()) == 1


def test_a_second_background_in_place_of_the_analysis_is_not_believed(table):
    other = 0.6 * table.omb + 0.8 * np.random.default_rng(1).standard_normal(4000)
    assert set(obscov.desroziers(table.assign(oma=other)).verdict.values) == {"undetermined"}


def test_errors_that_neighbours_share_leave_only_an_upper_limit():
    result = obscov.hollingsworth(swath(shared=1, own=0.3, assumed=1))
    assert result.verdict == "undetermined"
    assert result.R_high.item() == pytest.approx((result.R_raw + result.HBHt).item())
    assert "neighbours share their errors" in result.warnings


def test_errors_that_the_system_inflates_are_not_taken_for_shared_ones():
    result = obscov.hollingsworth(swath(shared=0, own=0.5, assumed=2))
    assert result.verdict == "reliable"
    assert "far apart" in result.notes
    assert not result.warnings


def test_the_doubt_of_one_file_reaches_the_result_and_its_stored_sums(cycles):
    for k, cycle in enumerate(cycles):
        flags = ["datum_status@body", "report_status@hdr"] * (k == 1)
        table = written.odb_table(replace(cycle, oma=0.98 * cycle.omb)).drop(columns=["lat@hdr", "lon@hdr"])
        table[table["datum_status@body"] == 1].drop(columns=flags).to_csv(Path(f"{k}.csv"), index=False)
    assert set(obscov.desroziers("*.csv", qc="none").verdict.values) == {"reliable"}
    for data, store in (("*.csv", "a.nc"), ("a.nc", "b.nc"), ("b.nc", None)):
        result = obscov.desroziers(data, sums=store)
        assert set(result.verdict.values) == {"uncertain"}
        assert len(result.warnings.splitlines()) == 1
