"""What a user needs to see before believing an R that was found with a model."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from obscov.arrays import Array
from obscov.result.plots import COLOURS, label_times, short
from obscov.result.plots.estimate import draw_estimate

MOST_SHOWN, MOST_TIMES = 3, 150
GREY = "0.75"


def _lines(axes: Axes, x: xr.DataArray, values: Array, colours: dict[int, str]) -> None:
    """Draw a line for each channel of `values` (x, channel). Those without a colour are grey, and lie behind."""
    for channel, y in enumerate(values.T):
        shown = channel in colours
        axes.plot(x, y, ".-" if shown else "-", color=colours.get(channel, GREY), zorder=1 + shown)


def _passes(axes: Axes, result: xr.Dataset, colours: dict[int, str]) -> None:
    _lines(axes, result["pass"], result["variance_by_pass"].values / np.diag(result["R"].values), colours)
    partial_passes = int(result["log_likelihood"].isnull().sum())
    if partial_passes:
        axes.axvspan(0.5, partial_passes + 0.5, color="0.93", zorder=0, label="on the start of the series")
        axes.legend()
    axes.set(yscale="log", xlabel="pass of the filter", ylabel="variance, over the last")
    axes.set_ylim(min(axes.get_ylim()[0], 0.45), max(axes.get_ylim()[1], 2.2))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=8))
    axes.yaxis.set_minor_formatter("")
    axes.set_title("Converged" if result.attrs["converged"] else "Not converged")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _autocorrelation(axes: Axes, result: xr.Dataset, colours: dict[int, str]) -> None:
    band = 2 / np.sqrt(np.diag(result["count"].values).min())
    axes.axhspan(-band, band, color="0.93", zorder=0, label="95% of white noise")
    _lines(axes, result["lag"], result["autocorrelation"].values, colours)
    limit = 1.1 * max(3 * band, float(np.abs(result["autocorrelation"]).max()))
    axes.set(ylim=(-limit, limit), xlabel="lag (time steps)", title="Autocorrelation of the innovations")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _channel(left: Axes, right: Axes, one: xr.Dataset, colour: str) -> None:
    start = one.isel(time=slice(MOST_TIMES))
    left.plot(start["time"], start["observation"], ".", color="0.3", markersize=3, zorder=3)
    left.plot(start["time"], start["analysed"], color=colour, linewidth=1)
    left.set_ylabel(short(one["channel"].item()))
    right.axhspan(-1.96, 1.96, color="0.88", zorder=0)
    right.plot(one["time"], one["innovation"], ".", color=colour, markersize=2.5, rasterized=True)
    right.axhline(0, color="black", linewidth=0.6)


def draw(result: xr.Dataset) -> Figure:
    """With many channels, draw those whose innovations are least like white noise."""
    misfit = np.abs(result["innovation"].mean("time").values) + np.abs(result["autocorrelation"].values[0])
    shown = np.sort(np.argsort(-misfit)[:MOST_SHOWN])
    colours = dict(zip(shown.tolist(), COLOURS, strict=False))
    heights = [float(np.clip(3.2 + len(misfit) / 12, 3.4, 6)), 2.6, 1.3 * len(shown) + 0.7]
    figure = Figure(figsize=(11, sum(heights)), layout="constrained")
    top, middle, bottom = figure.subfigures(3, squeeze=False, height_ratios=heights).flat
    checks, series = middle.subplots(1, 2), bottom.subplots(len(shown), 2, sharex="col", squeeze=False)
    draw_estimate(top, result)
    _passes(checks[0], result, colours)
    _autocorrelation(checks[1], result, colours)
    for (left, right), channel in zip(series, shown, strict=True):
        if right is not series[0, 1]:
            right.sharey(series[0, 1])
        _channel(left, right, result.isel(channel=channel), colours[channel])
    part = f", first {MOST_TIMES} times" if result.sizes["time"] > MOST_TIMES else ""
    series[0, 0].set_title(f"Observations (dots) and analysis{part}")
    series[0, 1].set_title("Normalised innovations, and their expected 95% band")
    for axes in series[-1]:
        label_times(axes, result["time"], "time")
    return figure
