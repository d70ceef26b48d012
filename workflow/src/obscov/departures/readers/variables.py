"""The named arrays of a netCDF file or of a table. Each is read when it is first asked for."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Self

import netCDF4
import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import cells, dates
from obscov.io.limits import MAX_VALUES
from obscov.io.table import Table
from obscov.options import Layout

# Larger values are fills, whether they are declared or not.
LARGEST = 1e30


def _from_netcdf(variable: netCDF4.Variable) -> Array:
    """Text, or numbers with NaN for fills. netCDF4's masking would also apply valid_range, which JEDI ignores."""
    size = np.prod(variable.shape, dtype=float)
    if size > MAX_VALUES * (8 if variable.dtype == "S1" else 1):
        raise InputError(
            f"{variable.name} has {size:,.0f} values, but the limit is {MAX_VALUES:,} in one file."
        )
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    values, attrs = np.asarray(variable[:]), vars(variable)
    if values.dtype.kind == "S":
        if values.ndim > 1:
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        distinct, codes = np.unique(values, return_inverse=True)
        return np.array([one.decode(errors="replace").strip() for one in distinct], object)[codes]
    if values.dtype.kind not in "iuf":
        return values
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    marks = [np.ravel(attrs[name]) for name in ("_FillValue", "missing_value") if name in attrs]
    marks = [mark for some in marks if some.dtype.kind in "iuf" for mark in some if abs(mark) < LARGEST]
    gaps = [values == mark for mark in marks]
    if values.dtype.kind == "f" and values.size and not -LARGEST < values.min() <= values.max() < LARGEST:
        gaps.append(np.abs(values) >= LARGEST)
    if "scale_factor" in attrs or "add_offset" in attrs:
        values = values * float(attrs.get("scale_factor", 1)) + float(attrs.get("add_offset", 0))
    for gap in filter(np.any, gaps):
        values = values if values.dtype.kind == "f" else values.astype(float)
        np.putmask(values, gap, np.nan)
    return values


def from_column(column: pd.Series, layout: Layout) -> Array:
    """Whole numbers, floats, dates or text."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(np.int64)
    kind = cells.column_kind(column)
    if kind == "date":
        return dates.times(column, layout).to_numpy()
    if kind != "word":
        return cells.numbers(column, layout)[0]
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    # A table that was exported from netCDF can spell text as b'text'.
    texts = [re.sub(r"^b?'(.*)'$", r"\1", cells.tidy(one)).strip() for one in distinct]
    return np.array(texts, object)[codes]


@dataclass
class Variables:
    """A variable in a group is called group/name."""

    readers: dict[str, Callable[[], Array]] = field(default_factory=dict)
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.readers

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise InputError(f"lacks the variable {name}.")
        return self.readers[name]()

    def add(self, name: str, read: Callable[[], Array], shape: tuple[int, ...], unit: str = "") -> None:
        self.readers[name], self.shapes[name], self.units[name] = cache(read), shape, unit

    def first(self, *names: str) -> str | None:
        return next((name for name in names if name in self), None)

    def renamed(self, rename: Callable[[str], str | None]) -> "Variables":
        """The variables that get a new name. Of two with the same, the first stays."""
        variables = Variables(attrs=self.attrs)
        for name, read in self.readers.items():
            new = rename(name)
            if new is not None and new not in variables:
                variables.add(new, read, self.shapes[name], self.units[name])
        return variables

    @classmethod
    def of_netcdf(cls, file: netCDF4.Dataset) -> Self:
        variables, groups = cls(attrs=vars(file)), [file]
        for group in groups:
            groups += group.groups.values()
            for name, variable in group.variables.items():
                is_text = variable.dtype == "S1" and variable.ndim > 1
                shape, unit = variable.shape[: variable.ndim - is_text], str(getattr(variable, "units", ""))
                variables.add(
                    f"{group.path}/{name}".lstrip("/"), partial(_from_netcdf, variable), shape, unit
                )
        return variables

    @classmethod
    def of_table(cls, table: Table) -> Self:
        def read(name: Any) -> Array:
            return from_column(table.column(name), table.layout)

        variables = cls()
        for name, unit in table.units.items():
            variables.add(str(name), partial(read, name), (len(table.frame),), unit)
        return variables


def packed_time(date: Array, clock: Array | int) -> Array:
    """Seconds since 1970, from the whole numbers YYYYMMDD and HHMMSS."""
    codes, days = pd.factorize(np.nan_to_num(date).astype(np.int64))
    midnight = dates.seconds(pd.to_datetime(days.astype(str), format="%Y%m%d", errors="coerce").values)[0][
        codes
    ]
    return midnight + 3600 * (clock // 10_000) + 60 * (clock // 100 % 100) + clock % 100
