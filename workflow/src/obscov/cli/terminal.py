"""What a command shows on standard error: its progress, its warnings and its errors."""

import itertools
import logging
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console

from obscov import progress
from obscov.errors import EstimateWarning, InputError

SECONDS_BETWEEN_LINES = 8
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Turn an InputError into a message and status 2. Warnings are held back, as `report` prints them."""
    try:
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):
            yield
    except InputError as error:
        console.print(f"Error: {error}", style="red")
        raise typer.Exit(2) from None


@contextmanager
def progress_bar(text: str) -> Iterator[Callable[..., None]]:
    """Yield a function of (completed, total). The bar has no thread, as files are read in forked processes."""
    from rich.progress import Progress

    with Progress(
        console=console, auto_refresh=False, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(text, total=None)
        yield lambda completed, total=1: bar.update(task, completed=completed, total=total, refresh=True)


@contextmanager
def elapsed(text: str) -> Iterator[None]:
    """Say every few seconds how far the work has got, also where the output is no terminal."""
    latest, done = [""], threading.Event()

    def remember(record: logging.LogRecord) -> bool:
        latest[0] = f": {record.getMessage()}"
        return False

    def tell() -> None:
        for seconds in itertools.count(SECONDS_BETWEEN_LINES, SECONDS_BETWEEN_LINES):
            if done.wait(SECONDS_BETWEEN_LINES):
                return
            console.print(f"{text}, after {seconds} s{latest[0]}")

    progress.log.addFilter(remember)
    progress.log.setLevel(logging.DEBUG)
    threading.Thread(target=tell, daemon=True).start()
    try:
        with console.status(text):
            yield
    finally:
        done.set()
        progress.log.removeFilter(remember)
        progress.log.setLevel(logging.NOTSET)


def report(result: Any, written: Iterable[Path | None]) -> None:
    """Print the result, and below it the warnings and the files that were written."""
    from obscov.result.summary import printable, show

    show(result)
    for warning in result.attrs["warnings"].splitlines():
        console.print(f"Warning: {printable(warning)}", style="yellow")
    for path in filter(None, written):
        console.print(f"Wrote {path}")
