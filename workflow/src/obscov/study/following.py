"""The progress of a run, from the events that Snakemake logs."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from rich.progress import Progress

# Each rule's stage, and the seconds that one of its jobs takes in the default run. Only their ratios matter.
RULES = {
    "simulate_truth": ("Simulating", 3),
    "draw_covariances": ("Simulating", 3),
    "generate_observations": ("Simulating", 3),
    "train_lstm": ("Training the networks", 400),
    "tune_method": ("Tuning the other methods", 50),
    "estimate_covariance": ("Estimating R", 23),
    "choose_and_score": ("Estimating R", 30),
    "estimate_floor": ("Estimating R", 10),
    "sweep_windows": ("Estimating R", 15),
    "time_estimators": ("Timing the methods", 35),
    "assimilate": ("Assimilating", 7),
    "scale_true_r": ("Assimilating", 10),
    "explain_di01": ("Assimilating", 20),
    "validate_filter": ("Assimilating", 20),
}
OTHER = ("Scores, tables and figures", 3)
TOO_EARLY = 0.02  # below this share of the work, no time is foretold
LAST_LINES = 15  # of a log that names no cause
CLOSING: list[Callable[[], str]] = []


def close_with(text: Callable[[], str]) -> None:
    """Have the display end with this text. Snakemake calls no handler of its own when there is nothing to do."""
    CLOSING[:] = [text]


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
        self.bar, self.task = bar, bar.add_task("Planning the jobs", total=1, left="")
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
        left = f"{self.finished.total()} of {self.planned.total()} jobs"
        if share >= TOO_EARLY:
            # However small the run is, a job takes a second.
            seconds = max(
                (time.monotonic() - self.start) * (1 / share - 1), (self.planned - self.finished).total()
            )
            left += f", about {seconds / 60:.0f} min left" if seconds >= 60 else ", under a minute left"
        self.bar.update(self.task, description=stage, completed=share, left=left)
        if self.bar.disable and self.tenths < int(10 * share):
            self.tenths = int(10 * share)
            self.bar.console.print(f"{share:4.0%} {stage}: {left}")
