"""The sums of all the data. Each cycle of files is read and summed by a worker, and the sums are merged here."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.atomic import atomic
from obscov.departures.data import Departures
from obscov.departures.overlap import Ledger, identities
from obscov.departures.plan import Plan
from obscov.departures.readers import reading
from obscov.departures.readers.sources import Cycle, with_file_columns
from obscov.departures.reduction import select, to_sums
from obscov.departures.stored import looks_like_sums
from obscov.departures.sums import Sums
from obscov.departures.workers import outcomes
from obscov.errors import InputError
from obscov.io.sniff import naming
from obscov.log import Log, listed

Progress = Callable[[int, int], None]
Timeline = tuple[Array, Array | None]  # the distinct times of a file, and its cycles unless it is a series
# A damaged file can send a library round in circles. A cycle may take this many seconds, and one more for so many
# bytes, which is hundreds of times what a sound one needs.
PATIENCE, BYTES_A_SECOND = 120, 100_000
MOST_MESSAGES = 8


class _Summed(NamedTuple):
    sums: Sums
    log: Log
    stored: bool  # whether the file held the sums themselves


def _timeline(cycle: Departures) -> Timeline:
    times = np.unique(cycle.times[np.isfinite(cycle.times)])
    return times, None if cycle.series else np.unique(cycle.cycle_of_rows)


def _skipping(plan: Plan, timelines: list[Timeline], log: Log) -> Plan:
    """The plan without the first cycles; or without the first times, in a series or in a single cycle."""
    cycles = np.unique(np.concatenate([times if cycles is None else cycles for times, cycles in timelines]))
    by_cycle = len(cycles) > 1 and all(cycles is not None for _, cycles in timelines)
    steps = cycles if by_cycle else np.unique(np.concatenate([times for times, _ in timelines]))
    skip, what = plan.options.skip, "cycles" if by_cycle else "times"
    if skip >= len(steps):
        raise InputError(f"--skip {skip} leaves none of the {len(steps):,} {what}.")
    log.notes.append(f"Skipped the first {skip:,} {what}.")
    return replace(plan, start=steps[skip], by_cycle=by_cycle)


def sum_objects(data: list[Any], times: Any, plan: Plan, log: Log) -> Sums:
    """The sums of one object that holds both departures, or of one series for each."""
    cycle = reading.from_objects(data, times, plan.request, log)
    if plan.options.skip:
        plan = _skipping(plan, [_timeline(cycle)], log)
    return to_sums(cycle, plan, [], log)


@contextmanager
def _opened(cycle: Cycle, plan: Plan, log: Log) -> Iterator[Departures | Sums]:
    name = os.path.relpath(cycle.paths[0], plan.folder)
    with reading.opened(cycle, plan.request, log) as content:
        yield with_file_columns(content, name) if isinstance(content, Departures) else content


def _timeline_of_files(plan: Plan, scratch: str, cycle: Cycle) -> Timeline:
    with _opened(cycle, plan, Log()) as content:
        if isinstance(content, Sums):
            raise InputError("holds sums, and --skip needs the departures.")
        return _timeline(content)


def _identities_of_files(plan: Plan, scratch: str, cycle: Cycle) -> Array:
    """The sorted identities of a cycle's observations. They are kept on disk, for all workers to use."""
    store = Path(scratch, f"{hashlib.sha256(bytes(cycle.paths[0])).hexdigest()}.npy")
    if not store.exists():
        with _opened(cycle, plan, Log()) as content, atomic(store) as path:
            assert isinstance(content, Departures)
            records = identities(content, select(content, plan, Log()).used)
            np.save(path, records[np.argsort(records["id"])])
    return np.load(store)


def _sum_files(plan: Plan, scratch: str, cycle: Cycle) -> _Summed:
    log = Log()
    earlier = (_identities_of_files(plan, scratch, one) for one in cycle.earlier) if cycle.earlier else None
    with _opened(cycle, plan, log) as content:
        if isinstance(content, Departures):
            sums = to_sums(content, plan, [path.name for path in cycle.paths], log, earlier)
            return _Summed(sums, log, stored=False)
    if not plan.analysis or plan.start is not None:
        raise InputError(
            f"holds sums, and {'--skip' if plan.analysis else 'this method'} needs the departures."
        )
    return _Summed(content, log, stored=True)


def _patience(cycle: Cycle) -> float:
    paths = [path for one in (cycle, *cycle.earlier) for path in one.paths if os.path.isfile(path)]  # noqa: PTH113
    return PATIENCE + sum(path.stat().st_size for path in paths) / BYTES_A_SECOND


@dataclass
class _Gathering:
    plan: Plan
    log: Log
    progress: Progress | None
    scratch: str
    ledger: Ledger = field(default_factory=Ledger)
    unreadable: dict[str, str] = field(default_factory=dict)  # the cause, by the file's name
    notes: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)  # the files that drew each

    def _fail(self, cycle: Cycle, error: InputError) -> None:
        name, cause = error.args if isinstance(error, reading.UnreadableFile) else (cycle, error)
        if self.plan.alone:
            raise InputError(f"{name}: {cause}")
        if isinstance(error, reading.OwnResult):
            self.log.notes.append(f"Passed over {cycle}, which is an estimate of R.")
        elif self.plan.options.skip_unreadable:
            self.unreadable[str(name)] = str(cause)
        else:
            raise InputError(f"{name}: {cause} --skip-unreadable goes on without it.")

    def each(self, work: Callable[..., Any], cycles: list[Cycle]) -> Iterator[tuple[Cycle, Any]]:
        """Each cycle that can be read, with the result of the `work`. Files that are no cycle are read apart."""
        done, total = 0, sum(len(cycle.paths) for cycle in cycles)
        while cycles:
            apart, task, jobs = [], partial(work, self.plan, self.scratch), self.plan.options.jobs
            with closing(outcomes(task, cycles, jobs, _patience, self.scratch)) as results:
                for cycle, outcome in zip(cycles, results, strict=True):
                    if isinstance(outcome, reading.NotOneCycle):
                        apart += [Cycle((path,)) for path in cycle.paths if path not in cycle.added]
                        continue
                    if isinstance(outcome, InputError):
                        self._fail(cycle, outcome)
                    else:
                        yield cycle, outcome
                    done += len(cycle.paths)
                    if self.progress and not cycle.earlier:
                        self.progress(done, total)
            cycles = apart

    def add(self, cycles: list[Cycle]) -> list[Cycle]:
        """Sum and merge these. Returns those that must first be compared with earlier files."""
        overlapping = []
        for cycle, (sums, log, stored) in self.each(_sum_files, cycles):
            with naming(str(cycle)):
                self.plan = self.plan.adopting(sums.facts.settings, may_change=self.ledger.total is None)
                earlier = () if cycle.earlier else self.ledger.earlier_files(cycle, sums.facts, stored)
                if earlier:
                    overlapping.append(replace(cycle, earlier=earlier))
                    continue
                self.ledger.add(cycle.paths[0].name, sums, stored)
            self.notes |= dict.fromkeys(log.notes)
            for warning in log.warnings:
                self.warnings.setdefault(warning, []).append(cycle.paths[0].name)
        return overlapping

    def report(self) -> None:
        self.ledger.warn(self.plan.separates_satellites, self.log)
        self.log.notes += list(self.notes)[:MOST_MESSAGES]
        for text, names in list(self.warnings.items())[:MOST_MESSAGES]:
            self.log.warnings.append(text if self.plan.alone else f"In {listed(names, 2)}: {text}")
        hidden = len(self.warnings) - MOST_MESSAGES
        if hidden > 0:
            self.log.warnings.append(f"{hidden:,} more warnings about single files are not shown.")
        self.log.warnings += [f"Skipped {name}: {cause}" for name, cause in self.unreadable.items()]


def sum_files(cycles: list[Cycle], plan: Plan, progress: Progress | None, log: Log) -> tuple[Sums, Plan]:
    """The sums of all cycles, and the plan with the options that stored sums among them brought."""
    folder = os.path.commonpath([os.path.abspath(cycle.paths[0].parent) for cycle in cycles])  # noqa: PTH100
    plan = replace(plan, alone=len(cycles) == 1, folder=folder)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        gathering = _Gathering(plan, log, progress, scratch)
        timelines = dict(gathering.each(_timeline_of_files, cycles)) if plan.options.skip else {}
        if timelines:
            with naming(str(cycles[0]) if plan.alone else None):
                gathering.plan = _skipping(plan, list(timelines.values()), log)
        # Stored sums come first, the largest before the others, as the files are summed with their options.
        sizes = {cycle: cycle.paths[0].stat().st_size for cycle in cycles if looks_like_sums(cycle.paths[0])}
        overlapping = gathering.add(sorted(sizes, key=lambda cycle: -sizes[cycle]))
        overlapping += gathering.add([cycle for cycle in cycles if cycle not in sizes])
        gathering.add(overlapping)
    if gathering.ledger.total is None:
        name, cause = next(iter(gathering.unreadable.items()), (cycles[0], "is an estimate of R."))
        raise InputError(f"no file could be read. {name}: {cause}")
    gathering.report()
    return gathering.ledger.total, gathering.plan
