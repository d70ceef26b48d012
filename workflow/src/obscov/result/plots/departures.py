"""A result from departures: profiles over its strata, and the covariance against distance."""

import re
from collections.abc import Sequence

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, ScalarFormatter

from obscov.arrays import Array
from obscov.covariance.confidence import LEVEL
from obscov.covariance.repair import variances
from obscov.result.plots import estimate
from obscov.result.plots.estimate import draw_estimate, short

MOST_PANELS, COLUMNS, MOST_LINES, MOST_TICKS = 12, 4, 6, 30
PANEL = (3.2, 2.9)  # inches
_NAMES = re.compile("sat|stat|type|kind|sensor|surface|id$", re.I)  # their numbers have no order
_PALETTE = sns.color_palette("colorblind")


def _fullest(counts: Array, most: int) -> Array:
    """The positions of the largest counts, in their own order."""
    return np.sort(np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts))])


def _rows(count: int) -> int:
    return -(-min(count, MOST_PANELS) // COLUMNS)


def _panels(figure: Figure | SubFigure, count: int, sharey: bool = False) -> Sequence[Axes]:
    with sns.axes_style("ticks"):
        grid = figure.subplots(_rows(count), -(-count // _rows(count)), squeeze=False, sharey=sharey).ravel()
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        sns.despine(ax=axes)
        axes.grid(alpha=0.3)
    return list(grid[:count])


def _unit(result: xr.Dataset, channel: int, power: str = "") -> str:
    unit = str(result["units"].values[channel]) if "units" in result else ""
    return f" ({short(unit if unit.isalpha() or not power else f'({unit})')}{power})" if unit else ""


def _channel(result: xr.Dataset, channel: int) -> str:
    return "channel " * (result["channel"].dtype.kind in "iu") + short(result["channel"].values[channel])


def _labels(result: xr.Dataset, dims: list[str]) -> list[str]:
    """Of the strata along these dimensions, flattened."""
    places = np.ndindex(*(result.sizes[dim] for dim in dims))
    return [
        ", ".join(f"{dim} {result[dim].values[i]}" for dim, i in zip(dims, at, strict=True)) for at in places
    ]


def _shown(drawn: int, of: int, what: str) -> str:
    return f" (the {drawn} of {of:,} {what} with most values)" * (drawn < of)


def draw_profiles(figure: Figure | SubFigure, result: xr.Dataset) -> None:
    """The first key is the vertical axis, and each combination of the others is a line."""
    key, *others = map(str, result["R"].dims[:-2])
    shape = (result.sizes[key], -1, result.sizes["channel"])
    deviation, low, high = (
        np.sqrt(np.maximum(variances(result[name].values), 0)).reshape(shape)
        for name in ("R", "R_low", "R_high")
    )
    counts = variances(result["count"].values).reshape(shape) * np.isfinite(deviation)
    assumed = result.get("assumed_standard_deviation")
    levels = _fullest(counts.sum(axis=(1, 2)), MOST_TICKS)
    lines = _fullest(counts.sum(axis=(0, 2)), MOST_LINES)
    channels, ordered = _fullest(counts.sum(axis=(0, 1)), MOST_PANELS), f"{key}_low" in result.coords
    ordered |= result[key].dtype.kind in "iuf" and len(levels) == shape[0] and not _NAMES.search(key)
    panels, y = _panels(figure, len(channels), sharey=True), np.arange(len(levels))
    for axes, c in zip(panels, channels, strict=True):
        for k, line in enumerate(lines):
            at, offset = (levels, line, c), y + 0.08 * (k - (len(lines) - 1) / 2)
            style = {"color": _PALETTE[k], "markersize": 4}
            axes.hlines(offset, low[at], high[at], color=_PALETTE[k])
            axes.plot(deviation[at], offset, "o-" if ordered else "o", **style)
            if assumed is not None:
                axes.plot(assumed.values.reshape(shape)[at], offset, "x:" if ordered else "x", **style)
        axes.set_title(_channel(result, c), parse_math=False)
        axes.set_xlabel(f"standard deviation{_unit(result, c)}", parse_math=False)
        axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(short(result[key].attrs["long_name"]), parse_math=False)
    ticks = [short(label) for label in result[key].values[levels]]
    panels[0].set_yticks(y, ticks, parse_math=False, fontsize=10 if len(y) < 14 else 6)
    limits = (-0.5, len(y) - 0.5)
    panels[0].set_ylim(
        limits if any(word in key.lower() for word in ("height", "alti", "lat")) else limits[::-1]
    )
    ink = "0.2" if others else _PALETTE[0]
    entries = {f"diagnosed, with {LEVEL:.0%} interval": Line2D([], [], color=ink, marker="o", markersize=4)}
    if assumed is not None:
        entries["assumed"] = Line2D([], [], color=ink, marker="x", linestyle=":")
    names = _labels(result, others)
    entries |= {
        short(names[line]): Line2D([], [], color=_PALETTE[k]) for k, line in enumerate(lines) if others
    }
    legend = figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=min(len(panels) + 1, 4), frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    cuts = _shown(len(channels), shape[2], "channels") or _shown(
        len(levels) * len(lines), deviation[..., 0].size, "strata"
    )
    figure.suptitle(f"Observation errors by {result.attrs['method']}{cuts}")


def draw_distances(figure: Figure | SubFigure, result: xr.Dataset) -> None:
    """A panel for each channel in each stratum."""
    names, p = _labels(result, list(map(str, result["R"].dims[:-2]))), result.sizes["channel"]
    R, B, counts = (variances(result[name].values).reshape(-1, p) for name in ("R", "HBHt", "count"))
    shown = _fullest((counts * np.isfinite(R)).ravel(), MOST_PANELS)
    for axes, (s, c) in zip(_panels(figure, len(shown)), (divmod(int(one), p) for one in shown), strict=True):
        r, covariance, pairs, curve = (
            result[name].values.reshape(len(R), -1, p)[s, :, c]
            for name in ("distance", "covariance", "pairs", "curve")
        )
        along, some = result["curve_distance"].values.reshape(len(R), -1)[s], pairs >= 10
        axes.plot(along, curve, color=_PALETTE[0], label="fitted curve")
        sizes = np.clip(4 * np.log10(pairs[some]) ** 1.5, 4, 36)
        axes.scatter(r[some], covariance[some], sizes, color="0.2", zorder=3, label="pairs of observations")
        axes.plot(
            [0, 0],
            [B[s, c], B[s, c] + R[s, c]],
            "_-",
            color=_PALETTE[3],
            linewidth=3,
            markersize=9,
            label="R",
            clip_on=False,
            zorder=4,
        )
        axes.axhline(0, color="0.6", linewidth=0.8)
        # Linear up to the first bins and logarithmic beyond, so that no distance at all has its place.
        near = 10 ** np.ceil(np.log10(r[some].min()))
        axes.set_xscale("symlog", linthresh=near, linscale=max(0.25, 0.2 * np.log10(r[some].max() / near)))
        axes.xaxis.set(
            major_formatter=ScalarFormatter() if 1 <= near < 1e4 else "{x:g}", minor_formatter=NullFormatter()
        )
        axes.set_xlim(-0.08 * near, 1.1 * r[some].max())
        title = ", ".join(filter(None, [_channel(result, c), short(names[s])]))
        axes.set_title(f"{title}\nR = {R[s, c]:.3g}", parse_math=False, fontsize=10)
        axes.set_xlabel(f"distance ({result.attrs['distance_unit']})", parse_math=False)
        axes.set_ylabel(f"covariance of O-B{_unit(result, c, '²')}", parse_math=False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(
        "Covariance against distance" + _shown(len(shown), int(np.isfinite(R).sum()), "estimates")
    )


def draw(result: xr.Dataset) -> Figure:
    stratified, p = result["R"].ndim > 2, result.sizes["channel"]
    if "curve" not in result and not stratified:
        return estimate.draw(result)
    parts = []  # how to draw it, its panels, and its height
    if "curve" in result:
        count = int(np.isfinite(result["standard_deviation"]).sum())
        parts.append((draw_distances, count, PANEL[1] * _rows(count) + 0.8))
    if stratified:
        parts.append((draw_profiles, p, PANEL[1] * _rows(p) + 1))
    elif p > 1:
        parts.append((draw_estimate, 3, 4.2))
    drawers, panels, heights = zip(*parts, strict=True)
    width = PANEL[0] * np.clip(max(panels), 2, COLUMNS)
    figure = Figure(figsize=(width, sum(heights)), layout="constrained")
    rooms = figure.subfigures(len(parts), squeeze=False, height_ratios=heights).ravel()
    for draw_part, room in zip(drawers, rooms, strict=True):
        draw_part(room, result)
    return figure
