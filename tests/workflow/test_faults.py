import re
import resource
import signal
from pathlib import Path

import pandas as pd
import pytest

from obscov.errors import InputError


def lorenz(**changes):
    return {"experiments": {"lorenz": changes}}


@pytest.mark.parametrize(
    ("target", "config", "message"),
    [
        ("all", lorenz(assimilation={"member": 3}), "experiments.lorenz.assimilation.member: unknown key"),
        ("regimes", lorenz(enabled=False), "regimes.experiment: there is no experiment lorenz"),
    ],
)
def test_a_bad_config_gets_one_message_and_starts_nothing(snakemake, tmp_path, target, config, message):
    printed = snakemake(target, folder=tmp_path, config=config, status=2)
    (line,) = (line for line in printed.splitlines() if not line.startswith("Config file "))
    assert line.startswith(f"Error in the config: {message}")
    assert not (tmp_path / "results").exists()


def test_a_failed_write_names_the_file_and_leaves_nothing(snakemake, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    truth = "results/test/data/lorenz/train_truth.nc"
    printed = snakemake(truth, folder=tmp_path, status=1, preexec_fn=limit_file_size)
    assert f"Error: {truth} could not be written" in printed
    assert "Traceback" not in printed
    assert not [file for file in (tmp_path / "results/test/data").rglob("*") if file.is_file()]


def test_a_job_does_not_outlive_a_killed_snakemake(snakemake, tmp_path):
    output = "results/test/data/lorenz/test_covariances.nc"
    (tmp_path / "kill_at").write_text(f"{output} orphan")
    # This returns only when the job has ended too, as it holds the same terminal.
    snakemake(output, folder=tmp_path, path=Path(__file__).parent / "hooks", status=-signal.SIGKILL)
    assert not (tmp_path / output).exists()


def test_a_solver_that_blows_up_stops_its_job(run_here, small, tmp_path):
    small["experiments"]["lorenz"]["system"]["dt"] = 1
    with pytest.raises(InputError, match=r"system lorenz: the model blows up at step \d+"):
        run_here(tmp_path, "data", config=small)
    assert not list(tmp_path.rglob("*truth*"))


def test_a_loss_that_is_not_finite_stops_the_training(run_here, small, tmp_path):
    wild = {"learning_rate": 1e37, "batches": 4}
    small["experiments"]["lorenz"]["estimators"]["net"]["training"] |= wild
    with pytest.raises(InputError, match=r"loss overflows at batch \d.*training\.learning_rate"):
        run_here(tmp_path, "networks", config=small)
    assert not list(tmp_path.rglob("*.keras"))


def test_diverged_filters_are_counted_and_shown(run_here, small, tmp_path):
    experiment = small["experiments"]["lorenz"]
    del experiment["estimators"]["net"]
    experiment["assimilation"]["Q"] = {"std": 1e12}
    run_here(tmp_path, "all", config=small)
    tables = tmp_path / "results/small/tables"
    assert list(pd.read_csv(tables / "reliability.csv")["diverged"]) == [6, 6, 6]
    assert re.search(r"\| +6 \| +6 \|", (tables / "lorenz_scores.md").read_text())
