"""Whose jobs an edit of each source file repeats. test_reruns.py holds real dry runs to this."""

import inspect
import os
from fnmatch import fnmatch

import pytest

from obscov.study import code
from obscov.study.code import PACKAGE, STUDY

CONFIG = STUDY / "config"
SIMULATED = "simulate_truth/* draw_covariances/* train_lstm/*"


@pytest.fixture(scope="module")
def jobs(dag):
    """With the files that went into it in place of each hash."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(code, "code_hash", code.hashed_files)
        return dag("all", "publish", overlays=[CONFIG / "extended.yaml", CONFIG / "test.yaml"])


def matching(names, patterns):
    return {name for name in names if any(fnmatch(name, pattern) for pattern in patterns.split())}


@pytest.mark.parametrize(
    ("edited", "repeated", "spared"),
    [
        (
            "methods/d05.py",
            "estimate_covariance/*/d05/*",
            f"{SIMULATED} assimilate/* */em/* */di01/* */detrend/*",
        ),
        ("methods/*.py", "estimate_covariance/* tune_method/*", f"{SIMULATED} assimilate/*"),
        (
            "methods/model_fit/newton.py",
            "estimate*/model_likelihood/*",
            f"{SIMULATED} */em/* */d05*/* */lstm*",
        ),
        (
            "filters/analysis.py",
            "assimilate/* */em/* validate_filter",
            f"{SIMULATED} estimate*/lstm* estimate*/detrend/*",
        ),
        ("signal/*.py", "estimate_covariance/*/detrend/*", f"{SIMULATED} assimilate/* estimate*/d05/*"),
        ("networks/curriculum.py", "train_lstm/*", "simulate_truth/* assimilate/* */d05/* */detrend/*"),
        (
            "systems/shallow_water.py",
            "simulate_truth/shallow* train_lstm/shallow*",
            "*lorenz* draw_* validate_filter",
        ),
        ("study/style.py", "figure_*", "[!f]*"),
        ("study/intervals.py", "score/*", f"{SIMULATED} estimate_* assimilate/*"),
        ("study/verdicts.py", "judge_claims", f"{SIMULATED} estimate_* assimilate/* score* scale_true_r/*"),
        ("io/**/*.py", "", "*"),
        ("departures/**/*.py", "", "*"),
        ("api/*.py", "", "*"),
    ],
)
def test_an_edit_repeats_the_jobs_that_run_the_code(jobs, edited, repeated, spared):
    files = set(PACKAGE.glob(edited))
    reached = {name for name, job in jobs.items() if files & job.params.job["code"]}
    assert files
    for pattern in repeated.split():
        assert set() < matching(jobs, pattern) <= reached, pattern
    assert not matching(reached, spared)


def test_every_rule_hashes_the_script_that_it_runs_and_every_script_is_used(jobs):
    for name, job in jobs.items():
        named = inspect.getclosurevars(job.rule.params.job.__wrapped__).nonlocals["script_name"]
        assert job.rule.script == f"../scripts/{named}.py", name
    used = set().union(*(job.params.job["code"] for job in jobs.values()))
    unused = {script.stem for script in set(code.SCRIPTS.glob("*.py")) - used}
    assert unused == {
        "sum_cycle",
        "merge_sums",
        "simulate_prior",
        "pretrain",
    }  # of season.smk, and of a target


def test_imports_count_inside_functions_but_not_for_type_checking(tmp_path, monkeypatch):
    script = "if TYPE_CHECKING:\n    import _typed\ndef late():\n    if late:\n        from _late import x\n"
    for name, text in {"importing": script, "_typed": "", "_late": "import importing, numpy"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.setattr(code, "SCRIPTS", tmp_path)
    assert {file.stem for file in code.hashed_files("importing")} == {"importing", "_late"}


def test_two_edits_of_a_script_get_different_dates_long_ago(tmp_path, monkeypatch):
    monkeypatch.setattr(code, "SCRIPTS", tmp_path)
    script, dates = tmp_path / "edited.py", set()
    script.touch()
    for edited in (1.8e9, 1.8e9 + 5):
        os.utime(script, (edited, edited))
        code.backdate_scripts()
        dates.add(script.stat().st_mtime)
    assert len(dates) == 2
    assert max(dates) < 1e9
