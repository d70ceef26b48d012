"""Other commands in the folder of a run that is alive, or was killed. The study is loaded as a module."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

HOOKS = Path(__file__).parent / "hooks"
OUTPUT = "results/{}/data/lorenz/test_covariances.nc"
SNAKEFILE = """
from obscov.study.code import snakefile, STUDY

configfile: str(STUDY / "config/config.yaml")

module study:
    snakefile: snakefile()
    config: config

use rule * from study

use rule train_lstm from study with:
    threads: 2
"""


@pytest.fixture
def command(snakemake, tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    return partial(snakemake, folder=tmp_path)


@pytest.fixture
def held(command, tmp_path):
    """The partial file of a live run, whose job waits just before it gives the file its name."""
    (tmp_path / "kill_at").write_text("test_covariances hold")
    with ThreadPoolExecutor() as pool:
        run = pool.submit(command, OUTPUT.format("test"), path=HOOKS, status=-signal.SIGKILL)
        while not (tmp_path / "held").exists():
            assert not run.done(), run.result()
            time.sleep(0.1)
        (file,) = tmp_path.rglob(".*.partial.nc")
        job = int(file.name.split(".")[2])
        yield file
        os.killpg(os.getpgid(job), signal.SIGKILL)
        run.result()


def test_a_second_controller_is_refused_whatever_else_has_run_in_the_folder(command, held, tmp_path):
    for looking in ("--dry-run", "--rulegraph"):
        assert "Error" not in command(OUTPUT.format("test"), looking)
    command(OUTPUT.format("other"), config={"run": "other"})
    assert (tmp_path / OUTPUT.format("other")).exists()
    printed = command(OUTPUT.format("test"), status=2)
    assert printed.splitlines()[-1].startswith("Error: results/test is in use by process ")
    assert "Traceback" not in printed
    assert held.exists()


def test_an_output_is_made_again_if_the_end_of_its_job_was_not_seen(command, tmp_path):
    output = OUTPUT.format("test")
    (tmp_path / "kill_at").write_text("test_covariances 1")
    command(output, path=HOOKS, status=-signal.SIGKILL)
    (file,) = tmp_path.rglob(".*.partial.nc")
    file.rename(tmp_path / output)  # as if the kill had come a moment later
    for arguments in (["--dry-run"], []):
        assert "rule draw_covariances" in command(output, *arguments)
