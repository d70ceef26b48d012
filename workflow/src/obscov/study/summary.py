"""What a run ends with: its findings, and where the rest is."""

import csv
from collections.abc import Iterable
from pathlib import Path
from textwrap import fill

WIDTH = 110


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def findings_in(run: Path) -> list[dict[str, str]]:
    path = run / "tables/findings.csv"
    return _rows(path) if path.exists() else []


def sentences(headlines: Path) -> list[str]:
    return [row["sentence"] for row in _rows(headlines)]


def summary(run: Path, shown: Iterable[str]) -> str:
    """The closing text. `shown` are the files that the config asks for, so that no earlier config's are reported."""
    made = [path for path in map(Path, shown) if path.exists()]
    headlines, findings, places = [], [], []
    if run / "tables/headlines.csv" in made:
        headlines = [
            fill(f"- {text}", WIDTH, subsequent_indent="  ")
            for text in sentences(run / "tables/headlines.csv")
        ]
    if run / "tables/findings.csv" in made:
        lines = (f"  {row['verdict']:14}{row['claim']}" for row in findings_in(run))
        findings = [fill(line, WIDTH, subsequent_indent=" " * 16) for line in lines]
    if run / "index.html" in made:
        places.append(f"Open {run}/index.html for the findings, the tables and the figures.")
    if made:
        places.append(
            f"The figures are in {run}/figures, the tables in {run}/tables, and the logs in {run}/logs."
        )
    paragraphs = (headlines, ["Findings:", *findings] if findings else [], places)
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def tell(run: Path, shown: Iterable[str]) -> None:
    text = summary(run, shown)
    if text:
        print(f"\n{text}\n")
