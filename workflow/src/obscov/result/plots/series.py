"""A result without a model: R, and the readings beside the signal and the errors that it stands for."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obscov.result.dataset import deviations
from obscov.result.excerpt import Excerpt
from obscov.result.plots import BLUE, in_units, label_times, legend_below, short
from obscov.result.plots.estimate import draw_estimate
from obscov.result.verdict import UNDETERMINED, grades

WIDTH, HEIGHT = 10, 1.8  # of a channel's row, in inches
INK, BAND = "0.25", "#CCE3F0"


def _draw_channel(row: list[Axes], result: xr.Dataset, excerpt: Excerpt) -> None:
    """Draw the record, its close-up, and the errors if the row has room. An undetermined band is the upper limit's."""
    (c, whole, near), (record, close_up, *others) = excerpt, row
    deviation, low, high = (values[c] for values in deviations(result))
    numbers = f"{deviation:.3g}" + (f" ({low:.3g} to {high:.3g})" if np.isfinite(low) else "")
    if grades(result)[c] == UNDETERMINED:
        deviation, numbers = high, f"up to {high:.3g}"
    name, verdict = short(result["channel"].values[c]), result["verdict"].values[c]
    title = f"{name}: errors with a standard deviation of {numbers}, {verdict}"
    close_up.set_title(title, x=0.5 if others else 0)  # the middle of the row
    dots, units = 1.5 if len(whole) > 300 else 3, in_units(result.isel(channel=c))

    record.plot(whole["reading"], ".", color=INK, markersize=dots, rasterized=True)
    record.axvspan(*near.index[[0, -1]], color="0.88", zorder=0, label="stretch of the close-up")
    record.set_ylabel(f"reading{units}")
    centre = near["signal"].fillna(near["reading"])
    close_up.plot(near["reading"], ".", color=INK, markersize=4, zorder=3, label="readings")
    band = centre - 2 * deviation, centre + 2 * deviation
    close_up.fill_between(near.index, *band, color=BAND, label="± 2 standard deviations")
    close_up.set_ylabel("reading, close up")
    for errors in others:
        close_up.plot(near["signal"], color=BLUE, linewidth=1, label="signal")
        errors.plot(whole["error"], ".", color=INK, markersize=dots, rasterized=True)
        errors.axhspan(-2 * deviation, 2 * deviation, color=BAND, zorder=0)
        errors.set_ylabel(f"error{units}")


def draw(result: xr.Dataset) -> Figure:
    """Draw a row for each excerpt, below the panels of R if that has several channels."""
    shown, p = result.encoding["excerpts"], result.sizes["channel"]
    heights = [float(np.clip(2.6 + p / 10, 2.9, 6.5))] * (p > 1) + [HEIGHT * len(shown) + 1]
    figure = Figure(figsize=(WIDTH, sum(heights)), layout="constrained")
    *top, bottom = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat
    if top:
        draw_estimate(top[0], result)
    has_errors = any(excerpt.whole["error"].notna().any() for excerpt in shown)
    grid = bottom.subplots(len(shown), 2 + has_errors, squeeze=False)
    for row, excerpt in zip(grid, shown, strict=True):
        _draw_channel(list(row), result, excerpt)
        for axes in row:
            label_times(axes, excerpt.whole.index, "time" if excerpt is shown[-1] else "")
            axes.tick_params(labelsize="small")
            axes.xaxis.offsetText.set_fontsize("small")
    bottom.align_ylabels()
    legend_below(bottom, 4)
    return figure
