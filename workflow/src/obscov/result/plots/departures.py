"""A result from departures: profiles over its strata, and the covariance against distance."""

import math
import re

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, ScalarFormatter

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.result.dataset import deviations, strata_of
from obscov.result.plots import BLUE, COLOURS, MARKS, ORANGE, draw_intervals, in_units, legend_below, short
from obscov.result.plots.estimate import draw_estimate
from obscov.result.verdict import UNDETERMINED, grades
from obscov.settings import LEVEL

MOST_PANELS, COLUMNS, MOST_TICKS = 12, 4, 30
WIDTH, HEIGHT = 3.2, 2.9  # of a panel, in inches
UNORDERED = re.compile("sat|stat|type|kind|sensor|surface|id$", re.I)  # keys whose numbers are only names
UPWARD = re.compile("height|alti|lat", re.I)  # keys that grow toward the top of a profile


def _fullest(counts: Array, most: int) -> Array:
    """The positions of the largest counts, in their own order."""
    return np.sort(np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts))])


def _rows(panels: int) -> int:
    return math.ceil(min(panels, MOST_PANELS) / COLUMNS)


def _panels(figure: SubFigure, count: int, sharey: bool = False) -> list[Axes]:
    grid = figure.subplots(
        _rows(count), math.ceil(count / _rows(count)), squeeze=False, sharey=sharey
    ).ravel()
    for axes in grid:
        axes.grid(alpha=0.3)
    for axes in grid[count:]:
        axes.remove()
    return list(grid[:count])


def _channel_name(channel: xr.Dataset) -> str:
    name = channel["channel"].item()
    return f"channel {name}" if isinstance(name, int) else short(name)


def _stratum_names(result: xr.Dataset, dims: list[str]) -> list[str]:
    """One name for each combination of these dimensions."""
    places = np.ndindex(*(result.sizes[dim] for dim in dims))
    parts = ([f"{dim} {result[dim].values[i]}" for dim, i in zip(dims, at, strict=True)] for at in places)
    return [short(", ".join(words)) for words in parts]


def _cut(drawn: int, total: int, what: str) -> str:
    return f"\n(the {drawn} of {total:,} {what} with most values)" if drawn < total else ""


def draw_profiles(figure: SubFigure, result: xr.Dataset) -> None:
    """Draw a panel for each channel. The first key is its vertical axis, and each combination of the others a line."""
    key, *others = strata_of(result)
    shape = (result.sizes[key], -1, result.sizes["channel"])  # (level, line, channel)
    deviation, low, high = (values.reshape(shape) for values in deviations(result))
    assumed, graded = result.get("assumed_standard_deviation"), grades(result).reshape(shape)
    counts = variances(result["count"].values).reshape(shape) * np.isfinite(deviation)
    levels = _fullest(counts.sum(axis=(1, 2)), MOST_TICKS)
    lines = _fullest(counts.sum(axis=(0, 2)), len(COLOURS))
    channels = _fullest(counts.sum(axis=(0, 1)), MOST_PANELS)
    is_scale = result[key].dtype.kind in "iuf" and len(levels) == shape[0] and not UNORDERED.search(key)
    joined = is_scale or f"{key}_low" in result.coords
    panels, heights = _panels(figure, len(channels), sharey=True), np.arange(len(levels))
    for axes, c in zip(panels, channels, strict=True):
        for k, line in enumerate(lines):
            at, y = (levels, line, c), heights + 0.08 * (k - (len(lines) - 1) / 2)
            values = [deviation[at], low[at], high[at]]
            draw_intervals(axes, y, values, graded[at], 5, COLOURS[k], "-" if joined else "")
            if assumed is not None:
                x = assumed.values.reshape(shape)[at]
                axes.plot(x, y, "x:" if joined else "x", color=COLOURS[k], markersize=4)
        channel = result.isel(channel=c)
        axes.set(title=_channel_name(channel), xlabel="standard deviation" + in_units(channel))
        axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(short(result[key].attrs["long_name"]))
    ticks = [short(label) for label in result[key].values[levels]]
    panels[0].set_yticks(heights, ticks, fontsize=10 if len(ticks) < 14 else 6)
    panels[0].set_ylim(*sorted([-0.5, len(ticks) - 0.5], reverse=not UPWARD.search(key)))
    ink = "0.2" if others else BLUE
    entries = {}
    for grade in np.unique(graded[np.isfinite(deviation)]):
        mark = MARKS[grade]
        face = "white" if mark["facecolor"] == "white" else ink
        entries[mark["label"]] = Line2D(
            [], [], color=ink, marker=mark["marker"], markerfacecolor=face, markersize=5
        )
    if assumed is not None:
        entries["assumed"] = Line2D([], [], color=ink, marker="x", linestyle=":")
    if others:
        names = _stratum_names(result, others)
        entries |= {names[line]: Line2D([], [], color=COLOURS[k]) for k, line in enumerate(lines)}
    legend_below(figure, min(len(panels) + 1, 4), entries)
    cut = _cut(len(channels), shape[2], "channels")
    cut = cut or _cut(len(levels) * len(lines), deviation[..., 0].size, "strata")
    figure.suptitle(f"Observation errors by {result.attrs['method']}, with {LEVEL:.0%} intervals{cut}")


def _draw_curve(axes: Axes, one: xr.Dataset) -> None:
    """Draw one channel in one stratum: R is the step between the curve and the variance at no distance."""
    bins = one.isel(bin=one["pairs"].values >= 10)
    distance, background = bins["distance"].values, float(one["HBHt"])
    axes.plot(one["curve_distance"], one["curve"], color=BLUE, label="fitted curve")
    sizes = np.clip(4 * np.log10(bins["pairs"].values) ** 1.5, 4, 36)
    axes.scatter(distance, bins["covariance"], sizes, color="0.2", zorder=3, label="pairs of observations")
    step = [background, background + float(one["R"])]
    axes.plot([0, 0], step, "_-", color=ORANGE, linewidth=3, markersize=9, label="R", clip_on=False, zorder=4)
    axes.axhline(0, color="0.6", linewidth=0.8)
    # Linear up to the first bins and logarithmic beyond, so that the distance 0 has a place.
    near = 10 ** np.ceil(np.log10(distance.min()))
    axes.set_xscale("symlog", linthresh=near, linscale=max(0.25, 0.2 * np.log10(distance.max() / near)))
    axes.xaxis.set_major_formatter(ScalarFormatter() if 1 <= near < 1e4 else "{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlim(-0.08 * near, 1.1 * distance.max())
    axes.set_xlabel(f"distance ({short(one.attrs['distance_unit'])})")
    axes.set_ylabel("covariance of O-B" + in_units(one, "²"))


def draw_distances(figure: SubFigure, result: xr.Dataset) -> None:
    """Draw a panel for each channel in each stratum."""
    dims, R = strata_of(result), variances(result["R"].values)
    names = _stratum_names(result, dims)
    shown = _fullest((variances(result["count"].values) * np.isfinite(R)).ravel(), MOST_PANELS)
    for axes, position in zip(_panels(figure, len(shown)), shown, strict=True):
        *stratum, c = np.unravel_index(position, R.shape)
        one = result.isel(dict(zip(dims, stratum, strict=True)) | {"channel": c, "channel_2": c})
        _draw_curve(axes, one)
        title = ", ".join(filter(None, [_channel_name(one), names[position // R.shape[-1]]]))
        size = (
            f"up to {float(one['R_high']):.3g}" if grades(one) == UNDETERMINED else f"= {float(one['R']):.3g}"
        )
        axes.set_title(f"{title}\nR {size}, {one['verdict'].item()}", fontsize=10)
    legend_below(figure, 3)
    figure.suptitle("Covariance against distance" + _cut(len(shown), int(np.isfinite(R).sum()), "estimates"))


def draw(result: xr.Dataset) -> Figure:
    p = result.sizes["channel"]
    parts = []  # the function that draws it, its number of panels, and its height
    if "curve" in result:
        count = int(np.isfinite(result["standard_deviation"]).sum())
        parts.append((draw_distances, count, HEIGHT * _rows(count) + 0.8))
    if strata_of(result):
        parts.append((draw_profiles, p, HEIGHT * _rows(p) + 1))
    elif p > 1:
        parts.append((draw_estimate, 3, 4.2))
    drawers, panels, heights = zip(*parts, strict=True)
    figure = Figure(figsize=(WIDTH * np.clip(max(panels), 2, COLUMNS), sum(heights)), layout="constrained")
    subfigures = figure.subfigures(len(parts), squeeze=False, height_ratios=heights).ravel()
    for draw_part, subfigure in zip(drawers, subfigures, strict=True):
        draw_part(subfigure, result)
    return figure
