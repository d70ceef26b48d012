"""Why DI01 misses R: it keeps the shape of its start, and a wrong shape leads it to a wrong size."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obscov.study.exhibit import exhibit
from obscov.study.style import PLAIN_NUMBERS, canvas, heading, title

STARTS = {
    "random": ("Random R", "#E69F00", "o"),
    "diagonal": ("Its diagonal", "#332288", "x"),
    "prior_mean": ("Prior mean", "#CC79A7", "^"),
    "true_shape": ("True shape", "#117733", "_"),
}
USES = {"start": ("The start", "0.8"), "R": ("Tuned R", "0.45"), "R_and_B": ("Tuned R and B", "0.1")}
MOST_POINTS = 250


def _sizes(axes: Axes, runs: xr.Dataset) -> None:
    for start, (name, shade, marker) in STARTS.items():
        one = runs.sel(start=start).isel(series=slice(MOST_POINTS))
        # These starts can share one abscissa, so their markers hide as little as they can.
        stroked = marker in "x_"
        size, width = (40 if marker == "_" else 9), 0.6 * stroked
        axes.scatter(
            one["expected"], one["found"], size, shade, marker=marker, alpha=0.7, linewidths=width, label=name
        )
    axes.set(xscale="log", yscale="log")
    limits = min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.plot(limits, limits, "k--", linewidth=0.5)
    axes.set(xlim=limits, ylim=limits, ylabel="Size of DI01's R, over the true")
    axes.set_xlabel("Likeliest size for the start's shape, over the true")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PLAIN_NUMBERS)
        axis.set_tick_params(which="minor", label1On=False)
    axes.legend(title="Start", loc="upper left", markerscale=1.4, handletextpad=0.1)


def _scores(axes: Axes, runs: xr.Dataset) -> None:
    places, width = np.arange(len(STARTS)), 0.8 / len(USES)
    for k, (use, (name, shade)) in enumerate(USES.items()):
        one = runs.sel(start=list(STARTS), use=use, metric="eps_mse")
        value, low, high = (100 * one[f"difference{part}"].values for part in ("", "_low", "_high"))
        x = places + (k - (len(USES) - 1) / 2) * width
        axes.bar(x, np.where(np.isfinite(value), value, np.nan), width, color=shade, label=name)
        axes.vlines(x, low, high, color="#D55E00", linewidth=1)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_xticks(places, [name for name, *_ in STARTS.values()])
    axes.set(xlabel="Start", ylabel="eps_mse above the true R's (%)")
    axes.set_ylim(top=1.2 * axes.get_ylim()[1])
    axes.legend(title="Assimilation with", loc="upper right")


@exhibit(
    "di01",
    "DI01 changes the size of R and never its shape. On the left, the size that it finds follows the "
    "likeliest size for the shape that it starts from. On the right is what each start, and each of its two "
    "factors, does to the assimilation.",
    "Why DI01 gains little",
    place=26,
    of=lambda experiment: experiment.shown_di01,
)
def draw(di01: list[xr.Dataset]) -> Figure:
    figure = canvas(2.8 * len(di01))
    for part, runs in zip(figure.subfigures(len(di01), squeeze=False).flat, di01, strict=True):
        heading(part, f"{title(runs.attrs['experiment'])} ({runs.sizes['series']:,} series)")
        left, right = part.subplots(1, 2)
        _sizes(left, runs)
        _scores(right, runs)
    return figure
