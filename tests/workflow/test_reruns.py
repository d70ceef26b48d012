"""Real dry runs after the toy run."""

import re
import shutil
from fnmatch import fnmatch

import pytest

pytestmark = pytest.mark.xdist_group("toy")


def matching(jobs, *patterns):
    return {job for job in jobs if any(fnmatch(job, pattern) for pattern in patterns)}


def lorenz(**changes):
    return {"experiments": {"lorenz": changes}}


def test_a_second_run_does_nothing(toy, snakemake):
    assert "Nothing to be done" in snakemake()


def test_restating_a_value_or_changing_threads_does_nothing(toy, scheduled):
    assert not scheduled(config=lorenz(estimators={"d05": {"kind": "d05"}, "lstm200": {"threads": 2}}))


def test_changing_d05_reruns_its_estimate_and_what_follows(toy, scheduled):
    jobs = scheduled(config=lorenz(estimators={"d05": {"iterations": 7}}))
    assert jobs - matching(jobs, "table_*", "figure_*") == {
        "estimate_covariance/lorenz/d05/0-48",
        "assimilate/lorenz/d05/0-48",
        "time_estimators/lorenz",
        "score_estimates/lorenz",
        "score/lorenz",
        "judge_claims",
        "write_page",
    }
    assert {"table_claims", "table_experiment/lorenz", "figure_parameters/lorenz"} <= jobs
    assert not matching(jobs, "*shallow_water*", "*learning")


def test_changing_the_ensemble_size_retrains_nothing(toy, scheduled):
    jobs = scheduled(config=lorenz(assimilation={"members": 31}))
    assert len(matching(jobs, "assimilate/lorenz/*")) == 15
    assert "estimate_covariance/lorenz/di01/0-48" in jobs
    assert not matching(jobs, "train_lstm/*", "estimate_covariance/*/lstm*", "*shallow_water*")


@pytest.fixture(scope="module")
def copy(toy, checkout, copy_of_checkout, tmp_path_factory):
    folder = copy_of_checkout(tmp_path_factory.mktemp("copy"))
    for name in ("results/test", ".snakemake/metadata"):
        shutil.copytree(checkout / name, folder / name)
    return folder


@pytest.fixture
def after_editing(copy, scheduled):
    def dry_run(*modules, edit=lambda text: text + "assert True\n"):
        files = [file for module in modules for file in (copy / "workflow/src/obscov").glob(module)]
        originals = [file.read_text() for file in files]
        assert len(files) >= len(modules)
        for file, text in zip(files, originals, strict=True):
            file.write_text(edit(text))
        try:
            return scheduled(folder=copy, path=copy / "workflow/src")
        finally:
            for file, text in zip(files, originals, strict=True):
                file.write_text(text)

    return dry_run


def test_comments_docstrings_dates_and_plumbing_rerun_nothing(after_editing):
    def edit(text):
        text = "# A remark.\n" + re.sub(r'(?m)^( *)"""(?=[A-Z])', r'\1"""Now. ', text)
        return text + "assert True\n" * ("def job(" in text)

    assert not after_editing("**/*.py", "../../scripts/*.py", edit=edit)


def test_editing_an_equation_reruns_the_methods_that_run_it(after_editing):
    jobs = after_editing("methods/d05.py", edit=lambda text: text.replace("(1 - mu) * R", "(1 + mu) * R"))
    assert {job.split("/")[2] for job in matching(jobs, "*/*/*")} == {"d05", "d05_tuned"}


def test_editing_a_script_redraws_its_figures_only(after_editing):
    jobs = after_editing("../../scripts/figure_parameters.py", "io/text.py")
    assert jobs == {"figure_parameters/lorenz", "figure_parameters/shallow_water", "write_page"}


def test_switching_off_removes_the_outdated_tables_and_figures(copy, snakemake, tmp_path):
    for name in ("results", ".snakemake"):
        shutil.copytree(copy / name, tmp_path / name)
    off = {"experiments": {"shallow_water": {"enabled": False}}}
    snakemake("table_reliability", folder=tmp_path, config=off)
    run = tmp_path / "results/test"
    assert "shallow_water" not in (run / "tables/reliability.csv").read_text()
    assert not [*run.glob("tables/shallow_water*"), *run.glob("figures/shallow_water*")]
    assert (run / "figures/lorenz_parameters.png").exists()
    assert (run / "networks/shallow_water/lstm1000.keras").exists()
