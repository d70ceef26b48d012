"""The differences from a second instrument: in time, their histogram, correlation and Allan deviation, with the fit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from obscov.result.plots import BLUE, ORANGE, PLAIN_NUMBERS, in_units, label_times, legend_below, short
from obscov.result.plots.series import BAND, INK
from obscov.result.verdict import grades

MOST_SHOWN, MOST_POINTS, BINS = 4, 20_000, 40
TITLES = ("In time", "Histogram", "Correlation", "Allan deviation")
FIT: dict[str, Any] = {
    "color": ORANGE,
    "linewidth": 1.5,
    "label": "fit: Gaussian errors, partly white and partly persisting",
}


def _draw_channel(row: list[Axes], one: xr.Dataset) -> None:
    record, histogram, correlation, allan = row
    differences = one["difference"].dropna("time")
    times, values = differences["time"].values, differences.values
    times = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times
    mean, deviation, stride = values.mean(), values.std(), 1 + len(values) // MOST_POINTS
    record.axhspan(
        mean - 2 * deviation, mean + 2 * deviation, color=BAND, label="mean ± 2 standard deviations"
    )
    record.plot(times[::stride], values[::stride], ".", color=INK, markersize=1.5, rasterized=True)
    record.set_ylabel(f"{short(one['channel'].item())}{in_units(one)}\n{one['verdict'].item()}")
    label_times(record, times, "time")

    ends = np.clip([values.min(), values.max()], mean - 5 * deviation, mean + 5 * deviation)
    counts, edges = np.histogram(values, int(min(BINS, len(values) ** 0.5)), tuple(ends))
    histogram.stairs(counts, edges, fill=True, color=BLUE, alpha=0.6)
    x = np.linspace(edges[0], edges[-1], 200)
    histogram.plot(x, len(values) * (edges[1] - edges[0]) * stats.norm.pdf(x, mean, deviation), **FIT)
    histogram.set(xlabel="difference", ylabel="count")

    near = one.sel(separation=slice(12 + 5 * float(one["length"])))
    correlation.axhline(0, color="black", linewidth=0.6)
    correlation.set_xlabel("lag (time steps)")
    allan.set(xscale="log", yscale="log", xlabel="averaging time (time steps)")
    for axes, part, name, fitted in (
        (correlation, near, "correlation", "correlation_fitted"),
        (allan, one, "allan_deviation", "allan_fitted"),
    ):
        x = part[part[name].dims[0]].values
        axes.plot(x, part[name].values, "o", color=BLUE, markersize=3, label="measured")
        axes.plot(x, part[fitted].values, **FIT)
    allan.xaxis.set_major_formatter(PLAIN_NUMBERS)


def draw(result: xr.Dataset) -> Figure:
    """With many channels, draw those with the worst verdicts."""
    shown = np.sort(np.argsort(-grades(result), kind="stable")[:MOST_SHOWN])
    figure = Figure(figsize=(12, 1.5 + 1.9 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), len(TITLES), squeeze=False, width_ratios=(1.6, 1, 1, 1))
    for row, c in zip(grid, shown, strict=True):
        _draw_channel(list(row), result.isel(channel=c, channel_2=c))
        for axes, title in zip(row, TITLES, strict=True):
            axes.set_title(title if c == shown[0] else "")
            axes.xaxis.label.set_visible(c == shown[-1])
    title = (
        "The sensor less its reference" if "delay" in result else "Each twin less the others' weighted mean"
    )
    count = result.sizes["channel"]
    figure.suptitle(title + f", in {len(shown)} of {count} channels" * (len(shown) < count))
    legend_below(figure, 3)
    return figure
