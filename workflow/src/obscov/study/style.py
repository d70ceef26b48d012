"""One look for every figure of the study."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from obscov.arrays import Array
from obscov.atomic import atomic

WIDTH = 7.2  # inches: two columns of a journal
GREY = "0.45"
MARKERS = "osD^vP<>X*hpdH"
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": "--"}  # a line to compare with
PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}".replace("-", "\N{MINUS SIGN}"))
# Seaborn's style "ticks" at a journal's sizes. Importing seaborn for it would cost each job a second.
JOURNAL: dict[Any, dict[str, Any]] = {
    "font": {"size": 8, "sans-serif": ["DejaVu Sans"]},
    "text": {"color": "0.15"},
    "axes": {"titlesize": 8.5, "labelsize": 8, "labelcolor": "0.15", "edgecolor": "0.15", "linewidth": 0.7},
    "axes.spines": {"top": False, "right": False},
    "xtick": {"labelsize": 7, "major.size": 3, "color": "0.15"},
    "ytick": {"labelsize": 7, "major.size": 3, "color": "0.15"},
    "lines": {"linewidth": 1.2, "markersize": 4, "solid_capstyle": "round"},
    "patch": {"edgecolor": "white", "force_edgecolor": True},
    "legend": {"fontsize": 7.5, "frameon": False},
    "pdf": {"fonttype": 42},
}


@contextmanager
def new_figure(paths: Iterable[str | Path]) -> Iterator[Figure]:
    """Yield an empty figure in the journal's style, and then save it to each path."""
    with mpl.rc_context({"axes.axisbelow": True}):
        for group, settings in JOURNAL.items():
            mpl.rc(group, **settings)
        figure = Figure(layout="constrained")
        yield figure
        for path in map(Path, paths):
            with atomic(path) as partial:
                undated = {"CreationDate": None} if path.suffix == ".pdf" else None
                figure.savefig(partial, dpi=200, metadata=undated)
            figure.set_layout_engine("none")  # the other formats keep the first one's layout


def symbol(name: object) -> str:
    """A parameter's name as mathematics: r0 becomes r with a subscript 0."""
    stem = str(name).rstrip("0123456789")
    index = str(name)[len(stem) :]
    return f"${stem}_{{{index}}}$" if index else f"${stem}$"


def heading(figure: FigureBase, text: str, size: int = 10) -> None:
    figure.suptitle(text, x=0.01, ha="left", fontsize=size, wrap=True)


def error_bars(rows: Any, name: str) -> Array:
    """The distances from the column `name` to `<name>_low` and `<name>_high`, for `errorbar`."""
    return np.abs([rows[f"{name}_{side}"] - rows[name] for side in ("low", "high")]).reshape(2, -1)


def log_y(axes: Axes) -> None:
    """Make the vertical axis logarithmic, with plain numbers. Call it after drawing."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())


def log_x(axes: Axes, ticks: Iterable[float]) -> None:
    """Make the horizontal axis logarithmic, with these ticks alone."""
    axes.set(xscale="log", xticks=list(ticks))
    axes.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_locator=NullLocator())


def shared_legend(figure: Figure, columns: int = 5, reverse: bool = False) -> None:
    """Put one entry for each label in any panel under the panels."""
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, reverse=reverse)
