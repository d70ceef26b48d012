"""A result as text for the terminal."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, variances
from obscov.errors import listed
from obscov.result.dataset import deviations, strata_of
from obscov.settings import LEVEL

MOST_ROWS = 300  # of a result with strata
# The variables that get a column beside R, and their headings.
BESIDE_R = {
    "bias": "bias",
    "HBHt": "HBHt",
    "assumed_standard_deviation": "assumed\ndeviation",
    "stated_standard_deviation": "stated\ndeviation",
    "ratio": "ratio",
}
# Those of the table of the errors' structure, with their headings and formats.
STRUCTURE = {
    "ramp_x0": ("ramp\nfrom", ".4g"),
    "ramp_x1": ("to", ".4g"),
    "length": ("length\n({unit})", ".4g"),
    "nugget": ("nugget", ".2f"),
    "thinning": ("thinning", ".4g"),
    "inflation": ("inflation", ".3g"),
}
Column = tuple[str, Sequence[str] | Array]  # the heading and the cells


def printable(name: object) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(name))


def _number(value: float, form: str = "") -> str:
    return "-" if np.isnan(value) else format(value, form or (".0f" if 1e3 <= abs(value) < 1e7 else "#.4g"))


def _numbers(values: Array, form: str = "") -> list[str]:
    return [_number(value, form) for value in values]


def _ranges(low: Array, high: Array, form: str = "") -> list[str]:
    ends = zip(_numbers(low, form), _numbers(high, form), strict=True)
    return ["-" if start == "-" else f"{start} to {end}" for start, end in ends]


def _table(labels: Mapping[str, Array], numbers: list[Column]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in labels:
        table.add_column(Text(printable(heading)))
    for heading, _ in numbers:
        table.add_column(Text(heading), justify="right")
    for row in zip(*labels.values(), *(cells for _, cells in numbers), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _rows(result: xr.Dataset, has_row: Array) -> tuple[tuple[Array, ...], dict[str, Array]]:
    """The index (stratum..., channel) of the rows that are shown, and their labels."""
    dims = [*strata_of(result), "channel"]
    rows = tuple(index[: MOST_ROWS if len(dims) > 1 else None] for index in np.nonzero(has_row))
    return rows, {dim: result[dim].values[index] for dim, index in zip(dims, rows, strict=True)}


def _table_of_R(result: xr.Dataset) -> Table:
    counts = variances(result["count"].values)
    rows, labels = _rows(result, counts > 0)
    if "units" in result:
        labels["units"] = result["units"].values[rows[-1]]
    limits = [variances(result[name].values) for name in ("R", "R_low", "R_high")]
    columns: list[Column] = []
    for heading, (value, low, high) in (("standard\ndeviation", deviations(result)), ("variance", limits)):
        columns += [
            (heading, _numbers(value[rows])),
            (f"{LEVEL:.0%} interval", _ranges(low[rows], high[rows])),
        ]
    columns.append(("count", [f"{count:,}" for count in counts[rows]]))
    for name, heading in BESIDE_R.items():
        if name in result:
            values = (
                variances(result[name].values) if "channel_2" in result[name].dims else result[name].values
            )
            columns.append((heading, _numbers(values[rows])))
    table = _table(labels, columns)
    hidden = np.count_nonzero(counts) - len(rows[0])
    table.caption = f"{hidden:,} more rows are in the file that -o writes." if hidden else None
    return table


def _table_of_structure(result: xr.Dataset) -> Table:
    """For each channel, the range of its deviation and its correlation, as far as they were asked for."""
    has_R = variances(result["R"].values) > 0
    rows, labels = _rows(result, has_R)
    columns: list[Column] = []
    if "deviation" in result:
        key, deviation = printable(result.attrs["varying"]), result["deviation"].values
        columns.append((f"least deviation\nover {key}", _numbers(np.fmin.reduce(deviation, -2)[rows])))
        columns.append(("largest\ndeviation", _numbers(np.fmax.reduce(deviation, -2)[rows])))
    if "memory" in result:
        columns.append(("memory", result["memory"].values[rows]))
        columns.append(
            ("correlation\nat 1 step", _numbers(result["correlation_fitted"].values[1][rows], ".2f"))
        )
    for name, (heading, form) in STRUCTURE.items():
        if name in result and result[name].ndim:
            cells = _numbers(result[name].values[rows], form)
            if f"{name}_low" in result:
                ranges = _ranges(
                    result[f"{name}_low"].values[rows], result[f"{name}_high"].values[rows], form
                )
                cells = [
                    f"{cell} ({span})".removesuffix(" (-)") for cell, span in zip(cells, ranges, strict=True)
                ]
            columns.append((heading.format(unit=printable(result.attrs.get("separation_unit"))), cells))
    return _table(labels, columns)


def _table_of_errors(errors: xr.DataArray, title: str) -> Table:
    """A trained network's errors (method, column) beside those of the baselines."""
    headings = errors[errors.dims[1]].values
    columns = [(heading, _numbers(values)) for heading, values in zip(headings, errors.values.T, strict=True)]
    return _table({title: errors["method"].values}, list(columns))


def _closing_lines(result: xr.Dataset) -> list[str]:
    R, lines = result["R"].values, []
    if R.ndim == 2 and len(R) > 1:
        if "units" not in result or len(set(result["units"].values)) == 1:
            lines.append(f"Mean variance: {_number(np.diag(R).mean())}.")
        C = np.triu(correlations(R), 1)
        if C.any():
            i, j = np.unravel_index(np.abs(C).argmax(), C.shape)
            lines.append(
                f"Strongest correlation: {C[i, j]:.3f}, of {listed(result['channel'].values[[i, j]])}."
            )
    return [
        *lines,
        f"{'Largest condition' if R.ndim > 2 else 'Condition'} number: {result.attrs['condition_number']:.4g} "
        f"({result.attrs['correlation_condition_number']:.4g} for the correlations).",
    ]


def show(result: xr.Dataset) -> None:
    # Wide enough for any table: a line that the terminal wraps is better than a number cut short.
    console = Console(width=10_000, markup=False, highlight=False, emoji=False)
    console.print("\n".join(map(printable, result.attrs["notes"].split("\n"))), end="\n\n")
    if "rmse" in result:
        unseen = f"{result.attrs['series']} unseen series of {result.attrs['times']:,} times"
        console.print(_table_of_errors(result["rmse"], f"RMSE on {unseen}"), "")
        console.print(_table_of_errors(result["factor"], "Median factor by which a variance is off"), "")
    if "R" in result:
        console.print(_table_of_R(result), "")
        if "deviation" in result or "correlation" in result:
            console.print(_table_of_structure(result), "")
        console.print("\n".join(_closing_lines(result)))
