import re
import shlex
from pathlib import Path

import write_departures
from typer.testing import CliRunner

from obscov.cli import app

DOCS = Path(__file__).parents[2] / "docs"


def test_every_command_runs_without_a_warning_and_draws_the_pages_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_departures.main(tmp_path)
    page = (DOCS / "departures.md").read_text(encoding="utf-8")
    for command in re.findall(r"^\$ obscov (.*)", page, re.M):
        done = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
        assert done.exit_code == 0
        assert "Warning" not in done.stderr
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"\(figures/(.*)\)", page))
