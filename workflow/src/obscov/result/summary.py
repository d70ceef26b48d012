"""An estimate as text for the terminal."""

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from obscov.arrays import Array
from obscov.covariance.confidence import LEVEL
from obscov.covariance.repair import correlations, variances
from obscov.log import listed

MOST_ROWS = 300
_EXTRAS = {
    "bias": "bias",
    "HBHt": "HBHt",
    "assumed_standard_deviation": "assumed\ndeviation",
    "stated_standard_deviation": "stated\ndeviation",
    "ratio": "ratio",
}
_STRUCTURE = {
    "ramp_x0": ("ramp\nfrom", ".4g"),
    "ramp_x1": ("to", ".4g"),
    "length": ("length\n({unit})", ".4g"),
    "nugget": ("nugget", ".2f"),
    "thinning": ("thinning", ".4g"),
    "inflation": ("inflation", ".3g"),
}


def printable(name: object) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(name))


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:#.4g}"


def _numbers(values: Array, form: str = "") -> Array:
    return np.vectorize(lambda x: format(x, form) if form and x == x else _number(x), [object])(values)


def _empty_table(labels: list[str], numbers: list[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in labels:
        table.add_column(Text(printable(heading)))
    for heading in numbers:
        table.add_column(Text(heading), justify="right")
    return table


def _table(result: xr.Dataset) -> Table:
    """A row for each channel in each stratum that has values of it."""
    dims = list(map(str, result["R"].dims[:-1]))
    extras = {heading: result[name].values for name, heading in _EXTRAS.items() if name in result}
    extras = {heading: variances(v) if v.ndim > len(dims) else v for heading, v in extras.items()}
    units = result["units"].values if "units" in result else None
    interval = f"{LEVEL:.0%} interval"
    headings = ["standard\ndeviation", interval, "variance", interval, "count", *extras]
    table = _empty_table(dims + ["units"] * (units is not None), headings)
    limits = np.stack([variances(result[name].values) for name in ("R", "R_low", "R_high")], axis=-1)
    counts, labels = variances(result["count"].values), [result[dim].values for dim in dims]
    places = list(map(tuple, np.argwhere(counts > 0)))
    most = MOST_ROWS if len(dims) > 1 else len(places)
    for place in places[:most]:
        names = [axis[i] for axis, i in zip(labels, place, strict=True)] + (
            [] if units is None else [units[place[-1]]]
        )
        row = []
        for value, low, high in (np.sqrt(np.maximum(limits[place], 0)), limits[place]):
            row += [_number(value), "-" if np.isnan(value + low) else f"{_number(low)} to {_number(high)}"]
        row += [f"{counts[place]:,}", *(_number(values[place]) for values in extras.values())]
        table.add_row(*(Text(printable(name)) for name in names), *row)
    table.caption = (
        f"{len(places) - most:,} more rows are in the file that -o writes." if len(places) > most else None
    )
    return table


def _structure_table(result: xr.Dataset) -> Table:
    """For each channel, the range of its deviation and its correlation, as far as they were asked for."""
    dims, columns = list(map(str, result["R"].dims[:-1])), dict[str, Array]()
    if "deviation" in result:
        key, deviation = printable(result.attrs["varying"]), result["deviation"].values
        columns[f"least deviation\nover {key}"] = _numbers(np.fmin.reduce(deviation, -2))
        columns["largest\ndeviation"] = _numbers(np.fmax.reduce(deviation, -2))
    if "memory" in result:
        columns["memory"] = result["memory"].values
        columns["correlation\nat 1 step"] = _numbers(result["correlation_fitted"].values[1], ".2f")
    for name, (heading, form) in _STRUCTURE.items():
        if name in result:
            heading = heading.format(unit=printable(result.attrs.get("separation_unit")))
            columns[heading] = _numbers(result[name].values, form)
        if f"{name}_low" in result:
            low, high = (_numbers(result[f"{name}_{end}"].values, form) for end in ("low", "high"))
            columns[heading] += np.where(low == "-", "", " (" + low + " to " + high + ")")
    table = _empty_table(dims, list(columns))
    for place in map(tuple, np.argwhere(variances(result["R"].values) > 0)[:MOST_ROWS]):
        names = (Text(printable(result[dim].values[i])) for dim, i in zip(dims, place, strict=True))
        table.add_row(*names, *(values[place] for values in columns.values()))
    return table


def _errors_table(errors: xr.DataArray, title: str) -> Table:
    table = _empty_table([title], errors[errors.dims[1]].values.tolist())
    for method, row in zip(errors["method"].values, errors.values, strict=True):
        table.add_row(method, *map(_number, row))
    return table


def show(result: xr.Dataset) -> None:
    # Wide enough for any table: a line that the terminal wraps is better than a number cut short.
    console = Console(width=10_000, markup=False, highlight=False, emoji=False)
    console.print("\n".join(map(printable, result.attrs["notes"].split("\n"))), end="\n\n")
    if "rmse" in result:
        unseen = f"{result.attrs['series']} unseen series of {result.attrs['times']:,} times"
        for name, title in (
            ("rmse", f"RMSE on {unseen}"),
            ("factor", "Median factor by which a variance is off"),
        ):
            console.print(_errors_table(result[name], title), end="\n\n")
    if "R" not in result:
        return
    console.print(_table(result))
    R = result["R"].values
    console.print()
    if "deviation" in result or "correlation" in result:
        console.print(_structure_table(result), end="\n\n")
    if R.ndim == 2 and len(R) > 1:
        if "units" not in result or len(set(result["units"].values)) == 1:
            console.print(f"Mean variance: {_number(np.diag(R).mean())}.")
        C = np.triu(correlations(R), 1)
        if C.any():
            i, j = np.unravel_index(np.abs(C).argmax(), C.shape)
            console.print(
                f"Strongest correlation: {C[i, j]:.3f}, of {listed(result['channel'].values[[i, j]])}."
            )
    console.print(
        f"{'Largest condition' if R.ndim > 2 else 'Condition'} number: {result.attrs['condition_number']:.4g} "
        f"({result.attrs['correlation_condition_number']:.4g} for the correlations)."
    )
