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
from obscov.study.exhibit import exhibit
from obscov.study.plan import Plan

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


def _rivals(plan: Plan, about: list[str]) -> dict[str, list[str]]:
    return {name: ["d05"] * ("d05" in plan[name].estimators) + plan[name].constructed for name in about}


@exhibit(
    "learning",
    "Each network's error on validation series as it learns from random weights. A curve is pale while the "
    "network trains on shorter windows than the run that it is scored on. The level lines are errors on the "
    "test series.",
    "How the networks learn",
    place=23,
    of=lambda experiment: experiment.learned,
    options={"rivals": _rivals},
)
def draw(
    learned: list[xr.Dataset],
    estimation: list[xr.Dataset],
    retrained: list[xr.Dataset],
    rivals: dict[str, list[str]],
) -> Figure:
    """`rivals` names the methods of each experiment whose errors on the test series are drawn as levels."""
    heights = [2 + 0.45 * min(len(rivals[scores.attrs["experiment"]]), 3) for scores in estimation]
    figure = canvas(sum(heights) + 0.6)
    for part, scores in zip(
        figure.subfigures(len(estimation), squeeze=False, height_ratios=heights).flat, estimation, strict=True
    ):
        name, groups = scores.attrs["experiment"], scores["group"].values
        own = [run for run in (*learned, *retrained) if run.attrs["experiment"].rpartition("-")[2] == name]
        networks = list(dict.fromkeys(run.attrs["method"] for run in own))
        heading(part, title(name))
        panels = part.subplots(len(AXES), len(groups), sharex="row", squeeze=False)
        share_scales(panels.flat, [*groups] * len(AXES))
        for line, (x, x_label) in zip(panels, AXES.items(), strict=True):
            most = max(1, *(float(run[x].max()) for run in own))
            first = min(max(1, float(run[x][min(1, run.sizes["epoch"] - 1)])) for run in own)
            for axes, group in zip(line, groups, strict=True):
                for history in own:
                    _curve(axes, history, x, group)
                _levels(axes, scores, networks, rivals[name], group)
                if x == "cpu_seconds":  # the published recipe takes ten times as long, for as many updates
                    axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(first)), linscale=0.4)
                axes.xaxis.set(major_formatter=SHORT, minor_locator=NullLocator())
                axes.set(xlabel=x_label, ylabel=f"RMSE of {symbol(group)}", xlim=(0, 1.05 * most))
        for axes in panels[0]:
            log_y(axes)
    shared_legend(figure, 4)
    return figure
