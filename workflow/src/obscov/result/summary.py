"""A result as text for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, variances
from obscov.errors import listed
from obscov.result.dataset import deviations, errors_persist, strata_of
from obscov.result.verdict import UNDETERMINED, grades
from obscov.settings import LEVEL

INTERVAL = f"{LEVEL:.0%} interval"
MOST_VARIABLES = 12  # whose Q is printed
MOST_ROWS = 300  # of a result with strata
# The variables that get a column beside R, and their headings.
BESIDE_R = {
    "bias": "bias",
    "HBHt": "HBHt",
    "assumed_standard_deviation": "assumed\ndeviation",
    "stated_standard_deviation": "stated\ndeviation",
    "ratio": "ratio",
}
# The variables of the errors' structure, with their headings and formats.
STRUCTURE = {
    "ramp_x0": ("ramp\nfrom", ".4g"),
    "ramp_x1": ("to", ".4g"),
    "length": ("length\n({unit})", ".4g"),
    "nugget": ("nugget", ".2f"),
    "thinning": ("thinning", ".4g"),
    "inflation": ("inflation", ".3g"),
}
PERSISTENCE = ("length", "nugget", "thinning", "inflation")  # those of a series stand beside R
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
    return ["-" if end == "-" else f"{'up' if start == '-' else start} to {end}" for start, end in ends]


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


def _determined(result: xr.Dataset, values: Array, rows: tuple[Array, ...]) -> Array:
    """The estimates (stratum..., channel) in these rows, with NaN where the verdict is undetermined."""
    return np.where(grades(result) == UNDETERMINED, np.nan, values)[rows]


def _columns_of_structure(result: xr.Dataset, names: Iterable[str], rows: tuple[Array, ...]) -> list[Column]:
    """A column for each of these variables that the result has for every channel, with its limits if it has any."""
    columns, unit = list[Column](), printable(result.attrs.get("separation_unit")).removeprefix("time ")
    for name in names:
        if name in result and result[name].ndim:
            heading, form = STRUCTURE[name]
            cells = _numbers(_determined(result, result[name].values, rows), form)
            if f"{name}_low" in result:
                limits = (
                    _determined(result, result[f"{name}_{end}"].values, rows) for end in ("low", "high")
                )
                ranges = zip(cells, _ranges(next(limits), next(limits), form), strict=True)
                cells = [f"{cell} ({span})".removesuffix(" (-)") for cell, span in ranges]
            columns.append((heading.format(unit=unit), cells))
    return columns


def _table_of_R(result: xr.Dataset) -> Table:
    """Further columns take the place of the variance's interval, which is the square of the deviation's."""
    counts = variances(result["count"].values)
    rows, labels = _rows(result, counts > 0)
    if "units" in result:
        labels["units"] = result["units"].values[rows[-1]]
    further: list[Column] = []
    for name, heading in BESIDE_R.items():
        if name in result and (name != "bias" or (result[name].values.any() and "gain" not in result)):
            values = (
                variances(result[name].values) if "channel_2" in result[name].dims else result[name].values
            )
            further.append(
                (heading, _numbers(_determined(result, values, rows) if name == "ratio" else values[rows]))
            )
    if errors_persist(result) or ("inflation" in result and "correlation" in result):
        further += _columns_of_structure(result, PERSISTENCE, rows)
    deviation, low, high = deviations(result)
    deviation, low, high = _determined(result, deviation, rows), _determined(result, low, rows), high[rows]
    columns: list[Column] = [
        ("standard\ndeviation", _numbers(deviation)),
        (INTERVAL, _ranges(low, high)),
        ("variance", _numbers(deviation**2)),
        *([] if further else [(INTERVAL, _ranges(low**2, high**2))]),
        ("count", [f"{count:,}" for count in counts[rows]]),
        *further,
        ("verdict", result["verdict"].values[rows]),
    ]
    table = _table(labels, columns)
    hidden = np.count_nonzero(counts) - len(rows[0])
    table.caption = f"{hidden:,} more rows are in the file that -o writes." if hidden else None
    return table


def _table_of_structure(result: xr.Dataset) -> Table | None:
    """For each channel, the range of its deviation and the correlation of its departures, if they were asked for."""
    rows, labels = _rows(result, variances(result["R"].values) > 0)
    columns: list[Column] = []
    if "deviation" in result:
        key = printable(result.attrs["varying"])
        for heading, end in ((f"least deviation\nover {key}", np.fmin), ("largest\ndeviation", np.fmax)):
            columns.append(
                (heading, _numbers(_determined(result, end.reduce(result["deviation"].values, -2), rows)))
            )
    shown = PERSISTENCE if "inflation" in result else ()
    columns += _columns_of_structure(result, [name for name in STRUCTURE if name not in shown], rows)
    return _table(labels, columns) if columns else None


def _with_interval(value: float, low: float, high: float) -> str:
    """A value and its limits, with the decimals that two digits of the standard error need."""
    if not high > low:
        return _number(value, "g")
    decimals = 1 - int(np.floor(np.log10((high - low) / 4)))
    form = f"z.{max(decimals, 0)}f" if decimals < 9 else ".9g" if abs(value) > 1e-3 else ".3g"
    return f"{value:{form}} ({low:{form}} to {high:{form}})"


def _table_of_calibration(result: xr.Dataset) -> Table | None:
    """How each channel differs from its reference, or from the first twin."""
    if "gain" not in result:
        return None
    columns: list[Column] = []
    for name in filter(result.__contains__, ("bias", "gain", "delay")):
        limits = (result[f"{name}{end}"].values for end in ("", "_low", "_high"))
        columns.append((name, list(map(_with_interval, *limits))))
    if "R_calibrated" in result:
        columns.append(("calibrated\ndeviation", _numbers(variances(result["R_calibrated"].values) ** 0.5)))
    columns.append(("time\nconstant", _numbers(result["time_constant"].values, ".4g")))
    return _table({"channel": result["channel"].values}, columns)


def _table_of_parameters(result: xr.Dataset) -> Table | None:
    """A model's fitted parameters, and the factor on its Q or that Q's variances."""
    rows: list[tuple[Any, ...]] = []
    if "parameter_value" in result:
        names = ("parameter", "parameter_value", "parameter_low", "parameter_high")
        rows += zip(*(result[name].values for name in names), strict=True)
    if "Q_factor" in result:
        rows.append(("Q_factor", *(result[f"Q_factor{end}"].item() for end in ("", "_low", "_high"))))
    elif "Q_high" in result and result.sizes["variable"] <= MOST_VARIABLES:
        each = variances(np.array([result[f"Q{end}"].values for end in ("", "_low", "_high")])).T
        rows += [(f"Q[{k}, {k}]", *row) for k, row in enumerate(each)]
    if not rows:
        return None
    labels, value, low, high = map(np.array, zip(*rows, strict=True))
    return _table({"parameter": labels}, [("value", _numbers(value)), (INTERVAL, _ranges(low, high))])


def _table_of_errors(errors: xr.DataArray, title: str) -> Table:
    """A trained network's errors (method, column) beside those of the baselines."""
    headings = errors[errors.dims[1]].values
    columns = [(heading, _numbers(values)) for heading, values in zip(headings, errors.values.T, strict=True)]
    return _table({title: errors["method"].values}, list(columns))


def _closing_line(result: xr.Dataset) -> str:
    """What the table does not show of an R of several channels."""
    R = result["R"].values
    line = (
        f"{'Largest condition' if R.ndim > 2 else 'Condition'} number: {result.attrs['condition_number']:.4g} "
        f"({result.attrs['correlation_condition_number']:.4g} for the correlations)."
    )
    known = grades(result) != UNDETERMINED
    C = np.triu(correlations(R) * np.outer(known, known), 1) if R.ndim == 2 else np.zeros(1)
    if not C.any():
        return line
    i, j = np.unravel_index(np.abs(C).argmax(), C.shape)
    return f"Strongest correlation: {C[i, j]:.3f}, of {listed(result['channel'].values[[i, j]])}. {line}"


def show(result: xr.Dataset) -> None:
    # Wide enough for any table: a line that the terminal wraps is better than a number cut short.
    console = Console(width=10_000, markup=False, highlight=False, emoji=False)
    console.print("\n".join(map(printable, result.attrs["notes"].split("\n"))), end="\n\n")
    if "rmse" in result:
        unseen = f"{result.attrs['series']} unseen series of {result.attrs['times']:,} times"
        console.print(_table_of_errors(result["rmse"], f"RMSE on {unseen}"), "")
        console.print(_table_of_errors(result["factor"], "Median factor by which a variance is off"), "")
    if "R" in result:
        for table in filter(
            None,
            [
                _table_of_R(result),
                _table_of_structure(result),
                _table_of_calibration(result),
                _table_of_parameters(result),
            ],
        ):
            console.print(table, "")
        if result.sizes["channel"] > 1:
            console.print(_closing_line(result))
