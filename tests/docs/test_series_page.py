import re
from pathlib import Path

import numpy as np
import xarray as xr
from typer.testing import CliRunner

from obscov.cli import app

PAGE = (Path(__file__).parents[2] / "docs" / "series.md").read_text(encoding="utf-8")


def test_the_worked_example_prints_what_the_page_shows_and_finds_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in re.findall(r"```(python|console)\n(.*?)```", PAGE, re.S):
        if language == "python":
            exec(block, names)
        else:
            command, _, shown = block.partition("\n")
            printed = CliRunner().invoke(app, command.split()[2:], catch_exceptions=False)
            assert printed.stdout.split() == shown.split()
            assert "Warning" not in printed.stderr
    for result in (xr.load_dataset("R.nc"), names["result"]):
        sizes = np.sqrt(np.diag(names["R"]))
        np.testing.assert_allclose((result.R - names["R"]) / np.outer(sizes, sizes), 0, atol=0.15)
