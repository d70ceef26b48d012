"""What is checked and tidied around a run, in Snakemake's main process."""

import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from obscov.errors import InputError
from obscov.study.experiment import Experiment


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
    return int(1.1 * (stored + (len(experiment.runs(*experiment.estimators)) + 2) * per_method)) + 2**24


def check_disk(experiments: Iterable[Experiment], folder: Path) -> None:
    """Refuse a run that cannot fit. What the run has stored already counts as room."""
    needed = sum(map(disk_needed, experiments))
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    if needed > free and needed > (room := free + sum(file.stat().st_size for file in folder.rglob("*.nc"))):
        raise InputError(
            f"samples: this run needs about {needed / 1e9:,.1f} GB in {folder}, "
            f"but {room / 1e9:,.1f} GB are free. Lower the numbers of series, or free some space."
        )


@contextmanager
def refusing(prefix: str = "Error in the config") -> Iterator[None]:
    """Snakemake would show a traceback."""
    try:
        yield
    except InputError as error:
        print(f"{prefix}: {error}", file=sys.stderr)
        sys.exit(2)


def remove_outdated(folder: Path, patterns: Iterable[str], current: Iterable[str]) -> None:
    """Delete the tables and figures of experiments or methods that are switched off."""
    keep = set(map(Path, current))
    for pattern in patterns:
        for file in set(folder.glob(pattern)) - keep:
            file.unlink()
