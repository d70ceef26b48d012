import re
from pathlib import Path

import xarray as xr
from typer.testing import CliRunner

from obscov.cli import app

PAGE = (Path(__file__).parents[2] / "docs" / "compare.md").read_text(encoding="utf-8")


def test_the_example_prints_what_the_page_shows_and_finds_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = dict(re.findall(r"```(python|console)\n(.*?)```", PAGE, re.S))
    exec(blocks["python"], {})
    command, _, shown = blocks["console"].partition("\n")
    printed = CliRunner().invoke(app, [*command.split()[2:], "-o", "R.nc"], catch_exceptions=False)
    assert printed.stdout.split() == shown.split()
    assert "Warning" not in printed.stderr
    assert Path("errors.png").read_bytes().startswith(b"\x89PNG")
    result = xr.load_dataset("R.nc")
    assert result.gain_low < 1.02 < result.gain_high
    assert result.delay_low < 0.25 < result.delay_high
