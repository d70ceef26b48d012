import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from obscov.cli import app

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "your-model.md").read_text(encoding="utf-8")
COMMAND, SHOWN = re.search(r"```console\n(.*?)\n(.*?)```", PAGE, re.S).groups()
RADAR = runpy.run_path(str(ROOT / "examples/radar.py"))


def flight(seed):
    """A log, and the true states."""
    rng, states = np.random.default_rng(seed), [RADAR["initial_state"]]
    times = rng.uniform(0.6, 1.4, 300).cumsum().round(2)
    for dt in np.diff(times):
        push = np.linalg.cholesky(0.05 * RADAR["Q_shape"](dt)) @ rng.normal(size=4)
        states.append(RADAR["step"](states[-1], dt) + push)
    y = RADAR["observe"](np.array(states)) + rng.normal(0, [10, 0.005], (300, 2))
    log = pd.DataFrame(y, pd.Index(times, name="time"), ["range", "bearing"])
    return log.round({"range": 1, "bearing": 5}), np.array(states)


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def test_the_first_command_prints_what_the_page_shows():
    pd.testing.assert_frame_equal(pd.read_csv("examples/radar.csv", index_col=0), flight(0)[0])
    printed = CliRunner().invoke(app, COMMAND.split()[2:], catch_exceptions=False)
    assert printed.stdout.split() == SHOWN.split()
    assert "Warning" not in printed.stderr


def test_the_recipe_gives_a_consistent_filter():
    scores = []
    for seed in range(4):
        log, states = flight(seed)
        log.to_csv("examples/radar.csv")
        CliRunner().invoke(app, COMMAND.split()[2:-2], catch_exceptions=False)
        exec(re.search(r"```python\n(.*?filterpy.*?)```", PAGE, re.S)[1], names := {})
        errors = names["means"] - states
        scores.append(
            np.vecdot(errors, np.linalg.solve(names["covariances"], errors[..., None])[..., 0]).mean()
        )
    assert 3 < np.mean(scores) < 6
