"""The errors' size against a key, their correlation and the Allan deviation, with a row for each channel."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.covariance.memory import THINNED
from obscov.result.dataset import errors_persist, strata_of
from obscov.result.plots import BLUE, ORANGE, PLAIN_NUMBERS, in_units, label_times, legend_below, short
from obscov.settings import LEVEL

MOST_SHOWN, MOST_POINTS = 6, 4000
LENGTHS_SHOWN, FEWEST_POINTS = 5, 8
FINEST = 50  # the axis is logarithmic if the length is this many times the first separation
GREY = "0.4"


def _draw_deviation(axes: Axes, one: xr.Dataset) -> None:
    key = one.attrs["varying"]
    for place in one[key].values[one["jump"].values != 0]:
        axes.axvline(place, color=ORANGE, linewidth=0.8, label="a jump")
    one = one.isel({key: slice(None, None, 1 + one.sizes[key] // MOST_POINTS)})
    x, low, high = one[key].values, one["deviation_low"].values, one["deviation_high"].values
    axes.plot(x, one["deviation"].values, color=BLUE, label="standard deviation")
    axes.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0, label=f"its {LEVEL:.0%} band")
    if "ramp_x0" in one:
        ramp = np.interp(x, [one["ramp_x0"], one["ramp_x1"]], [one["ramp_err0"], one["ramp_err1"]])
        axes.plot(x, ramp, color="black", linewidth=0.8, label="fitted ramp")
    axes.axhline(float(one["R"]) ** 0.5, color=GREY, linestyle="--", linewidth=1, label="that of the mean R")
    axes.set_ylim(0, 1.1 * max(np.nanquantile(high, 0.98), np.nanmax(one["deviation"])))
    axes.set_title("Size of the errors")
    label_times(axes, x, short(one[key].attrs.get("long_name", key)))


def _advice(one: xr.Dataset) -> str:
    length, nugget, thinning = (float(one[name]) for name in ("length", "nugget", "thinning"))
    if "inflation" in one:
        remedy = f"thin to 1 in {thinning:.0f}, or inflate by {float(one['inflation']):.2g}"
        return remedy if errors_persist(one) else "independent in time"
    if np.isnan(length):
        return "no positive correlation" if nugget == 1 else "no length could be fitted"
    unit = short(one.attrs["separation_unit"])
    remedy = f"\nthin to {thinning:.4g} {unit}" if thinning > 0 else ""
    return f"length {length:.4g} {unit}, nugget {nugget:.2f}{remedy}"


def _draw_correlation(axes: Axes, one: xr.Dataset) -> None:
    of_series, length = "inflation" in one, float(one["length"])
    if not of_series:  # the far bins would squeeze the curve into a corner
        nearest = np.cumsum(np.isfinite(one["correlation"].values)) <= FEWEST_POINTS
        one = one.isel(separation=nearest | ~(one["separation"].values > LENGTHS_SHOWN * length))
    apart, measured = one["separation"].values, one["correlation"].values
    fitted = np.append(1 if of_series else 1 - one["nugget"], one["correlation_fitted"][1:])
    axes.axhline(0, color="black", linewidth=0.6)
    axes.vlines(apart, one["correlation_low"], one["correlation_high"], color=BLUE, alpha=0.4)
    axes.plot(apart, measured, "o", color=BLUE, markersize=3, label=f"measured, with {LEVEL:.0%} intervals")
    axes.plot(apart, fitted, color=ORANGE, linewidth=1, label="fitted")
    axes.axhline(THINNED, color=GREY, linestyle=":", linewidth=1, label="limit for thinning")
    axes.text(0.98, 0.95, _advice(one), ha="right", va="top", transform=axes.transAxes, fontsize=8)
    axes.set_xlabel(one["separation"].attrs["long_name"], parse_math=False)
    axes.set(title="Correlation of the errors", ylim=(min(-0.2, axes.get_ylim()[0]), 1.05))
    if of_series:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif not length < FINEST * apart[1:][np.isfinite(measured[1:])].min(initial=np.inf):
        axes.set_xscale("log", nonpositive="mask")
        axes.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())


def _draw_allan(axes: Axes, one: xr.Dataset) -> None:
    taus, allan = one["tau"].values, one["allan_deviation"].values
    white = np.sqrt(float(one["R"]) / taus)
    axes.loglog(
        taus, allan, "s-", color="black", markersize=3, linewidth=1, label="the values, signal included"
    )
    axes.loglog(taus, white, "-.", color=GREY, linewidth=1, label="independent errors of this R")
    axes.set(xlabel="averaging time (time steps)", title="Allan deviation")
    axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)


# A panel is drawn if the result has its variable.
PANELS = {"deviation": _draw_deviation, "correlation": _draw_correlation, "allan_deviation": _draw_allan}


def _strength(result: xr.Dataset) -> Array:
    """How much the errors change or persist, for each stratum and channel. NaN where there is no R."""
    strength = np.where(variances(result["R"].values) > 0, 0.0, np.nan)
    if "deviation" in result:
        deviation = result["deviation"].values
        strength += np.log(np.fmax.reduce(deviation, -2) / np.fmin.reduce(deviation, -2))
    if "correlation" in result:
        strength += np.nansum(result["correlation_low"].values.clip(0), axis=-2)
    return strength


def draw(result: xr.Dataset) -> Figure:
    """With many channels, draw those whose errors change or persist most."""
    panels = [panel for name, panel in PANELS.items() if name in result]
    dims, strength = strata_of(result), _strength(result)
    count = np.count_nonzero(~np.isnan(strength))
    shown = np.sort(np.argsort(-strength, None)[: min(count, MOST_SHOWN)])
    figure = Figure(figsize=(5.5 + 2.5 * len(panels), 1.8 + 1.7 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), len(panels), squeeze=False)
    for row, position in zip(grid, shown, strict=True):
        *stratum, c = np.unravel_index(position, strength.shape)
        one = result.isel(dict(zip(dims, stratum, strict=True)) | {"channel": c, "channel_2": c})
        for axes, panel in zip(row, panels, strict=True):
            panel(axes, one)
            axes.title.set_visible(position == shown[0])
            axes.xaxis.label.set_visible(position == shown[-1])
        names = [short(f"{dim} {one[dim].item()}") for dim in dims]
        row[0].set_ylabel(
            "\n".join([*names, short(one["channel"].item()) + in_units(one), one["verdict"].item()])
        )
    legend_below(figure, 3 + len(panels))
    if len(shown) < count:
        figure.suptitle(f"The {len(shown)} of {count} channels whose errors change or go together most")
    return figure
