"""One small study with a user's own method and network, repeats and sweeps."""

import contextlib
import inspect
import shutil
import sys
from fnmatch import fnmatch
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml

from obscov.io.store import read
from obscov.study import code
from obscov.study.code import PACKAGE

pytestmark = pytest.mark.xdist_group("contest")
CHANGES = """
samples: {train: 64, validation: 32, test: 24, assimilate: 24, sweep: 4, timing: 2}
estimators:
  differences: {kind: python, file: differences.py}
  gru:
    kind: network
    architecture: gru.py
    window: 25
    repeats: 2
    training: {epochs: 2, batches: 100, curriculum: {stages: [{}]}}  # each stage is compiled anew
  d05: {kind: d05, iterations: 1}
  detrend: {kind: detrend}
"""
SWEEPS = """
members: {experiment: lorenz, key: assimilation.members, values: [3, 12], methods: [gru, d05]}
start: {experiment: lorenz, key: estimators.d05.start, values: [diagonal, random]}
"""


@pytest.fixture(scope="module")
def config():
    config = yaml.safe_load((Path(__file__).parent / "small.yaml").read_text())
    config["experiments"]["lorenz"] |= yaml.safe_load(CHANGES)
    return config | {"sweeps": yaml.safe_load(SWEEPS)}


@pytest.fixture(scope="module")
def study(config, checkout, run_here, tmp_path_factory):
    """It also notes the files of the functions that each job calls."""
    folder, called = tmp_path_factory.mktemp("contest"), {}
    for file in checkout.glob("examples/own_method/*.py"):
        shutil.copy(file, folder)

    @contextlib.contextmanager
    def watch(name):
        """A trace function that returns None is called at each function's start, and at nothing else."""
        files = called[name] = set()

        def note(frame, *_):
            if frame.f_code.co_flags & inspect.CO_OPTIMIZED:  # not the body of a module or a class
                files.add(frame.f_code.co_filename)

        sys.settrace(note)
        try:
            yield
        finally:
            sys.settrace(None)

    jobs = run_here(folder, "all", config=config, folder=folder, watch=watch)
    return SimpleNamespace(folder=folder, run=folder / "results/small", jobs=jobs, called=called)


def table(study, name):
    return pd.read_csv(study.run / f"tables/{name}.csv")


def test_they_are_in_every_table_and_on_the_page(study):
    for name in ("estimation", "assimilation", "differences", "cost", "reliability", "leaderboard"):
        assert {"differences", "gru"} <= set(table(study, name)["method"]), name
    claims = set(table(study, "claims")["id"])
    assert {
        "lorenz.estimation.differences.gru",
        "lorenz.eps_mse.gru.true_r",
        "lorenz.seconds.gru.d05",
    } <= claims
    assert set(table(study, "learning")["method"]) == {"gru", "gru-1"}
    page = (study.run / "index.html").read_text()
    assert "The leaderboard" in page and "The sweep members" in page


def test_the_leaderboard_follows_from_the_errors_and_the_floor_of_the_whole_series(study):
    rows = table(study, "leaderboard").set_index("method")
    errors = table(study, "estimation").set_index("method")
    floor = errors.loc["detrend", "floor"].to_numpy()
    for method, row in rows.iterrows():
        assert row.error_over_floor == pytest.approx(
            np.sqrt(np.mean((errors.loc[method, "rmse"] / floor) ** 2)), 1e-5
        )
    assert rows["error_over_floor"].is_monotonic_increasing and rows.index[0] == "detrend"
    assert rows.loc["gru", "error_over_own_floor"] < rows.loc["gru", "error_over_floor"]


def test_repeats_are_other_networks_on_the_same_series_and_the_tables_count_them(study):
    first, second = (read(study.run / f"estimates/lorenz/{run}/0-24.nc") for run in ("gru", "gru-1"))
    np.testing.assert_array_equal(first["norm"], second["norm"])
    assert (first["error"] != second["error"]).all()
    row = table(study, "estimation").query("method == 'gru' and parameter == 'v'").iloc[0]
    squares = [run["squared_error"].sel(group="v").mean() for run in (first, second)]
    assert (row.rmse, row.n, row.repeats) == pytest.approx((np.sqrt(np.mean(squares)), 24, 2), rel=1e-5)
    claims = table(study, "claims").set_index("id")["repeats"]
    assert claims[["lorenz.estimation.gru.d05", "lorenz.estimation.differences.d05"]].tolist() == [2, 1]
    assert "gru from 2" in (study.run / "tables/leaderboard.md").read_text()


def test_a_sweep_runs_only_the_jobs_that_its_key_touches(study):
    own = {job for job in study.jobs if "sweep-" in job and not job.startswith("score")}
    assert own == {
        *(f"assimilate/sweep-members-3/{run}/0-24" for run in ("true_r", "gru", "gru-1", "d05")),
        "estimate_covariance/sweep-members-3/d05/0-24",
        *(f"{rule}/sweep-start-diagonal/d05/0-24" for rule in ("estimate_covariance", "assimilate")),
    }
    points = [read(study.run / f"estimates/{name}/d05/0-24.nc") for name in ("lorenz", "sweep-members-3")]
    np.testing.assert_array_equal(points[0]["norm"], points[1]["norm"])


def test_a_sweeps_table_has_the_experiments_own_scores_and_paired_changes(study):
    rows = table(study, "sweep_members").set_index(["metric", "method", "value"]).sort_index()
    scores = table(study, "assimilation").query("variable == 'mean'").set_index(["metric", "method"])["value"]
    for method in ("true_r", "gru", "d05"):
        few, own = (rows.loc["rmse", method, members] for members in (3, 12))
        assert (own.score, own.change, own.change_high) == pytest.approx((scores["rmse", method], 0, 0))
        assert few.change == pytest.approx(few.score / own.score - 1, rel=1e-4)
    assert rows.loc["rmse", "true_r", 3].change_low > 0
    assert rows.loc["relative_error", "gru", 3].change_high == 0  # the same networks made the same estimates
    assert (study.run / "figures/sweep_start.png").exists()


def test_the_new_files_follow_cf(study, check_cf):
    for name in ("sweep_members.nc", "lorenz/estimation.nc", "lorenz/assimilation.nc"):
        check_cf(study.run / "scores" / name)


@pytest.mark.parametrize(
    ("file", "old", "new", "method"),
    [("differences.py", "6 * len", "7 * len", "differences"), ("gru.py", "GRU(32", "GRU(8", "gru")],
)
def test_editing_a_file_changes_its_jobs_and_no_others(study, config, dag, tmp_path, file, old, new, method):
    for source in study.folder.glob("*.py"):
        (tmp_path / source.name).write_text(source.read_text().replace(old, new) + "# a remark\n")
    jobs = dag("all", config=config, folder=tmp_path)
    changed = {name for name, job in jobs.items() if job.params.job != study.jobs[name].params.job}
    assert changed == {
        "time_estimators/lorenz",
        *(job for job in jobs if fnmatch(job, f"[te]*/lorenz/{method}*")),
    }


def test_a_fault_that_shows_on_a_series_stops_even_a_dry_run(config, snakemake, checkout, tmp_path):
    shutil.copytree(
        checkout / "examples/own_method",
        tmp_path,
        dirs_exist_ok=True,
        ignore=shutil.ignore_patterns("results", ".*"),
    )
    (tmp_path / "differences.py").write_text("def estimate(y):\n    return y[:2]\n")
    *_, line = snakemake("--dry-run", folder=tmp_path, overlay=None, status=2).splitlines()
    assert line.startswith(
        "Error in the config: experiments.lorenz.estimators.differences: "
        "differences.py, line 2: estimate returned shape"
    )


def test_the_hash_of_each_job_covers_every_function_that_it_called(study, config, dag, monkeypatch):
    monkeypatch.setattr(code, "code_hash", code.hashed_files)
    for name, job in dag("all", config=config, folder=study.folder).items():
        assert study.called[name], name
        files = set(map(Path, study.called[name])) - job.params.job["code"]
        assert not [file for file in files if file.is_relative_to(code.SCRIPTS)], name
        for file in (file for file in files if file.is_relative_to(PACKAGE)):
            module = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
                ".__init__"
            )
            assert any(fnmatch(module, pattern) for pattern in code.PLUMBING), (name, module)
