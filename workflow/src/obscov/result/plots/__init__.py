"""The figures of the commands, and the labels that they share."""

from collections.abc import Mapping

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter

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
