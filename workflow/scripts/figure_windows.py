"""Draw the error of R against the window: lines for the methods that take any window, and points for the others."""

from obscov.study.job import job

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import MARKERS, WIDTH, heading, log_x, log_y, new_figure, shared_legend, symbol

from _names import colour, label, title

snakemake: Snakemake

NEAR, APART = 1.2, 4.5  # markers within this factor of each other are set so many points apart
ROOM = 3  # the factor that this takes beyond the longest window, in a row of four panels


def draw_lines(axes: Axes, rmse: xr.DataArray) -> None:
    for method, line in rmse.to_series().unstack("method", sort=False).items():
        style = (
            {"linestyle": "--", "zorder": 3, "linewidth": 0.8} if method == "floor" else {"linewidth": 1.8}
        )
        axes.plot(line.index, line, color=colour(method), label=label(method), **style)


def draw_points(axes: Axes, scores: xr.Dataset, markers: dict[str, str]) -> None:
    drawn: list[tuple[int, int, float]] = []
    for method, window in scores["window"].to_series().items():
        rmse = float(scores["squared_error"].sel({"method": method}).mean()) ** 0.5
        taken = {place for other, place, value in drawn if other == window and 1 / NEAR < rmse / value < NEAR}
        place = min(set(range(len(taken) + 1)) - taken)
        drawn.append((window, place, rmse))
        (point,) = axes.plot(window, rmse, markers[method], color=colour(method), label=label(method))
        shifted = offset_copy(axes.transData, axes.get_figure(root=True), APART * place, units="points")
        point.set(transform=shifted, markersize=3.5, zorder=4, clip_on=False)


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        sweeps, estimation = list(map(read, run.input.windows)), list(map(read, run.input.estimation))
        methods = dict.fromkeys(method for scores in estimation for method in scores["method"].values)
        markers = {method: MARKERS[k % len(MARKERS)] for k, method in enumerate(methods)}
        figure.set_size_inches(WIDTH, 2.25 * len(sweeps) + 0.7)
        parts = figure.subfigures(len(sweeps), squeeze=False).flat
        for part, sweep, scores in zip(parts, sweeps, estimation, strict=True):
            series, groups, windows = (
                int(sweep.attrs["series"]),
                sweep["group"].values,
                sweep["window"].values,
            )
            heading(part, f"{title(scores.experiment)} (up to {series:,} series)")
            fixed = ~scores["method"].isin(sweep["method"]) & (scores["window"] > 0)
            others = scores.isel(method=fixed.values, series=slice(series))
            panels = part.subplots(1, len(groups), squeeze=False)[0]
            first_of_kind: dict[str, Axes] = {}  # r0, r1 and r2 share a scale
            for axes, group in zip(panels, groups, strict=True):
                axes.sharey(first_of_kind.setdefault(group.rstrip("0123456789"), axes))
                draw_lines(axes, sweep["rmse"].sel(group=group))
                draw_points(axes, others.sel(group=group), markers)
            for axes, group in zip(panels, groups, strict=True):
                log_x(axes, windows[::2])
                log_y(axes)
                axes.set(xlabel="Window (steps)", ylabel=f"RMSE of {symbol(group)}")
                axes.set_xlim(0.85 * windows.min(), ROOM ** (len(groups) / 4) * windows.max())
        shared_legend(figure)
