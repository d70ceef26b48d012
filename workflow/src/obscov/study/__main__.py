"""`python -m obscov.study ARGUMENTS` runs Snakemake with one progress display, and keeps its output in a log."""

import itertools
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from obscov.errors import InputError
from obscov.study import config_files
from obscov.study.following import Following
from obscov.study.summary import SUMMARY

LOGS = Path(".snakemake/obscov_logs")
LAST_LINES = 15
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def _overlays(arguments: list[str]) -> list[str]:
    after = itertools.dropwhile(lambda word: not word.startswith("--configfile"), arguments)
    inline = next(after, "").partition("=")[2]
    return [inline] if inline else list(itertools.takewhile(lambda word: not word.startswith("-"), after))


def _follow(lines: Iterable[str], log: TextIO) -> Following:
    """Where there is no terminal, one line tells of each tenth of the work."""
    run, start, told = Following(), time.monotonic(), -1
    columns = TextColumn("{task.description:28}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    left = TextColumn("{task.fields[left]}")
    with Progress(
        *columns, left, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=1
    ) as bar:
        task = bar.add_task("Planning the jobs", total=1, left="")
        for line in lines:
            log.write(line)
            run.read(line)
            if run.stage:
                jobs = f"{run.finished.total()} of {run.planned.total()} jobs"
                said = ", ".join(filter(None, [jobs, run.time_left(time.monotonic() - start)]))
                bar.update(task, description=run.stage, completed=run.share, left=said)
                if not console.is_terminal and told < int(10 * run.share):
                    told = int(10 * run.share)
                    console.print(f"{run.share:4.0%} {run.stage}: {said}")
    return run


def _tail(path: Path) -> str:
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines() if path.exists() else []
    return "\n".join(lines[-LAST_LINES:])


def _cause(run: Following, log: Path) -> str:
    if run.errors and not run.errors[0].startswith("["):
        text = log.read_text(encoding="utf-8")
        return text[text.index(run.errors[0]) :].strip()
    if run.errors:
        return "\n".join(dict.fromkeys(run.errors))
    return "\n".join(
        f"A job failed. {name} ends with:\n{_tail(Path(name))}" for name in run.failed_logs
    ) or _tail(log)


def main(arguments: list[str]) -> int:
    try:
        config_files.check(_overlays(arguments), arguments)
    except InputError as error:
        console.print(f"Error in the config: {error}", style="red")
        return 2
    LOGS.mkdir(parents=True, exist_ok=True)
    path = LOGS / f"{time.strftime('%Y-%m-%dT%H%M%S')}-{os.getpid()}.log"
    ending = path.with_suffix(".summary")
    command = [sys.executable, "-m", "snakemake", "--nocolor", *arguments]
    pipes: dict[str, Any] = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "encoding": "utf-8",
        "errors": "replace",
    }
    with (
        path.open("w", buffering=1, encoding="utf-8") as log,
        subprocess.Popen(command, env=os.environ | {SUMMARY: str(ending)}, **pipes) as child,
    ):
        assert child.stdout is not None
        try:
            run = _follow(child.stdout, log)
        except KeyboardInterrupt:  # Snakemake has had it too, and tidies up
            log.writelines(child.stdout)
            console.print("Stopped. The same command goes on from here.")
            return 130
    if child.returncode:
        console.print(_cause(run, path), style="red")
        console.print(f"The whole log is {path}.")
    else:
        console.print(
            "Everything is up to date.\n" * (not run.planned)
            + (ending.read_text(encoding="utf-8") if ending.exists() else "")
        )
    return int(child.returncode)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
