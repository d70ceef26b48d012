"""What holds for every rule, the short targets, and the overlays."""

import re
import shutil
import subprocess
import sys

import pytest
import yaml

from obscov.study.code import STUDY

CONFIG = STUDY / "config"
PROFILE = STUDY / "workflow/profiles/slurm"
OVERLAYS = [file.name for file in sorted(CONFIG.glob("*.yaml")) if "\nrun:" in file.read_text()]


@pytest.fixture(scope="module")
def jobs(dag):
    return dag("all", "publish", "pretrain", overlays=[CONFIG / "extended.yaml", CONFIG / "test.yaml"])


@pytest.fixture(scope="module")
def rules(jobs):
    return [rule for rule in next(iter(jobs.values())).rule.workflow.rules if rule.output]


def test_every_rule_has_a_log_a_benchmark_threads_and_memory_that_grows_on_retries(jobs, rules):
    examples = {job.rule.name: job for job in jobs.values()}
    assert set(examples) == {rule.name for rule in rules}
    for name, job in examples.items():
        assert job.benchmark, name
        assert job.threads == 1
        first = job.resources.mem_mb
        job.attempt = 2
        assert job.resources.mem_mb == 2 * first > 0


def test_the_trainings_and_their_data_go_before_every_other_job(dag):
    jobs = dag("all", overlays=[CONFIG / "test.yaml"])
    ranks = {name: job.rule.expand_priority(job.wildcards_dict, job.input, 1) for name, job in jobs.items()}
    first = {
        name for name in jobs if name.startswith("train_lstm") or name.endswith(("/train", "/validation"))
    }
    assert min(ranks[name] for name in first) > max(ranks[name] for name in set(jobs) - first)


def test_only_their_own_target_retrains_the_published_curves(dag, checkout, tmp_path):
    for folder in checkout.glob("results/reference/published_recipe-*"):
        shutil.copytree(folder, tmp_path / "results/extended/networks" / folder.name)
    jobs = dag("figure_learning", overlays=[CONFIG / "extended.yaml"], folder=tmp_path)
    assert len(jobs["figure_learning"].input.published_recipe) == 2
    assert not [job for job in jobs if "published" in job]


def test_the_slurm_profile_names_the_groups_that_exist(rules):
    profile = yaml.safe_load((PROFILE / "config.yaml").read_text())
    assert set(profile["group-components"]) == {rule._group for rule in rules} - {None}


def test_setting_one_rules_resources_on_slurm_leaves_the_other_run_times(snakemake, tmp_path):
    def minutes(*flags):
        printed = snakemake("all", "regimes", "--dry-run", "--profile", PROFILE, *flags, folder=tmp_path)
        return dict(re.findall(r"rule (\w+):\n(?: +\S.*\n)*? +resources: .*runtime=(\d+)", printed))

    before = minutes()
    assert (before["train_lstm"], before["assimilate"], before["score"]) == ("120", "30", "10")
    assert minutes("--set-resources", "train_lstm:runtime=2880") == before | {"train_lstm": "2880"}


def test_lint_and_snakefmt_are_clean(snakemake, checkout):
    snakemake("--lint", overlay=None)
    command = [sys.executable, "-m", "snakefmt", "--check", "Snakefile", "workflow", "examples"]
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("target", "included", "excluded"),
    [
        ("data", "generate_observations/lorenz generate_observations/shallow_water", "train estimate"),
        ("published_recipe", "train_lstm/published_recipe-lorenz/lstm200 figure_learning", "assimilate"),
        ("free_run", "assimilate/lorenz/free_run/0-48", "estimate true_r"),
        ("networks", "train_lstm/lorenz/lstm200 train_lstm/shallow_water/lstm1000", "test estimate"),
        ("estimates", "estimate_covariance/lorenz/em/0-24", "assimilate score"),
        ("scores", "score/lorenz score_estimates/shallow_water", "table figure"),
        ("tables", "table_claims table_validation", "figure regimes published"),
        ("figures", "figure_windows figure_fields/shallow_water", "table regimes"),
        ("lorenz", "table_experiment/lorenz figure_parameters/lorenz", "shallow_water"),
        ("d05", "assimilate/lorenz/d05/0-48 assimilate/shallow_water/d05/0-10", "lstm di01 tune"),
        ("lorenz_lstm200", "assimilate/lorenz/lstm200/0-48", "shallow_water lstm1000 d05"),
    ],
)
def test_a_short_target_asks_for_its_part_only(dag, target, included, excluded):
    jobs = dag(target, overlays=[CONFIG / "test.yaml"])
    assert set(included.split()) <= set(jobs)
    assert not [job for job in jobs for word in excluded.split() if word in job]


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_every_overlay_gives_a_whole_study_in_a_folder_of_its_own(dag, overlay):
    (claims, *_) = dag("all", overlays=[CONFIG / overlay])["table_claims"].output
    assert claims == f"results/{overlay.replace('config', 'paper').removesuffix('.yaml')}/tables/claims.csv"
