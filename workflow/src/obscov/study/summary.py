"""What a run ends with: its findings, and where the rest is."""

import atexit
import csv
import os
import textwrap
from pathlib import Path

# The progress display names a file for the summary in this variable.
SUMMARY = "OBSCOV_SUMMARY"


def findings_in(run: Path) -> list[dict[str, str]]:
    if not (path := run / "tables/findings.csv").exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return [{key: row[key] for key in ("verdict", "claim")} for row in csv.DictReader(file)]


def sentences(headlines: Path) -> list[str]:
    with headlines.open(encoding="utf-8", newline="") as file:
        return [row["sentence"] for row in csv.DictReader(file)]


def summary(run: Path, shown: list[str]) -> str:
    """`shown` are the files that the config asks for, so that none of an earlier config is reported."""
    findings, page, lines = run / "tables/findings.csv", run / "index.html", []
    made = [Path(file) for file in shown if Path(file).exists()]
    if (headlines := run / "tables/headlines.csv") in made:
        for sentence in sentences(headlines):
            lines += textwrap.wrap(sentence, 110, initial_indent="- ", subsequent_indent="  ")
        lines += [""] * bool(lines)
    if findings in made:
        rows = findings_in(run)
        lines += ["Findings:"] * bool(rows)
        for row in rows:
            lines += textwrap.wrap(
                row["claim"], 110, initial_indent=f"  {row['verdict']:14}", subsequent_indent=" " * 16
            )
    lines += [""] * bool(lines and lines[-1])
    if page in made:
        lines.append(f"Open {page} for the findings, the tables and the figures.")
    if made:
        lines.append(
            f"The figures are in {run / 'figures'}, the tables in {run / 'tables'}, and the logs in {run / 'logs'}."
        )
    return "\n".join(lines)


def tell(run: Path, shown: list[str]) -> None:
    if SUMMARY not in os.environ and (text := summary(run, shown)):
        print(f"\n{text}\n")


def leave_for_the_display(run: Path, shown: list[str]) -> None:
    """Snakemake calls no handler when there is nothing to do, so this is written as it exits."""
    if path := os.environ.get(SUMMARY):
        atexit.register(lambda: Path(path).write_text(summary(run, shown), encoding="utf-8"))
