"""The figures of the commands, and the labels and marks that they share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter

from obscov.arrays import Array
from obscov.result.verdict import RELIABLE, UNCERTAIN, UNDETERMINED

PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}".replace("-", "\N{MINUS SIGN}"))
LONGEST_LABEL = 28
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = BLUE, AMBER, GREEN, ORANGE, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)

# By verdict. The shapes differ too, for print without colour.
MARKS: dict[int, dict[str, Any]] = {
    RELIABLE: {"marker": "o", "facecolor": BLUE, "edgecolor": BLUE, "label": "reliable"},
    UNCERTAIN: {"marker": "o", "facecolor": "white", "edgecolor": AMBER, "label": "uncertain"},
    UNDETERMINED: {
        "marker": "<",
        "facecolor": ORANGE,
        "edgecolor": ORANGE,
        "label": "undetermined: upper limit",
    },
}


def draw_intervals(
    axes: Axes, y: Array, values: list[Array], grades: Array, size: float, colour: str = "", line: str = ""
) -> None:
    """Draw `values`, which are deviations and their limits, at the heights `y`, in one `colour` or their verdicts'."""
    deviation, low, high = values
    unknown = grades == UNDETERMINED
    axes.plot(np.where(unknown, np.nan, deviation), y, color=colour or BLUE, linestyle=line)
    for grade, mark in MARKS.items():
        at, ink = (grades == grade) & ~np.isnan(deviation), colour or mark["edgecolor"]
        if at.any():
            style: dict[str, Any] = mark | {
                "edgecolor": ink,
                "facecolor": "white" if grade == UNCERTAIN else ink,
            }
            axes.hlines(y[at], np.where(unknown, high, low)[at], high[at], color=ink, linewidth=size / 4)
            axes.scatter(
                np.where(unknown, np.fmax(high, deviation), deviation)[at], y[at], size**2, zorder=3, **style
            )


def label_times(axes: Axes, times: Any, label: str) -> None:
    axes.set_xlabel(label)
    if times.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def short(name: object) -> str:
    """A user's name as a label: on one line, without its middle if it is long, and never read as mathematics."""
    text, half = " ".join(str(name).split()), LONGEST_LABEL // 2
    text = text if len(text) <= LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")


def in_units(result: xr.Dataset, power: str = "") -> str:
    """The end of an axis label, such as " (m²)", if all channels of the result have one unit."""
    units = set(result["units"].values.flat) if "units" in result else set()
    unit = str(units.pop()) if len(units) == 1 else ""
    bracketed = f"({unit})" if power and not unit.isalpha() else unit
    return f" ({short(bracketed)}{power})" if unit else ""


def legend_below(
    figure: Figure | SubFigure, columns: int, entries: Mapping[str, Artist] | None = None
) -> None:
    """One legend for all panels. By default it has each label that any panel has."""
    entries = entries or {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, fontsize="small")
