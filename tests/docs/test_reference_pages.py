import doctest
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import obscov

ROOT = Path(__file__).parents[2]


def test_a_page_explains_each_option():
    pages = " ".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/*.md"))
    command = [sys.executable, "-m", "typer", "obscov.cli", "utils", "docs"]
    helps = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout
    options, explained = (set(re.findall(r"--[a-z][a-z-]+", text)) for text in (helps, pages))
    assert len(options) > 30
    assert options - explained == {"--output", "--version"}


@pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "train")) for name in obscov.__all__]
)
def test_the_example_of_each_public_function(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    names = {"np": np, "pd": pd, "obscov": obscov}
    example = doctest.DocTestParser().get_doctest(getattr(obscov, name).__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0
