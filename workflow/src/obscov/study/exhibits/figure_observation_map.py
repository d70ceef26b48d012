"""What is observed of a system whose state is a stack of square maps."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import ConnectionPatch, Rectangle

from obscov.study.exhibit import exhibit
from obscov.study.maps import SHOWN_SHARE, show_map, unstack
from obscov.study.style import canvas, symbol


@exhibit(
    "{experiment}_observation_map",
    "One velocity field of {} and its error-free observations, with the cells behind one channel marked. Each"
    " observation is made of one block of cells, so the finest structure is not seen.",
    "What is observed",
    place=2,
    in_paper={"shallow_water": "Figure 7"},
    of=lambda experiment: experiment.system.maps and experiment.system.has_H,
)
def draw(truth: list[xr.Dataset]) -> Figure:
    """One field and its observations, with the cells behind one channel marked."""
    step = round(SHOWN_SHARE * (truth[0].sizes["step"] - 1))
    maps, observed = unstack(truth[0], step)
    name = next(iter(observed))
    state, y = maps[name], observed[name]
    side, block, reach = len(state), len(state) // len(y), np.abs(state).max()
    channel = int(np.abs(y).argmax())
    rows, columns = np.nonzero(truth[0]["H"].values[channel, : state.size].reshape(state.shape))
    corner, size = (int(columns.min()), int(rows.min())), (len(set(columns)), len(set(rows)))
    figure = canvas(3.1)
    panels = figure.subplots(1, 2, sharey=True)
    show_map(panels[0], state, side, f"State {symbol(name)}: {side} by {side} cells", 0, reach, "RdBu_r")
    image = show_map(
        panels[1], y, side, f"Observations $y_{name}$: {len(y)} by {len(y)} channels", 0, reach, "RdBu_r"
    )
    for axes in panels:
        for edge in range(block, side, block):
            axes.axhline(edge, color="0.3", linewidth=0.4)
            axes.axvline(edge, color="0.3", linewidth=0.4)
        axes.add_patch(Rectangle(corner, *size, fill=False, linewidth=1.8, edgecolor="black", zorder=3))
        axes.label_outer()
    start, end = (corner[0] + size[0], corner[1] + size[1] / 2), (corner[0], corner[1] + size[1] / 2)
    arrow: dict[str, Any] = {
        "arrowstyle": "-|>",
        "connectionstyle": "arc3,rad=-0.12",
        "color": "black",
        "in_layout": False,
    }
    figure.add_artist(ConnectionPatch(start, end, panels[0].transData, panels[1].transData, **arrow))
    figure.colorbar(image, ax=panels, shrink=0.8, label=f"Velocity at step {step}")
    return figure
