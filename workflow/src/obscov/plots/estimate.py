"""The standard deviations and correlations of an estimated R."""

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from obscov.covariance.confidence import LEVEL
from obscov.covariance.repair import correlations

MOST_LABELS, LONGEST_LABEL, MOST_ANNOTATED = 40, 28, 10
# Standard deviations further apart than this factor get a logarithmic axis.
LOG_RANGE = 30


def short(name: object) -> str:
    text, half = " ".join(str(name).split()), LONGEST_LABEL // 2
    return text if len(text) <= LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def draw_estimate(figure: Figure | SubFigure, result: xr.Dataset) -> None:
    deviation, low, high = (
        np.sqrt(np.maximum(np.diag(result[name]), 0)) for name in ("R", "R_low", "R_high")
    )
    p = len(deviation)
    centres = np.arange(p) + 0.5
    ticks = slice(None, None, -(-p // MOST_LABELS))
    labels = [short(name) for name in result["channel"].values[ticks]]
    with sns.axes_style("ticks"):
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))

    colour = sns.color_palette("colorblind")[0]
    left.hlines(centres, low, high, color=colour, linewidth=1.5 if p <= MOST_LABELS else 0.5)
    left.plot(deviation, centres, "o", color=colour, markersize=5 if p <= MOST_LABELS else 2)
    if deviation.max() > LOG_RANGE * deviation.min():
        left.set_xscale("log")
    else:
        left.set_xlim(0, 1.05 * high.max())
    left.set(ylim=(p, 0), xlabel="standard deviation (units of the channel)", ylabel="channel")
    left.set_title(f"Error size, with {LEVEL:.0%} intervals")
    left.grid(axis="x", alpha=0.4)
    sns.despine(ax=left)

    unknown = np.isnan(result["R_raw"].values)
    sns.heatmap(
        correlations(result["R"].values),
        mask=unknown,
        ax=right,
        cmap="vlag",
        vmin=-1,
        vmax=1,
        annot=p <= MOST_ANNOTATED,
        fmt="z.2f",
        xticklabels=False,
        yticklabels=False,
        rasterized=p > MOST_LABELS,
        cbar_kws={"label": "correlation"},
    )
    right.set(facecolor="0.75", xlabel="channel")
    right.set_title("Error correlations" + " (grey: not estimated)" * bool(unknown.any()))
    style = {"parse_math": False, "fontsize": 10 if p <= 20 else 7}
    left.set_yticks(centres[ticks], labels, **style)
    right.set_yticks(centres[ticks], [""] * len(labels))
    right.set_xticks(centres[ticks], labels, rotation=90 if sum(map(len, labels)) > 40 else 0, **style)
    figure.suptitle(f"Observation errors by {result.attrs['method']}")


def deviations_and_correlations(result: xr.Dataset) -> Figure:
    height = np.clip(3.5 + result.sizes["channel"] / 7, 4, 9)
    figure = Figure(figsize=(1.6 * height + 2.5, height), layout="constrained")
    draw_estimate(figure, result)
    return figure
