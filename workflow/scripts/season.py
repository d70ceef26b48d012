"""Run `obscov desroziers` on a job's inputs. What it prints goes to the log, and is shown too if it fails."""

import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from obscov import atomic
from obscov.cli import app
from obscov.study.owners import check_permit

FLAGS = {"result": "--output", "plot": "--plot", "sums": "--sums"}


def main(job: Any) -> None:
    outputs = [f"{FLAGS[name]}={path}" for name, path in job.output.items()]
    atomic.CHECKS.append(check_permit)
    log = Path(job.log[0])
    with log.open("w", encoding="utf-8") as file, redirect_stdout(file), redirect_stderr(file):
        status = app(["desroziers", *job.params.options, *outputs, "--", *job.input], standalone_mode=False)
    if status:
        sys.exit(log.read_text(encoding="utf-8"))


if __name__ == "__main__":
    main(globals()["snakemake"])
