"""Draw why DI01 misses R: it keeps the shape of its start, and a wrong shape leads it to a wrong size."""

from obscov.study.job import job

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.names import SIDES
from obscov.study.style import PLAIN_NUMBERS, WIDTH, heading, new_figure

from _names import title

snakemake: Snakemake

STARTS: dict[str, tuple[str, dict[str, Any]]] = {
    "random": ("Random R", {"color": "#E69F00", "marker": "o", "s": 9, "linewidths": 0}),
    "diagonal": ("Its diagonal", {"color": "#332288", "marker": "x", "s": 9, "linewidths": 0.6}),
    "prior_mean": ("Prior mean", {"color": "#CC79A7", "marker": "^", "s": 9, "linewidths": 0}),
    "true_shape": ("True shape", {"color": "#117733", "marker": "_", "s": 40, "linewidths": 0.6}),
}
USES = {"start": ("The start", "0.8"), "R": ("Tuned R", "0.45"), "R_and_B": ("Tuned R and B", "0.1")}
MOST_POINTS = 250


def draw_sizes(axes: Axes, runs: xr.Dataset) -> None:
    for start, (name, style) in STARTS.items():
        points = runs.sel(start=start).isel(series=slice(MOST_POINTS))
        axes.scatter(points["expected"], points["found"], alpha=0.7, label=name, **style)
    axes.set(xscale="log", yscale="log", xlabel="Likeliest size for the start's shape, over the true")
    limits = min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.plot(limits, limits, "k--", linewidth=0.5)
    axes.set(xlim=limits, ylim=limits, ylabel="Size of the tuned R, over the true")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PLAIN_NUMBERS)
        axis.set_tick_params(which="minor", label1On=False)
    axes.legend(title="Start", loc="upper left", markerscale=1.4, handletextpad=0.1)


def draw_scores(axes: Axes, runs: xr.Dataset) -> None:
    places, width = np.arange(len(STARTS)), 0.8 / len(USES)
    for k, (use, (name, shade)) in enumerate(USES.items()):
        scores = runs.sel(start=list(STARTS), use=use, metric="eps_mse")
        value, low, high = (100 * scores[f"difference{side}"].values for side in SIDES)
        x = places + (k - (len(USES) - 1) / 2) * width
        axes.bar(x, np.where(np.isfinite(value), value, np.nan), width, color=shade, label=name)
        axes.vlines(x, low, high, color="#D55E00", linewidth=1)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_xticks(places, [name for name, _ in STARTS.values()])
    axes.set(title="The paper's score", xlabel="Start", ylabel="Above the true R's (%)")
    axes.set_ylim(top=1.2 * axes.get_ylim()[1])
    axes.legend(title="Assimilation with", loc="upper right")


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        figure.set_size_inches(WIDTH, 2.8 * len(run.input.di01) + 0.2)
        heading(figure, "Desroziers and Ivanov's method changes only the size of R, so its start matters")
        parts = figure.subfigures(len(run.input.di01), squeeze=False).flat
        for part, runs in zip(parts, map(read, run.input.di01), strict=True):
            heading(part, f"{title(runs.experiment)} ({runs.sizes['series']:,} series)", size=9)
            left, right = part.subplots(1, 2)
            draw_sizes(left, runs)
            draw_scores(right, runs)
