"""examples/own_folder, with obscov installed from a local git URL and used as a Snakemake module."""

import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import yaml

from obscov.io.store import read

pytestmark = pytest.mark.xdist_group("own_folder")


@pytest.fixture(scope="module")
def installed(copy_of_checkout, tmp_path_factory):
    """The folder that obscov is installed in, and its commit. The repository is gone afterwards."""
    repository, target = copy_of_checkout(tmp_path_factory.mktemp("git")), tmp_path_factory.mktemp("site")
    run = partial(subprocess.check_output, cwd=repository, text=True)
    (repository / ".gitignore").write_text("__pycache__/\n")
    run(["git", "init", "--quiet"])
    run(["git", "add", "."])
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    run(["git", *author, "commit", "--quiet", "--message", "Copy"])
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index"]
    run([*pip, "--target", target, f"git+{repository.as_uri()}"])
    commit = run(["git", "rev-parse", "HEAD"])[:12]
    shutil.rmtree(repository)
    return target, commit


@pytest.fixture(scope="module")
def finished(installed, snakemake, head_start, checkout, tmp_path_factory):
    """The example, killed once and then run to its end. It starts with a table of an earlier config.

    All that comes before the verdicts has a head start, which spares each job its imports.
    """
    folder = tmp_path_factory.mktemp("own") / "my study"
    shutil.copytree(checkout / "examples/own_folder", folder, ignore=shutil.ignore_patterns("results", ".*"))
    head_start(folder, "all", config=yaml.safe_load((folder / "config.yaml").read_text()))
    for name in ("scores/claims.nc", "tables/claims.csv", "index.html"):
        (folder / "results/oscillator" / name).unlink()
    (folder / "results/oscillator/tables/earlier_scores.md").touch()
    # claims.csv is in place by then, but its job has not ended.
    (folder / "kill_at").write_text("claims.md 1")
    hooked = f"{installed[0]}:{Path(__file__).parent / 'hooks'}"
    snakemake(folder=folder, overlay=None, path=hooked, status=-signal.SIGKILL)
    snakemake(folder=folder, overlay=None, path=installed[0])
    return folder


@pytest.fixture
def options(finished, installed, tmp_path):
    return {"folder": shutil.copytree(finished, tmp_path / "copy"), "overlay": None, "path": installed[0]}


def edit(options, old, new):
    model = options["folder"] / "model.py"
    assert old in model.read_text()
    model.write_text(model.read_text().replace(old, new))


def test_the_study_runs_on_the_users_model_after_a_kill(finished, installed):
    run = finished / "results/oscillator"
    errors = pd.read_csv(run / "tables/estimation.csv")
    assert set(errors["experiment"]) == {"oscillator"}
    assert set(errors["method"]) == {"lstm", "d05"}
    assert (errors["rmse"] < 2 * errors["floor"]).all()
    assert "oscillator.estimation.lstm.d05" in set(pd.read_csv(run / "tables/claims.csv")["id"])
    assert (run / "figures/oscillator_parameters.png").exists()
    assert read(run / "scores/claims.nc").attrs["code_version"].endswith(installed[1])
    assert not [*run.rglob(".*.partial.*"), *run.rglob("earlier*")]


def test_editing_the_model_reruns_all_but_the_draws_of_r(options, scheduled):
    assert not scheduled(**options)
    edit(options, "1.0, 0.02", "1.5, 0.02")
    logs = options["folder"] / "results/oscillator/logs"
    every = {str(log.relative_to(logs).with_suffix("")) for log in logs.rglob("*.log")}
    assert scheduled(**options) == {job for job in every if not job.startswith("draw_covariances")}


def test_the_report_works_in_a_module(options, snakemake):
    snakemake("--report", "report.html", **options)
    assert "Estimating the observation-error covariance" in (options["folder"] / "report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("np.eye(2)", "np.eye(3)", 2, "model.py: H has shape (3, 3), but should have shape (any, 2)"),
        ("import numpy as", "import nunpy as", 2, "model.py, line 3: importing the file failed with Module"),
        ("1.0, 0.02", "1.0, 2.0", 1, "model.py: the model blows up at step"),
    ],
)
def test_a_faulty_model_is_named_before_any_training(options, snakemake, old, new, status, message):
    network = options["folder"] / "results/oscillator/networks/oscillator/lstm.keras"
    edit(options, old, new)
    printed = snakemake(status=status, **options)
    assert message in printed
    assert "Traceback" not in printed
    assert "rule train_lstm" not in printed
    assert network.exists()
