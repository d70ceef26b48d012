"""Draw the estimated against the true parameters."""

from obscov.study.job import job

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_rgb
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.io.store import read
from obscov.study.style import WIDTH, heading, new_figure, symbol

from _names import colour, label

snakemake: Snakemake

COLUMNS = 4
DENSITY_FROM = 1000  # series
ROW, ALL_ROWS = 1.5, 6.6  # inches that a row of panels takes at most, and all of them together


def draw_panel(axes: Axes, true: Array, estimated: Array, shade: str, name: str) -> None:
    low, high = true.min() - 0.08 * np.ptp(true), true.max() + 0.2 * np.ptp(true)
    true, estimated = true[~np.isnan(estimated)], estimated[~np.isnan(estimated)]
    if len(true) < DENSITY_FROM:
        axes.scatter(true, estimated, s=5, color=shade, alpha=0.6, linewidths=0)
    else:
        pale = 0.75 + 0.25 * np.array(to_rgb(shade))
        shades = LinearSegmentedColormap.from_list("", [pale, shade, "0.1"])
        edges, scale = np.linspace(low, high, 61), LogNorm(1, len(true) / 25)
        axes.hist2d(true, estimated, edges, cmap=shades, norm=scale, rasterized=True)
    axes.axline((low, low), slope=1, color="black", linewidth=0.5, linestyle="--")
    axes.set(xlim=(low, high), ylim=(low, high))
    axes.locator_params(nbins=3)
    outside = np.sum((estimated < low) | (estimated > high))
    note = f"{symbol(name)}: RMSE {np.sqrt(np.mean((estimated - true) ** 2)):.3g}"
    note += f"\n{outside} off scale" if outside else ""
    axes.text(0.04, 0.98, note, transform=axes.transAxes, va="top", fontsize=7)


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        scores, methods = read(run.input.estimation), run.params.methods
        names = scores["parameter"].values
        rows = math.ceil(len(names) / COLUMNS)
        figure.set_size_inches(WIDTH, min(ROW * rows * len(methods), ALL_ROWS) + 0.35 * len(methods))
        for part, method in zip(figure.subfigures(len(methods), squeeze=False).flat, methods, strict=True):
            series = int(scores["n"].sel({"method": method}))
            shading = "; darker is denser" if series >= DENSITY_FROM else ""
            heading(part, f"{label(method)} ({series:,} series{shading})", size=9)
            part.supxlabel("True value", fontsize=8)
            part.supylabel("Estimate", fontsize=8)
            panels = part.subplots(rows, COLUMNS, squeeze=False).ravel()
            for axes, name in zip(panels, names, strict=False):
                points = scores.sel({"method": method, "parameter": name})
                draw_panel(axes, points["truth"].values, points["estimate"].values, colour(method), name)
            for axes in panels[len(names) :]:
                axes.set_axis_off()
