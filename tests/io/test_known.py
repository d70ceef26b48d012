"""Each known layout, in a file that holds the same three channels."""

import io

import numpy as np
import pandas as pd
import pytest

import obscov
from obscov.errors import InputError

TIMES = pd.date_range("2022-07-02 09:00", periods=60, freq="2h")
A, B = (np.random.default_rng(0).normal(size=(2, 60)) + np.array([[12], [995]])).round(2)
GAP = np.arange(60) == 7


def rows(template, mark):
    return "".join(
        template.format(t=t, i=i, a=mark if gap else a, b=b, flag=int(gap)) + "\n"
        for i, (t, a, b, gap) in enumerate(zip(TIMES, A, B, GAP, strict=True))
    )


FILES = {
    "NDBC": (
        "#YY  MM DD hh mm WSPD PRES VIS\n#yr  mo dy hr mn m/s hPa nmi\n",
        "{t:%Y %m %d %H %M} {a} {b} 99.0",
        "99.0",
        "m/s",
    ),
    "NDBC, real time": (
        "#YY  MM DD hh mm WSPD PRES\n#yr  mo dy hr mn m/s hPa\n",
        "{t:%Y %m %d %H %M} {a} {b}",
        "MM",
        "m/s",
    ),
    "NDBC, old": ("YY MM DD hh WSPD BAR\n", "{t:%y %m %d %H} {a} {b}", "99.0", ""),
    "RDB": (
        "# Data\n#    701   00060     Discharge, cubic feet per second\n#\n"
        "agency_cd\tsite_no\tdatetime\ttz_cd\t701_00060\t701_00060_cd\t702_00065\t702_00065_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s\n",
        "USGS\t0123\t{t:%Y-%m-%d %H:%M}\tEDT\t{a}\tP\t{b}\tA",
        "Ice",
        "cubic feet per second",
    ),
    "TOA5": (
        '"TOA5","mast","CR1000"\n"TIMESTAMP","RECORD","T","T_TMx","P"\n'
        '"TS","RN","Deg C","","hPa"\n"","","Avg","TMx","Smp"\n',
        '"{t}",{i},{a},"2022-01-01 00:00:00",{b}',
        "-7999",
        "Deg C",
    ),
    "HOBO": (
        '"Plot Title: 1"\n"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 1)","Pres, hPa (LGR S/N: 1)",'
        '"Stopped (LGR S/N: 1)"\n',
        "{i},{t:%m/%d/%y %I:%M:%S %p},{a},{b}",
        "",
        "°F",
    ),
    "Sea-Bird": (
        "* Sea-Bird SBE37\n# name 0 = scan: Scan Count\n# name 1 = timeH: Time, Elapsed [hours]\n"
        "# name 2 = t090C: Temperature [ITS-90, deg C]\n# name 3 = prdM: Pressure [db]\n# name 4 = flag:  0.000e+00\n"
        "# bad_flag = -9.990e-29\n*END*\n",
        "  {i}  {i}.000  {a}  {b}  0.000e+00",
        "-9.990e-29",
        "deg C",
    ),
    "RTKLIB": (
        "% program : RTKPOST\n% (e/n/u-baseline=WGS84,Q=1:fix)\n"
        "%  GPST   e-baseline(m) n-baseline(m)   Q  ns   sde(m) age(s)  ratio\n",
        "{t:%Y/%m/%d %H:%M:%S}.000  {a}  {b}  1  {flag}  0.0{i}  0.{i}  9.{i}",
        "nan",
        "m",
    ),
    "ERDDAP": (
        "station,latitude,time,t,t_qc_agg,p\n,degrees_north,UTC,degree_C,,hPa\n",
        "4101,3{i}.5,{t:%Y-%m-%dT%H:%M:%SZ},{a},1,{b}",
        "NaN",
        "degree_C",
    ),
    "units below the names": ("time;t;p\n-;(K);(hPa)\n", "{t};{a};{b}", "", "K"),
    "names and units in comments": ("# A mast\n# time t p\n# s K hPa\n", "{i} {a} {b}", "NaN", "K"),
    "a station's line": ("Ness 58.20 -6.25 14.00 probe\n", "{t:%Y/%m/%d %H:%M} {a} {b}", "NaN", ""),
}


@pytest.mark.parametrize("layout", FILES)
@pytest.mark.parametrize("end", ["\n", "\r\n", " \n"])
def test_only_the_measurements_are_channels(layout, end, load):
    heading, template, mark, _ = FILES[layout]
    found = load((heading + rows(template, mark)).replace("\n", end))
    np.testing.assert_array_equal(
        found.dropna(how="all", axis=1), np.column_stack([np.where(GAP, np.nan, A), B])
    )
    assert not found.attrs["warnings"]


@pytest.mark.parametrize("layout", FILES)
def test_the_result_has_the_measurements_and_their_units(layout, tmp_path):
    heading, template, mark, unit = FILES[layout]
    (tmp_path / "file").write_text(heading + rows(template, mark))
    result = obscov.estimate(tmp_path / "file")
    np.testing.assert_array_equal(result["count"], [[59, 59], [59, 60]])
    assert (result.units.values[0] if "units" in result else "") == unit
    assert not result.warnings


def test_a_pressure_of_999_and_a_direction_of_99_are_no_fills(load):
    text = "YYYY MM DD hh WD BAR\n" + "".join(
        f"2001 01 01 {h:02} {999 if h == 3 else 95 + h * 7 % 12} {995 + h * h % 11}.0\n" for h in range(12)
    )
    assert load(text).count().tolist() == [11, 12]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        str.lower,
        str.upper,
        lambda text: "Station 7\n\n" + text.replace(",", ";").replace(".", ","),
        lambda text: pd.read_csv(io.StringIO(text), skipinitialspace=True),
    ],
)
def test_a_tide_gauges_flags_but_not_its_count_of_outliers_however_it_was_saved(saved, load):
    text = "Date Time, Water Level, Sigma, O or I (for verified), F, R, L, Quality\n"
    found = load(saved(text + rows("{t:%Y-%m-%d %H:%M},{a},0.0{i},1,0,{flag},0,p", 77)))
    assert found.rename(columns=str.title).count().to_dict() == {"Water Level": 59}


def test_erddaps_places_are_no_channels_in_any_letter_case(load):
    heading, template, mark, _ = FILES["ERDDAP"]
    assert list(load(heading.upper() + rows(template, mark))) == ["T", "P"]


def test_axes_beside_a_time_in_utc_are_channels(load):
    assert list(load("Time,x,z\nUTC,m,m\n" + rows("{t},{b},{a}", 12))) == ["x", "z"]


@pytest.mark.parametrize("names", ["Date Time,p,T", "Date Time,x,r", "Date Time,X,R", "time,utc,z"])
def test_a_few_like_names_make_no_known_layout(names, load):
    assert list(load(f"{names}\n" + rows("{t},{b},{a}", 12))) == names.split(",")[1:]


def test_values_with_their_unit_in_each_cell_are_left_out_with_a_warning(load):
    heading, template, *_ = FILES["HOBO"]
    assert "The numbers in 'Pres" in load(heading + rows(template + " hPa", "")).attrs["warnings"]


def test_estimated_flows_are_gaps_and_each_site_has_its_own_channels(load):
    heading, template, *_ = FILES["RDB"]
    text = heading + rows(template.replace("\tP\t", "\tP{flag}\t"), 5).replace("P0", "P").replace("P1", "P:e")
    found = load(text + rows(template.replace("0123", "0456"), 5))
    assert found.count().to_dict() == {
        "0123 701_00060": 59,
        "0456 701_00060": 60,
        "0123 702_00065": 60,
        "0456 702_00065": 60,
    }


def test_a_known_layout_that_lacks_its_rows_or_cells_is_named(load):
    with pytest.raises(InputError, match="TOA5 file, with none below"):
        load(FILES["TOA5"][0])
    with pytest.raises(InputError, match="TOA5 file with 5 names, but line 5 has 2 cells"):
        load(FILES["TOA5"][0] + rows("{i},{a}", 1))
