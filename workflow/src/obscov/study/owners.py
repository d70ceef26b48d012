"""One controller (Snakemake's main process) at a time for each run, and the end of a dead controller's jobs.

A controller holds a lease, a file that is named for its host and process. Its jobs write only while that file exists.
"""

import fcntl
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import psutil

from obscov.errors import InputError

LEASES = Path(".snakemake/obscov_leases")
PERMIT = "OBSCOV_PERMIT"  # the variable that gives a job the path of its controller's lease
RENEWAL, EXPIRY = 20, 120  # seconds between renewals of a lease, and until another host may take it over
CANCELLING = 90  # seconds that SLURM may take


def check_permit() -> None:
    if (permit := os.environ.get(PERMIT)) and not Path(permit).exists():
        raise InputError("the run that started this job has ended, so the job writes nothing.")


def _is_held(lease: Path) -> bool:
    """A lock proves life, but a free one proves nothing: a file system may lack locks, or not share them."""
    with lease.open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError):
                return True
    (host, pid, _), expiry = lease.stem.rsplit(" ", 2), lease.stat().st_mtime + EXPIRY
    if host != socket.gethostname():
        return time.time() < expiry
    process = psutil.Process(int(pid))  # one that started after the expiry has only inherited the number
    return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < expiry


def _renew(lease: Path, released: threading.Event) -> None:
    while not released.wait(RENEWAL):
        with suppress(OSError):
            os.utime(lease)


def _cancel_slurm_jobs(name: str) -> None:
    subprocess.run(["scancel", "--me", "--name", name], capture_output=True)
    deadline = time.monotonic() + CANCELLING
    while subprocess.run(
        ["squeue", "--me", "--noheader", "--name", name], capture_output=True
    ).stdout.strip():
        if time.monotonic() > deadline:
            raise InputError(f"the SLURM jobs called {name}, of a run that has died, have not ended yet.")
        time.sleep(0.5)


def take_over(run: Path, on_exit: ExitStack) -> None:
    """Hold the run's lease until `on_exit` closes, and end what earlier controllers left."""
    (folder := LEASES.absolute() / run.name).mkdir(parents=True, exist_ok=True)
    # Each controller writes its lease before it looks for others, so two can never both miss each other.
    own = folder / f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex[:12]}.lease"
    file = on_exit.enter_context(own.open("x"))
    on_exit.callback(own.unlink, missing_ok=True)
    with suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    on_exit.callback((released := threading.Event()).set)
    threading.Thread(target=_renew, args=[own, released], daemon=True).start()
    for lease in {path for path in folder.iterdir() if path.suffix == ".lease"} - {own}:
        with suppress(FileNotFoundError, psutil.NoSuchProcess):
            if _is_held(lease):
                host, pid, _ = lease.stem.rsplit(" ", 2)
                raise InputError(
                    f"{run} is in use by process {pid} on {host}. Wait for it, stop it, or choose another `run`. "
                    f"If it has died on another host, try again in {EXPIRY} seconds."
                )
        lease.unlink(missing_ok=True)
    for mark in folder.glob("*.slurm") if shutil.which("scancel") else ():
        _cancel_slurm_jobs(mark.stem)
        mark.unlink()
    for partial in run.rglob(".*.partial.*"):
        partial.unlink(missing_ok=True)
    os.environ[PERMIT] = str(own)
    on_exit.callback(os.environ.pop, PERMIT)


def guard(workflow: Any, run: Path) -> None:
    """Make Snakemake's `workflow` run jobs only under the run's lease, and repeat those whose end it did not see."""
    if not workflow.is_main_process:
        check_permit()
        # Snakemake gives all SLURM jobs of one controller the same, unique name. The next one cancels them by it.
        name = os.environ.get("SLURM_JOB_NAME", "")
        if PERMIT in os.environ and re.fullmatch(r"[\w-]*[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", name):
            Path(os.environ[PERMIT]).with_name(f"{name}.slurm").touch()
        return
    # Each `use rule` of a module reads its Snakefile again, and one lease is enough.
    if run in (guarded := vars(workflow).setdefault("obscov_runs", set())):
        return
    guarded.add(run)
    execute = workflow.execute

    # The settings do not exist yet while a Snakefile is read. `onstart` is too late, and does not run in a module.
    def execute_under_lease(executor_plugin: Any, **options: Any) -> Any:
        # Snakemake's lock outlives a kill, and the end of any other run deletes it.
        workflow.execution_settings.lock = False
        workflow.dag_settings.force_incomplete = True
        # Under its limit on the rate of jobs, each finished job leaves a timer that wakes the scheduler every second
        # for good. After some hundred jobs that takes a core. Only a cluster needs the limit.
        if executor_plugin.common_settings.local_exec:
            workflow.scheduling_settings.max_jobs_per_timespan = None
        with ExitStack() as on_exit:
            try:
                if not executor_plugin.common_settings.dryrun_exec:
                    take_over(run, on_exit)
            except (InputError, OSError) as error:
                print(f"Error: {error}", file=sys.stderr)
                sys.exit(2)
            return execute(executor_plugin, **options)

    workflow.execute = execute_under_lease
