import numpy as np
import pandas as pd
import pytest

from obscov.errors import InputError

UTC = pd.date_range("2021-10-29 20:00", periods=240, freq="30min", tz="UTC")
LOCAL = UTC.tz_convert("Europe/Berlin")
VALUES = np.random.default_rng(0).normal(size=240).round(3)


def text(names, cells):
    return "".join(
        f"{row}\n"
        for row in [f"{names},v"] * bool(names) + [f"{c},{v}" for c, v in zip(cells, VALUES, strict=False)]
    )


def assert_in_order_and_even(found):
    np.testing.assert_array_equal(found.to_numpy().ravel(), VALUES[: len(found)])
    assert len(set(found.index[1:] - found.index[:-1])) == 1


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("time", LOCAL.strftime("%Y-%m-%d %H:%M")),
        ("time", LOCAL[::2].strftime("%Y-%m-%d %H:%M")),
        ("time", LOCAL.strftime("%Y-%m-%d %H:%M %Z")),
        ("time,zone", LOCAL.strftime("%Y-%m-%d %H:%M,%Z")),
        ("time,utc_offset", LOCAL.strftime("%Y-%m-%d %H:%M,%z")),
        ("time", [f"{t - pd.Timedelta('1min'):%d.%m.%Y} {t:%H:%M}".replace(" 00:00", " 24:00") for t in UTC]),
        (
            "date,time",
            [f"{t - pd.Timedelta('1min'):%Y-%m-%d},{t:%H:%M}".replace(",00:00", ",24:00") for t in UTC],
        ),
        ("date,time", UTC.strftime("%Y%m%d,%H%M")),
        ("year,doy,hhmm", UTC.strftime("%Y,%j,%H%M")),
        ("Year,DOY,Hour", UTC.strftime("%Y,%j,%H%M")),
        ("doy,hour,min", UTC.strftime("%j,%H,%M")),
        ("yy,mm,dd,hh,mm ", UTC.strftime("%y,%m,%d,%H,%M")),
        ("", UTC.strftime("%Y,%m,%d,%H,%M")),
        ("", UTC.strftime("%Y,%j,%H%M")),
        ("", UTC.strftime("%Y,%j,%m,%d,%H,%M")),
        ("", UTC.strftime("%Y%m%d,%H%M")),
        ("YYYYMMDD,HHMM", UTC.strftime("%Y%m%d,%H%M")),
        ("YYMMMDD", pd.date_range("2013", periods=240).strftime("%y%b%d").str.upper()),
        ("date,time", (UTC + pd.Timedelta(days=3)).strftime("%m/%d/%Y,%H:%M")),
        ("date,time", (UTC + pd.Timedelta(days=3)).strftime("%d/%m/%Y,%H:%M")),
        ("date_time,time", UTC.strftime("%Y-%m-%d %H:%M,%H:%M")),
        ("date,time,time_local", UTC.strftime("%Y-%m-%d,%H:%M,") + LOCAL.strftime("%H:%M")),
        ("time,clock,weekday", UTC.strftime("%Y-%m-%d %H:%M,%H%M,%w")),
        ("date,secs", [f"{t:%Y-%m-%d},{t.timestamp():.0f}" for t in UTC]),
        ("date,secs", [f"{t:%Y-%m-%d},{1000 * t.timestamp():.0f}" for t in UTC]),
        ("week,tow", [f"{2210 + s // 604800},{s % 604800}" for s in range(604700, 604940)]),
        ("time", (UTC + pd.Timedelta(days=3)).strftime("%m/%d/%Y %H:%M")),
        ("time", (UTC + pd.Timedelta(days=3)).strftime("%d/%m/%Y %H:%M")),
        ("time", UTC.strftime("%H:%M")),
        ("time_ms", (60_000 + 700 * np.arange(240)) % 2**16),
        ("time_ms", (2**32 - 5000 + 50 * np.arange(240)) % 2**32),
    ],
)
def test_times_that_are_split_or_run_back_come_out_even(names, cells, load):
    names = names.replace("mm ", "mn")
    assert_in_order_and_even(load(text(names, cells)))


def test_a_date_may_follow_the_number_of_a_station(load):
    assert_in_order_and_even(load(text("", UTC.strftime("101,%Y,%j,%H%M")), exclude="1"))
    assert_in_order_and_even(load(text("", UTC.strftime("53131,%Y%m%d,%H%M")), exclude="1"))


def test_two_clocks_that_disagree_are_an_error(load):
    with pytest.raises(InputError, match="all look like times, and disagree"):
        load(text("date_time,time", UTC.strftime("%Y-%m-%d %H:%M,") + UTC[::-1].strftime("%H:%M")))


def test_a_counter_that_restarts_keeps_its_rows_in_order(load):
    np.testing.assert_array_equal(load(text("tick", 7 + 20 * np.r_[:150, :90])).to_numpy().ravel(), VALUES)


def test_a_letter_is_a_part_of_the_date_only_if_its_values_can_be(load):
    cells = [f"{day:%Y,%m,%d},{70 + k * 7 % 29}" for k, day in enumerate(pd.date_range("2000", periods=240))]
    assert list(load(text("year,month,day,h", cells))) == ["h", "v"]


def test_a_decimal_year_and_a_record_number_are_no_channels(load):
    cells = [
        f"{1990 + k // 12},{k % 12 + 1},{1990 + (k + 0.5) / 12:.4f},{k + 40 * (k > 99)}" for k in range(240)
    ]
    assert list(load(text("", cells))) == ["5"]


def test_identical_rows_count_once_and_conflicting_ones_are_an_error(load):
    lines = text("time", LOCAL.strftime("%Y-%m-%d %H:%M")).splitlines(keepends=True)
    assert_in_order_and_even(found := load("".join(lines[:200] + lines[170:])))
    assert "30 rows that repeat others" in found.attrs["notes"]
    for names, cells in (
        ("time", np.r_[:150, 140:230]),
        ("time", np.r_[:120, :120]),
        ("time", UTC[np.r_[:99, 90:231]]),
    ):
        with pytest.raises(
            InputError, match=r"duplicate times: .* --channel\. The table was read as:\n  'time', 'v'\n"
        ):
            load(text(names, cells))


def test_dashes_in_a_name_are_not_taken_for_an_option(load):
    rows = "".join(f"{i // 2},{name},{i / 7:.2f}\n" for i, name in enumerate(["a--b", "c"] * 10))
    with pytest.raises(InputError, match=r"channel 'a--b' at time 0\. Remove one\.$"):
        load(f"time,channel,value\n{rows}0,a--b,9.5\n")


def test_days_that_are_even_either_way_are_not_guessed(load):
    with pytest.raises(InputError, match=r"ambiguous.*--date-format"):
        load(text("date", [f"{day:02}/01/2020" for day in range(1, 13)]))


@pytest.mark.parametrize(
    ("name", "last"), [("Date (DD/MM/YYYY)", "2020-01-12"), ("mm-dd-yyyy", "2020-12-01")]
)
def test_a_name_that_spells_the_order_settles_it(name, last, load):
    assert load(text(name, [f"{day:02}/01/2020" for day in range(1, 13)])).index[-1] == pd.Timestamp(last)


def test_the_format_of_the_dates_leaves_a_column_of_clock_times_alone(load):
    source = text("date,time", [f"{day:02}/01/2020,06:30" for day in range(1, 13)])
    assert load(source, date_format="%d/%m/%Y").index[-1] == pd.Timestamp("2020-01-12 06:30")
