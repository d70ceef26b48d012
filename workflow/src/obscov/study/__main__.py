"""`python -m obscov.study ARGUMENTS` runs Snakemake with one line of progress, and keeps its output in a log."""

import logging
import os
import runpy
import signal
import sys
import time
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from obscov.study import config_files, following, guards

LOGS = Path(".snakemake/obscov_logs")
INTERRUPTED = 130  # the exit status after Ctrl-C


def _run_snakemake() -> int:
    """Run Snakemake in this process, with this process's arguments, and return the exit status."""
    interruptions = []

    def interrupt(*_: object) -> None:
        interruptions.append(True)
        raise KeyboardInterrupt  # Snakemake catches it, and tidies up

    signal.signal(signal.SIGINT, interrupt)
    status = 0
    try:
        # Snakemake reads the overlays before the Snakefile can check them.
        with guards.refusing():
            config_files.check(config_files.named_in(sys.argv), sys.argv)
        runpy.run_module("snakemake", run_name="__main__")
    except (SystemExit, KeyboardInterrupt) as end:
        code = getattr(end, "code", 1) or 0
        status = code if isinstance(code, int) else 1
    return INTERRUPTED if interruptions else status


def main() -> int:
    terminal = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="replace")
    console = Console(file=terminal, markup=False, highlight=False, emoji=False, soft_wrap=True)
    LOGS.mkdir(parents=True, exist_ok=True)
    log = LOGS.absolute() / f"{time.strftime('%Y-%m-%dT%H%M%S')}-{os.getpid()}.log"
    with log.open("w") as file:  # the jobs inherit these
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    columns = TextColumn("{task.description:28}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns,
        TextColumn("{task.fields[left]}"),
        console=console,
        disable=not console.is_terminal,
        transient=True,
        refresh_per_second=1,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        follower = following.Follower(bar)
        for name in ("snakemake", "obscov.study"):
            logging.getLogger(name).addHandler(follower)
        status = _run_snakemake()
    if status == INTERRUPTED:
        console.print("Stopped. The same command goes on from here.")
    elif status:
        console.print("\n".join(dict.fromkeys(follower.errors)) or following.cause_in(log), style="red")
        console.print(f"The whole log is {LOGS / log.name}.")
    else:
        if not follower.planned:
            console.print("Everything is up to date.")
        for text in following.CLOSING:
            console.print(text())
    return status


if __name__ == "__main__":
    sys.exit(main())
