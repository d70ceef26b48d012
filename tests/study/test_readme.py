import re
import runpy

import pandas as pd
import pytest
import yaml

from obscov.study.code import STUDY

FINDINGS = pd.read_csv(STUDY / "results/reference/tables/findings.csv")


@pytest.mark.parametrize("page", ["README.md", "docs/results.md", "results/reference/tables/findings.md"])
def test_a_page_has_the_published_verdicts(page):
    text = (STUDY / page).read_text(encoding="utf-8")
    generated = runpy.run_path(STUDY / "docs/generate.py")["generated"]
    assert text == generated(page), f"{page} is out of date: run `make docs`"
    for row in FINDINGS.itertuples():
        assert f"| {row.claim} | {row.verdict}" in re.sub(" +", " ", text)


def test_each_claim_has_one_wording_and_one_published_verdict():
    entries = yaml.safe_load((STUDY / "config/published.yaml").read_text(encoding="utf-8")).values()
    claims = [claim for entry in entries for claim in entry["claims"]]
    stated = {(claim["id"], f"{claim['claim']} (section {claim['section']}).") for claim in claims}
    assert sorted(stated) == sorted(zip(FINDINGS["id"], FINDINGS["claim"], strict=True))


def test_the_readme_gives_the_commands_the_figure_and_the_findings_before_any_table():
    text = (STUDY / "README.md").read_text(encoding="utf-8")
    sentences = pd.read_csv(STUDY / "results/reference/tables/headlines.csv")["sentence"]
    commands = ["obscov estimate", "--model", "obscov compare", "obscov desroziers", "make test"]
    places = list(map(text.index, [*commands, "barometer.png", "overview.png", *sentences, "\n|"]))
    assert places == sorted(places)
