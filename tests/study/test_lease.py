import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from obscov import atomic
from obscov.errors import InputError
from obscov.study import controller as lease

RUN = Path("results/run")
EXPIRY = 1.5
CONTROLLER = f"""
import os, pathlib, socket
from obscov.study import controller as lease
lease.EXPIRY = {EXPIRY}
{{}}
with lease.holding(pathlib.Path("results/run")):
    print(os.environ[lease.PERMIT], flush=True)
    input()
"""
ELSEWHERE = "socket.gethostname = lambda: 'elsewhere'"


def create(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.fixture
def controller(tmp_path, monkeypatch):
    """Starts one in a process of its own, after a line of code. Returns the process and its jobs' permit."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lease, "EXPIRY", EXPIRY)
    started = []

    def start(line=""):
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        started.append(subprocess.Popen([sys.executable, "-c", CONTROLLER.format(line)], text=True, **pipes))
        permit = started[-1].stdout.readline().strip()
        assert permit
        return started[-1], permit

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def attempt(caplog):
    """Tries to take the lease. Says whether it had to wait, and whether it got it."""

    def attempt():
        caplog.clear()
        try:
            with lease.holding(RUN):
                outcome = "taken"
        except SystemExit:
            assert f"Error: {RUN} is in use by process" in caplog.text
            outcome = "refused"
        return f"{outcome} after a wait" if "Waiting" in caplog.text else outcome

    return attempt


def test_partial_files_are_removed_only_once_their_run_is_dead(controller, attempt):
    process, _ = controller()
    partial = create(RUN / "data/.a.1.partial.nc")
    kept = [create(RUN / "data/done.nc"), create(Path("results/other/.a.1.partial.nc"))]
    assert attempt() == "refused"
    assert partial.exists()
    process.kill()
    process.wait()
    assert attempt() == "taken"
    assert not partial.exists()
    assert all(file.exists() for file in kept)
    assert not list((lease.LEASES / RUN.name).iterdir())


def test_a_run_on_another_host_holds_its_lease_while_it_renews_it(controller, attempt):
    process, _ = controller(ELSEWHERE)
    assert attempt() == "refused after a wait"
    process.kill()
    process.wait()
    assert attempt() == "taken after a wait"


def test_a_run_on_this_host_holds_its_lease_while_it_is_suspended_but_not_as_a_zombie(controller, attempt):
    process, _ = controller()
    process.send_signal(signal.SIGSTOP)
    assert attempt() == "refused"
    process.kill()  # and not waited for
    assert attempt().startswith("taken")


def test_a_job_of_an_earlier_controller_replaces_nothing(controller, monkeypatch):
    first, permit = controller()
    monkeypatch.setenv(lease.PERMIT, permit)
    monkeypatch.setattr(atomic, "CHECKS", [lease.check_permit])
    atomic.write_text(file := create(RUN / "a.nc"), "in time")
    first.kill()
    first.wait()
    controller()
    with pytest.raises(InputError, match="has ended"):
        atomic.write_text(file, "too late")
    assert [path.read_text() for path in RUN.iterdir()] == ["in time"]


def test_the_slurm_jobs_of_a_dead_run_are_cancelled_before_the_next_starts(controller, monkeypatch, tmp_path):
    for command in ("scancel", "squeue"):
        create(tmp_path / "bin" / command, f'#!/bin/sh\necho {command} "$@" >> calls\n').chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    mark = create(lease.LEASES / RUN.name / "name.slurm")
    with lease.holding(RUN):
        assert Path("calls").read_text().startswith("scancel --me --name name\nsqueue")
        assert not mark.exists()
