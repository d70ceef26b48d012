"""From all the data to their sums. The content of a file chooses its reader.

Workers read and sum one cycle each, so that a library's crash ends only its own task.
"""

import hashlib
import multiprocessing
import os
import signal
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.atomic import atomic
from obscov.departures.conditions import Plan
from obscov.departures.readers import common, dart, gsi, ioda, odb, table
from obscov.departures.readers.common import Departures, Variables
from obscov.departures.readers.sources import Cycle, satellite, stage
from obscov.departures.reduction import to_sums
from obscov.departures.screening import Timeline, skipping, timeline_of
from obscov.departures.selection import ELSEWHERE, Selection
from obscov.departures.stored import TITLE, read_sums
from obscov.departures.sums import Facts, Sums
from obscov.errors import InputError, Log, listed
from obscov.io import naming, readable
from obscov.io.inputs import read_series, read_table, sniff
from obscov.io.netcdf import check_length, open_netcdf
from obscov.io.obs_seq import read_sequence
from obscov.io.table import Table, from_frame

# The variables by which a system is recognised, and the reader to call if none is.
_Input = tuple[Variables, Callable[[], Any]]
Progress = Callable[[int, int], None]
# A damaged file can send a library round in circles. A cycle may take this many seconds, and one more for so many
# bytes, which is hundreds of times what a sound one needs.
PATIENCE, BYTES_A_SECOND = 120, 100_000
POLLING = 0.02  # seconds; Pebble's own 0.1 would be most of the time that a small file takes
MOST_MESSAGES = 8
UNCHECKED = (
    "The times and channels of {} are also in other files or sums. Sums cannot be compared, so an observation that "
    "both hold counts twice. If any does, give the files themselves."
)
UNNAMED = "Radiances of one time and no stated satellite were pooled. If they are from several, give --by satellite."
STORED = "A check failed when these sums were made. The files themselves give its warning."
_work: Callable[[Any], Any]  # a worker inherits it, as the user's options in it need not be picklable


class NotOneCycle(InputError):
    """Files whose names looked like those of one cycle, but whose format has no such thing."""


class OwnResult(InputError):
    """An estimate that obscov wrote."""


class UnreadableFile(InputError):
    """A fault in one of a cycle's files. The arguments are its path and the cause."""


def _netcdf_variables(path: Path, stack: ExitStack) -> Variables:
    check_length(path)
    with readable("netCDF file"):
        return common.netcdf_variables(stack.enter_context(netCDF4.Dataset(path)))


def is_gsi(given: Path) -> bool:
    """True if this is one of GSI's netCDF files."""
    with ExitStack() as stack, suppress(InputError):
        form, path = sniff(given, stack)
        return form == "netcdf" and gsi.recognises(_netcdf_variables(path, stack))
    return False


def _of_table(content: Table, plan: Plan, log: Log) -> _Input:
    return common.table_variables(content), lambda: table.read(content, plan, log)


def _open(given: Path, plan: Plan, log: Log, stack: ExitStack) -> _Input:
    try:
        form, path = sniff(given, stack)
        if form.startswith("dart"):
            return Variables({}), lambda: dart.read(read_sequence(path, form == "dart binary"), plan, log)
        if form == "netcdf":
            file = _netcdf_variables(path, stack)
            if file.attribute("title") == TITLE:
                return Variables({}), lambda: read_sums(path)
            return file, lambda: table.from_dataset(stack.enter_context(open_netcdf(path)), plan, log)
        if form != "odb":
            return _of_table(read_table(form, path, 2, plan.options, log), plan, log)
        file = odb.variables(path)
        if odb.recognises(file):
            return file, lambda: odb.read(file, plan, log)
        frame = pd.DataFrame({name: file[name].array for name in file})
        return _of_table(from_frame(frame, plan.options, log, 2), plan, log)
    except InputError as error:
        raise UnreadableFile(given, str(error)) from None


def _read(inputs: list[_Input], ranks: bool, plan: Plan, log: Log) -> Any:
    files, (first, otherwise) = [file for file, _ in inputs], inputs[0]
    holds_both = len(files) == 1 and not first.attrs and plan.options.oma  # a table, as the user says
    if all(map(gsi.recognises, files)) and not (ranks or holds_both):
        return gsi.read(files, plan, log)
    if all(map(ioda.recognises, files)) and (len(files) == 1 or ranks):
        return ioda.read(files, plan, log)
    if len(files) > 1:
        raise NotOneCycle
    if first.first("R_raw", "obserror_covariances"):
        raise OwnResult("is an estimate of R, and holds no departures.")
    return odb.read(first, plan, log) if odb.recognises(first) else otherwise()


def _start_worker(work: Callable[[Any], Any], scratch: str) -> None:
    global _work
    _work, tempfile.tempdir = work, scratch  # a killed worker cannot remove its temporary files
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a Python handler would wait for a C library that hangs
    for stream in (1, 2):  # C libraries print their own traces
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)


def _outcome(task: Any, work: Callable[[Any], Any] | None = None) -> Any:
    try:
        return (work or _work)(task)
    except InputError as error:
        return error
    except MemoryError:
        return InputError("needs more memory than there is, or is damaged.")
    except Exception as error:  # each library has errors of its own for a damaged file
        cause = str(error).strip().partition("\n")[0][:200]
        return InputError(f"is damaged, or not what it seems to be ({type(error).__name__}: {cause}).")


def outcomes(
    work: Callable[[Any], Any], tasks: list[Any], jobs: int, seconds: Callable[[Any], float], scratch: str
) -> Generator[Any, None, None]:
    """Each task's result or its `InputError`, in order. Up to `jobs` run at once, each for at most so many `seconds`.

    Few results wait at any time. After a fault the pool is replaced, as its libraries may be in disorder.
    """
    import pebble

    if not hasattr(os, "fork") or multiprocessing.current_process().daemon:  # a daemon may have no children
        yield from (_outcome(task, work) for task in tasks)
        return
    pebble.CONSTS.sleep_unit, context, done = POLLING, multiprocessing.get_context("fork"), 0
    while done < len(tasks):
        pool = pebble.ProcessPool(min(jobs, len(tasks) - done), 0, _start_worker, (work, scratch), context)
        futures = (pool.schedule(_outcome, (task,), timeout=seconds(task)) for task in tasks[done:])
        try:
            waiting, outcome = deque(islice(futures, jobs)), None
            while waiting and not isinstance(outcome, InputError):
                try:
                    outcome = waiting.popleft().result()
                except TimeoutError as error:
                    outcome = InputError(f"reading it did not end in {error.args[1]:,.0f} s. Is it damaged?")
                except pebble.ProcessExpired as error:
                    how = "was killed" if error.exitcode == -signal.SIGKILL else "crashed"
                    outcome = InputError(f"reading it {how}. Is it damaged, or is memory short?")
                waiting.extend(islice(futures, 1))
                done += 1
                yield outcome
        finally:
            pool.stop()
            pool.join()


def _patience(cycle: Cycle) -> float:
    paths = filter(os.path.isfile, (path for one in (cycle, *cycle.earlier) for path in one.paths))
    return PATIENCE + sum(path.stat().st_size for path in paths) / BYTES_A_SECOND


def _size_of_sums(path: Path) -> int:
    """The file's size if it looks like stored sums, or 0. No library may open a file outside a worker."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return path.stat().st_size if TITLE.encode() in file.read(8192) else 0
    return 0


def sum_objects(data: list[Any], times: Any, plan: Plan, log: Log) -> Sums:
    """The sums of one object that holds both departures, or of one series for each."""
    if len(data) > 1:
        series = []
        for one, own_log in zip(data, (log, Log()), strict=True):
            with naming(one):
                series.append(read_series(one, times, plan.options, own_log))
        cycle = table.from_series(*series)
    elif isinstance(data[0], xr.Dataset):
        cycle = table.from_dataset(data[0], plan, log)
    elif isinstance(data[0], pd.DataFrame):
        cycle = _read([_of_table(from_frame(data[0], plan.options, log, 2), plan, log)], False, plan, log)
    else:
        raise InputError("give files, a DataFrame or a Dataset; or to `desroziers` two arrays, O-B and O-A.")
    return to_sums(cycle, skipping(plan, [timeline_of(cycle)], log) if plan.options.skip else plan, [], log)


def _meet(first: list[list[Any]], second: list[list[Any]]) -> bool:
    """True unless something that both footprints state tells them apart."""
    *spans, kinds, platforms = zip(first, second, strict=True)
    if any(ours and theirs and (ours[0] > theirs[1] or theirs[0] > ours[1]) for ours, theirs in spans):
        return False
    apart = all(platforms) and set(platforms[0]).isdisjoint(platforms[1])
    return not apart and not set(kinds[0]).isdisjoint(kinds[1])


class _Gathering:
    """The sums so far, and the parts that they hold. A part is one cycle, and goes by its fingerprint."""

    def __init__(self, plan: Plan, progress: Progress | None, log: Log, folder: str, scratch: str) -> None:
        self.plan, self.progress, self.log, self.folder, self.scratch = plan, progress, log, folder, scratch
        self.total: Sums | None = None
        self.parts: dict[str, frozenset[str]] = {}  # with the channels that were asked for
        self.footprints: list[tuple[Any, Cycle | None]] = []  # with the files, if they came as such
        self.unreadable: list[str] = []
        self.notes: dict[str, None] = {}
        self.warnings: dict[str, list[str]] = {}  # and their files
        self.repeating: list[str] = []  # the files with observations that others hold too

    @contextmanager
    def _opened(self, cycle: Cycle, log: Log) -> Iterator[Any]:
        """The departures or the stored sums in a cycle's files. The columns can be read inside the context."""
        plan, name = self.plan, os.path.relpath(cycle.paths[0], self.folder)
        with ExitStack() as stack:
            given = {path: _open(path, plan, log, stack) for path in cycle.paths if path not in cycle.added}
            if cycle.added and not all(gsi.recognises(file) for file, _ in given.values()):
                raise NotOneCycle
            inputs = [given.get(path) or _open(path, plan, log, stack) for path in cycle.paths]
            first, *others = map(stage, cycle.paths)
            if first and others == [first] and all(gsi.recognises(file) for file, _ in inputs):
                raise common.no_analysis(f"both are {first} files, so they are no pair.")
            content, (platform, is_known) = _read(inputs, cycle.ranks, plan, log), satellite(name)
            if isinstance(content, Departures):
                if is_known and "satellite" not in content.columns:
                    content.platforms = (platform,)
                for key, label in {"file": name, "satellite": platform}.items():
                    content.columns.setdefault(key, partial(np.array, [[label]], object))
            elif plan.options.skip or not plan.analysis:
                needs = "--skip" if plan.options.skip else "this method"
                raise InputError(f"holds sums, and {needs} needs the departures.")
            yield content

    def timeline(self, cycle: Cycle) -> Timeline:
        with self._opened(cycle, Log()) as content:
            return timeline_of(content)

    def _identities(self, cycle: Cycle) -> Array:
        """The sorted identities of a cycle's observations. They are kept on disk, for all workers to use."""
        store = Path(self.scratch, f"{hashlib.sha256(bytes(cycle.paths[0])).hexdigest()}.npy")
        if not store.exists():
            with self._opened(cycle, Log()) as content, atomic(store) as path:
                records = Selection(content, self.plan, Log()).identities()
                np.save(path, records[np.argsort(records["id"])])
        return np.load(store)

    def _sum(self, cycle: Cycle) -> tuple[Sums, Log, bool]:
        """A cycle's sums, its messages, and whether the file held the sums themselves."""
        log, earlier = Log(), map(self._identities, cycle.earlier) if cycle.earlier else None
        with self._opened(cycle, log) as content:
            if isinstance(content, Sums):
                log.doubt(content.doubted, STORED)
                return content, log, True
            return to_sums(content, self.plan, [path.name for path in cycle.paths], log, earlier), log, False

    def _fail(self, cycle: Cycle, error: InputError) -> None:
        name, cause = error.args if isinstance(error, UnreadableFile) else (cycle, error)
        if self.plan.alone:
            raise InputError(f"{name}: {cause}")
        if isinstance(error, OwnResult):
            self.log.notes.append(f"Passed over {cycle}, which is an estimate of R.")
        elif self.plan.options.skip_unreadable:
            self.unreadable.append(f"{name}: {cause}")
        else:
            raise InputError(f"{name}: {cause} --skip-unreadable goes on without it.")

    def each(self, work: Callable[[Cycle], Any], cycles: list[Cycle]) -> Iterator[tuple[Cycle, Any]]:
        """Each cycle that can be read, with the result of the `work`. Files that are no cycle are read apart."""
        done, total = 0, sum(len(cycle.paths) for cycle in cycles)
        while cycles:
            apart = []
            with closing(outcomes(work, cycles, self.plan.options.jobs, _patience, self.scratch)) as results:
                for cycle, outcome in zip(cycles, results, strict=True):
                    if isinstance(outcome, NotOneCycle):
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

    def _is_copy(self, facts: Facts) -> bool:
        """True if all the parts of some sums have been met. Sums that add anything to such parts are refused."""
        shared = sorted(self.parts.keys() & facts.parts)
        names = listed(facts.parts[part] for part in shared)
        if 0 < len(shared) < len(facts.parts):
            raise InputError(f"holds {names}, which the files before it hold too. Sums cannot be split.")
        held = [self.parts[part] for part in shared]
        lacking = listed(name for name in facts.units if held and not any(name in some for some in held))
        if lacking:
            advice = "Leave those sums out, or give the --channels that they were made with."
            raise InputError(f"stored sums hold {names} too, but without {lacking}. {advice}")
        return bool(shared)

    def _earlier_files(self, cycle: Cycle, facts: Facts, stored: bool) -> tuple[Cycle, ...]:
        """Record the parts of some sums. Returns the files before them that may hold the same observations."""
        self.parts |= dict.fromkeys(facts.parts, frozenset(facts.units))
        if "file" in self.plan.divided_by:
            return ()
        before, meeting = self.footprints.copy(), []
        for part, footprint in facts.footprints.items():
            meeting = [files for other, files in before if _meet(footprint, other)]
            if meeting and (stored or None in meeting):
                self.warnings.setdefault(UNCHECKED, []).append(facts.parts[part])
            self.footprints.append((footprint, None if stored else cycle))
        return () if stored else tuple(filter(None, meeting))

    def add(self, cycles: list[Cycle]) -> Iterator[Cycle]:
        """Sum and merge these. Yields those that must be summed again, without what their earlier files hold."""
        for cycle, (sums, log, stored) in self.each(self._sum, cycles):
            facts, name = sums.facts, cycle.paths[0].name
            with naming(str(cycle)):
                self.plan = self.plan.adopting(facts.settings, may_change=self.total is None)
                if not cycle.earlier and self._is_copy(facts):
                    self.repeating += [name] if sums.channels else []
                    continue
                earlier = () if cycle.earlier else self._earlier_files(cycle, facts, stored)
                if earlier:
                    yield replace(cycle, earlier=earlier)
                    continue
                self.total = self.total.plus(sums) if self.total else sums
            unnamed = any(one.instrument for one in sums.channels) and not any(facts.platforms.values())
            if cycle.earlier and facts.dropped[ELSEWHERE]:
                self.repeating.append(name)
            elif cycle.earlier and unnamed and not self.plan.separates_satellites:
                log.doubt(None, UNNAMED)
            self.log.doubted |= log.doubted
            self.notes |= dict.fromkeys(log.notes)
            for text in log.warnings:
                self.warnings.setdefault(text if self.plan.alone else "In {}: " + text, []).append(name)


def sum_files(cycles: list[Cycle], plan: Plan, progress: Progress | None, log: Log) -> tuple[Sums, Plan]:
    """The sums of all cycles, and the plan with the options that stored sums among them brought."""
    folder = os.path.commonpath([os.path.abspath(cycle.paths[0].parent) for cycle in cycles])  # noqa: PTH100
    plan = replace(plan, alone=len(cycles) == 1)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        run = _Gathering(plan, progress, log, folder, scratch)
        timelines = dict(run.each(run.timeline, cycles)) if plan.options.skip else {}
        if timelines:
            with naming(str(cycles[0]) if plan.alone else None):
                run.plan = skipping(plan, list(timelines.values()), log)
        # Stored sums come first, the largest before the others, as the files are summed with their options.
        sizes = {cycle: _size_of_sums(cycle.paths[0]) for cycle in cycles}
        stored = sorted(filter(sizes.get, cycles), key=lambda cycle: -sizes[cycle])
        overlapping = [*run.add(stored), *run.add([cycle for cycle in cycles if not sizes[cycle]])]
        list(run.add(overlapping))
    if run.total is None:
        cause = run.unreadable[0] if run.unreadable else f"{cycles[0]}: is an estimate of R."
        raise InputError(f"no file could be read. {cause}")
    log.notes.append(" ".join(list(run.notes)[:MOST_MESSAGES]))
    if run.repeating:
        log.notes.append(f"Counted once what {listed(run.repeating)} and other files both hold.")
    warnings = [text.replace("{}", listed(dict.fromkeys(own)), 1) for text, own in run.warnings.items()]
    log.warnings += warnings[:MOST_MESSAGES]
    if len(warnings) > MOST_MESSAGES:
        log.warnings.append(f"{len(warnings) - MOST_MESSAGES:,} more warnings about files are not shown.")
    log.warnings += [f"Skipped {text}" for text in dict.fromkeys(run.unreadable)]
    return run.total, run.plan
