import pandas as pd
import pytest

from obscov.study.code import study_folder
from obscov.study.readme import PAGES, generated

TABLES = study_folder() / "results/reference/tables"


@pytest.mark.parametrize("page", PAGES)
def test_a_page_has_the_published_verdicts(page):
    text = (study_folder() / page).read_text(encoding="utf-8")
    assert text == generated(study_folder(), page), f"{page} is out of date: run `make docs`"
    findings = pd.read_csv(TABLES / "findings.csv")
    assert len(findings)
    for row in findings.itertuples():
        assert f"| {row.claim} | {row.verdict}" in text


def test_the_readme_gives_the_figure_and_then_the_findings_before_any_table():
    text = (study_folder() / "README.md").read_text(encoding="utf-8")
    marks = ["overview.png", *pd.read_csv(TABLES / "headlines.csv")["sentence"], "\n|"]
    places = list(map(text.index, marks))
    assert places == sorted(places)
