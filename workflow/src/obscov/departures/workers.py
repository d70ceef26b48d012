"""Tasks in child processes, so that a library that crashes or hangs on one file ends only its own task."""

import multiprocessing
import os
import signal
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from obscov.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
_in_child = False


@contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    """End this process if it is a child of `outcomes` and needs longer."""
    if _in_child:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        if _in_child:
            signal.setitimer(signal.ITIMER_PROF, 0)


def _outcome(work: Callable[[Any], Result], task: Any) -> Result | InputError:
    try:
        return work(task)
    except InputError as error:
        return error
    except MemoryError:
        return InputError("needs more memory than there is, or is damaged.")
    except Exception as error:  # each library has errors of its own for a damaged file
        cause = str(error).strip().partition("\n")[0][:200]
        return InputError(f"is damaged, or not what it seems to be ({type(error).__name__}: {cause}).")


def _serve(
    work: Callable[[Any], Any], tasks: list[Any], pipe: Connection, parents: list[Connection], scratch: str
) -> None:
    global _in_child
    _in_child, tempfile.tempdir = True, scratch
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in parents:  # so that the parent's death is noticed
        end.close()
    for stream in (1, 2):  # C libraries print their own traces
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_outcome(work, tasks[pipe.recv()]))


class _Worker:
    """A child that is sent the numbers of its tasks."""

    def __init__(
        self, work: Callable[[Any], Any], tasks: list[Any], others: list["_Worker"], scratch: str
    ) -> None:
        context = multiprocessing.get_context("fork")
        self.pipe, theirs = context.Pipe()
        parents = [self.pipe, *(other.pipe for other in others)]
        self._child = context.Process(
            target=_serve, args=(work, tasks, theirs, parents, scratch), daemon=True
        )
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of threads
            self._child.start()
        theirs.close()

    def outcome(self) -> Any:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self._child.join()
            how = {-signal.SIGPROF: "did not end", -signal.SIGKILL: "was killed, perhaps for want of memory"}
            return InputError(
                f"reading it {how.get(self._child.exitcode or 0, 'crashed')}. The file may be damaged."
            )

    def end(self) -> None:
        self._child.kill()
        self._child.join()
        self.pipe.close()


def outcomes(
    work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int
) -> Iterator[Result | InputError]:
    """Each task's result, or what went wrong with its file, in order. Up to `jobs` run at once.

    A worker that has met a fault is replaced, as its libraries may be in disorder.
    """
    tasks = list(tasks)
    if not hasattr(os, "fork") or multiprocessing.current_process().daemon:
        yield from (_outcome(work, task) for task in tasks)
        return
    busy: list[_Worker] = []
    scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)  # a killed child cannot tidy up
    try:
        for number in range(min(jobs, len(tasks))):
            busy.append(_Worker(work, tasks, busy, scratch.name))
            busy[-1].pipe.send(number)
        for following in range(len(busy), len(busy) + len(tasks)):
            outcome, worker, more = busy[0].outcome(), busy.pop(0), following < len(tasks)
            if not more or isinstance(outcome, InputError):
                worker.end()
            if more:
                busy.append(
                    _Worker(work, tasks, busy, scratch.name) if isinstance(outcome, InputError) else worker
                )
                busy[-1].pipe.send(following)
            yield outcome
    finally:
        for worker in busy:
            worker.end()
        scratch.cleanup()
