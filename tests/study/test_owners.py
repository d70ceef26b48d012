import errno
import fcntl
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from obscov import atomic
from obscov.errors import InputError
from obscov.study import owners

RUN = Path("results/run")
CONTROLLER = """
import contextlib, errno, fcntl, os, pathlib, socket
from unittest.mock import Mock
from obscov.study import owners
{}
owners.take_over(pathlib.Path("results/run"), on_exit := contextlib.ExitStack())
print(os.environ[owners.PERMIT], flush=True)
input()
"""
ELSEWHERE = "socket.gethostname = lambda: 'another host'"
NO_LOCKS = "fcntl.flock = Mock(side_effect=OSError(errno.ENOSYS, 'no locks here'))"
ONE_FAILED_RENEWAL = """
owners.RENEWAL, utime = 0.01, os.utime
def fail_once(path):
    os.utime = utime
    pathlib.Path("failed").touch()
    raise OSError(errno.EIO, "a passing fault")
os.utime = fail_once
"""


def create(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.fixture
def controller(tmp_path, monkeypatch):
    """Starts one in a process of its own, after some lines of code. Returns the process and its lease."""
    monkeypatch.chdir(tmp_path)
    started = []

    def start(*lines):
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        code = CONTROLLER.format("\n".join(lines))
        started.append(subprocess.Popen([sys.executable, "-c", code], text=True, **pipes))
        lease = Path(started[-1].stdout.readline().strip())
        assert lease.is_file()
        return started[-1], lease

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def no_locks(monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr(fcntl, "flock", flock)


def kill(process):
    process.kill()
    process.wait()


def age(lease):
    os.utime(lease, (time.time() - owners.EXPIRY - 5,) * 2)


def is_taken_over(lease):
    with ExitStack() as on_exit:
        try:
            owners.take_over(RUN, on_exit)
        except InputError as error:
            assert f"{RUN} is in use" in str(error)
            assert lease.exists()
            return False
    assert not lease.exists()
    return True


def soon(condition):
    deadline = time.monotonic() + 10
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def test_partial_files_are_removed_only_once_their_run_is_dead(controller):
    process, lease = controller()
    partial = create(RUN / "data/.a.1.partial.nc")
    kept = [create(RUN / "data/done.nc"), create(Path("results/other/.a.1.partial.nc"))]
    assert not is_taken_over(lease)
    assert partial.exists()
    kill(process)
    assert is_taken_over(lease)
    assert not partial.exists()
    assert all(file.exists() for file in kept)
    assert not list(lease.parent.iterdir())


def test_a_failed_renewal_neither_frees_the_lease_nor_ends_the_renewals(controller):
    _, lease = controller(ONE_FAILED_RENEWAL)
    assert soon(Path("failed").exists)
    assert not is_taken_over(lease)
    os.utime(lease, (0, 0))
    assert soon(lambda: lease.stat().st_mtime > 0)


def test_without_locks_a_dead_run_on_another_host_is_taken_over_once_its_lease_expires(controller, no_locks):
    process, lease = controller(ELSEWHERE, NO_LOCKS)
    kill(process)
    assert not is_taken_over(lease)
    age(lease)
    assert is_taken_over(lease)


def test_with_shared_locks_a_suspended_run_on_another_host_keeps_its_lease(controller):
    process, lease = controller(ELSEWHERE)
    process.send_signal(signal.SIGSTOP)
    age(lease)
    assert not is_taken_over(lease)


def test_without_locks_a_run_on_this_host_lives_as_long_as_its_process(controller, no_locks, monkeypatch):
    process, lease = controller(NO_LOCKS)
    process.send_signal(signal.SIGSTOP)
    with monkeypatch.context() as a_day_later:
        a_day_later.setattr(time, "time", lambda now=time.time: now() + 86400)
        assert not is_taken_over(lease)
    process.kill()  # and not waited for, so it stays as a zombie
    assert soon(lambda: is_taken_over(lease))


def test_a_later_process_with_the_number_of_a_dead_run_does_not_hold_its_lease(controller):
    process, lease = controller()
    kill(process)
    lease = lease.rename(lease.with_name(lease.name.replace(f" {process.pid} ", f" {os.getpid()} ")))
    os.utime(lease, (0, 0))
    assert is_taken_over(lease)


def test_a_job_without_its_permit_replaces_nothing(controller, monkeypatch):
    monkeypatch.setenv(owners.PERMIT, "gone")
    monkeypatch.setattr(atomic, "CHECKS", [owners.check_permit])
    with pytest.raises(InputError, match="has ended"):
        atomic.write_text(newer := create(RUN / "a.nc", "newer"), "older")
    assert [path.read_text() for path in RUN.iterdir()] == [newer.read_text()] == ["newer"]
