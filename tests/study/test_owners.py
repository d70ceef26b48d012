import base64
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from obscov import atomic
from obscov.errors import InputError
from obscov.study import owners

RUN = Path("results/run")
CONTROLLER = f"from obscov.study.owners import *; take_over(Path('{RUN}')); "
CONTROLLER += "print(os.environ[PERMIT], flush=True); input()"


def create(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.fixture
def controller(tmp_path, monkeypatch):
    """Starts one in a process of its own, and returns that and its permit."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(owners.PERMIT, "")
    started = []

    def start():
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        started.append(subprocess.Popen([sys.executable, "-c", CONTROLLER], text=True, **pipes))
        return started[-1], Path(started[-1].stdout.readline().strip())

    yield start
    for process in started:
        process.kill()
        process.communicate()


def leftovers():
    """The lock, a partial file, and an output whose job Snakemake did not see end."""
    create(owners.INCOMPLETE / base64.urlsafe_b64encode(bytes(RUN / "a.nc")).decode())
    lock = create(owners.LOCKS / "0.output.lock", f"{RUN}/a.nc\n")
    return [lock, create(RUN / ".b.1.partial.nc"), create(RUN / "a.nc")]


def kill(process):
    process.kill()
    process.wait()


def test_what_a_dead_run_left_is_cleared_and_nothing_else(controller):
    dead, permit = controller()
    left = leftovers()
    kept = [create(RUN / "done.nc"), create(owners.LOCKS / "1.output.lock", f"other/{RUN}/a.nc\n")]
    kill(dead)
    owners.take_over(RUN)
    assert not any(file.exists() for file in (*left, permit))
    assert all(file.exists() for file in kept)


def test_a_live_run_keeps_its_lock_but_a_dead_one_beside_it_loses_its_permit(controller):
    (_, living), (dead, lost) = controller(), controller()
    left = leftovers()
    kill(dead)
    owners.take_over(RUN)
    assert all(file.exists() for file in (*left, living))
    assert not lost.exists()


def test_a_run_on_another_machine_is_dead_only_once_it_is_silent(controller):
    permit, left = create(owners.OWNERS / RUN.name / f"not-{socket.gethostname()} 1/permit"), leftovers()
    owners.take_over(RUN)
    assert all(file.exists() for file in (*left, permit))
    os.utime(permit, (0, 0))
    owners.take_over(RUN)
    assert not permit.exists()


def test_a_job_without_its_permit_replaces_nothing(controller, monkeypatch):
    monkeypatch.setenv(owners.PERMIT, "gone")
    monkeypatch.setattr(atomic, "CHECKS", [owners.check_permit])
    with pytest.raises(InputError, match="has ended"):
        atomic.write_text(newer := create(RUN / "a.nc", "newer"), "older")
    assert [path.read_text() for path in RUN.iterdir()] == [newer.read_text()] == ["newer"]
