import gzip
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
import write_departures as written
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import obscov
from obscov.departures.conditions import Plan
from obscov.departures.readers.common import Channel, Departures
from obscov.departures.reduction import to_sums
from obscov.departures.sums import AB, COUNT
from obscov.errors import InputError, Log
from obscov.options import DesroziersOptions


@pytest.fixture
def paths(cycles, write):
    return [write("ioda", cycle, Path("in")) for cycle in cycles]


def test_names_globs_folders_and_lists_agree(paths, cycles, agrees):
    Path("in/README.md").write_text("Three cycles.")
    Path("list").write_text("# a season\r\n" + "\r\n".join(map(str, paths)), encoding="utf-8-sig")
    seen = []
    for data in (paths, "in/01*", "in", "@list"):
        agrees(obscov.desroziers(data, jobs=2, progress=lambda *done: seen.append(done)), cycles)
    assert seen[:3] == [(1, 3), (2, 3), (3, 3)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_list_in_any_encoding_counts_from_its_own_folder(encoding, paths, cycles, agrees):
    paths[0].rename("in/première journée")
    Path("in/list").write_text('"première journée"\n\n0106\n', encoding=encoding)
    agrees(obscov.desroziers("@in/list"), cycles[:2])
    with pytest.raises(InputError, match=r"^in/0106: is no list of files"):
        obscov.desroziers("@in/0106")


def test_the_same_departures_count_once_under_any_name(paths, cycles, agrees):
    Path("copy").write_bytes(gzip.compress(paths[1].read_bytes()))
    result = obscov.desroziers([*paths, paths[0].absolute(), "copy"])
    agrees(result, cycles)
    assert "Given twice, and counted once: '0100'" in result.notes
    assert "what 'copy' and other files both hold" in result.notes
    assert not result.warnings


def test_stored_sums_merge_with_files_and_bring_their_options(paths):
    options = {"by": "pressure:0,500,1000", "where": "latitude > 30"}
    whole = obscov.desroziers(paths, **options)
    obscov.desroziers(paths[:2], sums="part.nc", **options)
    for data in ([paths[2], "part.nc"], ["part.nc", *paths]):
        xr.testing.assert_allclose(obscov.desroziers(data), whole)
    with pytest.raises(
        InputError, match=r"^part.nc: these sums were made with .*--by 'pressure.*--by 'month'"
    ):
        obscov.desroziers("part.nc", by="month")
    obscov.desroziers(paths[1:], sums="other.nc", **options)
    with pytest.raises(InputError, match="holds '0106', which the files before it hold too"):
        obscov.desroziers(["part.nc", "other.nc"])


def test_sums_that_list_each_cycles_channels_still_open(paths, cycles, agrees, monkeypatch):
    monkeypatch.setattr(
        "obscov.departures.stored.asdict", lambda facts: asdict(facts) | {"partial": {"a1": [["5"]]}}
    )
    obscov.desroziers(paths[:2], sums="old.nc")
    agrees(obscov.desroziers(["old.nc", paths[2]]), cycles)


def test_options_that_cannot_be_pickled_reach_the_workers(paths, cycles, agrees):
    agrees(obscov.desroziers(paths, channels={5: "", 8: ""}.keys()), cycles, channels=[0, 2])


def test_a_cycle_with_nothing_left_still_gives_sums(paths, cycles, agrees):
    written.write_ioda(replace(written.simulate(9, 20), good=np.zeros((20, 5), bool)), Path("empty"))
    assert "R" not in obscov.desroziers("empty", sums="empty.nc")
    agrees(obscov.desroziers(["empty.nc", *paths]), cycles)


def test_files_with_other_channels_are_joined_by_number(paths, cycles):
    written.write_ioda(written.simulate(9, 100, np.array([6, 7])), Path("more"))
    result = obscov.desroziers([*paths, "more"])
    assert result.channel.values.tolist() == [5, 6, 7, 8, 11, 14]
    assert result["count"].sel(channel=7, channel_2=5) == 0
    assert result.R_raw.sel(channel=5, channel_2=8) == pytest.approx(
        obscov.desroziers(paths).R_raw.sel(channel=5, channel_2=8)
    )


def test_an_unreadable_file_is_named_and_stops_the_run_unless_skipped(cycles, write, agrees):
    broken = [write("gsi", cycle, Path("in")) for cycle in cycles][2].with_suffix(".anl")
    broken.write_bytes(broken.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"^in/0112.anl: .*--skip-unreadable"):
        obscov.desroziers("in", jobs=2)
    result = obscov.desroziers("in", skip_unreadable=True)
    agrees(result, cycles[:2])
    assert "Skipped in/0112.anl" in result.warnings


def test_skip_drops_the_first_cycles_in_time(paths, cycles, agrees):
    agrees(obscov.desroziers(paths[::-1], skip=1), cycles[1:])


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 999), st.lists(st.integers(0, 60), max_size=4), st.sampled_from([0, 1e7]))
def test_sums_of_any_parts_are_those_of_the_whole(seed, cuts, bias):
    rng = np.random.default_rng(seed)
    b, a = rng.normal(size=(2, 60, 3)) + bias
    b[rng.random(b.shape) < 0.3] = np.nan

    def sums(rows):
        cycle = Departures("", list(map(Channel, "abc")), np.arange(3)[None], [b[rows], a[rows]], 1.0 * rows)
        return to_sums(cycle, Plan(DesroziersOptions()), [], Log())

    total, *others = map(sums, np.split(rng.permutation(60), sorted(cuts)))
    for other in others:
        total = total.plus(other)
    both = ~np.isnan(b[:, :2]).any(axis=1)
    assert total.moments.pairs[0, 0, 1, COUNT] == both.sum()
    assert total.moments.pairs[0, 0, 1, AB] == pytest.approx(
        np.cov(a[both, 0], b[both, 1])[0, 1] * (both.sum() - 1), abs=1e-6
    )
