import pandas as pd

from obscov.study.code import study_folder
from obscov.study.readme import generated


def test_the_readme_has_the_published_findings():
    text = (study_folder() / "README.md").read_text(encoding="utf-8")
    assert text == generated(study_folder()), "the README is out of date: run `make docs`"
    findings = pd.read_csv(study_folder() / "results/reference/tables/findings.csv")
    assert 0 < len(findings) <= 12
    for row in findings.itertuples():
        assert f"| {row.claim} | {row.verdict}" in text
