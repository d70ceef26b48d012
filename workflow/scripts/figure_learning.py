"""Draw the networks' errors as they learn."""

from obscov.study.job import job

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import GUIDE, PLAIN_NUMBERS, WIDTH, heading, log_y, new_figure, shared_legend

from _names import colour, described, title

snakemake: Snakemake


def draw_curve(axes: Axes, history: xr.Dataset) -> float:
    """Draw it pale while the training windows are shorter than the network's, and return its least error."""
    method = "denoiser" if history.method.startswith("denoiser") else history.method
    name, line = described(method), "-"
    if history.recipe == "published":
        name, line = f"{name}, by its own recipe", ":"
    ratio = np.sqrt(((history["rmse"] / history["floor"]) ** 2).mean("group"))
    seconds, whole = history["cpu_seconds"].clip(min=1), history["window"] == history.steps
    axes.plot(seconds, ratio, line, color=colour(method), alpha=0.35, linewidth=0.9)
    axes.plot(seconds[whole], ratio[whole], line, color=colour(method), label=name, linewidth=1.8)
    return float(ratio.min())


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        figure.set_size_inches(WIDTH, 3.5)
        names, reached = run.params.experiments, []
        panels = figure.subplots(1, len(names), sharex=True, sharey=True, squeeze=False)[0]
        for history in map(read, [*run.input.histories, *run.input.published_recipe]):
            name = history.experiment.removeprefix("published_recipe-")
            if name in names and not history.attrs.get("repeat"):
                least = draw_curve(panels[names.index(name)], history)
                reached += [least] if name == history.experiment else []
        for axes, name in zip(panels, names, strict=True):
            axes.axhline(1, **GUIDE)
            axes.set(title=title(name), xscale="log", xlabel="CPU time of training (s)")
            axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
        panels[-1].plot([], [], color="0.75", linewidth=0.9, label="Pale while it trains on shorter windows")
        panels[0].set_ylabel("Validation error over the floor")
        log_y(panels[0])
        span = " to ".join(dict.fromkeys(f"{extreme(reached):.1f}" for extreme in (min, max)))
        heading(figure, f"From random weights, the study's networks reach {span} times the floor's error")
        shared_legend(figure, 2)
