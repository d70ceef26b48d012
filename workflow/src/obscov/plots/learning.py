"""The networks' errors as they learn."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from obscov.plots.style import (
    canvas,
    colour,
    heading,
    label,
    log_y,
    share_scales,
    shared_legend,
    symbol,
    title,
)

AXES = {"batches": "Adam updates", "cpu_seconds": "CPU time (s)"}
PUBLISHED = "#332288"
SHORT = FuncFormatter(lambda value, _: f"{value / 1000:g}k" if value >= 1000 else f"{value:g}")


def _curve(axes: Axes, history: xr.Dataset, x: str, group: str) -> None:
    """Pale while the training windows are shorter than the network's, on which it is scored."""
    method, recipe = history.attrs["method"], history.attrs["recipe"]
    name = label(method) if recipe == "default" else f"{label(method)}, {recipe} recipe"
    shade = PUBLISHED if recipe == "published" else colour(method)
    rmse, whole = history["rmse"].sel(group=group), history["window"] == history.attrs["steps"]
    axes.plot(history[x], rmse, color=shade, alpha=0.45, linewidth=0.9)
    style = (
        {"linewidth": 0.8, "zorder": 1}
        if recipe == "published"
        else {"marker": "o", "markersize": 1.8, "zorder": 3}
    )
    axes.plot(history[x][whole], rmse[whole], color=shade, label=name, **style)
    axes.plot(history[x][0], rmse[0], "o", color=shade, markersize=2.5, clip_on=False)


def _levels(axes: Axes, scores: xr.Dataset, learned: list[str], rivals: list[str], group: str) -> None:
    of = scores.sel(group=group)
    for method in learned:
        floor = float(of["floor"].sel({"method": method}))
        steps = int(scores["window"].sel({"method": method}))
        axes.axhline(floor, color=colour(method), linestyle=":", linewidth=1, label=f"Floor, {steps} steps")
    for method in rivals:
        rmse = float(of["rmse"].sel({"method": method}))
        axes.axhline(rmse, color=colour(method), linestyle=(0, (4, 2)), linewidth=0.8, label=label(method))


def draw(
    histories: list[xr.Dataset],
    estimation: list[xr.Dataset],
    retrained: list[xr.Dataset],
    rivals: dict[str, list[str]],
) -> Figure:
    """`rivals` names the methods of each experiment whose errors on the test series are drawn as levels."""
    shown = [scores for scores in estimation if scores.attrs["experiment"] in rivals]
    heights = [2 + 0.45 * min(len(rivals[scores.attrs["experiment"]]), 3) for scores in shown]
    figure = canvas(sum(heights) + 0.6)
    for part, scores in zip(
        figure.subfigures(len(shown), squeeze=False, height_ratios=heights).flat, shown, strict=True
    ):
        name, groups = scores.attrs["experiment"], scores["group"].values
        own = [one for one in (*histories, *retrained) if one.attrs["experiment"].rpartition("-")[2] == name]
        learned = list(dict.fromkeys(one.attrs["method"] for one in own))
        heading(part, title(name))
        panels = part.subplots(len(AXES), len(groups), sharex="row", squeeze=False)
        share_scales(panels.flat, [*groups] * len(AXES))
        for line, (x, x_label) in zip(panels, AXES.items(), strict=True):
            most = max(1, *(float(one[x].max()) for one in own))
            first = min(max(1, float(one[x][min(1, one.sizes["epoch"] - 1)])) for one in own)
            for axes, group in zip(line, groups, strict=True):
                for history in own:
                    _curve(axes, history, x, group)
                _levels(axes, scores, learned, rivals[name], group)
                if x == "cpu_seconds":  # the published recipe takes ten times as long, for as many updates
                    axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(first)), linscale=0.4)
                axes.xaxis.set(major_formatter=SHORT, minor_locator=NullLocator())
                axes.set(xlabel=x_label, ylabel=f"RMSE of {symbol(group)}", xlim=(0, 1.05 * most))
        for axes in panels[0]:
            log_y(axes)
    shared_legend(figure, 4)
    return figure
