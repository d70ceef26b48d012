"""The standard deviations and correlations of an estimated R."""

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from obscov.covariance.confidence import LEVEL
from obscov.covariance.repair import correlations

MOST_LABELS, LONGEST_LABEL, MOST_ANNOTATED = 40, 28, 10
# Standard deviations further apart than this factor get a logarithmic axis.
LOG_RANGE = 30


def short(name: object) -> str:
    text, half = " ".join(str(name).split()), LONGEST_LABEL // 2
    return text if len(text) <= LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def _draw_deviations(axes: Axes, result: xr.Dataset) -> None:
    deviation, low, high = (
        np.sqrt(np.maximum(np.diag(result[name]), 0)) for name in ("R", "R_low", "R_high")
    )
    few, centres = len(deviation) <= MOST_LABELS, np.arange(len(deviation)) + 0.5
    colour = sns.color_palette("colorblind")[0]
    axes.hlines(centres, low, high, color=colour, linewidth=1.5 if few else 0.5)
    axes.plot(deviation, centres, "o", color=colour, markersize=5 if few else 2, label="diagnosed")
    for word in (word for word in ("assumed", "stated") if f"{word}_standard_deviation" in result):
        assumed = result[f"{word}_standard_deviation"].values
        axes.plot(assumed, centres, "x", color="0.2", markersize=6 if few else 2, label=word)
        axes.figure.legend(loc="outside lower left", ncols=2, frameon=False)
        high = np.fmax(high, assumed)
    if deviation.max() > LOG_RANGE * deviation.min():
        axes.set_xscale("log")
    else:
        axes.set_xlim(0, 1.05 * np.fmax(high, deviation).max())
    units = set(result["units"].values) if "units" in result else set()
    unit = short(units.pop()) if len(units) == 1 else "units of the channel"
    intervals = f", with {LEVEL:.0%} intervals" * bool(np.isfinite(low).any())
    axes.set(ylim=(len(deviation), 0), ylabel="channel", title="Error size" + intervals)
    axes.set_xlabel(f"standard deviation ({unit})", parse_math=False)
    axes.grid(axis="x", alpha=0.4)
    sns.despine(ax=axes)


def _draw_correlations(axes: Axes, result: xr.Dataset) -> None:
    unknown = np.isnan(result["R_raw"].values)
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
    axes.set_title("Error correlations" + " (grey: not estimated)" * bool(unknown.any()))


def draw_estimate(figure: Figure | SubFigure, result: xr.Dataset) -> None:
    """The correlations are left out if none was estimated."""
    p = result.sizes["channel"]
    ticks = slice(None, None, -(-p // MOST_LABELS))
    centres, labels = (np.arange(p) + 0.5)[ticks], [short(name) for name in result["channel"].values[ticks]]
    ratios = (2, 3) if np.isfinite(result["R_raw"].values).sum() > p else (1,)
    with sns.axes_style("ticks"):
        left, *others = figure.subplots(1, len(ratios), width_ratios=ratios, squeeze=False)[0]
    style = {"parse_math": False, "fontsize": 10 if p <= 20 else 7}
    _draw_deviations(left, result)
    left.set_yticks(centres, labels, **style)
    for right in others:
        _draw_correlations(right, result)
        right.set_yticks(centres, [""] * len(labels))
        slanted = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 24 else {}
        )
        right.set_xticks(centres, labels, **slanted, **style)
    figure.suptitle(f"Observation errors by {result.attrs.get('algorithm', result.attrs['method'])}")


def draw(result: xr.Dataset) -> Figure:
    height = np.clip(3.5 + result.sizes["channel"] / 7, 4, 9)
    figure = Figure(figsize=(1.6 * height + 2.5, height), layout="constrained")
    draw_estimate(figure, result)
    return figure
