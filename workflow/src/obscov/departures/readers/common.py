"""`Departures`, which every reader returns, and what they are made from: a file's variables and its usual columns."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import MAX_VALUES, dates
from obscov.io.names import natural, plain
from obscov.io.table import Table, column_kind, numbered, numbers, tidy
from obscov.options import Layout

Columns = dict[str, Callable[[], Array]]  # each is read when it is asked for
# Observations that span at most this many seconds belong to one cycle. Longer records are cut into windows.
LONGEST_CYCLE, WINDOW = 12.5 * 3600, 6 * 3600
# With this many reports at each time, every time is a cycle.
CROWDED = 10
_UNIT_SPELLINGS = {"kelvin": "k", "degk": "k", "mb": "hpa", "mbar": "hpa", "pascal": "pa", "m/s": "ms-1"}
EARTH_RADIUS = 6371.0  # km
HIGHEST_HPA = 2000  # no pressure in hPa is above this
LARGEST = 1e30  # larger values in netCDF are fills, whether they are declared or not
USUAL = {
    "latitude": r"lat|latitude",
    "longitude": r"lon|long|longitude",
    "pressure": r"(air_|reference_)?pressure|press?|plev",
    "station": r"station(_id\w*|_name)?|statid|stid|site",
    "satellite": r"satellite(_id\w*)?|sat_?id|occulting_sat_id",
    "surface": r"surface(_type|_qualifier)?|land_or_sea_qualifier|earth_surface_type",
    "type": r"(obs|observation|report)_?type",
}
# Each surface's usual name, and the share of a footprint that GSI's cov_calc asks of it.
SURFACES = {"sea": ("water|sea", 0.99), "land": ("land", 0.99), "ice": ("ice|sea_ice", 0.95)}
SURFACES["snow"] = ("snow|snow_cover|surface_snow", 0.99)
MIXED = 0.9  # if all shares are under this


class Channel(NamedTuple):
    label: str | int
    instrument: str = ""  # of a radiance, whose label is the channel's number

    @property
    def full_name(self) -> str:
        return f"{self.instrument} {self.label}".strip()

    @property
    def kind(self) -> str:
        """The instrument of a radiance, or else the label."""
        return self.instrument or str(self.label)

    def sort_key(self) -> list[Any]:
        return [natural(self.instrument), natural(self.label)]


class Flag(NamedTuple):
    name: str
    good: int
    values: Array


@dataclass
class Departures:
    """One cycle or one file. A row holds one value, or one for each channel. Arrays of two dimensions broadcast.

    A report is a set of values that were observed together, and only those give covariances.
    """

    form: str  # the format's name
    channels: list[Channel]
    channel: Array  # (row, 1) or (1, channel): positions in `channels`
    fields: list[Array]  # O-B, and O-A if the method needs it; NaN marks a gap
    times: Array  # (row); seconds since 1970 if `dated`
    dated: bool = True
    columns: Columns = field(default_factory=dict)
    reports: Array | None = None  # (row); by default each row is a report
    cycles: Array | None = None  # (row), where the file states them
    stated_cycles: bool = True  # if not, they were told from the times
    places: Array | None = None  # (row, axis), in `distance_unit`
    distance_unit: str = "km"
    assumed: Array | None = None  # the standard deviation that the system used
    flags: list[Flag] = field(default_factory=list)
    rules: dict[str, Array] = field(default_factory=dict)  # by what is said of the values that fail them
    units: dict[Channel, str] = field(default_factory=dict)
    platforms: tuple[str, ...] = ()  # the satellites of its radiances
    instrument_channels: int = 0  # used or not, if the file says
    codes: dict[Channel, str] = field(default_factory=dict)  # what a label is, if only its system knows it
    named: bool = True  # whether the labels are the user's
    series: bool = False  # whether the channels are fixed sites, and a report is a time
    stated: dict[str, list[str]] = field(default_factory=dict)  # as in `Facts`

    def of_rows(self, name: str) -> Array | None:
        """A column's value in each row, if there is such a column."""
        return np.broadcast_to(self.columns[name]()[:, 0], len(self.times)) if name in self.columns else None

    @cached_property
    def cycle_of_rows(self) -> Array:
        """The cycle of each row. Rows with the same number were assimilated together."""
        if self.cycles is not None:
            return self.cycles
        times = np.nan_to_num(self.times, nan=np.nanmin(self.times) if np.isfinite(self.times).any() else 0)
        reports = len(times) if self.reports is None else self.reports.max(initial=-1) + 1
        if not self.dated or reports >= CROWDED * len(np.unique(times)):
            return times
        if np.ptp(times) <= LONGEST_CYCLE:
            return np.full(len(times), np.round(np.median(times) / 3600) * 3600)
        return np.floor(times / WINDOW + 0.5) * WINDOW


@dataclass
class Variable:
    """An array that is read when it is first asked for."""

    read: Callable[[], Any]
    shape: tuple[int, ...]
    unit: str = ""

    @cached_property
    def array(self) -> Array:
        return self.read()

    def column(self) -> Array:
        """The array with two dimensions, as the columns of `Departures` have."""
        return self.array.reshape(len(self.array), math.prod(self.array.shape[1:]))

    def changed(self, change: Callable[..., Array], *arguments: Any) -> "Variable":
        return Variable(lambda: change(self.array, *arguments), self.shape, self.unit)


class Variables(dict[str, Variable]):
    """The variables of a netCDF file, each called group/name, or the columns of a table."""

    def __init__(self, variables: Mapping[str, Variable], attrs: dict[str, Any] | None = None) -> None:
        super().__init__(variables)
        self.attrs = attrs or {}

    def __missing__(self, name: str) -> Variable:
        raise InputError(f"lacks the variable {name}.")

    def first(self, *names: str) -> str | None:
        return next((name for name in names if name in self), None)

    def attribute(self, name: str) -> str:
        return str(np.ravel(self.attrs.get(name, ""))[0]).strip()

    def cycle(self) -> float:
        """The attribute date_time, which is YYYYMMDDHH, in seconds since 1970. Without it, 0."""
        date, hour = divmod(int(self.attribute("date_time") or 0), 100)
        return packed_time(np.array([date]), hour * 10_000)[0] if date else 0.0


def without_fills(values: Array, largest: float, marks: Iterable[float] = ()) -> Array:
    """Put NaN in place of the `marks`, and of numbers whose size is `largest` or more."""
    if values.dtype.kind not in "iuf" or not values.size:
        return values
    low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    gaps = [values == mark for mark in marks if low <= mark <= high]
    if low <= -largest or high >= largest:
        gaps.append((values <= -largest) | (values >= largest))
    return np.where(np.any(gaps, axis=0), np.nan, values) if gaps else values


def _from_netcdf(variable: netCDF4.Variable) -> Array:
    """Text, or numbers with NaN for fills. netCDF4's masking would also apply valid_range, which JEDI ignores."""
    if np.prod(variable.shape, dtype=float) > MAX_VALUES * (8 if variable.dtype == "S1" else 1):
        raise InputError(f"{variable.name} has more than the limit of {MAX_VALUES:,} values in one file.")
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    values, attrs = np.asarray(variable[:]), vars(variable)
    if values.dtype.kind == "S":
        if values.ndim > 1:
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        distinct, codes = np.unique(values, return_inverse=True)
        return np.array([one.decode(errors="replace").strip() for one in distinct], object)[codes]
    marks = [mark for name in ("_FillValue", "missing_value") for mark in np.ravel(attrs.get(name, []))]
    marks = [mark for mark in marks if not isinstance(mark, str | bytes) and abs(mark) < LARGEST]
    values = without_fills(values.astype(values.dtype.newbyteorder("="), copy=False), LARGEST, marks)
    if "scale_factor" in attrs or "add_offset" in attrs:
        return values * float(attrs.get("scale_factor", 1)) + float(attrs.get("add_offset", 0))
    return values


def netcdf_variables(file: netCDF4.Dataset) -> Variables:
    variables, groups = Variables({}, vars(file)), [file]
    for group in groups:
        groups += group.groups.values()
        for name, one in group.variables.items():
            shape = one.shape[:-1] if one.dtype == "S1" and one.ndim > 1 else one.shape
            unit = str(getattr(one, "units", ""))
            variables[f"{group.path}/{name}".lstrip("/")] = Variable(partial(_from_netcdf, one), shape, unit)
    return variables


def from_column(column: pd.Series, layout: Layout) -> Array:
    """Whole numbers, floats, dates or text."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(np.int64)
    kind = column_kind(column)
    if kind != "word":
        return dates.times(column, layout).to_numpy() if kind == "date" else numbers(column, layout)[0]
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    # A table that was exported from netCDF can spell text as b'text'.
    texts = [re.sub(r"^b?'(.*)'$", r"\1", tidy(one)).strip() for one in distinct]
    return np.array(texts, object)[codes]


def table_variables(table: Table) -> Variables:
    variables = Variables({})
    for name, unit in table.units.items():
        column = Variable(partial(table.column, name), (len(table.frame),), unit)
        variables[str(name)] = column.changed(from_column, table.layout)
    return variables


def packed_time(date: Array, clock: Array | int) -> Array:
    """Seconds since 1970, from the whole numbers YYYYMMDD and HHMMSS."""
    codes, days = pd.factorize(np.nan_to_num(date).astype(np.int64))
    midnights = dates.seconds(pd.to_datetime(days.astype(str), format="%Y%m%d", errors="coerce").values)[0]
    return midnights[codes] + 3600 * (clock // 10_000) + 60 * (clock // 100 % 100) + clock % 100


def no_analysis(what: str) -> InputError:
    return InputError(f"{what} Desroziers' method needs O-A, whereas `obscov hollingsworth` needs only O-B.")


def _plain_unit(text: str) -> str:
    bare = re.sub(r"[\s_.*^]", "", text.casefold())
    # A difference is the same in kelvins and in degrees Celsius.
    return "k" if re.fullmatch(r"(°|deg(rees?)?)?c(elsius)?", bare) else _UNIT_SPELLINGS.get(bare, bare)


def common_unit(first: str, second: str, whose: tuple[str, str] = ("O-B", "O-A")) -> str:
    """The unit that either states. Two that differ by more than their spelling are refused."""
    if first and second and _plain_unit(first) != _plain_unit(second):
        raise InputError(f"{whose[0]} is in {first}, but {whose[1]} is in {second}. Convert one of them.")
    return first or second


def base_name(name: Any) -> str:
    """The plain name, without a netCDF group or an ODB table."""
    return plain(str(name).rsplit("/", 1)[-1].split("@")[0])


def usual(meaning: str, names: Iterable[Any]) -> Any:
    """The first of the names that has this meaning, or None."""
    return next((name for name in names if re.fullmatch(USUAL[meaning], base_name(name))), None)


def with_usual_names(variables: Mapping[str, Variable]) -> Columns:
    """The variables as columns, with the aliases latitude, longitude and so on. `pressure` is then in hPa."""
    names = {meaning: usual(meaning, variables) for meaning in USUAL}
    aliases = {meaning: variables[name] for meaning, name in names.items() if name is not None}

    def hectopascals() -> Array:
        values, unit = aliases["pressure"].column(), aliases["pressure"].unit.lower()
        in_pascals = values.dtype.kind in "iuf" and (unit == "pa" if unit else (values > HIGHEST_HPA).any())
        return values / 100 if in_pascals else values

    columns: Columns = {name: one.column for name, one in {**aliases, **variables}.items()}
    return columns | {"pressure": hectopascals} if "pressure" in aliases else columns


def with_surface(columns: Columns) -> Columns:
    """Add the `surface` of each footprint, from the shares of sea, land, ice and snow in it."""
    fractions = {
        surface: read
        for surface, (word, _) in SURFACES.items()
        for name, read in columns.items()
        if re.fullmatch(f"({word})_(area_)?fraction", base_name(name))
    }

    def surface() -> Array:
        shares = {name: read()[:, :1] for name, read in fractions.items()}
        pure = [share >= np.float32(SURFACES[name][1]) for name, share in shares.items()]
        mixed = np.all([share < np.float32(MIXED) for share in shares.values()], axis=0)
        return np.array([*shares, "mixed", "other"], object)[np.argmax([*pure, mixed, ~mixed], axis=0)]

    suffice = fractions.keys() & {"sea", "land"} or (fractions and "surface" not in columns)
    return columns | {"surface": surface} if suffice else columns


def on_earth(latitude: Array, longitude: Array) -> Array:
    """Places (row, 3) in km from the Earth's centre, from degrees."""
    north, east = (np.radians(np.where(abs(x) <= 720, x, np.nan), dtype=float) for x in (latitude, longitude))
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return EARTH_RADIUS * np.column_stack(axes)


def places_in(columns: Columns) -> Array | None:
    if "latitude" not in columns or "longitude" not in columns:
        return None
    return on_earth(columns["latitude"]()[:, 0], columns["longitude"]()[:, 0])


def occurrences(codes: Array) -> Array:
    """For each code, how often it has come before."""
    return pd.Series(codes).groupby(codes).cumcount().to_numpy()


def kinds_of(*keys: Array) -> tuple[Array, Array]:
    """Number the combinations of some columns' values. Returns each row's number, and each number's first row."""
    codes = numbered(*keys)
    return codes, np.unique(codes, return_index=True)[1]


def reports_of(channel: Array, *keys: Array) -> Array:
    """Number the reports. Rows with the same keys are one, but a channel that comes again starts another."""
    reports = numbered(*keys)
    entries = numbered(reports, channel)
    return reports if entries.max(initial=-1) + 1 == len(entries) else numbered(reports, occurrences(entries))


def label_of(value: Any) -> str | int:
    """A whole number as an int, so that 5.0 is the channel 5, and anything else as text."""
    is_whole = isinstance(value, float | np.floating | int | np.integer) and float(value).is_integer()
    return int(value) if is_whole else str(value)


def labels_of(values: Array) -> tuple[Array, list[str]]:
    """Each value's position among the distinct labels, or -1 in a gap; and the labels. 5 and 5.0 are one."""
    codes, distinct = pd.factorize(values.ravel())
    merged, labels = pd.factorize(np.array([str(label_of(one)).strip() for one in distinct], object))
    return np.append(merged, -1)[codes].reshape(values.shape), list(labels)
