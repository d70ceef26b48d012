"""A column is a clock, a measurement or a remark on one; and what a file declares beats any guess."""

import io
import re
from functools import reduce
from operator import xor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from obscov.errors import InputError

N = 120
ROWS, DAYS = np.arange(N), pd.date_range("2023-11-01", periods=N)
VALUES = np.random.default_rng(0).normal(5, 1, (N, 3)).round(4)
JITTER = np.random.default_rng(1).random(N)


def csv(**columns):
    return pd.DataFrame(columns | {"east": VALUES[:, 0], "north": VALUES[:, 1]}).to_csv(index=False)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": ROWS, "header.stamp": 100 * (ROWS + JITTER)},
        {"time": DAYS, "fraction": DAYS.day_of_year / 365, "days": DAYS.day_of_year, "month": DAYS.month},
        {"date": 240301, "time": ROWS // 10, "millis": 1.7e12 + 20 * ROWS + JITTER},
        {"time": ROWS, "sig_east": JITTER, "north_err": JITTER, "sd_n": JITTER, "corr_en": JITTER - 0.5},
        {"time": ROWS, "deployment": 1 + ROWS // 50, "unique_id": ROWS // 70, "open": ROWS // 40 % 2},
        {"time": ROWS, "hdop": 1 + JITTER, "verticalAccuracy": 3 + JITTER},
        {"time": DAYS, "gps_timestamp": np.where(ROWS % 9, np.nan, ROWS), "address": "10.5.9.19"},
        {"time": ROWS - (ROWS % 7 == 3), "phase": np.where(ROWS < 50, "rest", "flight")},
    ],
)
def test_clocks_and_remarks_are_no_channels(columns, load):
    found = load(csv(**columns))
    assert list(found) == ["east", "north"]
    np.testing.assert_array_equal(found, VALUES[:, :2])


@pytest.mark.parametrize("name", ["error", "var1", "se", "state_of_charge", "distance"])
def test_a_measurement_with_such_a_name_stays(name, load):
    assert name in load(csv(time=ROWS, **{name: 3 * ROWS * (name == "distance") + JITTER - 0.5}))


def test_a_nameless_flag_and_a_comment_of_the_tables_width(load):
    rows = "".join(f"{k} {value} {k % 7 // 5}\n" for k, value in enumerate(VALUES[:, 0]))
    assert list(load(f"# offset at 57219.0\n{rows}")) == ["2"]


@pytest.mark.parametrize(
    "times",
    [
        ROWS // 5 * 50,
        DAYS[ROWS // 4],
        1591509600000000000 + 5000000 * (ROWS - (ROWS % 17 == 3)),
        (ROWS * 0.37).round(),
    ],
)
def test_new_readings_under_a_repeated_time_keep_their_order(times, load):
    found = load(csv(time=times))
    np.testing.assert_array_equal(found, VALUES[:, :2])
    assert found.index.is_unique


def test_a_declared_time_axis_decides(load):
    variables = {
        "speed": ("n", VALUES[:, 0]),
        "clock": ("n", 10.0 * ROWS, {"axis": "T"}),
        "ingestion_time": ("n", JITTER, {"units": "seconds since 1970-01-01"}),
        "rotation": (("i", "j"), np.eye(3)),
        "calibration": ("k", np.linspace(0, 1, 500) ** 2),
        "history": (("none", "n"), np.zeros((0, N))),
    }
    found = load(xr.Dataset(variables))
    assert (list(found), found.index[1]) == (["speed"], 10)


def lines(form):
    return "".join(form.format(*row, k=k, day=DAYS[k], mjd=60000 + k) + "\n" for k, row in enumerate(VALUES))


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def sentence(k, value):
    body = f"GNGGA,{DAYS[0] + pd.Timedelta(seconds=k - 50):%H%M%S}.00,1730.0,S,03745.0,W"
    body += f",1,08,1.1,{value},M,40.0,M,,"
    return f"${body}*{reduce(xor, body.encode()):02X}\n$GPGSA,A,3,02,,1.9*00\n"


def element(kind, data):
    """A data element of MATLAB's version 5."""
    return np.array([kind, len(data)], "<u4").tobytes() + data + bytes(-len(data) % 8)


# Class 17 has no dimensions, but three names, and then a matrix.
OBJECT = element(
    14,
    element(6, bytes([17]) + bytes(7))
    + b"".join(element(1, name) for name in (b"when", b"MCOS", b"datetime"))
    + written(lambda file: savemat(file, {"x": np.uint32([1, 2])}))[128:],
)
SEGMENT = (
    "\t\nChannels\t2\t\t\nSamples\t40\t40\t\nX0\t0\t0\t\n***End_of_Header***\t\t\t\nX_Value\ta\tb\tComment\n"
)
LAYOUTS = {
    "labview": (
        "LabVIEW Measurement\t\nX_Columns\tNo\n***End_of_Header***\t\n\nY_Unit_Label\tV\tV\t\nDelta_X\t1\t1\n"
        "***End_of_Header***\nX_Value\ta\tb\tComment\n" + lines("\t{0}\t{1}"),
        ["a", "b"],
    ),
    "labview with times": (
        "LabVIEW Measurement\n***End_of_Header***\nX_Value\ta\tX_Value\tb\tComment\n"
        + lines("{k}\t{0}\t{k}\t{1}").replace(".", ","),
        ["a", "b"],
    ),
    "tektronix": (
        f"Record Length,{N},Points" + lines(",,,{k}e-6,{0},")[2:].replace(",,,3e", "Source,CH1,,3e"),
        ["5"],
    ),
    "tektronix without units": (
        "Record Length,1.2e+02," + lines(",,,  {k}e-6,  {0},")[2:].replace(",,,  6e", "Source,CH2,,  6e"),
        ["5"],
    ),
    "labview in segments": (
        "LabVIEW Measurement\nMulti_Headings\tYes\n***End_of_Header***\n"
        + "".join(
            (SEGMENT if k % 40 == 0 else "") + f"{k % 40}\t{a}\t{b}\n" for k, (a, b, _) in enumerate(VALUES)
        ),
        ["a", "b"],
    ),
    "matlab 4": (written(lambda file: savemat(file, {"t": ROWS, "a": VALUES[:, 0]}, format="4")), ["a"]),
    "matlab 4, big-endian": (
        np.array([1000, N, 1, 0, 2], ">i4").tobytes() + b"a\0" + VALUES[:, 0].astype(">f8").tobytes(),
        ["a"],
    ),
    "matlab with an object": (written(lambda file: savemat(file, {"a": VALUES[:, 0]})) + OBJECT, ["a"]),
    "rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,1e-6\n" + lines("{k},{0},{1},"),
        ["CH1", "CH2"],
    ),
    "tenv3": (
        "site YYMMMDD yyyy.yyyy __MJD week _e0(m) __east(m) _north(m) ____up(m) sig_e(m) __height(m)\n"
        + lines("ABCD {day:%y%b%d} 2023.{k} {mjd} 2200 -3 {0} {1} {2} 0.001 {2}"),
        ["__east(m)", "_north(m)", "____up(m)"],
    ),
    "pbo": (
        "PBO Station Position Time Series.\nFormat Version: 1.1.0\n*YYYYMMDD HHMMSS JJJJJ.JJJJ X dN dE dU Sn Soln\n"
        + lines(" {day:%Y%m%d} 120000 {mjd}.5000 {2} {0} {1} {2} 0.002 final"),
        ["dN", "dE", "dU"],
    ),
    "mom": ("# sampling period 1.0\n# offset 60010\n" + lines("{mjd} {0} {1}"), ["2"]),
    "parquet": (written(pd.DataFrame({"a": VALUES[:, 0]}, pd.Index(DAYS, name="time")).to_parquet), ["a"]),
    "matlab": (
        written(lambda file: savemat(file, {"log": {"t": ROWS, "a": VALUES.T[:2], "fs": 50}})),
        ["a 1", "a 2"],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_known_layouts(layout, load):
    source, channels = LAYOUTS[layout]
    found = load(source)
    assert list(found) == channels
    np.testing.assert_allclose(found, VALUES[:, : len(channels)])


@pytest.mark.parametrize("layout", ["parquet", "matlab"])
def test_a_truncated_file_is_named(layout, load):
    with pytest.raises(InputError, match="no readable"):
        load(LAYOUTS[layout][0][:600])


def test_nmea_across_midnight_and_with_a_wrong_checksum(load):
    text = "".join(sentence(k, value) for k, value in enumerate(VALUES[:, 0]))
    found = load(text.replace("1730.0", "1731.0", 1))
    np.testing.assert_allclose(found, np.column_stack([np.full((N - 1, 2), [-17.5, -37.75]), VALUES[1:, 0]]))
    assert np.ptp(np.diff(found.index)) == np.timedelta64(0, "s")


def test_segments_of_other_channels_are_refused(load):
    with pytest.raises(InputError, match="different channels"):
        load(LAYOUTS["labview in segments"][0].replace("\ta\tb", "\tc\tb", 1))


def rmc(time, minutes, mode="A"):
    body = f"GNRMC,{time:%H%M%S}.00,A,17{minutes:07.4f},N,03745.0,E,0.04,,{time:%d%m%y},,,{mode},V"
    return f"${body}*{reduce(xor, body.encode()):02X}\n"


@pytest.mark.parametrize("separator", [",", ";", '","'])
def test_rmc_has_dates_and_one_mode_and_loses_a_cut_line(separator, load):
    times, modes = DAYS + pd.to_timedelta(-ROWS, "min"), np.where(ROWS % 10, "D", "A")
    found = load("".join(map(rmc, times, VALUES[:, 0], modes))[:-30].replace(",", separator))
    kept = (modes == "D") & (ROWS < N - 1)
    assert list(found.index) == list(times[kept])
    np.testing.assert_allclose(found["latitude"], 17 + VALUES[kept, 0] / 60)


def test_gga_takes_its_dates_from_rmc_and_loses_a_cut_altitude(load):
    seconds = ROWS + 250_000 * (ROWS > 80)
    times = DAYS[0] + pd.to_timedelta(seconds - 50, "s")
    text = "".join(sentence(seconds[k], VALUES[k, 0]) + rmc(times[k], 5) for k in ROWS)
    assert list(load(text + sentence(200, 123.45).partition("3.45")[0]).index) == list(times)


@pytest.mark.parametrize("name", ["anchor", "id", "node_id", "sensor"])
@pytest.mark.parametrize("labels", [[146, 150, 175], [0, 1], ["a", "b", "c"]])
@pytest.mark.parametrize("times", [ROWS / 20, ROWS // 10])
def test_sensors_that_take_turns_in_a_column_are_channels(name, labels, times, load):
    which = (JITTER * len(labels)).astype(int)
    values = VALUES[:, 0] + np.array([0, 30, 12])[which]
    found = load(pd.DataFrame({"time": times, name: np.array(labels)[which], "range": values}))
    assert list(found) == labels
    np.testing.assert_array_equal(found[labels[1]].dropna(), values[which == 1])


@pytest.mark.parametrize(
    ("codes", "added"),
    [
        ((3 * JITTER).astype(int), 0),
        (ROWS // 15 % 2 + 1, 50 * (ROWS // 15 % 2)),
        (2 + (JITTER > 0.8), 90 * (JITTER > 0.8) * (VALUES[:, 1] - 5)),
        (VALUES[:, 1].round(), 40 * VALUES[:, 1]),
    ],
    ids=["unrelated", "a slow mode", "a mark on spikes", "the same quantity, rounded"],
)
def test_other_whole_numbers_split_no_channel(codes, added, load):
    assert list(load(pd.DataFrame({"time": ROWS, "k": codes, "v": VALUES[:, 0] + added}))) == ["k", "v"]


@pytest.mark.parametrize("step", ["1h", "61s"])
@pytest.mark.parametrize(
    ("spelling", "given"),
    [
        ("%d/%m/%Y,%H.%M.%S", None),
        ("%d.%m.%y,%H.%M.%S", None),
        ("%d/%m/%Y,%H.%M.%S", "%d/%m/%Y"),
        ("%d/%m/%Y,%H.%M.%S", "%d/%m/%Y %H.%M.%S"),
        ("%m/%d/%Y,%I.%M.%S %p", None),
        ("%d.%m.%Y %H.%M.%S", None),
        ("%d.%m.%Y %H.%M.%S", "%d.%m.%Y %H.%M.%S"),
        ("%Y-%m-%dT%H.%M.%S.%f", None),
        ("%Y-%m-%d-%H.%M.%S", None),
    ],
)
def test_a_time_of_day_may_have_dots(spelling, given, step, load):
    times = pd.date_range("2019-05-14 10:01", periods=N, freq=step)
    text = "".join(f"{time:{spelling}},{value}\n" for time, value in zip(times, VALUES[:, 0], strict=True))
    assert list(load("Date," * ("," in spelling) + "Time,T\n" + text, date_format=given).index) == list(times)


@pytest.mark.parametrize("name", ["air_quality", "quality", "water_quality_index"])
@pytest.mark.parametrize("digits", [0, 3])
def test_a_continuous_quality_is_no_flag(name, digits, load):
    frame = pd.DataFrame({"air": VALUES[:, 0], name: (20 * VALUES[:, 1]).round(digits)}, DAYS.rename("time"))
    for source in (frame, frame.to_xarray()):
        np.testing.assert_array_equal(load(source), frame)


def test_a_row_without_its_sensor_is_named(load):
    anchors = np.where(ROWS == 7, np.nan, ROWS % 3 + 20)
    with pytest.raises(InputError, match="row 7, column 'anchor': the channel is missing"):
        load(pd.DataFrame({"time": ROWS, "anchor": anchors, "v": JITTER + ROWS % 3 * 50}))


def test_two_labels_are_not_mixed_as_if_the_times_were_coarse(load):
    with pytest.raises(InputError, match="duplicate times"):
        load(
            pd.DataFrame(
                {"time": ROWS // 4, "a": ROWS % 2, "b": ROWS // 2 % 2 + 5, "v": JITTER + ROWS % 2 * 50}
            )
        )


def test_a_remark_in_the_first_row_may_span_lines(load):
    np.testing.assert_array_equal(load(csv(time=ROWS, note=["one\ntwo", *["x"] * (N - 1)])), VALUES[:, :2])


REFUSED = {
    "two clocks": (csv(time=ROWS, timestamp=np.random.default_rng(0).permutation(ROWS)), "time"),
    "a number for each sensor": (csv(time=ROWS // 2, probe=ROWS % 2), "probe"),
    "day or month": (
        csv(
            date=[f"{k // 24 % 2 + 1:02}/{k // 48 + 1:02}/2024 {k % 24}:00" for k in ROWS[:96]]
            + ["03/03/2024 0:00"] * 24
        ),
        "%d/%m/%Y %H:%M",
    ),
    "a mark": (csv(time=ROWS).replace(str(VALUES[5, 0]), "E17"), "E17"),
    "two flags": (csv(time=ROWS, qc=0, flag=0), "qc"),
    "thousands": ("time;a\n" + "".join(f"{k};{'1,120' if k % 2 else 120}\n" for k in ROWS), "."),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_refusal_names_an_option_that_works(fault, load):
    source, value = REFUSED[fault]
    with pytest.raises(InputError) as refusal:
        load(source)
    option = re.search(r"--([a-z-]+)", str(refusal.value))[1].replace("-", "_")
    assert load(source, **{option: value}).count().sum() >= N - 1


def test_columns_of_one_name_are_read_by_the_option_that_their_refusal_names(load):
    text = "time,T,T\n" + "".join(f"{k},{VALUES[k, 0]},{VALUES[k, 1]}\n" for k in ROWS)
    with pytest.raises(InputError, match="--no-header"):
        load(text)
    np.testing.assert_array_equal(load(text, header=False), VALUES[:, :2])


def test_row_names_as_r_writes_them_need_no_name(load):
    rows = "".join(f'"{i + 140}","{DAYS[i]}",{VALUES[i, 0]},{VALUES[i, 1]}\n' for i in ROWS)
    found = load('"date","east","north"\n' + rows)
    assert (list(found), list(found.index)) == (["east", "north"], list(DAYS))
    np.testing.assert_array_equal(found, VALUES[:, :2])
