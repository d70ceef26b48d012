import re
import runpy

import pandas as pd
import pytest

from obscov.study.code import STUDY

TABLES = STUDY / "results/reference/tables"


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_a_page_has_the_published_verdicts(page):
    text = (STUDY / page).read_text(encoding="utf-8")
    generated = runpy.run_path(STUDY / "docs/generate.py")["generated"]
    assert text == generated(page), f"{page} is out of date: run `make docs`"
    findings = pd.read_csv(TABLES / "findings.csv")
    long = pd.read_csv(TABLES.parent / "long/tables/findings.csv").set_index("claim")["verdict"]
    assert len(findings)
    for row in findings.itertuples():
        settled = page == "README.md" and row.verdict == "inconclusive"
        assert f"| {row.claim} | {long[row.claim] if settled else row.verdict}" in re.sub(" +", " ", text)


def test_the_readme_gives_the_figure_and_then_the_findings_before_any_table():
    text = (STUDY / "README.md").read_text(encoding="utf-8")
    sentences = pd.read_csv(TABLES / "headlines.csv")["sentence"]
    openings = sentences.str.split(";").str[0]  # the long training changes how the count of the verdicts ends
    marks = ["overview.png", *openings, "\n|"]
    places = list(map(text.index, marks))
    assert places == sorted(places)
