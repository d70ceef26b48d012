import re

import numpy as np
import pandas as pd
import pytest

from obscov.study.tables import MISSING, number, percent, with_interval, write_table

DATA = pd.DataFrame({"method": ["true_r"], "value": [1 / 3], "paper": [np.nan]})
SHOWN = pd.DataFrame(
    {"method": ["true_r", "a|b\n<i>"], "value": ["0.330 [0.1, 0.5]", MISSING], "id": ["1e3", "007"]}
)


@pytest.fixture
def written(tmp_path):
    def write(suffix, shown=SHOWN):
        write_table([tmp_path / f"table.{suffix}"], DATA, "95% of <all>", shown)
        return (tmp_path / f"table.{suffix}").read_text(encoding="utf-8")

    return write


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (15.138, "15.14"),
        (-0.0012, "-0.001200"),
        (123456.7, "123457"),
        (0, "0"),
        (2e-9, "2e-09"),
        (np.inf, "inf"),
    ],
)
def test_numbers_keep_four_digits(value, text):
    assert number(value) == text


def test_shares_are_signed_and_gaps_are_dashes():
    assert [percent(share) for share in (0.0031, -0.25, 12)] == ["+0.31%", "-25.0%", "+1200%"]
    assert {number(np.nan), percent(np.nan)} == {MISSING}


def test_a_missing_value_has_no_interval():
    rows = pd.DataFrame({"x": [2, np.inf, np.nan], "x_low": [1, np.nan, 0], "x_high": [3, np.nan, 0]})
    cells = ["2.000 [1.000, 3.000]", f"inf [{MISSING}, {MISSING}]", MISSING]
    assert with_interval(rows, "x", number).tolist() == cells


def test_csv_holds_the_data_with_empty_gaps(written):
    assert written("csv") == "method,value,paper\ntrue_r,0.3333333,\n"


def test_markdown_keeps_text_as_it_is_and_aligns_numbers(written):
    head, rule, *rows, _, caption = re.sub(" +", " ", written("md")).splitlines()
    assert head == "| method | value | id |"
    assert re.sub("-+", "-", rule) == "|:-|-:|-:|"
    assert rows == ["| true_r | 0.330 [0.1, 0.5] | 1e3 |", rf"| a\|b \<i> | {MISSING} | 007 |"]
    assert caption == r"95% of \<all>"


def test_latex_escapes_its_marks_and_aligns_numbers(written):
    text = written("tex")
    assert text.isascii() and text.count("{") == text.count("}")
    for part in ("{lrr}", r"true\_r & 0.330 {[}0.1, 0.5] & 1e3 \\", r"95\% of \textless{}all", "& -- &"):
        assert part in text


@pytest.mark.parametrize("suffix", ["md", "tex", "html"])
def test_a_table_without_rows_keeps_its_head(written, suffix):
    assert "method" in written(suffix, SHOWN[:0])


@pytest.mark.parametrize("suffix", ["md", "tex", "html"])
def test_a_method_may_have_the_name_of_another_column(written, suffix):
    text = written(suffix, pd.DataFrame([["x0", "1.5"]], columns=["eps_mse", "eps_mse"]))
    assert "x0" in text and "1.5" in text
