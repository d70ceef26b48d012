"""What a run's controller (Snakemake's main process) does around the jobs: its refusals, its lease and its summary.

One controller at a time holds a run's lease, and hands its token to the jobs. They write only while that token holds.
"""

import csv
import logging
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from textwrap import fill
from typing import Any

from obscov import atomic
from obscov.errors import InputError

log = logging.getLogger(__name__)
LEASES = Path(".snakemake/obscov_leases")
PERMIT = "OBSCOV_PERMIT"  # the variable that gives a job the token and the path of its controller's lease
EXPIRY = 120.0  # seconds without a renewal, after which another controller may take the lease
CANCELLING = 90  # seconds that SLURM may take
# Snakemake gives all SLURM jobs of one controller the same name, which ends in a UUID.
SLURM_NAME = r"[\w-]*[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
WIDTH = 110  # of the summary
# The files that each run's config asks for. Snakemake calls no handler when there is nothing to do, so the display of
# progress makes its summary from these.
EXHIBITS: dict[Path, list[str]] = {}


@contextmanager
def refusing(prefix: str = "Error in the config") -> Iterator[None]:
    """End with one message and the status 2, where Snakemake would show a traceback."""
    try:
        yield
    except (InputError, OSError) as error:
        log.error("%s: %s", prefix, error)
        sys.exit(2)


def check_permit() -> None:
    """Refuse to go on in a job whose controller has lost or released its lease."""
    token, _, path = os.environ.get(PERMIT, "").partition(" ")
    with suppress(FileNotFoundError):
        if not token or token in Path(path).read_text(encoding="utf-8"):
            return
    raise InputError("the run that started this job has ended, so the job writes nothing.")


def fence_job() -> None:
    """End this job with its controller. A job that outlived it could overwrite what the next run writes."""

    def watch(parent: int) -> None:
        with suppress(InputError):
            while os.getppid() == parent:
                with suppress(OSError):  # a shared file system may fail for a moment
                    check_permit()
                time.sleep(0.5)
        os._exit(1)

    atomic.CHECKS.append(check_permit)
    threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()


def _lives_here(host: str, pid: int, lease: Path) -> bool:
    """Whether the holder is a process of this host. One that started after the last renewal only has its number."""
    import psutil

    with suppress(psutil.Error, OSError):
        process = psutil.Process(pid)
        is_holder = host == socket.gethostname() and process.create_time() < lease.stat().st_mtime + 1
        return bool(is_holder and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _acquire(lease: Any, run: Path) -> None:
    """Take the lease at once from a dead process of this host, and from any other holder once it has expired."""
    with suppress(TimeoutError):
        lease.acquire(timeout=0.2)
        return
    owner = lease.owner
    host, pid = (owner.hostname.partition("?")[0], owner.pid) if owner else ("an unknown host", 0)
    in_use = f"{run} is in use by process {pid} on {host}."
    if not _lives_here(host, pid, Path(lease.lock_file)):
        log.warning("%s Waiting %d seconds to see whether it has died.", in_use, EXPIRY)
        with suppress(TimeoutError):
            lease.acquire(timeout=1.1 * EXPIRY)
            return
    raise InputError(f"{in_use} Wait for it, stop it, or choose another `run`.")


def _cancel_slurm_jobs(name: str) -> None:
    subprocess.run(["scancel", "--me", "--name", name], capture_output=True)
    deadline = time.monotonic() + CANCELLING
    listing = ["squeue", "--me", "--noheader", "--name", name]
    while subprocess.run(listing, capture_output=True).stdout.strip():
        if time.monotonic() > deadline:
            raise InputError(f"the SLURM jobs called {name}, of a run that has died, have not ended yet.")
        time.sleep(0.5)


@contextmanager
def holding(run: Path) -> Iterator[None]:
    """Hold the run's lease, after ending the jobs and removing the partial files that earlier controllers left."""
    from filelock import SoftFileLease  # the jobs do without it

    folder = LEASES.absolute() / run.name
    lease = SoftFileLease(folder / "lease", lease_duration=EXPIRY)
    try:
        with refusing("Error"):
            _acquire(lease, run)
            for mark in folder.glob("*.slurm") if shutil.which("scancel") else ():
                _cancel_slurm_jobs(mark.stem)
                mark.unlink()
            for partial in run.rglob(".*.partial.*"):
                partial.unlink(missing_ok=True)
        os.environ[PERMIT] = f"{lease.token} {lease.lock_file}"
        yield
    finally:
        os.environ.pop(PERMIT, None)
        lease.release()


def guard(workflow: Any, run: Path) -> None:
    """Make Snakemake's `workflow` run jobs only under the run's lease, and repeat those whose end it did not see."""
    if not workflow.is_main_process:
        with refusing("Error"):
            check_permit()
        name = os.environ.get("SLURM_JOB_NAME", "")
        if PERMIT in os.environ and re.fullmatch(SLURM_NAME, name):  # the next controller cancels them by it
            Path(os.environ[PERMIT].partition(" ")[2]).with_name(f"{name}.slurm").touch()
        return
    # Each `use rule` of a module reads its Snakefile again, and one lease is enough.
    guarded = vars(workflow).setdefault("obscov_runs", set())
    if run in guarded:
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
        with nullcontext() if executor_plugin.common_settings.dryrun_exec else holding(run):
            return execute(executor_plugin, **options)

    workflow.execute = execute_under_lease


def remove_outdated(run: Path, patterns: list[str]) -> None:
    """Delete the tables and figures of experiments or methods that are switched off."""
    for pattern in patterns:
        for file in set(run.glob(pattern)) - set(map(Path, EXHIBITS[run])):
            file.unlink()


def table_rows(run: Path, name: str) -> list[dict[str, str]]:
    """Read one of the run's tables. It has no rows if it is not made yet, or is left from an earlier config."""
    path = run / "tables" / f"{name}.csv"
    if not path.exists() or path not in map(Path, EXHIBITS[run]):
        return []
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def summary(run: Path) -> str:
    """Write the text that a run ends with: its findings, and where the rest is."""
    headlines = [f"- {row['sentence']}" for row in table_rows(run, "headlines")]
    rows = [{"published": "Published", "verdict": "This run", "claim": "Claim"}, *table_rows(run, "findings")]
    findings = [f"  {row.get('published', ''):14}{row['verdict']:14}{row['claim']}" for row in rows]
    lines = [fill(line, WIDTH, subsequent_indent="  ") for line in headlines]
    if len(findings) > 1:
        lines += ["", "Findings:", *(fill(line, WIDTH, subsequent_indent=" " * 30) for line in findings), ""]
    if (run / "index.html").exists():
        lines.append(f"Open {run}/index.html for the findings, the tables and the figures.")
    if any(map(os.path.exists, EXHIBITS[run])):
        lines.append(
            f"The figures are in {run}/figures, the tables in {run}/tables, and the logs in {run}/logs."
        )
    return "\n".join(lines)
