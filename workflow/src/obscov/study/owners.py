"""Which controller a run belongs to, and what becomes of a dead controller's locks, jobs and files.

Each controller holds a lock that the system releases when it ends, however it ends. Its jobs carry the name of its
permit, a file that the next controller removes. A job without a permit writes nothing.
"""

import atexit
import base64
import os
import re
import shutil
import socket
import subprocess
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from obscov.errors import InputError

OWNERS = Path(".snakemake/obscov_controllers")
LOCKS = Path(".snakemake/locks")
INCOMPLETE = Path(".snakemake/incomplete")
PERMIT = "OBSCOV_PERMIT"
# Some shared file systems keep each machine's locks to itself. So a controller also touches its permit this often, and
# one on another machine is dead only after so long a silence.
PULSE, SILENCE = 20, 120
CANCELLING = 90  # seconds that SLURM may take


def check_permit() -> None:
    if (permit := os.environ.get(PERMIT)) and not Path(permit).exists():
        raise InputError("the run that started this job has ended, so the job writes nothing.")


def join() -> None:
    """In the process that a cluster starts for a job: leave the name by which the jobs can be cancelled."""
    check_permit()
    # Snakemake gives all jobs of one controller the same, unique name.
    name = os.environ.get("SLURM_JOB_NAME", "")
    if PERMIT in os.environ and re.fullmatch(r"[\w-]*[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", name):
        Path(os.environ[PERMIT]).with_name(f"{name}.slurm").touch()


def _is_alive(owner: Path) -> bool:
    try:
        with FileLock(owner / "lock", blocking=False):
            pass
    except Timeout:
        return True
    with suppress(FileNotFoundError):
        elsewhere = owner.name.rpartition(" ")[0] != socket.gethostname()
        return elsewhere and time.time() - (owner / "permit").stat().st_mtime < SILENCE
    return False


def _end_jobs(owner: Path) -> None:
    """Those that are still waiting in a queue end by themselves, as they find no permit."""
    (owner / "permit").unlink(missing_ok=True)
    for mark in owner.glob("*.slurm") if shutil.which("scancel") else ():
        subprocess.run(["scancel", "--me", "--name", mark.stem], capture_output=True)
        deadline, asking = (
            time.monotonic() + CANCELLING,
            ["squeue", "--me", "--noheader", "--name", mark.stem],
        )
        while subprocess.run(asking, capture_output=True).stdout.strip():
            if time.monotonic() > deadline:
                raise InputError(
                    f"the SLURM jobs called {mark.stem}, of a run that has died, have not ended yet."
                )
            time.sleep(0.5)


def _unfinished(folder: Path) -> list[Path]:
    """Partial files, and the outputs of jobs whose end Snakemake did not see; it names those in base64."""
    marks = (mark.relative_to(INCOMPLETE) for mark in INCOMPLETE.rglob("*") if mark.is_file())
    marked = {"".join(mark.parts).replace("@", "").encode() for mark in marks}
    return [
        file
        for file in folder.rglob("*.*")
        if file.match(".*.partial.*") or base64.urlsafe_b64encode(bytes(file)) in marked
    ]


def _pulse(permit: Path, lock: FileLock) -> None:
    """This also keeps the lock, which would be released with its last reference."""
    with suppress(OSError):
        while lock.is_locked:
            time.sleep(PULSE)
            os.utime(permit)


def _register(folder: Path) -> None:
    own = (folder / f"{socket.gethostname()} {uuid.uuid4().hex[:12]}").absolute()
    own.mkdir()
    (lock := FileLock(own / "lock", thread_local=False)).acquire()
    (own / "permit").touch()
    os.environ[PERMIT] = str(own / "permit")
    threading.Thread(target=_pulse, args=[own / "permit", lock], daemon=True).start()
    atexit.register(shutil.rmtree, own, ignore_errors=True)


def take_over(run: Path) -> None:
    """Register this process. End the jobs of dead controllers, and if none is alive, clear what they left.

    It uses no handler of Snakemake's, as those do not run in a module.
    """
    (folder := OWNERS / run.name).mkdir(parents=True, exist_ok=True)
    # A controller that ends just now removes its own files.
    with FileLock(folder / "lock"), suppress(FileNotFoundError):
        others = [owner for owner in folder.iterdir() if owner.is_dir()]
        _register(folder)
        dead = [owner for owner in others if not _is_alive(owner)]
        for owner in dead:
            _end_jobs(owner)
        if dead and dead == others:
            ours = re.compile(rf"^{re.escape(str(run))}/", re.M)
            for file in (
                *(lock for lock in LOCKS.glob("*.lock") if ours.search(lock.read_text())),
                *_unfinished(run),
            ):
                file.unlink(missing_ok=True)
            for owner in dead:
                shutil.rmtree(owner, ignore_errors=True)
