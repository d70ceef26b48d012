"""What is checked and tidied around a run, in Snakemake's main process."""

import atexit
import base64
import os
import shutil
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from obscov.errors import InputError
from obscov.study.experiment import Experiment

OWNERS = Path(".snakemake/obscov_owners")
LOCKS = Path(".snakemake/locks")
INCOMPLETE = Path(".snakemake/incomplete")


def disk_needed(experiment: Experiment) -> int:
    """The bytes that an experiment stores, a little overstated."""
    system, samples, family = experiment.system, experiment.samples, experiment.family
    (channels, n), parameters = system.H_shape, len(family.groups)
    splits = ["test", *["train"] * bool(experiment.networks), "validation"]
    series = sum(map(samples.count, splits))
    truth = sum(map(experiment.truths, splits)) * (system.steps + 1) * len(system.initial_state()) * 4
    assimilated = samples.count("assimilate")
    estimates = sum(experiment.series(one) for one in experiment.estimators.values()) * (4 * parameters + 256)
    per_method = (
        assimilated * 8 * (family.p**2 + 3 * n) + -(-assimilated // samples.shard) * system.steps * n * 4
    )
    stored = truth + series * parameters * 8 + assimilated * system.steps * channels * 4 + estimates
    return int(1.1 * (stored + (len(experiment.estimators) + 2) * per_method)) + 2**24


def check_disk(experiments: Iterable[Experiment], folder: Path) -> None:
    """Refuse a run that cannot fit. What the run has stored already counts as room."""
    needed = sum(map(disk_needed, experiments))
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    if needed > free and needed > (room := free + sum(file.stat().st_size for file in folder.rglob("*.nc"))):
        raise InputError(
            f"samples: this run needs about {needed / 1e9:,.1f} GB in {folder}, "
            f"but {room / 1e9:,.1f} GB are free. Lower the numbers of series, or free some space."
        )


def _is_dead(owner: Path) -> bool | None:
    """None for a process on another machine."""
    host, pid = owner.name.rsplit(" ", 1)
    if host != socket.gethostname():
        return None
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _unfinished(folder: Path) -> list[Path]:
    """Partial files, and the outputs of jobs whose end Snakemake did not see; it names those in base64."""
    marks = (mark.relative_to(INCOMPLETE) for mark in INCOMPLETE.rglob("*") if mark.is_file())
    marked = {"".join(mark.parts).replace("@", "").encode() for mark in marks}
    return [
        file
        for file in folder.rglob("*.*")
        if file.match(".*.partial.*") or base64.urlsafe_b64encode(bytes(file)) in marked
    ]


def take_over(folder: Path) -> None:
    """Register this process. If the run's other processes are all dead, clear their locks and unfinished files.

    It uses no handler of Snakemake's, as those do not run in a module.
    """
    own = OWNERS / folder.name / f"{socket.gethostname()} {os.getpid()}"
    own.parent.mkdir(parents=True, exist_ok=True)
    own.touch()
    atexit.register(own.absolute().unlink, missing_ok=True)
    others = {owner: _is_dead(owner) for owner in own.parent.iterdir() if owner != own}
    with suppress(FileNotFoundError):  # a run that ends just now removes its own locks
        locks = [lock for lock in LOCKS.glob("*.lock") if f"{folder}/" in lock.read_text()]
        if others and all(others.values()):
            for file in (*locks, *_unfinished(folder), *others):
                file.unlink(missing_ok=True)
        elif not locks:  # as after `snakemake --unlock`
            for owner in (owner for owner, dead in others.items() if dead is not False):
                owner.unlink(missing_ok=True)


def remove_outdated(folder: Path, patterns: Iterable[str], current: Iterable[str]) -> None:
    """Delete the tables and figures of experiments or methods that are switched off."""
    keep = set(map(Path, current))
    for pattern in patterns:
        for file in set(folder.glob(pattern)) - keep:
            file.unlink()
