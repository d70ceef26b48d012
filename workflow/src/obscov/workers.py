"""One child process for each task, so memory cannot grow, and a library that crashes or hangs ends only its own."""

import multiprocessing
import os
import signal
import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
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


def _child(work: Callable[[Any], Any], task: Any, sender: Connection, scratch: str) -> None:
    global _in_child
    _in_child, tempfile.tempdir = True, scratch
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stream in (1, 2):  # C libraries print their own traces
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    sender.send(_outcome(work, task))


def outcomes(
    work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int
) -> Iterator[Result | InputError]:
    """Each task's result, or what went wrong with its file, in order. Up to `jobs` run at once."""
    if not hasattr(os, "fork") or multiprocessing.current_process().daemon:
        yield from (_outcome(work, task) for task in tasks)
        return
    context, waiting = multiprocessing.get_context("fork"), deque(tasks)
    running: deque[tuple[Any, Connection]] = deque()
    scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)  # a killed child cannot tidy up
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                receiver, sender = context.Pipe(duplex=False)
                child = context.Process(
                    target=_child, args=(work, waiting.popleft(), sender, scratch.name), daemon=True
                )
                with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of threads
                    child.start()
                sender.close()
                running.append((child, receiver))
            child, receiver = running[0]
            try:
                outcome = receiver.recv()
            except (EOFError, OSError):
                child.join()
                how = {
                    -signal.SIGPROF: "did not end",
                    -signal.SIGKILL: "was killed, perhaps for want of memory",
                }
                outcome = InputError(
                    f"reading it {how.get(child.exitcode, 'crashed')}. The file may be damaged."
                )
            child.join()
            running.popleft()[1].close()
            yield outcome
    finally:
        for child, receiver in running:
            child.kill()
            child.join()
            receiver.close()
        scratch.cleanup()
