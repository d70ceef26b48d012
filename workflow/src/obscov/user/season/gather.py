"""Many files, each reduced in a child process, and their sums merged."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.data.departures import Departures
from obscov.data.sums import Sums
from obscov.errors import InputError
from obscov.files.departures import reading
from obscov.files.departures.common import Request
from obscov.files.departures.gsi import LoneFile
from obscov.files.departures.sources import Cycle
from obscov.files.readers.sniff import naming
from obscov.files.sums import looks_like_sums
from obscov.log import Log, listed
from obscov.user.season.reduction import reduced
from obscov.user.season.summing import Summing
from obscov.workers import cpu_limit, outcomes

Progress = Callable[[int, int], None]
# A damaged file can send a library round in circles. Reading may take this many CPU seconds, and one more for so many
# bytes.
PATIENCE, BYTES_A_SECOND = 20, 100_000
MOST_MESSAGES = 8


def _read(cycle: Cycle, request: Request, log: Log, stack: ExitStack) -> Departures | Sums:
    with cpu_limit(
        PATIENCE + sum(path.stat().st_size for path in cycle.paths if path.is_file()) / BYTES_A_SECOND
    ):
        return reading.from_files(list(cycle.paths), cycle.ranks, request, log, stack)


def _reduce(plan: Summing, cycle: Cycle) -> tuple[Sums, Log]:
    with ExitStack() as stack:
        found = _read(cycle, plan.request, log := Log(), stack)
        if isinstance(found, Departures):
            return reduced(found, plan, cycle.paths[0].name, len(cycle.paths), log), log
    if not plan.analysis or plan.start is not None:
        raise InputError(
            f"holds sums, and {'--skip' if plan.analysis else 'this method'} needs the departures."
        )
    return found, log


def _moments(plan: Summing, cycle: Cycle) -> tuple[Array, Array | None]:
    """A file's times, and its cycles unless it is a series."""
    with ExitStack() as stack:
        if isinstance(found := _read(cycle, plan.request, Log(), stack), Sums):
            raise InputError("holds sums, and --skip needs the departures.")
        return moments_of(found)


def moments_of(departures: Departures) -> tuple[Array, Array | None]:
    times = np.unique(departures.times[np.isfinite(departures.times)])
    return times, None if departures.series else np.unique(departures.cycle_of_rows())


def skipping(plan: Summing, skip: int, moments: list[tuple[Array, Array | None]], log: Log) -> Summing:
    """The plan without the first cycles; or without the first times, in a series or in a single cycle."""
    cycles = np.unique(np.concatenate([times if cycles is None else cycles for times, cycles in moments]))
    by_cycle = len(cycles) > 1 and all(cycles is not None for _, cycles in moments)
    steps = cycles if by_cycle else np.unique(np.concatenate([times for times, _ in moments]))
    what = "cycles" if by_cycle else "times"
    if skip >= len(steps):
        raise InputError(f"--skip {skip} leaves none of the {len(steps):,} {what}.")
    log.notes.append(f"Skipped the first {skip:,} {what}.")
    return replace(plan, start=steps[skip], by_cycle=by_cycle)


def _probe(request: Request, path: Path) -> None:
    with ExitStack() as stack:
        _read(Cycle((path,)), request, Log(), stack)


def _lone_pairs(lone: list[tuple[Cycle, LoneFile]]) -> Iterator[tuple[Cycle, LoneFile | None]]:
    """Two GSI files of the same cycle and kind are a pair, whatever they are called."""
    alike: dict[tuple[str, ...], list[tuple[Cycle, LoneFile]]] = {}
    for cycle, error in lone:
        alike.setdefault(error.cycle, []).append((cycle, error))
    for some in alike.values():
        if len(some) == 2 and some[0][1].rank != some[1][1].rank:
            yield Cycle(tuple(cycle.paths[0] for cycle, _ in sorted(some, key=lambda one: one[1].rank))), None
        else:
            yield from some


@dataclass
class Gathering:
    plan: Summing
    jobs: int
    skip_unreadable: bool
    log: Log
    progress: Progress | None = None
    _unreadable: dict[str, str] = field(default_factory=dict)
    _several: bool = False

    def _fail(self, cycle: Cycle, error: InputError) -> None:
        """Of files that are read together, the one that cannot be read alone is named."""
        name = str(cycle)
        if len(cycle.paths) > 1:
            probes = outcomes(
                partial(_probe, Request(self.plan.layout, analysis=False)), cycle.paths, self.jobs
            )
            faults = [(str(path), fault) for path, fault in zip(cycle.paths, probes, strict=True) if fault]
            name, error = faults[0] if faults else (name, error)
        if not (self.skip_unreadable and self._several):
            raise InputError(f"{name}: {error}" + " --skip-unreadable goes on without it." * self._several)
        self._unreadable[name] = str(error)

    def _each(
        self, work: Callable[[Summing, Cycle], Any], cycles: list[Cycle]
    ) -> Iterator[tuple[Cycle, Any]]:
        """Files that only looked like one cycle are tried again apart, and lone ones of GSI's again together."""
        done, lone = 0, list[tuple[Cycle, LoneFile]]()
        total = sum(len(cycle.paths) for cycle in cycles)
        while cycles:
            again = []
            for cycle, outcome in zip(
                cycles, outcomes(partial(work, self.plan), cycles, self.jobs), strict=True
            ):
                if isinstance(outcome, reading.NotOneCycle):
                    again += [Cycle((path,)) for path in cycle.paths if path not in cycle.added]
                    continue
                if isinstance(outcome, LoneFile):
                    lone.append((cycle, outcome))
                elif isinstance(outcome, reading.OwnResult) and self._several:
                    self.log.notes.append(f"Passed over {cycle}, which is an estimate of R.")
                elif isinstance(outcome, InputError):
                    self._fail(cycle, outcome)
                else:
                    yield cycle, outcome
                done = min(done + len(cycle.paths), total)
                if self.progress:
                    self.progress(done, total)
            for cycle, error in [] if again else list(_lone_pairs(lone)):
                if error:
                    self._fail(cycle, error)
                else:
                    again.append(cycle)
                    self.log.notes.append(f"Took {cycle} as GSI's background and analysis, in that order.")
                lone = []
            cycles = again

    def _merged(self, total: Sums | None, cycle: Cycle, sums: Sums, twice: list[str]) -> Sums:
        with naming(str(cycle)):
            if sums.facts.settings != self.plan.settings:
                if total is not None:
                    raise self.plan.mismatch(sums.facts.settings)
                self.plan = self.plan.adopting(sums.facts.settings)
            if total is None:
                return sums
            shared = total.facts.parts.keys() & sums.facts.parts.keys()
            if not shared:
                return total.plus(sums)
            if len(shared) < len(sums.facts.parts):
                names = listed(sums.facts.parts[part] for part in sorted(shared))
                raise InputError(
                    f"holds {names}, which the files before it hold too. Sums cannot be taken apart."
                )
        twice += [cycle.paths[0].name] * bool(sums.channels)
        return total

    def _tell(self, said: list[tuple[str, Log]]) -> None:
        notes = dict.fromkeys(note for _, log in said for note in log.notes)
        self.log.notes += list(notes)[:MOST_MESSAGES]
        files: dict[str, list[str]] = {}
        for name, log in said:
            for warning in log.warnings:
                files.setdefault(warning, []).append(name)
        found = [f"In {listed(names, 2)}: {text}" if self._several else text for text, names in files.items()]
        self.log.warnings += found[:MOST_MESSAGES]
        if len(found) > MOST_MESSAGES:
            self.log.warnings.append(
                f"{len(found) - MOST_MESSAGES:,} more warnings about single files are not shown."
            )
        self.log.warnings += [f"Skipped {name}: {error}" for name, error in self._unreadable.items()]

    def run(self, cycles: list[Cycle], skip: int) -> Sums:
        """Stored sums come first, as the other files are reduced with their options."""
        self._several = len(cycles) > 1
        self.plan = replace(self.plan, alone=not self._several)
        if skip and (moments := [found for _, found in self._each(_moments, cycles)]):
            with naming(None if self._several else str(cycles[0])):
                self.plan = skipping(self.plan, skip, moments, self.log)
        stored = [cycle for cycle in cycles if looks_like_sums(cycle.paths[0])]
        stored.sort(key=lambda cycle: -cycle.paths[0].stat().st_size)
        total, said, twice = None, [], list[str]()
        for some in (stored, [cycle for cycle in cycles if cycle not in stored]):
            for cycle, (sums, log) in self._each(_reduce, some):
                total = self._merged(total, cycle, sums, twice)
                said.append((cycle.paths[0].name, log))
        if total is None:
            name, error = next(iter(self._unreadable.items()), (cycles[0], "is an estimate of R."))
            raise InputError(f"no file could be read. {name}: {error}")
        if twice:
            self.log.warnings.append(
                f"Counted once, as other files hold the same departures: {listed(twice)}."
            )
        self._tell(said)
        return total
