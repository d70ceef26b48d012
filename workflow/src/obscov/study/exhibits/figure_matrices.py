"""True and estimated matrices for the first series."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from obscov.study.exhibit import exhibit
from obscov.study.scores.names import TRUE_R
from obscov.study.style import canvas, label


@exhibit(
    "{experiment}_matrices",
    "The true R and its estimates for the first test series of {}, on one colour scale. A good estimate has "
    "the truth's bright spots on the diagonal, and little speckle away from it.",
    "True and estimated matrices",
    place=5,
    in_paper={"shallow_water": "Figure 11"},
    of=lambda experiment: experiment.shown_matrices,
    options={"methods": lambda plan, about: plan[about[0]].shown_matrices},
)
def draw(estimation: list[xr.Dataset], methods: list[str]) -> Figure:
    (scores,) = estimation
    rows = {TRUE_R: scores["true_R"].values} | {
        method: scores["R"].sel({"method": method}).values for method in methods
    }
    examples, top = scores.sizes["example"], np.abs(rows[TRUE_R]).max()
    figure = canvas(1.55 * len(rows) + 0.5)
    panels = figure.subplots(len(rows), examples, sharex=True, sharey=True, squeeze=False)
    for line, (method, matrices) in zip(panels, rows.items(), strict=True):
        for axes, R in zip(line, matrices, strict=True):
            image = axes.imshow(R, cmap="RdBu_r", vmin=-top, vmax=top, interpolation="nearest")
            axes.spines[:].set_visible(True)
            axes.locator_params(nbins=4, integer=True)
        line[0].set_ylabel(f"{label(method)}\nChannel")
    for k in range(examples):
        panels[0, k].set_title(f"Series {k + 1}")
        panels[-1, k].set_xlabel("Channel")
    bar = figure.colorbar(image, ax=panels, shrink=0.6, label="Error covariance", extend="max")
    bar.ax.ticklabel_format(scilimits=(-2, 3), useMathText=True)
    return figure
