from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obscov
from obscov.departures.conditions import parse
from obscov.errors import InputError

WORDS = ["x", "kind", "time", "1", "-1e999", "nan", "2024-02", "in", "not", "and", "or", "abs", *"<>=!(),'"]
COLUMNS = {
    "x": np.array([-2, 0.1, 3, np.nan], np.float32),
    "kind": np.array(["sea", "Land", "sea ice", None], object),
    "time": np.array(["2024-01-01", "2024-02-01T12", "2024-03-01", "NaT"], "M8[s]"),
}


def inside(low, high, cycle):
    return cycle.good & ((cycle.pressure >= low) & (cycle.pressure < high))[:, None]


def holds(text):
    return np.flatnonzero(parse(text).holds(lambda name, _: COLUMNS.get(name, COLUMNS["x"]))).tolist()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("x == 0.1", [1]),
        ("x != 0.1", [0, 2]),
        ("0 < x", [1, 2]),
        ("-2 <= x < 3", [0, 1]),
        ("abs(x) > 1", [0, 2]),
        ("x>0 and kind=land or x<0", [0, 1]),
        ("x > 0 & (kind == land | x < 0)", [1]),
        ("kind in (sea, 'sea ice')", [0, 2]),
        ("kind not in [sea, land]", [2]),
        ("not x > 0", [0, 3]),
        ("NOT (x > 0 OR kind == sea)", [3]),
        ("x > 0, `kind` != land", [2]),
        ("notes > 0 && index in 3, 4 || order < 0", [0, 2]),
        ("kind == ''", []),
        ("time >= 2024-02-01T12:00", [1, 2]),
    ],
)
def test_conditions(text, rows):
    assert holds(text) == rows


@pytest.mark.parametrize(
    "text", ["", "x", "x > sea", "kind > 1", "x > 1)", "(" * 999, "x == 'a", "__import__('os').getcwd()"]
)
def test_what_is_no_condition_is_refused(text):
    with pytest.raises(InputError):
        holds(text)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("x", "expected a comparison at the end"),
        (" ", "expected a name or a value at the end"),
        ("x > 1 and", "expected a name or a value at the end"),
        ("(x > 1", "expected a closing bracket"),
        ("x > 1 y < 2", "expected and or or before 'y < 2'"),
        ("(" * 999 + "x > 1" + ")" * 999, "too many brackets"),
    ],
    ids=range(6),
)
def test_a_refusal_says_where_the_condition_goes_wrong(text, fault):
    with pytest.raises(InputError, match=fault):
        parse(text)


@given(st.lists(st.sampled_from(WORDS), max_size=8))
def test_any_words_give_rows_or_a_message(words):
    try:
        assert set(holds(" ".join(words))) <= {0, 1, 2, 3}
    except InputError as error:
        assert str(error).endswith(".")


@pytest.mark.parametrize("edges", ["100,400,925,2000", "10000,40000,92500,200000", "2000,925,400,100"])
def test_a_bin_holds_its_lower_edge_in_hpa_or_in_pa(edges, cycles, write, agrees):
    result = obscov.desroziers([write("ioda", cycle, Path()) for cycle in cycles], by=f"pressure:{edges}")
    assert result.R.dims == ("pressure", "channel", "channel_2")
    for k, (low, high) in enumerate([(100, 400), (400, 925), (925, 2000)]):
        agrees(result.isel(pressure=k), cycles, partial(inside, low, high))


def test_several_keys_and_strata_that_only_some_files_have(cycles, write, agrees):
    result = obscov.desroziers(
        [write("gsi", cycle, Path()) for cycle in cycles], by=["month", "surface", "latitude:0,10,90"]
    )
    assert (result.month.values.tolist(), result.surface.values.tolist()) == ([2, 3], ["land", "sea"])
    at_sea_in_march = result.sel(month=3, surface="sea", latitude="10 to 90")
    agrees(
        at_sea_in_march,
        cycles,
        lambda cycle: cycle.good & ((cycle.longitude < 40) & (cycle.times.month == 3))[:, None],
    )
    assert result.R.sel(latitude="0 to 10").isnull().all()
    assert not result["count"].sel(latitude="0 to 10").any()


def test_a_station_divides_a_table_and_keeps_its_spelling():
    omb = np.random.default_rng(0).normal(size=100) * np.repeat([1, 3], 50)
    table = pd.DataFrame(
        {"time": np.tile(np.arange(50), 2), "station": np.repeat(["A 1", "=B"], 50), "omb": omb}
    )
    result = obscov.desroziers(table.assign(oma=omb / 2), by="station")
    assert result.R.sel(station="=B").item() == pytest.approx(omb[50:].var(ddof=1) / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "height"}, "no column 'height', only .*'latitude'"),
        ({"by": "pressure:300"}, "two or more edges"),
        ({"by": "pressure:0,700,300"}, "in order"),
        ({"by": ["month", "Month"]}, "twice"),
        ({"where": "latitude > 80"}, "none of the 750 values is left: 750 fail latitude > 80"),
    ],
)
def test_refusals(options, message, cycles, write):
    with pytest.raises(InputError, match=message):
        obscov.desroziers(write("ioda", cycles[0], Path()), **options)
