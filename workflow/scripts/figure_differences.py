"""Draw every method's paired difference from the true R."""

from obscov.study.job import job

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.names import METRICS, SIDES, TRUE_R
from obscov.study.style import PLAIN_NUMBERS, WIDTH, new_figure

from _names import colour, label, title

snakemake: Snakemake


def draw_panel(axes: Axes, scores: xr.Dataset) -> None:
    axes.axvline(0, color="black", linewidth=0.6)
    for row, method in enumerate(scores["method"].values):
        value, low, high = (100 * scores[f"difference{side}"].values[row] for side in SIDES)
        if np.isfinite(value):
            axes.plot([low, high], [row, row], color=colour(method), linewidth=1.6)
            axes.plot(value, row, "o", color=colour(method))
        else:
            axes.text(0, row, " blew up", va="center", color=colour(method))
    # Logarithmic beyond 1%, as the methods differ by orders of magnitude.
    axes.set_xscale("symlog", linthresh=1, linscale=0.8)
    ticks = FixedLocator([-100, -10, -1, 0, 1, 10, 100, 1000])
    axes.xaxis.set(major_locator=ticks, major_formatter=PLAIN_NUMBERS)
    axes.tick_params(axis="x", labelsize=6)
    axes.grid(axis="x", color="0.92")


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        results = [read(path).sel(variable="mean").drop_sel(method=TRUE_R) for path in run.input.assimilation]
        heights = [scores.sizes["method"] + 2 for scores in results]
        figure.set_size_inches(WIDTH, 0.19 * sum(heights) + 0.8)
        panels = figure.subplots(
            len(results), len(METRICS), sharex=True, sharey="row", squeeze=False, height_ratios=heights
        )
        for line, scores in zip(panels, results, strict=True):
            for axes, top, metric in zip(line, panels[0], METRICS, strict=True):
                draw_panel(axes, scores.sel(metric=metric))
                top.set_title(metric)
            line[-1].set_ylabel(
                title(scores.experiment).replace(" ", "\n"), rotation=0, ha="left", va="center"
            )
            line[-1].yaxis.set_label_position("right")
            names = [f"{label(method)} ({n:,})" for method, n in scores["n"].to_series().items()]
            line[0].set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.4, -0.6))
        text = "Score above the true R's (%), with 95% interval; linear within 1%. Series in brackets."
        figure.supxlabel(text, fontsize=8)
