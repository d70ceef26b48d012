import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

from obscov.errors import InputError
from obscov.study.tables import write_table
from obscov.study.verdicts import UNFINISHED


@pytest.fixture(scope="module")
def publish(script):
    return script("publish").publish


@pytest.fixture
def folders(tmp_path):
    for name in ("run", "reference"):
        (tmp_path / name / "tables").mkdir(parents=True)
    for name in ("claims.csv", "regimes.csv", "gone.csv"):
        (tmp_path / "reference" / "tables" / name).write_text("old")
    return tmp_path / "run" / "tables", tmp_path / "reference"


def published(reference):
    return {file.name: file.read_text() for file in reference.glob("tables/*")}


def test_a_side_study_that_was_not_run_keeps_its_published_files(folders, publish):
    run, reference = folders
    for name in ("claims.csv", "claims.html"):
        (run / name).write_text("new")
    publish([*run.iterdir(), run / "regimes.csv"], reference / "manifest.json", {"seed": 1})
    assert published(reference) == {"claims.csv": "new", "regimes.csv": "old"}
    assert json.loads((reference / "manifest.json").read_text())["config"] == {"seed": 1}


def test_a_figure_shrinks_and_looks_the_same(folders, publish):
    figure, drawn = folders[0] / "lines.png", Figure()
    drawn.subplots().plot(np.random.default_rng(0).normal(size=(100, 4)).cumsum(axis=0))
    drawn.savefig(figure)
    publish([figure], folders[1] / "manifest.json", {})
    copy = folders[1] / "tables" / figure.name
    assert copy.stat().st_size < 0.7 * figure.stat().st_size
    with Image.open(copy) as after, Image.open(figure) as before:
        assert np.abs(np.asarray(after.convert("RGB"), int) - before.convert("RGB")).max() <= 16


def test_too_much_is_refused_before_anything_changes(folders, publish, script):
    run, reference = folders
    before = published(reference)
    (run / "claims.csv").write_bytes(bytes(script("publish").LIMIT + 1))
    with pytest.raises(InputError, match="over the limit"):
        publish([run / "claims.csv"], reference / "manifest.json", {})
    assert published(reference) == before


def a_runs_tables(folder, verdicts, ours):
    """Write the tables of a run as `publish` has copied them. Claims a and b are open, a for want of training."""
    (folder / "tables").mkdir(parents=True, exist_ok=True)
    comparisons = [f"e.estimation.lstm1000.{name}" for name in "abc"]
    rows = pd.DataFrame({"id": list("abc"), "claim": list("ABC"), "verdict": verdicts, "ours": ours})
    rows = rows.assign(ci_low=ours, ci_high=ours, paper=np.nan, wrong_r=np.nan, comparison=comparisons)
    rows["reason"] = [UNFINISHED * (verdicts[0] == "inconclusive"), "", ""]
    write_table(
        [folder / "tables/findings.csv", folder / "tables/findings.md"], rows.assign(published="stale")
    )
    write_table([folder / "tables/claims.csv"], rows.assign(id=comparisons))
    write_table(
        [folder / "tables/headlines.csv"], pd.DataFrame({"id": ["claims", "best"], "sentence": "stale"})
    )
    (folder / "manifest.json").write_text(json.dumps({"code_version": folder.name}))


def test_only_the_longer_training_settles_and_only_what_training_left_open(script, tmp_path):
    def published_after(run, verdicts, ours):
        folder = tmp_path / run if run != "extended" else tmp_path
        a_runs_tables(folder, verdicts, ours)
        script("publish").publish_findings(folder, {"run": run, "side_run": run != "extended"}, "")
        assert "stale" not in (folder / "tables/findings.md").read_text()
        assert pd.read_csv(folder / "tables/headlines.csv")["id"].tolist() == ["best"]
        rows = pd.read_csv(tmp_path / "tables/findings.csv")
        return rows["verdict"].tolist(), rows.iloc[0]

    usual = ["inconclusive", "inconclusive", "holds"]
    assert published_after("extended", usual, [0.2, 0.3, -0.4])[0] == usual
    assert published_after("other", ["holds"] * 3, [-0.1, -0.2, -0.3])[0] == usual
    for run, verdicts, ours, expected in [
        ("long", ["tie", "fails", "fails"], [0.05, 0.6, 0.7], ("tie", 0.05, 0.2)),
        ("long", ["fails", "fails", "fails"], [0.15, 0.6, 0.7], ("fails", 0.15, 0.2)),
        ("extended", usual, [0.25, 0.3, -0.4], ("fails", 0.15, 0.25)),
    ]:
        (_, *others), first = published_after(run, verdicts, ours)
        assert others == usual[1:]
        assert tuple(first[["verdict", "ours", "usual", "run", "code_version"]]) == (
            *expected,
            "long",
            "long",
        )
