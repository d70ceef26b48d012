"""Many files, each reduced in a child process, and their sums merged."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.atomic import atomic
from obscov.departures.data import Departures
from obscov.departures.desroziers import alike
from obscov.departures.ledger import Ledger
from obscov.departures.overlap import identities
from obscov.departures.readers import reading
from obscov.departures.readers.common import no_analysis
from obscov.departures.readers.filenames import with_file_columns
from obscov.departures.readers.gsi import LoneFile
from obscov.departures.readers.sources import Cycle
from obscov.departures.reduction import reduced, selected
from obscov.departures.stored import looks_like_sums
from obscov.departures.summing import Summing
from obscov.departures.sums import Sums
from obscov.departures.workers import cpu_limit, outcomes
from obscov.errors import InputError
from obscov.io.sniff import naming
from obscov.log import Log, listed

Progress = Callable[[int, int], None]
# A damaged file can send a library round in circles. Reading may take this many CPU seconds, and one more for so many
# bytes.
PATIENCE, BYTES_A_SECOND = 20, 100_000
MOST_MESSAGES = 8


@dataclass(frozen=True)
class _Again(Cycle):
    """A cycle that may repeat observations of `earlier` ones. Their identities are kept in these files."""

    earlier: tuple[tuple[Cycle, Path], ...] = ()


def _read(cycle: Cycle, plan: Summing, log: Log, stack: ExitStack) -> Departures | Sums:
    with cpu_limit(
        PATIENCE + sum(path.stat().st_size for path in cycle.paths if path.is_file()) / BYTES_A_SECOND
    ):
        found = reading.from_files(list(cycle.paths), cycle.ranks, plan.request, log, stack)
    name = os.path.abspath(cycle.paths[0]).removeprefix(plan.folder).lstrip(os.sep)  # noqa: PTH100
    return with_file_columns(found, name) if isinstance(found, Departures) else found


def _identities(plan: Summing, cycle: Cycle, store: Path) -> Array:
    if not store.exists():
        with ExitStack() as stack, atomic(store) as partial:
            found = _read(cycle, plan, Log(), stack)
            assert isinstance(found, Departures)
            own = identities(found, selected(found, plan, Log()).used)
            np.save(partial, own[np.argsort(own["id"])])
    return np.load(store)


def _reduce(plan: Summing, cycle: Cycle) -> tuple[Sums, Log]:
    earlier = (_identities(plan, *one) for one in cycle.earlier) if isinstance(cycle, _Again) else None
    with ExitStack() as stack:
        found = _read(cycle, plan, log := Log(), stack)
        if isinstance(found, Departures):
            sums = reduced(found, plan, cycle.paths[0].name, len(cycle.paths), log, earlier)
            if cycle.guessed and alike(sums):
                raise no_analysis("neither has the smaller departures, so both seem to be ges files.")
            return sums, log
    if not plan.analysis or plan.start is not None:
        raise InputError(
            f"holds sums, and {'--skip' if plan.analysis else 'this method'} needs the departures."
        )
    return found, log


def _moments(plan: Summing, cycle: Cycle) -> tuple[Array, Array | None]:
    """A file's times, and its cycles unless it is a series."""
    with ExitStack() as stack:
        if isinstance(found := _read(cycle, plan, Log(), stack), Sums):
            raise InputError("holds sums, and --skip needs the departures.")
        return moments_of(found)


def moments_of(departures: Departures) -> tuple[Array, Array | None]:
    times = np.unique(departures.times[np.isfinite(departures.times)])
    return times, None if departures.series else np.unique(departures.cycle_of_rows)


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


def _folder(cycles: list[Cycle]) -> str:
    return os.path.commonpath([os.path.abspath(cycle.paths[0].parent) for cycle in cycles])  # noqa: PTH100


def _probe(plan: Summing, path: Path) -> None:
    with ExitStack() as stack:
        _read(Cycle((path,)), plan, Log(), stack)


def _lone_pairs(lone: list[tuple[Cycle, LoneFile]]) -> Iterator[tuple[Cycle, LoneFile | None]]:
    """Two GSI files of the same cycle and kind are a pair, whatever they are called."""
    alike: dict[tuple[str, ...], list[tuple[Cycle, LoneFile]]] = {}
    for cycle, error in lone:
        alike.setdefault(error.cycle, []).append((cycle, error))
    for some in alike.values():
        if len(some) == 2 and some[0][1].rank != some[1][1].rank:
            paths = tuple(cycle.paths[0] for cycle, _ in sorted(some, key=lambda one: one[1].rank))
            yield Cycle(paths, guessed=True), None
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
                partial(_probe, Summing(self.plan.layout, [], [], analysis=False)), cycle.paths, self.jobs
            )
            faults = [(str(path), fault) for path, fault in zip(cycle.paths, probes, strict=True) if fault]
            name, error = faults[0] if faults else (name, error)
        if not (self.skip_unreadable and self._several):
            raise InputError(f"{name}: {error}" + " --skip-unreadable goes on without it." * self._several)
        self._unreadable[name] = str(error)

    def _each(
        self, work: Callable[[Summing, Cycle], Any], cycles: list[Cycle], counted: bool = True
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
                if self.progress and counted:
                    self.progress(done, total)
            for cycle, error in [] if again else list(_lone_pairs(lone)):
                if error:
                    self._fail(cycle, error)
                else:
                    again.append(cycle)
                    self.log.notes.append(f"Took {cycle} as GSI's background and analysis, in that order.")
                lone = []
            cycles = again

    def _adopt(self, cycle: Cycle, sums: Sums, first: bool) -> None:
        with naming(str(cycle)):
            if sums.facts.settings != self.plan.settings:
                if not first:
                    raise self.plan.mismatch(sums.facts.settings)
                self.plan = self.plan.adopting(sums.facts.settings)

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
        self.plan = replace(self.plan, alone=not self._several, folder=_folder(cycles))
        if skip and (moments := [found for _, found in self._each(_moments, cycles)]):
            with naming(None if self._several else str(cycles[0])):
                self.plan = skipping(self.plan, skip, moments, self.log)
        stored = [cycle for cycle in cycles if looks_like_sums(cycle.paths[0])]
        stored.sort(key=lambda cycle: -cycle.paths[0].stat().st_size)
        ledger, said, again = Ledger(), [], list[Cycle]()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            for some in (stored, [cycle for cycle in cycles if cycle not in stored], again):
                for cycle, (sums, log) in self._each(_reduce, some, counted=some is not again):
                    self._adopt(cycle, sums, ledger.total is None)
                    if some is not again and (earlier := ledger.meeting(cycle, sums, some is stored)):
                        stores = tuple((one, Path(scratch, f"{part}.npy")) for one, part in earlier)
                        again.append(_Again(cycle.paths, cycle.ranks, earlier=stores))
                        continue
                    ledger.add(cycle, sums)
                    said.append((cycle.paths[0].name, log))
        total = ledger.total
        if total is None:
            name, error = next(iter(self._unreadable.items()), (cycles[0], "is an estimate of R."))
            raise InputError(f"no file could be read. {name}: {error}")
        ledger.tell(self.log)
        self._tell(said)
        return total
