import numpy as np
import pandas as pd
import pytest

from obscov.errors import InputError


@pytest.mark.parametrize(
    "first", [np.arange(40), np.arange(1981, 2021), np.arange(40) / 4, np.r_[1900:1920, 1930:1950]]
)
def test_a_nameless_first_column_of_times_is_no_channel(first, table, load, same):
    expected = table.set_axis(first)
    same(load(expected.sample(frac=1, random_state=0).to_csv(header=False)), expected, labels=False)


def test_a_rising_column_is_taken_as_time_aloud_unless_it_is_chosen(table, load):
    table = table.reset_index(drop=True).assign(air=np.random.default_rng(0).random(40).cumsum())
    assert "'air' only ever rises" in load(table).attrs["warnings"]
    assert list(load(table, channels="wind,AIR").columns) == ["wind", "air"]


@pytest.mark.parametrize(("name", "times"), [("t", np.arange(40) ** 1.5), ("sample", np.arange(40) * 10)])
def test_times_in_the_last_column_of_unsorted_rows(name, times, table, load, same):
    text = table.assign(**{name: times}).sample(frac=1, random_state=0).to_csv(index=False)
    same(load(text), table, times=False)


def test_a_long_table_without_a_header(table, load, same):
    long = table.set_axis([1, 2, 3], axis=1).assign(time=range(40)).melt("time")
    with pytest.raises(InputError, match=r"duplicate times.*--channel"):
        load(long.to_csv(header=False, index=False))
    same(load(long.to_csv(header=False, index=False), channel="2"), table, times=False, labels=False)


@pytest.mark.parametrize("in_turns", [False, True])
def test_a_long_table_without_times_is_read_as_its_refusal_says(in_turns, table, load, same):
    long = table.melt(var_name="station", ignore_index=False)
    long = long.sort_index(kind="stable") if in_turns else long
    with pytest.raises(InputError, match=r"no times.*--channel"):
        load(long.to_csv(index=False))
    found = load(long.to_csv(index=False), channel="station")
    same(found, table, times=False)
    assert not found.attrs["warnings"]
    assert "number of rows" in load(long[1:].to_csv(index=False), channel="station").attrs["warnings"]


def test_channel_names_that_look_like_something_else(table, load, same):
    for labels in (["007", "mar1", "NA"], ["007", "08", "9"]):
        table = table.set_axis(labels, axis=1)
        same(load(table.reset_index().melt("date").to_csv(index=False)), table)
    table = table.set_axis(["%RH", "second", "day"], axis=1)
    same(load(table.to_csv(index=False)), table, times=False)


def test_temperature_called_t_is_a_channel(table, load):
    assert list(load(table.rename(columns={"air": "T"}).to_csv(index=False)).columns) == [
        "T",
        "pressure",
        "wind",
    ]


@pytest.mark.parametrize("index", [True, False])
def test_channel_numbers_are_a_header(index, table, load, same):
    numbered = table.set_axis(["16", "38", "49"], axis=1)
    same(load(numbered.to_csv(index=index)), numbered, times=index)


def test_bare_numbers_with_channels_in_rows(table, load, same):
    same(load(table.T.to_csv(header=False, index=False), transpose=True), table, times=False, labels=False)


def test_columns_of_a_date_may_be_listed(table, load, same):
    text = table.to_csv(header=False, date_format="%y;%m;%d").replace(";", ",")
    same(load(text, time="1,2,3"), table, labels=False)


def test_text_and_flag_columns_are_left_out_aloud(table, load, same):
    found = load(table.assign(remark=["fine", "calm"] * 20, air_qc=0))
    same(found, table)
    assert "'site'" in load(table.assign(site="pier")).attrs["notes"]
    assert "'remark' as text" in found.attrs["notes"] and not found.attrs["warnings"]


def test_ambiguous_columns_must_be_named(table, load, same):
    long = table.reset_index().melt("date", var_name="sensor", value_name="raw").assign(site="a", smooth=1.0)
    with pytest.raises(InputError, match=r"'sensor', 'site'.*--channel"):
        load(long)
    assert {"air raw", "air smooth"} < set(load(long, channel="sensor"))
    same(load(long, channel="sensor", value="raw"), table)
    with pytest.raises(InputError, match=r"'date', 'time' all look like times.*--time"):
        load(table.assign(time=np.arange(40)[::-1]))


def test_sensors_that_never_report_together_are_still_channels(load):
    long = pd.DataFrame({"time": range(20), "sensor": ["a", "b"] * 10, "temp": np.sin(np.arange(20))})
    assert load(long).count().to_dict() == {"a": 10, "b": 10}


def test_a_workbook_with_a_title_a_margin_and_other_sheets(table, load, same, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(["Read me"]).to_excel(book, sheet_name="notes")
        table.to_excel(book, sheet_name="mast", startrow=3, startcol=1)
        book.sheets["mast"]["A1"] = "Winter 2024"
    same(load(path), table)
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * table).to_excel(book, sheet_name="buoy")
    with pytest.raises(InputError, match=r"'mast', 'buoy'.*--sheet"):
        load(path)
    same(load(path, sheet="buoy"), 2 * table)
    with pytest.raises(InputError, match="truncated"):
        load(path.read_bytes()[:-200])


def test_each_stations_measurements_are_channels_of_their_own(table, load):
    both = pd.concat([table.assign(station="north"), (table + 1).assign(station="south")]).drop(
        columns="wind"
    )
    found = load(both.to_csv())
    assert list(found) == ["north air", "south air", "north pressure", "south pressure"]
    np.testing.assert_allclose(found["south air"], table["air"] + 1)
    assert list(load(table.assign(station=["Pier"] * 39 + ["PIER "]).to_csv())) == list(table)
