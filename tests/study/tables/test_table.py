import numpy as np
import pandas as pd
import pytest

from obscov.study.tables.table import MISSING, Table, number, percent, write

TABLE = Table(
    pd.DataFrame({"method": ["true_r"], "value": [1 / 3], "paper": [np.nan]}),
    "95% of <all>",
    pd.DataFrame({"method": ["true_r", "a|b"], "value": ["0.33 [0.1, 0.5]", MISSING]}),
)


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
    assert {number(None), number(np.nan), percent(None), percent(np.nan)} == {MISSING}


def test_csv_holds_the_data_with_empty_gaps():
    assert TABLE.render(".csv") == "method,value,paper\ntrue_r,0.3333333,\n"


def test_markdown_escapes_its_marks_and_aligns_numbers():
    lines = TABLE.render(".md").splitlines()
    assert lines[:4] == [
        "| method | value |",
        "|---|---:|",
        "| true_r | 0.33 [0.1, 0.5] |",
        rf"| a\|b | {MISSING} |",
    ]
    assert lines[-1] == r"95% of \<all>"


def test_latex_escapes_its_marks_and_aligns_numbers():
    text = TABLE.render(".tex")
    assert text.isascii() and text.count("{") == text.count("}")
    for part in ("{lr}", r"true\_r & 0.33 {[}0.1, 0.5{]} \\", r"95\% of \textless{}all", r"& -- \\"):
        assert part in text


def test_each_table_goes_to_its_own_files(tmp_path):
    other = Table(pd.DataFrame({"n": [1]}))
    paths = [tmp_path / name for name in ("lorenz_scores.csv", "lorenz_scores.md", "layers.csv")]
    write(lambda: {"scores": TABLE, "layers": other}, paths)
    expected = [TABLE.render(".csv"), TABLE.render(".md"), "n\n1\n"]
    assert [path.read_text(encoding="utf-8") for path in paths] == expected
