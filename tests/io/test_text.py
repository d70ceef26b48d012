import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from obscov.errors import InputError, Log
from obscov.io.inputs import read_series
from obscov.options import Layout

SPELLINGS = {
    "plain": lambda t: t.to_csv(),
    "tabs": lambda t: t.to_csv(sep="\t"),
    "spaces": lambda t: t.to_csv(sep=" ", na_rep="NaN").replace(" ", "   "),
    "spaces inside the time": lambda t: t.to_csv(sep=";", na_rep="NA", date_format="%F %R").replace(";", " "),
    "padded": lambda t: t.to_csv().replace(",", " , "),
    "decimal commas": lambda t: t.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "quoted decimal commas": lambda t: t.to_csv(decimal=",", quoting=1),
    "spaces and decimal commas": lambda t: t.to_csv(sep=" ", decimal=",", na_rep="-"),
    "thousands": lambda t: t.to_csv(float_format="{:,.2f}".format),
    "fortran": lambda t: t.to_csv(float_format=lambda x: f"{x:.6E}".replace("E", "D")),
    "true minus": lambda t: t.to_csv().replace(",-", ",\u2212"),
    "byte-order mark": lambda t: t.to_csv().encode("utf-8-sig"),
    "utf-16": lambda t: t.to_csv(lineterminator="\r\n").encode("utf-16"),
    "bare utf-16": lambda t: t.to_csv().encode("utf-16-be"),
    "doubled returns": lambda t: t.to_csv(lineterminator="\r\r\n"),
    "old mac": lambda t: t.to_csv(lineterminator="\r"),
    "title": lambda t: "Station 7, winter 2024\n,,,\n\n" + t.to_csv(),
    "units": lambda t: t.to_csv().replace("wind\n", "wind\nUTC,degC,hPa,m/s\n"),
    "comments": lambda t: (
        "# a, b\n" + t.to_csv(na_rep="#N/A").replace("\n2024-01-12", "\n# serviced, a, b, c, d\n2024-01-12")
    ),
    "commented header": lambda t: "# " + t.to_csv(),
    "blank rows": lambda t: t.to_csv().replace("\n", "\n\n,,,\n"),
    "footnote": lambda t: t.to_csv() + "\nSource: our mast\n",
    "markdown fence": lambda t: f"```csv\n{t.to_csv()}```\n",
    "a name on two lines": lambda t: t.to_csv().replace("date", '"date\n(UTC)"'),
    "joined files": lambda t: t[:20].to_csv() + t[20:].to_csv(),
    "trailing separators": lambda t: t.to_csv().replace("\n", ",\n"),
    "unsorted": lambda t: t.sample(frac=1, random_state=0).to_csv(),
    "row numbers": lambda t: t.reset_index().to_csv(),
    "sentinel": lambda t: t.to_csv(na_rep="-9999"),
    "day first": lambda t: t.to_csv(date_format="%d/%m/%Y"),
    "month first": lambda t: t.to_csv(date_format="%m/%d/%y"),
    "month names": lambda t: t.to_csv(date_format="%b %d, %Y"),
    "packed dates": lambda t: t.to_csv(date_format="%Y%m%d"),
    "time zone": lambda t: t.to_csv(date_format="%FT02:00+02:00"),
    "parts of dates": lambda t: (
        t.to_csv(date_format="%Y;%m;%d").replace("date", "YEAR;Month;day").replace(";", ",")
    ),
    "date and clock": lambda t: t.to_csv(date_format="%F;%R").replace("date", "Date;Time").replace(";", ","),
    "channels in rows": lambda t: t.T.to_csv(),
    "long": lambda t: t.reset_index().melt("date").sample(frac=1, random_state=0).to_csv(index=False),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_table(spelling, table, load, same):
    same(load(SPELLINGS[spelling](table)), table)


FAULTS = {
    "the file is empty": lambda text: "",
    "too few rows": lambda text: text.splitlines()[0],
    "line 41 has 2 of the table's 4 cells. The file looks truncated": lambda text: text[
        : text.rindex(",", 0, -9)
    ],
    "line 4 has 5 cells": lambda text: text.replace("2024-01-03", "2024-01-03,1"),
    "line 3, column 'date': '2024-13-02' is not a time": lambda text: text.replace("01-02", "13-02"),
    "line 3, column 'date': the time is missing": lambda text: text.replace("2024-01-02", ""),
    "line 9, column 'wind': '1O.5' is not a number": lambda text: text.replace(",\n", ",1O.5\n"),
    "duplicate times: lines 2 and 6": lambda text: text.replace("01-05", "01-01"),
    "more than one column is called 'air'": lambda text: text.replace("wind", "air"),
    "binary": lambda text: bytes(range(256)),
    "gzip": lambda text: b"\x1f\x8b" + text.encode(),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named_with_their_place(message, table, load):
    with pytest.raises(InputError, match=message):
        load(FAULTS[message](table.to_csv()))


def test_messages_between_the_rows_are_left_out_aloud_but_a_short_row_is_refused(table, load, same):
    text = table.to_csv()
    found = load(text.replace("2024-01-05", "Sensor restarted\nwind: 3 m/s, battery: low\n2024-01-05"))
    assert "Left out line 6 with 1 like it, as text" in found.attrs["notes"]
    same(found, table)
    for short in ("restarted,3.5", "NaN,NaN"):
        with pytest.raises(InputError, match="line 6 has 2 of the table's 4 cells"):
            load(text.replace("2024-01-05", f"{short}\n2024-01-05"))


@pytest.mark.parametrize("address", ["10.56.9.191", "192.168.137.203"])
def test_a_network_address_is_no_channel(address, table, load, same):
    same(load(table.assign(host=address).to_csv()), table)


def test_day_and_month_are_not_guessed(table, load, same):
    text = table[:9].to_csv(date_format="%d/%m/%Y")
    with pytest.raises(InputError, match=r"'02/01/2024' is ambiguous.*--date-format"):
        load(text)
    same(load(text, date_format="%d/%m/%Y"), table[:9])


def test_thousands_are_not_guessed(load):
    text = "year\tflow\n1871\t1,120\n1872\t963\n1873\t1,210\n"
    with pytest.raises(InputError, match=r"line 2: '1,120' is ambiguous.*--decimal"):
        load(text)
    assert load(text, decimal=".")["flow"].tolist() == [1120, 963, 1210]
    assert load(text.replace(",", "."), decimal=",")["flow"].tolist() == [1120, 963, 1210]
    assert load(text, decimal=",")["flow"].tolist() == [1.12, 963, 1.21]


def test_a_code_page_is_guessed_aloud(table, load):
    data = table.rename(columns={"air": "воздух"}).to_csv().encode("cp1251")
    assert "--encoding" in load(data).attrs["notes"]
    assert load(data, encoding="cp1251").columns[0] == "воздух"


def test_a_letter_far_down_decides_the_encoding(table, load):
    long = table.rename(columns={"wind": "Zürich"}).reset_index().melt("date")
    text = "# a long preamble\n" * 60_000 + long.to_csv(index=False)
    assert list(load(text.encode("cp1252"))) == list(load(text)) == ["air", "pressure", "Zürich"]


def test_a_misspelt_number_matters_only_in_a_chosen_channel(table, load, same):
    same(load(table.to_csv().replace(",\n", ",1O.5\n"), channels="air"), table[["air"]])


def test_a_cut_inside_the_last_number_draws_a_warning(table, load):
    text = table.to_csv(float_format="%.2f")
    assert "truncated" in load(text[:-2]).attrs["warnings"]
    assert not load(text[:-1]).attrs["warnings"]


def test_without_times_a_row_of_gaps_keeps_its_place_and_a_blank_row_does_not(load):
    np.testing.assert_equal(load("1.5 2.5\n\nnan nan\n0.5 3.5\n")["2"].to_numpy(), [2.5, np.nan, 3.5])


def test_a_markdown_fence_around_one_column_is_neither_a_gap_nor_a_name(table, load):
    found = load(f"```csv\n{table['air'].to_csv(index=False, header=False)}```\n")
    assert (list(found), found["1"].tolist()) == (["1"], table["air"].tolist())


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(list(SPELLINGS)),
    st.floats(0, 1),
    st.integers(0, 2000),
    st.text(',;\t\n" #-.:/1e\xe9', max_size=4),
)
@pytest.mark.slow
def test_damage_anywhere_gives_a_table_or_a_message(table, load, spelling, where, length, inserted):
    data = SPELLINGS[spelling](table)
    data = data.encode() if isinstance(data, str) else data
    cut = int(where**3 * len(data))
    with contextlib.suppress(InputError):
        assert load(data[:cut] + inserted.encode() + data[cut + length :]).index.is_monotonic_increasing


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("36, 1001\nA mission\n1, 1\n2024, 01, 01, 2024, 04, 01\n1\n-9999, -9999\n0\n", "t air wind"),
        ("", "t air wind |"),
    ],
)
def test_numbers_in_a_heading_and_a_rule_after_the_names_are_no_data(heading, names, load):
    values = np.random.default_rng(0).normal(size=(40, 2)).round(2)
    found = load(f"{heading}{names}\n" + "".join(f"{t} {a} {b}\n" for t, (a, b) in enumerate(values)))
    assert list(found) == ["air", "wind"]
    np.testing.assert_array_equal(found, values)


def test_a_unit_keeps_its_own_brackets(table, tmp_path):
    (tmp_path / "a.csv").write_text(table.to_csv().replace("wind\n", "wind\nUTC,[K],(hPa),kg/(m s)\n"))
    units = read_series(tmp_path / "a.csv", None, Layout(), Log()).units
    assert list(units.values()) == ["K", "hPa", "kg/(m s)"]


@pytest.mark.parametrize(
    ("cell", "message"), [("```7", "```7"), ("7" * 200_000, "no row of a table")], ids=["fence", "huge"]
)
def test_a_row_that_only_looks_like_a_fence_or_has_a_huge_cell_is_refused(load, cell, message):
    rows = [f"{k},{k % 7}.5" for k in range(40)]
    rows[20] = f"{cell},1.5"
    with pytest.raises(InputError, match=message):
        load("\n".join(["time,a", *rows, ""]))
