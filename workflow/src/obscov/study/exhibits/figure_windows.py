"""Estimation error against window length."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from obscov.study.exhibit import exhibit
from obscov.study.style import (
    MARKERS,
    canvas,
    colour,
    heading,
    label,
    log_axes,
    share_scales,
    shared_legend,
    symbol,
    title,
)

NEAR, APART = 1.2, 4.5  # markers within this factor of each other are set so many points apart
ROOM = 3  # the factor that this takes beyond the longest window, in a row of four panels


def _points(axes: Axes, scores: xr.Dataset, series: int, markers: dict[str, str]) -> None:
    figure, taken = axes.get_figure(root=True), list[tuple[int, int, float]]()
    for method, window in zip(scores["method"].values, scores["window"].values, strict=True):
        rmse = float(scores["squared_error"].sel({"method": method})[:series].mean()) ** 0.5
        near = {
            place for other, place, value in taken if other == window and value / NEAR < rmse < value * NEAR
        }
        place = min(set(range(len(near) + 1)) - near)
        taken.append((window, place, rmse))
        (point,) = axes.plot(
            window, rmse, markers[method], color=colour(method), label=label(method), markersize=3.5
        )
        point.set(
            transform=offset_copy(axes.transData, figure, APART * place, units="points"),
            zorder=4,
            clip_on=False,
        )


@exhibit(
    "windows",
    "The RMSE of the parameters of R against the steps that a method sees. The floor is the family's fit to "
    "the true noise, so the nearer a point lies to that line, the more its method makes of the data. A point "
    "that would hide another is moved to its right.",
    "The error of R against the length of the series",
    place=21,
)
def draw(windows: list[xr.Dataset], estimation: list[xr.Dataset]) -> Figure:
    """Lines for the methods that take any window; points for the others, on the same series where they ran."""
    figure = canvas(2.25 * len(windows) + 0.7)
    parts = figure.subfigures(len(windows), squeeze=False).flat
    every = dict.fromkeys(method for scores in estimation for method in scores["method"].values)
    markers = {method: MARKERS[k % len(MARKERS)] for k, method in enumerate(every)}
    for part, sweep, scores in zip(parts, windows, estimation, strict=True):
        series, groups = int(sweep.attrs["series"]), sweep["group"].values
        heading(part, f"{title(scores.attrs['experiment'])} (up to {series:,} series)")
        others = scores.isel({"method": ~scores["method"].isin(sweep["method"]) & (scores["window"] > 0)})
        panels = part.subplots(1, len(groups), squeeze=False)[0]
        share_scales(panels, groups)
        for axes, group in zip(panels, groups, strict=True):
            for method in sweep["method"].values:
                style = (
                    {"linestyle": "--", "zorder": 3, "linewidth": 0.8}
                    if method == "floor"
                    else {"linewidth": 1.8}
                )
                rmse = sweep["rmse"].sel({"method": method, "group": group})
                axes.plot(sweep["window"], rmse, color=colour(method), label=label(method), **style)
            _points(axes, others.sel(group=group), series, markers)
            axes.set(xlabel="Window (steps)", ylabel=f"RMSE of {symbol(group)}")
        for axes in panels:
            log_axes(axes, sweep["window"].values[::2])
            axes.set_xlim(
                0.85 * float(sweep["window"].min()), ROOM ** (len(groups) / 4) * float(sweep["window"].max())
            )
    shared_legend(figure)
    return figure
