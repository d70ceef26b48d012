"""Tables as CSV, Markdown, LaTeX and HTML, and the formats of their numbers."""

import html
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.atomic import write_text
from obscov.study.names import SIDES

MISSING = "\N{EN DASH}"
HTML_HEAD = """<!doctype html><meta charset="utf-8"><style>
body { font: 14px sans-serif; margin: 1.5em } p { max-width: 60em } table { border-collapse: collapse }
th, td { padding: 0.3em 0.7em; text-align: left } tbody tr:nth-child(odd) { background: #f1f5f9 }
</style>"""
# pandas escapes no caption, and leaves <, > and |, which print as other signs, and [ and *, which \\ would swallow.
LATEX_ESCAPES = str.maketrans(
    {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", MISSING: "--"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {special: "\\" + special for special in "&%$#_{}"}
)
# In characters of the size \scriptsize: the text width of an article, a gap, and the narrowest column that wraps.
PAGE, GAP, NARROWEST = 80, 1.5, 12


def by_experiment(results: Iterable[xr.Dataset], *dims: str) -> pd.DataFrame:
    """The experiments' results as rows, with a column for the experiment and for each dimension."""
    frames = {result.experiment: result.to_dataframe(dims) for result in results}
    return pd.concat(frames, names=["experiment"]).reset_index()


def lookup(published: Any, *keys: str) -> float:
    """One of the paper's numbers from nested dicts, or NaN if it has none."""
    for key in keys:
        published = published.get(key, {})
    return np.nan if published == {} else float(published)


def number(value: float, digits: int = 4) -> str:
    """Significant digits, without an exponent at ordinary sizes."""
    if np.isnan(value):
        return MISSING
    if not 1e-5 <= abs(value) < 1e7:
        return f"{value:.{digits}g}"
    return f"{value:.{max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))}f}"


def rounded(value: float) -> str:
    return number(value, 3)


def percent(value: float) -> str:
    decimals = 2 if abs(value) < 0.1 else 1 if abs(value) < 10 else 0
    return MISSING if np.isnan(value) else f"{value:+.{decimals}%}"


def with_interval(rows: pd.DataFrame, name: str, show: Callable[[float], str]) -> pd.Series:
    """Cells from the columns `name`, `<name>_low` and `<name>_high`."""
    value, low, high = (rows[name + side].map(show) for side in SIDES)
    return (value + " [" + low + ", " + high + "]").where(rows[name].notna(), MISSING)


def repeats(rows: pd.DataFrame) -> list[str]:
    """The column that a table gains when a network was trained from several seeds."""
    return ["repeats"] if (rows["repeats"] > 1).any() else []


def _is_numeric(column: pd.Series) -> bool:
    return bool(column.str.match(f"[-+0-9{MISSING}]|inf$").all())


def to_markdown(table: pd.DataFrame, caption: str = "") -> str:
    def escape(text: object) -> str:
        return re.sub(r"([\\|*`<])", r"\\\1", " ".join(str(text).split()))

    cells = table.map(escape).rename(columns=escape)
    sides = (
        ["right" if _is_numeric(column) else "left" for _, column in cells.items()] if len(cells) else None
    )
    return f"{cells.to_markdown(index=False, colalign=sides, disable_numparse=True)}\n\n{escape(caption)}\n"


def to_latex(table: pd.DataFrame, caption: str = "") -> str:
    """As few longtables as fit the page. Each repeats the first column, and long text wraps."""

    def escape(text: object) -> str:
        return str(text).translate(LATEX_ESCAPES)

    texts = [[str(name), *map(str, column)] for name, column in table.items()]
    widest = np.array([max(map(len, column)) for column in texts])
    longest_word = [max(map(len, " ".join(column).split()), default=0) for column in texts]
    narrowest = np.clip(longest_word, np.maximum(NARROWEST, widest // 4), widest)
    parts = [[0]]
    for k in range(1, len(texts)):
        if len(parts[-1]) > 1 and sum(narrowest[[*parts[-1], k]] + GAP) > PAGE:
            parts.append([0])
        parts[-1].append(k)
    lines = [r"% Needs array, booktabs and longtable.", r"{\scriptsize\setlength{\tabcolsep}{3pt}"]
    for part in parts:
        cells = table.iloc[:, part].map(escape).rename(columns=escape).astype(str)
        # The columns that wrap share the room that is left, by how much more each would take.
        spare, wanted = max(0, PAGE - sum(narrowest[part] + GAP)), (widest - narrowest)[part]
        widths = narrowest[part] + wanted * min(1, spare / max(1, wanted.sum()))
        columns = ""
        for (_, column), width, full in zip(cells.items(), widths, widest[part], strict=True):
            plain, ragged = ("r", "raggedleft") if _is_numeric(column) else ("l", "raggedright")
            columns += (
                plain if width >= full else rf">{{\{ragged}\arraybackslash}}p{{{width / PAGE:.3f}\linewidth}}"
            )
        own_caption = escape(caption) if part is parts[0] else ""
        text = cells.to_latex(index=False, longtable=True, column_format=columns, caption=own_caption)
        # The caption stands on the first page only, and the parts count as one table.
        lines.append(text.replace(rf"\caption[]{{{own_caption}}} \\" + "\n", "").rstrip())
        if not own_caption:
            lines.append(r"\addtocounter{table}{-1}")
    return "\n".join([*lines, "}", ""])


def to_html(table: pd.DataFrame, caption: str = "") -> str:
    cells = table.to_html(index=False, border=0, na_rep=MISSING, float_format=number)
    return f"{HTML_HEAD}\n<p>{html.escape(caption)}</p>\n{cells}\n"


def write_table(
    paths: Iterable[str | Path], data: pd.DataFrame, caption: str = "", shown: pd.DataFrame | None = None
) -> None:
    """Write `data` to the CSV file among the paths. The other formats get `shown` instead, if it is given."""
    for path in map(Path, paths):
        if path.suffix == ".csv":
            write_text(path, data.to_csv(index=False, float_format="%.7g", lineterminator="\n"))
        else:
            render = {".md": to_markdown, ".tex": to_latex, ".html": to_html}[path.suffix]
            write_text(path, render(data if shown is None else shown, caption.strip()))
