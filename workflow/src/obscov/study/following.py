"""How far a run has come, from the lines that Snakemake prints."""

import re
from collections import Counter
from dataclasses import dataclass, field

TRAINING = "train_lstm"
# Each rule's stage, and the seconds that one of its jobs takes in the default run. Only their ratios matter.
RULES = {
    "simulate_truth": ("Simulating", 3),
    "draw_covariances": ("Simulating", 3),
    "generate_observations": ("Simulating", 3),
    TRAINING: ("Training the networks", 400),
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
# Below this share of the work, no time is foretold.
TOO_EARLY = 0.02
# What a job adds to the time left, however small the run is.
LEAST_SECONDS = 1


@dataclass
class Following:
    planned: Counter[str] = field(default_factory=Counter)
    started: Counter[str] = field(default_factory=Counter)
    finished: Counter[str] = field(default_factory=Counter)
    errors: list[str] = field(default_factory=list)
    failed_logs: list[str] = field(default_factory=list)
    _epochs: dict[str, float] = field(default_factory=dict)  # the share that is done, of each training
    _constructed: set[str] = field(default_factory=set)  # networks without epochs, which take moments
    _block: str = ""

    def read(self, line: str) -> None:
        line = line.rstrip()
        if line.startswith("Job stats:") and not self.planned:
            self._block = "stats"
        elif self._block == "stats" and (row := re.fullmatch(r"(\S+) +(\d+)", line)):
            self._block = "" if row[1] == "total" else "stats"
            self.planned[row[1]] += int(row[2]) * (row[1] != "total")
        elif job := re.fullmatch(r"(?:local)?rule (\w+):", line):
            self.started[job[1]] += 1
            self._block = ""
        elif job := re.match(r"Finished jobid: \d+ \(Rule: (\w+)\)", line):
            self.finished[job[1]] += 1
        elif epoch := re.match(r"\[(train_lstm .*)\] epoch (\d+) of (\d+)", line):
            if epoch[3] == "0":
                self._constructed.add(epoch[1])
            else:
                self._epochs[epoch[1]] = int(epoch[2]) / int(epoch[3])
        elif re.match(r"\[.*\] Error: |Error in the config", line):
            self.errors.append(line)
        elif line.startswith("Error in rule"):
            self._block = "error"
        elif (
            self._block == "error"
            and (log := re.match(r" +log: (\S+)", line))
            and log[1] not in self.failed_logs
        ):
            self.failed_logs.append(log[1])

    @property
    def stage(self) -> str:
        running = self.started - self.finished
        return max((RULES.get(rule, OTHER) for rule in running), key=lambda one: one[1], default=("", 0))[0]

    @property
    def share(self) -> float:
        def work(jobs: Counter[str], trainings: float) -> float:
            others = sum(
                count * RULES.get(rule, OTHER)[1] for rule, count in jobs.items() if rule != TRAINING
            )
            return others + RULES[TRAINING][1] * trainings

        planned, ended = (jobs[TRAINING] - len(self._constructed) for jobs in (self.planned, self.finished))
        done = work(self.finished, max(ended, sum(self._epochs.values())))
        return min(1, done / max(work(self.planned, planned), 1))

    def time_left(self, elapsed: float) -> str:
        if self.share < TOO_EARLY:
            return ""
        jobs = self.planned.total() - self.finished.total()
        minutes = max(elapsed * (1 / self.share - 1), LEAST_SECONDS * jobs) / 60
        return f"about {minutes:.0f} min left" if minutes >= 1 else "under a minute left"
