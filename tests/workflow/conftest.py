"""Three ways to drive the workflow: the real command, its DAG, and its jobs in this process.

A job of the real command spends most of its time on imports, so only what needs processes gets them.
"""

import contextlib
import graphlib
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from copy import deepcopy
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest
import yaml
from snakemake.api import SnakemakeApi
from snakemake.common.configfile import load_configfile
from snakemake.iocontainers import Snakemake
from snakemake.parser import parse
from snakemake.settings.enums import Quietness
from snakemake.settings.types import ConfigSettings, DAGSettings, OutputSettings, ResourceSettings

from obscov.study.code import SCRIPTS
from obscov.study.job import Job

CHECKOUT = Path(__file__).parents[2]
TOY = [CHECKOUT / "config" / "test.yaml", Path(__file__).parent / "fewer.yaml"]


@pytest.fixture(scope="session")
def checkout():
    return CHECKOUT


@pytest.fixture(scope="session")
def snakemake():
    """Runs the real command in a process group of its own, and returns what it printed."""

    def run(*arguments, folder=CHECKOUT, config=None, status=0, path=None, overlay=TOY, **options):
        snakefile = folder / "Snakefile" if (folder / "Snakefile").exists() else CHECKOUT / "Snakefile"
        command = [sys.executable, "-m", "snakemake", "--snakefile", snakefile, *arguments]
        if not {"--report", "--lint", "--cores"} & set(arguments):
            command += ["--cores", "1"]
        if overlay:
            command += ["--configfile", *overlay]
        if config:
            command += ["--config", *(f"{key}={json.dumps(value)}" for key, value in config.items())]
        search = os.pathsep.join(str(part) for part in (path, os.environ.get("PYTHONPATH")) if part)
        # The jobs set TensorFlow up by themselves, as under `make`.
        plain = {name: value for name, value in os.environ.items() if not name.startswith(("TF_", "XLA_"))}
        done = subprocess.run(
            command,
            cwd=folder,
            env=plain | {"PYTHONPATH": search},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            **options,
        )
        assert done.returncode == status, done.stdout[-5000:]
        return done.stdout

    return run


@pytest.fixture(scope="session")
def scheduled(snakemake):
    """The jobs of a real dry run, each named like its log: rule/experiment/method/shard."""

    def dry_run(*arguments, **options):
        printed = snakemake(*arguments, "--dry-run", **options)
        jobs = set(re.findall(r"^\s+log: results/[^/]+/logs/(\S+)\.log$", printed, re.MULTILINE))
        assert jobs or "Nothing to be done" in printed, printed
        return jobs

    return dry_run


@pytest.fixture(scope="session")
def toy(snakemake):
    """results/test, brought up to date. Its users belong in the xdist group `toy`."""
    snakemake("--cores", "2")
    return CHECKOUT / "results" / "test"


@pytest.fixture(scope="session")
def copy_of_checkout():
    """Copies the sources with their modification times."""

    def copy(folder):
        for name in ("config", "envs", "workflow", "results/reference/tables"):
            shutil.copytree(CHECKOUT / name, folder / name)
        for name in ("Snakefile", "pyproject.toml", "README.md", "LICENSE"):
            shutil.copy2(CHECKOUT / name, folder)
        return folder

    return copy


@pytest.fixture(scope="session")
def loaded(tmp_path_factory):
    """Reads the Snakefile, and gives Snakemake's view of it while the context lasts.

    `config` stands alone; `overlays` go on top of config/config.yaml, and `config` then on top of them.
    """
    empty, translations, configs = tmp_path_factory.mktemp("dag"), {}, {}
    (empty / "examples").symlink_to(CHECKOUT / "examples")

    def parse_once(path, *arguments, **options):
        """Translating the rule files to Python would take most of the time."""
        name = path.get_path_or_uri(secret_free=True)
        if name not in translations:
            translations[name] = parse(path, *arguments, **options)
        return translations[name]

    def read_once(path):
        """Parse each text of a config once."""
        text = Path(path).read_bytes()
        if text not in configs:
            configs[text] = load_configfile(path)
        return deepcopy(configs[text])

    compile_once = cache(compile)

    @contextlib.contextmanager
    def load(*targets, config=None, overlays=(), folder=empty):
        settings = ConfigSettings(config or {}, list(overlays), replace_workflow_config=not overlays)
        with (
            contextlib.chdir(folder),
            patch("snakemake.workflow.parse", parse_once),
            patch("snakemake.workflow.compile", compile_once, create=True),
            patch("snakemake.common.configfile.load_configfile", read_once),
            patch("obscov.study.overlays.check_files"),
            SnakemakeApi(OutputSettings(quiet={Quietness.ALL})) as api,
        ):
            workflow = api.workflow(ResourceSettings(cores=8), settings, snakefile=CHECKOUT / "Snakefile")
            workflow.dag(DAGSettings(targets=set(targets), forceall=True))
            yield workflow._workflow

    return load


@pytest.fixture(scope="session")
def dag(loaded):
    """The jobs that Snakemake derives for some targets, by name, each after those that it needs."""

    def build(*targets, **options):
        with loaded(*targets, **options) as workflow:
            workflow._prepare_dag(forceall=True, ignore_incomplete=True, lock_warn_only=True)
            workflow._build_dag()
            order = graphlib.TopologicalSorter(workflow.dag._dependencies).static_order()
            jobs = {re.sub(r".*/logs/|\.log$", "", job.log[0]): job for job in order if job.log}
            assert all(job.params.job for job in jobs.values())
            return jobs

    return build


def run_script(job):
    """Runs a job's script in this process, whose log and thread limits stay as they are."""
    snakemake = Snakemake(job.input, job.output, job.params, job.wildcards, 1, {}, job.log, {}, job.name, 0)
    with (
        patch("obscov.study.job.job", Job),
        patch("sys.path", [*sys.path, str(SCRIPTS)]),
        # Embedding TrueType fonts takes a quarter of a figure's time. The toy run does it for every figure.
        patch.dict("obscov.study.style.JOURNAL", pdf={"fonttype": 3}),
    ):
        runpy.run_path(str(SCRIPTS / Path(job.rule.script).name), {"snakemake": snakemake}, "__main__")


@pytest.fixture(scope="session")
def run_here(dag):
    """Runs the script of each job of the DAG in this process. It skips the jobs that `done` names.

    Each job runs within `watch(name)`.
    """

    def run(folder, /, *targets, done=(), watch=contextlib.nullcontext, **options):
        jobs = dag(*targets, **options)
        with contextlib.chdir(folder):
            for name, job in jobs.items():
                if name not in done:
                    for output in job.output:
                        Path(output).parent.mkdir(parents=True, exist_ok=True)
                    with watch(name):
                        run_script(job)
                    assert all(Path(output).stat().st_size for output in job.output)
        return jobs

    return run


@pytest.fixture(scope="session")
def head_start(run_here):
    """Makes these targets in this process, where the real command can then go on from them."""

    def run(folder, *targets, **options):
        for job in run_here(folder, *targets, folder=folder, **options).values():
            (log := folder / job.log[0]).parent.mkdir(parents=True, exist_ok=True)
            log.touch()

    return run


@pytest.fixture
def small():
    return yaml.safe_load((Path(__file__).parent / "small.yaml").read_text())


@pytest.fixture(scope="session")
def check_cf(tmp_path_factory):
    """compliance-checker's CF test, at its strictest."""
    pytest.importorskip("compliance_checker", reason="it is installed on Linux for x86 only")
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its other checkers
        CheckSuite.load_all_available_checkers()
    findings = tmp_path_factory.mktemp("cf") / "findings.txt"

    def check(file):
        passed, crashed = ComplianceChecker.run_checker(
            str(file), ["cf:1.11"], 0, "strict", output_filename=str(findings)
        )
        assert passed and not crashed, f"{file}\n{findings.read_text()}"

    return check
