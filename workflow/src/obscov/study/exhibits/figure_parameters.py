"""Predicted against true parameters."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from obscov.arrays import Array
from obscov.study.exhibit import exhibit
from obscov.study.style import WIDTH, canvas, colour, heading, label, symbol

COLUMNS = 4
BINS = 60
DENSITY_FROM = 1000  # series


def _panel(axes: Axes, true: Array, estimated: Array, limits: tuple[float, float], method: str) -> None:
    ran = ~np.isnan(estimated)
    true, estimated = true[ran], estimated[ran]
    if len(true) < DENSITY_FROM:
        axes.scatter(true, estimated, s=5, color=colour(method), alpha=0.6, linewidths=0)
    else:
        import seaborn as sns

        shades = sns.blend_palette(
            [sns.light_palette(colour(method))[1], colour(method), "0.1"], as_cmap=True
        )
        scale = LogNorm(1, len(true) / 25)
        axes.hist2d(
            true, estimated, bins=BINS, range=[limits, limits], cmap=shades, norm=scale, rasterized=True
        )
    axes.axline((limits[0], limits[0]), slope=1, color="black", linewidth=0.5, linestyle="--")
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    axes.locator_params(nbins=4)
    note = f"RMSE {np.sqrt(np.mean((estimated - true) ** 2)):.3g}"
    if outside := int(((estimated < limits[0]) | (estimated > limits[1])).sum()):
        note += f"\n{outside} off scale"
    axes.text(0.04, 0.98, note, transform=axes.transAxes, va="top", fontsize=6.5)


@exhibit(
    "{experiment}_parameters",
    "Estimated against true parameters of R on the test series of {}. A perfect estimate lies on the "
    "diagonal.",
    "Estimated against true parameters",
    place=4,
    in_paper={"lorenz": "Figure 5", "shallow_water": "Figures 9 and 10"},
    options={"methods": lambda plan, about: plan[about[0]].shown_scatter},
)
def draw(estimation: list[xr.Dataset], methods: list[str]) -> Figure:
    (scores,) = estimation
    names = scores["parameter"].values
    rows = -(-len(names) // COLUMNS)
    figure = canvas(len(methods) * (rows * (WIDTH / COLUMNS - 0.08) + 0.22))
    for part, method in zip(figure.subfigures(len(methods), squeeze=False).flat, methods, strict=True):
        series = int(scores["n"].sel({"method": method}))
        shading = "; darker is denser" if series >= DENSITY_FROM else ""
        heading(part, f"{label(method)} ({series:,} series{shading})")
        panels = part.subplots(rows, COLUMNS, squeeze=False).ravel()
        for axes, name in zip(panels, names, strict=False):
            true = scores["truth"].sel(parameter=name).values
            width = np.ptp(true)
            limits = (true.min() - 0.08 * width, true.max() + 0.2 * width)
            _panel(
                axes,
                true,
                scores["estimate"].sel({"method": method, "parameter": name}).values,
                limits,
                method,
            )
            axes.set(xlabel=f"True {symbol(name)}", ylabel=f"Estimated {symbol(name)}")
        for axes in panels[len(names) :]:
            axes.set_axis_off()
    return figure
