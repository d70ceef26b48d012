"""Tasks in a pool of processes, so that a library that crashes or hangs on one file ends only its own task."""

import multiprocessing
import os
import signal
import tempfile
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future
from itertools import islice
from typing import Any

from obscov.errors import InputError

# Pebble polls at this interval in seconds. Its own 0.1 would be most of the time that a small file takes.
POLLING = 0.02
_work: Callable[[Any], Any]  # a worker inherits it, as the user's options in it need not be picklable


def _outcome(work: Callable[[Any], Any], task: Any) -> Any:
    try:
        return work(task)
    except InputError as error:
        return error
    except MemoryError:
        return InputError("needs more memory than there is, or is damaged.")
    except Exception as error:  # each library has errors of its own for a damaged file
        cause = str(error).strip().partition("\n")[0][:200]
        return InputError(f"is damaged, or not what it seems to be ({type(error).__name__}: {cause}).")


def _start_worker(work: Callable[[Any], Any], scratch: str) -> None:
    global _work
    _work = work
    tempfile.tempdir = scratch  # a killed worker cannot remove its temporary files
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a Python handler would wait for a C library that hangs
    for stream in (1, 2):  # C libraries print their own traces
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)


def _run(task: Any) -> Any:
    return _outcome(_work, task)


def _awaited(future: Future[Any]) -> Any:
    from pebble import ProcessExpired

    try:
        return future.result()
    except TimeoutError as error:
        return InputError(f"reading it did not end within {error.args[1]:,.0f} s. The file may be damaged.")
    except ProcessExpired as error:
        how = "was killed, perhaps for want of memory" if error.exitcode == -signal.SIGKILL else "crashed"
        return InputError(f"reading it {how}. The file may be damaged.")


def outcomes(
    work: Callable[[Any], Any], tasks: list[Any], jobs: int, seconds: Callable[[Any], float], scratch: str
) -> Generator[Any, None, None]:
    """Each task's result or its `InputError`, in order. Up to `jobs` run at once, each for at most so many `seconds`.

    Few results wait at any time. After a fault the pool is replaced, as its libraries may be in disorder.
    """
    import pebble

    if not hasattr(os, "fork") or multiprocessing.current_process().daemon:  # a daemon may have no children
        yield from (_outcome(work, task) for task in tasks)
        return
    pebble.CONSTS.sleep_unit = POLLING
    context, done = multiprocessing.get_context("fork"), 0
    while done < len(tasks):
        pool = pebble.ProcessPool(min(jobs, len(tasks) - done), 0, _start_worker, (work, scratch), context)
        futures = (pool.schedule(_run, (task,), timeout=seconds(task)) for task in tasks[done:])
        try:
            waiting, outcome = deque(islice(futures, jobs)), None
            while waiting and not isinstance(outcome, InputError):
                outcome = _awaited(waiting.popleft())
                waiting.extend(islice(futures, 1))
                done += 1
                yield outcome
        finally:
            pool.stop()
            pool.join()
