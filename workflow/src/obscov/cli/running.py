"""Calling the library for a command: the progress display, errors as messages, and the report."""

import itertools
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console

import obscov
from obscov import progress as steps
from obscov.cli.outputs import Outputs
from obscov.errors import EstimateWarning, InputError
from obscov.log import Log

PATIENCE = 8  # seconds between two lines of progress
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def _reporting() -> Iterator[None]:
    """The warnings are printed from the result, below its table."""
    try:
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):
            yield
    except InputError as error:
        messages.print(f"Error: {error}", style="red")
        raise typer.Exit(2) from None


@contextmanager
def _bar(text: str, counts: bool) -> Iterator[Callable[..., None]]:
    """It has no thread of its own, as files are read in forked processes."""
    from rich import progress

    done = progress.MofNCompleteColumn() if counts else progress.TaskProgressColumn()
    columns = progress.TextColumn(text), progress.BarColumn(), done, progress.TimeRemainingColumn()
    hidden = not messages.is_terminal
    with progress.Progress(
        *columns, console=messages, auto_refresh=False, transient=True, disable=hidden
    ) as bar:
        task = bar.add_task(text, total=None)
        yield lambda completed, total=1: bar.update(task, completed=completed, total=total, refresh=True)


class _Latest(logging.Handler):
    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text = f": {record.getMessage()}"


@contextmanager
def _ticking(what: str) -> Iterator[None]:
    """Say every so often how far the work has got, also where the output is no terminal."""
    latest, done = _Latest(), threading.Event()

    def tell() -> None:
        for seconds in itertools.count(PATIENCE, PATIENCE):
            if done.wait(PATIENCE):
                return
            messages.print(f"{what}, after {seconds} s{latest.text}")

    steps.log.addHandler(latest)
    steps.log.setLevel(logging.DEBUG)
    steps.log.propagate = False
    threading.Thread(target=tell, daemon=True).start()
    try:
        with messages.status(what):
            yield
    finally:
        done.set()
        steps.log.removeHandler(latest)
        steps.log.setLevel(logging.NOTSET)
        steps.log.propagate = True


def _close(result: Any, written: list[Path]) -> None:
    from obscov.result.summary import printable, show

    show(result)
    for warning in result.attrs["warnings"].splitlines():
        messages.print(f"Warning: {printable(warning)}", style="yellow")
    for path in written:
        messages.print(f"Wrote {path}")


def _save(result: Any, outputs: Outputs, config: dict[str, Any]) -> None:
    if outputs.output:
        from obscov.io.store import stamp

        result.attrs |= stamp("Observation-error covariance", config)
    outputs.save(result)


def _outputs(options: dict[str, Any], sums: Path | None = None) -> Outputs:
    """Takes them out of the options, which leaves the keywords of the Python function."""
    return Outputs(
        **{name: options.pop(name) for name in ("output", "form", "plot", "total_channels")}, sums=sums
    )


def on_series(file: Path, options: dict[str, Any]) -> None:
    outputs = _outputs(options)
    with _reporting():
        outputs.check([file, *(Path(options[key]) for key in ("network", "model", "method") if options[key])])
        with _ticking("Estimating R"):
            result = obscov.estimate(file, **options)
            _save(result, outputs, {"command": "estimate", "file": file.name} | options)
    _close(result, outputs.paths)


def on_departures(command: str, names: list[str], options: dict[str, Any], sums: Path | None = None) -> None:
    from obscov.departures.readers import sources

    outputs = _outputs(options, sums)
    with _reporting():
        cycles = sources.cycles(sources.files(names, Log()), Log())
        outputs.check([path for cycle in cycles for path in cycle.paths])
        stored = {"sums": outputs.sums} if outputs.sums else {}
        with _bar("Reading the files", counts=True) as progress:
            result = getattr(obscov, command)(names, progress=progress, **stored, **options)
        _save(
            result,
            outputs,
            {"command": command, "file": " ".join(Path(name).name for name in names)} | options,
        )
    _close(result, outputs.paths)


def training(model: Path, output: Path, options: dict[str, Any]) -> None:
    with _reporting(), _bar("Training", counts=False) as progress:
        result = obscov.train(model, output=output, progress=progress, **options)
    _close(result, [output])
