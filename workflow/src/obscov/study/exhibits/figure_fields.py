"""The true fields of a system whose state is a stack of square maps."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from obscov.study.exhibit import exhibit
from obscov.study.maps import SHOWN_SHARE, show_map, unstack
from obscov.study.style import canvas, symbol


@exhibit(
    "{experiment}_fields",
    "The true water level and velocities of {}. A column of water is released, and spreads as a ring.",
    "The fields",
    place=1,
    in_paper={"shallow_water": "Figure 8"},
    of=lambda experiment: experiment.system.maps and experiment.system.has_H,
)
def draw(truth: list[xr.Dataset]) -> Figure:
    step = round(SHOWN_SHARE * (truth[0].sizes["step"] - 1))
    (first, _), (maps, observed) = unstack(truth[0], 0), unstack(truth[0], step)
    carried = next(name for name in maps if name not in observed)
    side, reach = len(maps[carried]), max(np.abs(maps[name]).max() for name in observed)
    figure = canvas(4.1)
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    rest = np.median(first[carried])
    for axes, values, when in zip(panels[:, 0], (first, maps), (0, step), strict=True):
        heading = f"{symbol(carried)} at step {when}"
        image = show_map(axes, values[carried], side, heading, rest, np.ptp(first[carried]), "BrBG")
    figure.colorbar(image, ax=panels[:, 0], shrink=0.6, label="Water level")
    for (left, right), name in zip(panels[:, 1:], observed, strict=True):
        show_map(left, maps[name], side, f"{symbol(name)} at step {step}", 0, reach, "RdBu_r")
        image = show_map(right, observed[name], side, f"Error-free $y_{name}$", 0, reach, "RdBu_r")
    figure.colorbar(image, ax=panels[:, 1:], shrink=0.6, label="Velocity")
    for axes in panels.flat:
        axes.label_outer()
    return figure
