import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from obscov.errors import InputError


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
