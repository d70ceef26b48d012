"""Draw the networks' errors as they learn."""

from obscov.study.job import job

from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import GUIDE, PLAIN_NUMBERS, WIDTH, heading, log_y, new_figure, shared_legend

from _names import colour, label, title

snakemake: Snakemake


def draw_curve(axes: Axes, history: xr.Dataset) -> None:
    """Draw it pale while the training windows are shorter than the network's, on which it is scored."""
    name, shade = label(history.method), colour(history.method)
    if history.recipe == "published":
        name, shade = f"{name}, published recipe", "#997700"
    elif history.recipe == "denoiser":
        name = "Denoiser"
    ratio = np.sqrt(((history["rmse"] / history["floor"]) ** 2).mean("group"))
    seconds, whole = history["cpu_seconds"].clip(min=1), history["window"] == history.steps
    axes.plot(seconds, ratio, color=shade, alpha=0.45, linewidth=0.9)
    axes.plot(seconds[whole], ratio[whole], color=shade, label=name, marker="o", markersize=1.8)


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        experiments: dict[str, list[xr.Dataset]] = {}
        for history in map(read, [*run.input.histories, *run.input.published_recipe]):
            experiments.setdefault(history.experiment.removeprefix("published_recipe-"), []).append(history)
        figure.set_size_inches(WIDTH, 3.1)
        panels = figure.subplots(1, len(experiments), sharex=True, sharey=True, squeeze=False)[0]
        for axes, (name, histories) in zip(panels, experiments.items(), strict=True):
            axes.axhline(1, **GUIDE)
            for history in histories:
                draw_curve(axes, history)
            axes.set_title(fill(title(name), 80 // len(panels), break_long_words=False))
            axes.set(xscale="log", xlabel="CPU time (s)")
            axes.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_locator=NullLocator())
        panels[0].set_ylabel("RMSE of R's parameters, over the floor")
        log_y(panels[0])
        heading(figure, "How near to the floor each network comes, and how soon", size=10)
        shared_legend(figure, 4)
