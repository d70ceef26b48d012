"""The command with which each page starts prints what the page shows, and finds the truth."""

import re
from pathlib import Path

import numpy as np
import pytest
import write_records
import xarray as xr
from typer.testing import CliRunner

import obscov
from obscov.cli import app

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def with_the_records(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_records.main(tmp_path)


def shown_by(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    command, shown = re.search(r"```console\n(.*?)\n(.*?)```", text, re.S).groups()
    printed = CliRunner().invoke(app, command.split()[2:], catch_exceptions=False)
    assert printed.stdout.split() == shown.split()
    assert "Warning" not in printed.stderr
    assert Path("R.png").read_bytes().startswith(b"\x89PNG")
    return xr.load_dataset("R.nc"), text


def test_a_series():
    (stored, text), names, R = shown_by("series.md"), {}, write_records.THERMOMETERS
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], names)
    for result in (stored, names["result"]):
        np.testing.assert_allclose((result.R - R) / np.sqrt(np.outer(np.diag(R), np.diag(R))), 0, atol=0.15)


def test_a_second_instrument():
    result, _ = shown_by("compare.md")
    assert result.gain_low < write_records.GAIN < result.gain_high
    assert result.delay_low < write_records.DELAY < result.delay_high


def test_a_sparse_record_of_chaos():
    result = obscov.estimate("lorenz63.csv", model=ROOT / "examples/lorenz63.py", stride=write_records.STRIDE)
    np.testing.assert_allclose(result["R"], write_records.LORENZ, atol=0.25)
    assert result.warnings == ""
