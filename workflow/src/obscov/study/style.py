"""One look for every figure of the study, and one colour for each method."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from obscov.atomic import atomic
from obscov.result.plots import PLAIN_NUMBERS

WIDTH = 7.2  # inches: two columns of a journal
GREY = "0.45"
MARKERS = "osD^vP<>X*hp"

# Okabe & Ito's colour-blind-safe palette, with some of Paul Tol's.
METHODS = {
    "true_r": ("True R", "#000000"),
    "floor": ("Floor", "#000000"),
    "lstm1000": ("LSTM1000", "#0072B2"),
    "lstm200": ("LSTM200", "#56B4E9"),
    "denoiser1000": ("Denoiser1000", "#2D004B"),
    "denoiser200": ("Denoiser200", "#8E44AD"),
    "lstm": ("LSTM", "#0072B2"),
    "denoiser": ("Denoiser", "#2D004B"),
    "constructed1000": ("Constructed 1000", "#225522"),
    "constructed200": ("Constructed 200", "#999933"),
    "di01": ("DI01", "#E69F00"),
    "d05": ("D05", "#D55E00"),
    "d05_tuned": ("D05 tuned", "#661100"),
    "d05_dense": ("D05 dense", "#AA4499"),
    "detrend": ("Detrend", "#009E73"),
    "likelihood": ("Likelihood", "#C9B458"),
    "model_likelihood": ("Model likelihood", "#EE3377"),
    "em": ("EM", "#CC79A7"),
    "untuned": ("Untuned", "#999999"),
    "prior_mean": ("Prior mean", "#555555"),
    "free_run": ("Free run", "#44AA99"),
}
# For readers who have not met those names.
WORDS = {
    "denoiser": "our denoiser",
    "lstm": "the paper's LSTM",
    "detrend": "de-trending",
    "likelihood": "the likelihood of the series alone",
    "model_likelihood": "the likelihood with the model",
    "em": "EM with the model",
    "di01": "Desroziers and Ivanov's method",
    "d05_tuned": "Desroziers' method, tuned",
    "d05": "Desroziers' method, as in the paper",
}
SPARE_COLOURS = ("#332288", "#CC6677", "#117733", "#882255", "#6699CC", "#997700")


def label(method: object) -> str:
    return METHODS.get(str(method), (str(method),))[0]


def in_words(method: str) -> str:
    return WORDS.get(method) or WORDS.get(method.rstrip("0123456789")) or label(method)


def in_sentence(method: object) -> str:
    return in_words(str(method)).replace(", tuned", " when tuned")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def colour(method: object) -> str:
    spare = SPARE_COLOURS[zlib.crc32(str(method).encode()) % len(SPARE_COLOURS)]
    return METHODS.get(str(method), ("", spare))[1]


def title(experiment: str) -> str:
    return capital(experiment.replace("_", " "))


def symbol(name: object) -> str:
    """r0 becomes r with a subscript 0."""
    stem = str(name).rstrip("0123456789")
    index = str(name)[len(stem) :]
    return f"${stem}_{{{index}}}$" if index else f"${stem}$"


def _journal_style() -> AbstractContextManager[None]:
    import seaborn as sns  # it takes a second, which planning the jobs should not

    sizes = {"font.size": 8, "axes.titlesize": 8.5, "axes.labelsize": 8, "legend.fontsize": 7.5}
    ticks = {"xtick.labelsize": 7, "ytick.labelsize": 7, "xtick.major.size": 3, "ytick.major.size": 3}
    lines = {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.linewidth": 0.7,
        "lines.linewidth": 1.2,
    }
    other = {
        "legend.frameon": False,
        "pdf.fonttype": 42,
        "lines.markersize": 4,
        "font.sans-serif": ["DejaVu Sans"],
    }
    settings: Any = {**sns.axes_style("ticks"), **sizes, **ticks, **lines, **other}
    return mpl.rc_context(settings)


def canvas(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def heading(part: SubFigure, text: str) -> None:
    part.suptitle(text, x=0.01, ha="left", fontsize=9)


def log_y(axes: Axes) -> None:
    """A logarithmic axis with plain numbers. Call it after drawing."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.yaxis.set_minor_formatter(NullFormatter())


def log_axes(axes: Axes, x_ticks: Iterable[int]) -> None:
    """Logarithmic axes with plain numbers. Call it after drawing."""
    axes.set_xscale("log")
    ticks = list(x_ticks)
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    log_y(axes)


def share_scales(panels: Iterable[Axes], groups: Iterable[object]) -> None:
    """One vertical scale for the panels of r0, r1 and r2, say. Call it before drawing."""
    first: dict[str, Axes] = {}
    for axes, group in zip(panels, groups, strict=True):
        if (other := first.setdefault(str(group).rstrip("0123456789"), axes)) is not axes:
            axes.sharey(other)


def shared_legend(figure: Figure, columns: int = 5, reverse: bool = False) -> None:
    """One entry for each label in any panel, under the panels."""
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, reverse=reverse)


def write(draw: Callable[[], Figure], paths: Sequence[Path]) -> None:
    with _journal_style():
        figure = draw()
        for path in paths:
            with atomic(path) as partial:
                undated = {"CreationDate": None} if path.suffix == ".pdf" else None
                figure.savefig(partial, dpi=200, metadata=undated)
            figure.set_layout_engine("none")  # the other formats keep the first one's layout
