"""Draw the error of R against the window: lines for the methods that take any window, and points for the others."""

from obscov.study.job import job

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import MARKERS, WIDTH, heading, log_x, log_y, new_figure, shared_legend

from _names import colour, described, title

snakemake: Snakemake

COLUMNS = 3
NEAR, APART = 0.15, 1.15  # a marker within this share of the one below is moved to the right by this factor


def draw_panel(axes: Axes, sweep: xr.Dataset, scores: xr.Dataset, markers: dict[str, str]) -> None:
    """Draw the root mean square, over the parameters, of the RMSE over that of the whole series' floor."""
    floor, windows = sweep["rmse"].sel({"method": "floor"}).values[-1] ** 2, sweep["window"].values
    for method, line in np.sqrt((sweep["rmse"] ** 2 / floor).mean("group")).to_pandas().iterrows():
        style = "--" if method == "floor" else "-"
        axes.plot(windows, line, style, color=colour(method), label=described(method))
    squares = scores["squared_error"][:, : int(sweep.attrs["series"])].mean("series")
    errors, seen = np.sqrt((squares / floor).mean("group")).to_series(), scores["window"].to_series()
    errors = errors[(seen > 0) & ~errors.index.isin(sweep["method"].values)].sort_values()
    for window, column in errors.groupby(seen):
        places = column.groupby(np.cumsum(column.pct_change() > NEAR)).cumcount()
        for method, error in column.items():
            x = window * APART ** places[method]
            axes.plot(x, error, markers[method], color=colour(method), label=described(method), ms=3.5)
    log_x(axes, windows[::2])
    axes.set(title=title(scores.experiment), xlabel="Steps seen", ylabel="Error of R over the floor")


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        sweeps, estimation = list(map(read, run.input.windows)), list(map(read, run.input.estimation))
        methods = dict.fromkeys(method for scores in estimation for method in scores["method"].values)
        markers = {method: MARKERS[k % len(MARKERS)] for k, method in enumerate(methods)}
        rows, columns = math.ceil(len(sweeps) / COLUMNS), min(len(sweeps), COLUMNS)
        figure.set_size_inches(WIDTH, 2.3 * rows + 1.2)
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, sweep, scores in zip(panels.flat, sweeps, estimation, strict=False):
            draw_panel(axes, sweep, scores, markers)
        for axes in panels.flat[len(sweeps) :]:
            axes.set_axis_off()
        log_y(panels[0, 0])
        heading(figure, "How the error of R falls as a method sees more of the series")
        shared_legend(figure, 3)
