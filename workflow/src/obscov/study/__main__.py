"""`python -m obscov.study ARGUMENTS` runs Snakemake with one line of progress, and keeps its output in a log."""

import logging
import os
import runpy
import signal
import sys
import time
from collections import Counter
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from obscov.study import controller, overlays

LOGS = Path(".snakemake/obscov_logs")
INTERRUPTED = 130  # the exit status after Ctrl-C
COLUMNS = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.description}"
TOO_EARLY = 0.02  # below this share of the work, no time is foretold
LAST_LINES = 15  # of a log that names no cause
# Each stage's rules, and the seconds that one of their jobs takes in the default run. Only the ratios matter.
STAGES = {
    "Simulating": {"simulate_truth": 3, "draw_covariances": 3, "generate_observations": 3},
    "Training the networks": {"train_lstm": 400},
    "Tuning the other methods": {"tune_method": 50},
    "Estimating R": {"estimate_covariance": 23, "choose_and_score": 30, "estimate_floor": 10},
    "Varying the window": {"sweep_windows": 15},
    "Timing the methods": {"time_estimators": 35},
    "Assimilating": {"assimilate": 7, "scale_true_r": 10, "explain_di01": 20, "validate_filter": 20},
}
RULES = {rule: (stage, seconds) for stage, rules in STAGES.items() for rule, seconds in rules.items()}
OTHER = ("Scores, tables and figures", 3)


def cause_in(log: Path) -> str:
    """The error that a log reports, or else its last lines."""
    text = log.read_text(encoding="utf-8", errors="replace").strip() if log.is_file() else ""
    _, is_reported, cause = text.rpartition(" Error: ")
    last_lines = "\n".join(text.splitlines()[-LAST_LINES:])
    return f"Error: {cause}" if is_reported else f"Failed. {log} ends with:\n{last_lines}"


def _work(jobs: Counter[str]) -> float:
    return sum(count * RULES.get(rule, OTHER)[1] for rule, count in jobs.items())


class Follower(logging.Handler):
    """Moves a bar as jobs end, and collects the errors. Without a terminal, it prints a line for each tenth."""

    def __init__(self, bar: Progress) -> None:
        super().__init__()
        self.bar, self.task = bar, bar.add_task("Planning the jobs", total=1)
        self.planned: Counter[str] = Counter()
        self.finished: Counter[str] = Counter()
        self.running: dict[int, list[str]] = {}  # each job's rule and wildcards
        self.errors: list[str] = []
        self.start, self.tenths = time.monotonic(), -1

    def emit(self, record: logging.LogRecord) -> None:
        fields = vars(record)
        match fields.get("event"):
            case "run_info":
                self.planned = Counter({rule: n for rule, n in fields["stats"].items() if rule != "total"})
            case "job_info":
                self.running[fields["jobid"]] = [fields["rule_name"], *fields["wildcards"].values()]
                self._show()
            case "job_finished":
                self.finished.update(self.running.pop(fields["job_id"], [])[:1])
                self._show()
            case "job_error":
                title = " ".join(self.running.pop(fields["jobid"], [fields["rule_name"]]))
                self.errors += [f"[{title}] {cause_in(Path(log))}" for log in fields["log"][:1]]
        if record.name.startswith("obscov") and record.levelno >= logging.ERROR:
            self.errors.append(record.getMessage())
        elif record.name.startswith("obscov") and record.levelno == logging.WARNING:
            self.bar.console.print(record.getMessage(), style="yellow")

    def _show(self) -> None:
        if not self.running:
            return
        stage, _ = max((RULES.get(job[0], OTHER) for job in self.running.values()), key=lambda pair: pair[1])
        share = _work(self.finished) / max(_work(self.planned), 1)
        finished, planned = self.finished.total(), self.planned.total()
        text = f"{stage}: {finished} of {planned} jobs"
        if share >= TOO_EARLY:
            # However small the run is, a job takes a second.
            seconds = max((time.monotonic() - self.start) * (1 / share - 1), planned - finished)
            text += f", about {seconds / 60:.0f} min left" if seconds >= 60 else ", under a minute left"
        self.bar.update(self.task, description=text, completed=share)
        if self.bar.disable and self.tenths < int(10 * share):
            self.tenths = int(10 * share)
            self.bar.console.print(f"{share:4.0%} {text}")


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
        with controller.refusing():
            overlays.check_files(sys.argv)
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
    bar = Progress(
        *COLUMNS,
        console=console,
        disable=not console.is_terminal,
        transient=True,
        refresh_per_second=1,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    follower = Follower(bar)
    for name in ("snakemake", "obscov.study"):
        logging.getLogger(name).addHandler(follower)
    with bar:
        status = _run_snakemake()
    if status == INTERRUPTED:
        console.print("Stopped. The same command goes on from here.")
    elif status:
        console.print("\n".join(dict.fromkeys(follower.errors)) or cause_in(log), style="red")
        console.print(f"The whole log is {LOGS / log.name}.")
    else:
        if not follower.planned:
            console.print("Everything is up to date.")
        console.print(*map(controller.summary, controller.EXHIBITS), sep="\n")
    return status


if __name__ == "__main__":
    sys.exit(main())
