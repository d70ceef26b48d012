"""The networks' errors as they learn."""

from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from obscov.study.exhibit import exhibit
from obscov.study.style import GREY, PLAIN_NUMBERS, canvas, colour, label, log_y, shared_legend, title

PUBLISHED = "#997700"


def _curve(axes: Axes, history: xr.Dataset) -> None:
    """Pale while the training windows are shorter than the network's, on which it is scored."""
    method, recipe = history.attrs["method"], history.attrs["recipe"]
    name = {"default": label(method), "denoiser": "Denoiser"}.get(recipe, f"{label(method)}, {recipe} recipe")
    shade = PUBLISHED if recipe == "published" else colour(method)
    ratio = np.sqrt(((history["rmse"] / history["floor"]) ** 2).mean("group"))
    seconds, whole = history["cpu_seconds"].clip(min=1), history["window"] == history.attrs["steps"]
    axes.plot(seconds, ratio, color=shade, alpha=0.45, linewidth=0.9)
    axes.plot(seconds[whole], ratio[whole], color=shade, label=name, marker="o", markersize=1.8)


@exhibit(
    "learning",
    "Each network's error on validation series as it learns from random weights, over the floor of its own window. A "
    "curve is pale while the network trains on shorter windows. The denoiser starts lower, as its input is already "
    "smoothed. The file learning.csv has each parameter, and the number of updates.",
    "How the networks learn",
    place=23,
    of=lambda experiment: experiment.learned,
)
def draw(learned: list[xr.Dataset], retrained: list[xr.Dataset]) -> Figure:
    names = list(dict.fromkeys(run.attrs["experiment"] for run in learned))
    figure = canvas(3.1)
    panels = figure.subplots(1, len(names), sharex=True, sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        axes.axhline(1, color=GREY, linewidth=0.7, linestyle="--")
        for history in (*learned, *retrained):
            if history.attrs["experiment"].rpartition("-")[2] == name:
                _curve(axes, history)
        axes.set(
            xscale="log",
            xlabel="CPU time (s)",
            title=fill(title(name), 80 // len(names), break_long_words=False),
        )
        axes.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_locator=NullLocator())
    panels[0].set_ylabel("RMSE of R's parameters, over the floor")
    log_y(panels[0])
    figure.suptitle("How near to the floor each network comes, and how soon", x=0.01, ha="left", fontsize=10)
    shared_legend(figure, 4)
    return figure
