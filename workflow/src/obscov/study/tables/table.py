"""One table as CSV, Markdown, LaTeX or HTML."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from obscov.atomic import write_text
from obscov.study.tables import latex

MISSING = "\N{EN DASH}"
HTML_HEAD = """<!doctype html><meta charset="utf-8"><style>
body { font: 14px sans-serif; margin: 1.5em } p { max-width: 60em } table { border-collapse: collapse }
th, td { padding: 0.3em 0.7em; text-align: left } tbody tr:nth-child(odd) { background: #f1f5f9 }
</style>"""


def number(value: float | None, digits: int = 4) -> str:
    """Significant digits, without an exponent at ordinary sizes."""
    if value is None or np.isnan(value):
        return MISSING
    if not 1e-5 <= abs(value) < 1e7:
        return f"{value:.{digits}g}"
    return f"{value:.{max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))}f}"


def percent(value: float | None) -> str:
    if value is None or np.isnan(value):
        return MISSING
    return f"{100 * value:+.{2 if abs(value) < 0.1 else 1 if abs(value) < 10 else 0}f}%"


def _markdown(text: object) -> str:
    return re.sub(r"([\\|*`<])", r"\\\1", str(text))


@dataclass(frozen=True)
class Table:
    """`data` goes into the CSV file; `shown`, if given, into the other formats."""

    data: pd.DataFrame
    caption: str = ""
    shown: pd.DataFrame | None = None

    def render(self, suffix: str) -> str:
        if suffix == ".csv":
            return self.data.to_csv(index=False, float_format="%.7g", lineterminator="\n")
        frame = self.data if self.shown is None else self.shown
        if suffix == ".html":
            table = frame.to_html(index=False, border=0, na_rep=MISSING, float_format=number)
            return f"{HTML_HEAD}\n<p>{html.escape(self.caption)}</p>\n{table}\n"
        rows = [list(frame.columns), *frame.to_numpy().tolist()]
        numeric = [frame[c].astype(str).str.match(f"[-+0-9{MISSING}]|inf$").all() for c in frame.columns]
        if suffix == ".md":
            head, *body = ("| " + " | ".join(map(_markdown, row)) + " |" for row in rows)
            rule = "|" + "".join("---:|" if right else "---|" for right in numeric)
            return "\n".join([head, rule, *body, "", _markdown(self.caption), ""])
        return latex.render(rows, numeric, self.caption)


def repeats(rows: pd.DataFrame) -> list[str]:
    """The column that a table gains when a network was trained from several seeds."""
    return ["repeats"] * bool((rows["repeats"] > 1).any())


def with_interval(rows: pd.DataFrame, show: Callable[[float], str], *columns: str) -> list[str]:
    """Cells from the columns of a value and of its two limits."""
    cells = (map(show, row) for row in rows[list(columns)].to_numpy())
    return [MISSING if value == MISSING else f"{value} [{low}, {high}]" for value, low, high in cells]


def write(make: Callable[[], dict[str, Table]], paths: Sequence[Path]) -> None:
    """Write each table to the files whose stems end in its name."""
    for name, table in make().items():
        for path in paths:
            if path.stem.endswith(name):
                write_text(path, table.render(path.suffix))
