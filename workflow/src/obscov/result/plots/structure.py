"""The errors' size against a key, their correlation and the Allan deviation, with a row for each channel."""

from collections.abc import Callable

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from obscov.covariance.memory import THINNED
from obscov.covariance.repair import variances
from obscov.result.plots import PLAIN_NUMBERS
from obscov.result.plots.estimate import short
from obscov.settings import LEVEL

MOST_SHOWN, MOST_POINTS = 6, 4000
LENGTHS_SHOWN, FEWEST_POINTS = 5, 8
FINEST = 50  # the axis is logarithmic if the length is this many times the first separation
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "0.4"


def _deviation(axes: Axes, one: xr.Dataset, variance: float) -> None:
    key = one.attrs["varying"]
    for k, place in enumerate(one[key].values[one["jump"].values != 0]):
        axes.axvline(place, color=ORANGE, linewidth=0.8, label="a jump" if not k else None)
    one = one.isel({key: slice(None, None, 1 + one.sizes[key] // MOST_POINTS)})
    x, band = one[key].values, (one["deviation_low"].values, one["deviation_high"].values)
    axes.plot(x, one["deviation"].values, color=BLUE, label="standard deviation")
    axes.fill_between(x, *band, color=BLUE, alpha=0.2, linewidth=0, label=f"its {LEVEL:.0%} band")
    if "ramp_x0" in one:
        corners, levels = ([one[f"ramp_{name}{k}"] for k in (0, 1)] for name in ("x", "err"))
        axes.plot(x, np.interp(x, corners, levels), color="black", linewidth=0.8, label="fitted ramp")
    axes.axhline(variance**0.5, color=GREY, linestyle="--", linewidth=1, label="that of the mean R")
    axes.set_ylim(0, 1.1 * max(np.nanquantile(band[1], 0.98), np.nanmax(one["deviation"])))
    axes.set_xlabel(short(one[key].attrs.get("long_name", key)), parse_math=False)
    axes.set_title("Size of the errors")
    if x.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))


def _advice(one: xr.Dataset) -> str:
    if "memory" in one:
        text = f"thin to 1 in {int(one['thinning'])}, or inflate by {float(one['inflation']):.2g}"
        return f"{one['memory'].item()}\n{text}" if one["nugget"] < 1 else "no memory"
    if np.isnan(one["length"]):
        return "no positive correlation" if one["nugget"] == 1 else "no length could be fitted"
    unit, (length, nugget, thinning) = (
        one.separation_unit,
        (float(one[x]) for x in ("length", "nugget", "thinning")),
    )
    return f"length {length:.4g} {unit}, nugget {nugget:.2f}" + f"\nthin to {thinning:.4g} {unit}" * (
        thinning > 0
    )


def _correlation(axes: Axes, one: xr.Dataset, variance: float) -> None:
    if "memory" not in one:  # the far bins would squeeze the curve into a corner
        nearest = np.cumsum(np.isfinite(one["correlation"].values)) <= FEWEST_POINTS
        one = one.isel(
            separation=nearest | ~(one["separation"].values > LENGTHS_SHOWN * float(one["length"]))
        )
    lags, fitted = one["separation"].values, one["correlation_fitted"].values.copy()
    fitted[0] = 1 if "memory" in one else 1 - one["nugget"]
    axes.axhline(0, color="black", linewidth=0.6)
    axes.vlines(lags, one["correlation_low"], one["correlation_high"], color=BLUE, alpha=0.4)
    axes.plot(
        lags, one["correlation"], "o", color=BLUE, markersize=3, label=f"measured, with {LEVEL:.0%} intervals"
    )
    axes.plot(lags, fitted, color=ORANGE, linewidth=1, label="fitted")
    axes.axhline(THINNED, color=GREY, linestyle=":", linewidth=1, label="limit for thinning")
    axes.text(
        0.98, 0.95, _advice(one), ha="right", va="top", transform=axes.transAxes, fontsize=8, parse_math=False
    )
    axes.set_xlabel(one["separation"].attrs["long_name"], parse_math=False)
    axes.set(title="Correlation of the errors", ylim=(min(-0.2, axes.get_ylim()[0]), 1.05))
    if "memory" in one:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif not float(one["length"]) < FINEST * lags[1:][np.isfinite(one["correlation"][1:])].min(
        initial=np.inf
    ):
        axes.set_xscale("log", nonpositive="mask")
        axes.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())


def _allan(axes: Axes, one: xr.Dataset, variance: float) -> None:
    taus = one["tau"].values
    axes.loglog(
        taus,
        one["allan_deviation"],
        "s-",
        color="black",
        markersize=3,
        linewidth=1,
        label="the values, signal included",
    )
    axes.loglog(
        taus,
        np.sqrt(variance / taus),
        color=GREY,
        linestyle="-.",
        linewidth=1,
        label="independent errors of this R",
    )
    axes.set(xlabel="averaging time (time steps)", title="Allan deviation")
    axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)


def draw(result: xr.Dataset) -> Figure:
    """With many channels, it shows those whose errors change or persist most."""
    panels: list[Callable[[Axes, xr.Dataset, float], None]] = []
    dims, sizes = result["R"].dims[:-1], variances(result["R"].values)
    strength = np.where(sizes > 0, 0.0, np.nan)
    if "deviation" in result:
        panels.append(_deviation)
        strength += np.log(
            np.divide(*(end.reduce(result["deviation"].values, -2) for end in (np.fmax, np.fmin)))
        )
    if "correlation" in result:
        panels += [_correlation, _allan][: 1 + ("allan_deviation" in result)]
        strength += np.nansum(result["correlation_low"].values.clip(0), axis=-2)
    count = np.count_nonzero(~np.isnan(strength))
    shown = np.sort(np.argsort(-strength, None)[: min(count, MOST_SHOWN)])
    with sns.axes_style("ticks"):
        figure = Figure(figsize=(5.5 + 2.5 * len(panels), 1.8 + 1.7 * len(shown)), layout="constrained")
        grid = figure.subplots(len(shown), len(panels), squeeze=False)
    for k, (row, c) in enumerate(zip(grid, shown, strict=True)):
        one = result.isel(dict(zip(dims, np.unravel_index(c, sizes.shape), strict=True)))
        for axes, panel in zip(row, panels, strict=True):
            panel(axes, one, sizes.flat[c])
            axes.set_title(axes.get_title() * (k == 0))
            axes.xaxis.label.set_visible(k == len(shown) - 1)
            sns.despine(ax=axes)
        unit = f" ({short(one['units'].item())})" if "units" in one and one["units"].item() else ""
        strata = (short(f"{dim} {one[dim].item()}") for dim in dims[:-1])
        row[0].set_ylabel("\n".join([*strata, short(one["channel"].item()) + unit]), parse_math=False)
    entries = {
        text: handle
        for axes in grid.flat
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=4 + (len(entries) == 5),
        frameon=False,
        fontsize=8,
    )
    if len(shown) < count:
        figure.suptitle(f"The {len(shown)} of {count} channels whose errors change or go together most")
    return figure
