"""The standard deviations and correlations of an estimated R."""

import math

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from obscov.covariance.matrices import correlations
from obscov.result.dataset import deviations
from obscov.result.plots import draw_intervals, in_units, short
from obscov.result.verdict import UNDETERMINED, grades
from obscov.settings import LEVEL

MOST_LABELS, MOST_ANNOTATED = 40, 10
LOG_RANGE = 30  # standard deviations further apart than this factor get a logarithmic axis


def _draw_deviations(axes: Axes, result: xr.Dataset) -> None:
    deviation, low, high = deviations(result)
    few, centres = len(deviation) <= MOST_LABELS, np.arange(len(deviation)) + 0.5
    draw_intervals(axes, centres, [deviation, low, high], grades(result), 6 if few else 3)
    for source in ("assumed", "stated"):
        if f"{source}_standard_deviation" in result:
            given = result[f"{source}_standard_deviation"].values
            axes.plot(given, centres, "x", color="0.2", markersize=6 if few else 2, label=source)
            high = np.fmax(high, given)
    axes.figure.legend(loc="outside lower left", ncols=5, fontsize="small")
    marked = np.where(grades(result) == UNDETERMINED, high, deviation)
    if marked.max() > LOG_RANGE * marked.min():
        axes.set_xscale("log")
    else:
        axes.set_xlim(0, 1.05 * np.fmax(np.where(np.isfinite(high), high, 0), deviation).max())
    axes.set(ylim=(len(deviation), 0), ylabel="channel")
    axes.set_title(f"Error size, with {LEVEL:.0%} intervals" if np.isfinite(low).any() else "Error size")
    axes.set_xlabel("standard deviation" + (in_units(result) or " (units of the channel)"))
    axes.grid(axis="x", alpha=0.4)


def _draw_correlations(axes: Axes, result: xr.Dataset) -> None:
    undetermined = grades(result) == UNDETERMINED
    unknown = np.isnan(result["R_raw"].values) | undetermined | undetermined[:, None]
    sns.heatmap(
        correlations(result["R"].values),
        mask=unknown,
        ax=axes,
        cmap="vlag",
        vmin=-1,
        vmax=1,
        annot=len(unknown) <= MOST_ANNOTATED,
        fmt="z.2f",
        xticklabels=False,
        yticklabels=False,
        rasterized=len(unknown) > MOST_LABELS,
        cbar_kws={"label": "correlation"},
    )
    axes.set(facecolor="0.75", xlabel="channel")
    axes.set_title("Error correlations" + (" (grey: not known)" if unknown.any() else ""))


def draw_estimate(figure: Figure | SubFigure, result: xr.Dataset) -> None:
    """Draw the deviations, and beside them the correlations if any were estimated."""
    p = result.sizes["channel"]
    ticks = np.arange(0, p, math.ceil(p / MOST_LABELS))
    labels, size = [short(name) for name in result["channel"].values[ticks]], 10 if p <= 20 else 7
    known = grades(result) != UNDETERMINED
    ratios = (2, 3) if np.triu(result["R"].values[np.ix_(known, known)], 1).any() else (1,)
    left, *others = figure.subplots(1, len(ratios), width_ratios=ratios, squeeze=False)[0]
    _draw_deviations(left, result)
    left.set_yticks(ticks + 0.5, labels, fontsize=size)
    for right in others:
        _draw_correlations(right, result)
        right.set_yticks(ticks + 0.5, [""] * len(labels))
        slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        right.set_xticks(ticks + 0.5, labels, fontsize=size, **slanted if len("".join(labels)) > 24 else {})
    figure.suptitle(f"Observation errors, by the method {result.attrs['method']}")


def draw(result: xr.Dataset) -> Figure:
    height = np.clip(3.5 + result.sizes["channel"] / 7, 4, 9)
    figure = Figure(figsize=(1.6 * height + 2.5, height), layout="constrained")
    draw_estimate(figure, result)
    return figure
