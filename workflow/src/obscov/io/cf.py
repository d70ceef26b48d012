"""What the CF convention says of a Dataset's variables: which are times or measurements, and which values count."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import flags, names
from obscov.options import Layout

_PLACES = {"latitude", "longitude", "altitude", "projection_x_coordinate", "projection_y_coordinate"}
_DEGREES = r"degrees?_?(north|east|N$|E$)"
_BOOKKEEPING = {"sample_dimension", "instance_dimension", "cf_role", "flag_values", "flag_masks"}
_GOOD = r"good|pass|\bok\b|^valid|accept|correct\b|nominal|no.?(qc|error|problem)|approved"
_UNJUDGED = r"not.?evaluated|unknown|provisional"
_BAD = r"bad|not.?good|fail|suspect|questionable|invalid|missing|reject"


def unit_of(variable: xr.Variable | xr.DataArray) -> str:
    return str(variable.attrs.get("units", ""))


def along(dataset: xr.Dataset, *dims: Any) -> list[Any]:
    """The variables whose only dimension is one of `dims`."""
    return [
        name
        for name, variable in dataset.variables.items()
        if variable.ndim == 1 and variable.dims[0] in dims
    ]


def is_time(dataset: xr.Dataset, name: Any) -> bool:
    variable = dataset.variables[name]
    dated = " since " in unit_of(variable) or variable.dtype.kind in "mM"
    stated = dated or variable.attrs.get("axis") == "T"
    return stated or bool(names.matching(names.AXIS_OF_TIME, [str(name).rpartition("/")[2]]))


def declared_time(dataset: xr.Dataset) -> Any:
    """The one variable that the file calls its time axis, or None."""
    vectors = {name: one.attrs for name, one in dataset.variables.items() if one.ndim == 1 and one.size > 1}
    stated = [
        name
        for name, attrs in vectors.items()
        if attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
    ]
    coordinates = [name for name in stated or vectors if name in dataset.dims and is_time(dataset, name)]
    return next((some[0] for some in (coordinates, stated) if len(some) == 1), None)


def is_flag(dataset: xr.Dataset, name: Any) -> bool:
    attrs = dataset.variables[name].attrs
    stated = {"flag_values", "flag_masks", "flag_meanings"} & attrs.keys()
    return bool(
        stated or str(attrs.get("standard_name")).endswith("flag") or names.matching(names.ANY_FLAG, [name])
    )


def _ancillaries(dataset: xr.Dataset, name: Any) -> list[str]:
    """The ancillary variables of `name`, each looked for in its group and then at the root."""
    group = str(name).rpartition("/")[0]
    stated = re.findall(r"[^\s,]+", str(dataset.variables[name].attrs.get("ancillary_variables", "")))
    paths = [f"{group}/{one}" if f"{group}/{one}" in dataset.variables else one.lstrip("/") for one in stated]
    return [path for path in paths if path in dataset.variables]


def numeric_variables(dataset: xr.Dataset) -> list[Any]:
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    numeric = [
        name
        for name, variable in dataset.data_vars.items()
        if variable.ndim and variable.dtype.kind in "iuf"
        if name not in bounds and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not numeric:
        raise InputError("there is no variable of numbers.")
    return numeric


def no_measurements(dataset: xr.Dataset) -> set[Any]:
    """Flags, uncertainties, places, and the bookkeeping of ragged arrays."""
    others: set[Any] = {other for name in dataset.variables for other in _ancillaries(dataset, name)}
    for name, variable in dataset.variables.items():
        attrs = variable.attrs
        placed = str(attrs.get("standard_name")) in _PLACES or re.match(_DEGREES, unit_of(variable))
        if placed or _BOOKKEEPING & attrs.keys() or str(attrs.get("axis")) in ("X", "Y", "Z"):
            others.add(name)
    return others


def _out_of_range(values: Array, variable: xr.Variable) -> Array | bool:
    """Apply valid_range, which xarray does not. Whole numbers on a packed variable are in its packed units."""
    attrs, encoding = variable.attrs, variable.encoding
    both = np.ravel(attrs.get("valid_range", []))
    limits = both if len(both) == 2 else [attrs.get("valid_min"), attrs.get("valid_max")]
    outside: Array | bool = False
    for side, limit in zip((-1, 1), map(np.asarray, limits), strict=True):
        if limit.dtype.kind not in "iuf" or limit.size != 1:
            continue
        if limit.dtype.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true":
            limit = limit.astype(f"u{limit.itemsize}")
        if limit.dtype.kind in "iu" and {"scale_factor", "add_offset"} & encoding.keys():
            packed = (values - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
            outside |= side * (packed - limit.item()) > 0.5
        else:  # against a Python number, single precision stays single
            outside |= values > limit.item() if side > 0 else values < limit.item()
    return outside


def _means(pattern: str, meaning: str) -> bool:
    return bool(re.search(pattern, meaning.replace("_", " "), re.I))


def _judges(dataset: xr.Dataset, name: Any) -> list[Any]:
    """The quality flags of a variable. Other flags tell of an instrument's mode, or of how the data came."""
    judges = []
    for flag in _ancillaries(dataset, name):
        attrs = dataset[flag].attrs
        meanings = str(attrs.get("flag_meanings", "")).split()
        of_quality = any(_means(f"{_GOOD}|{_BAD}", meaning) for meaning in meanings)
        if is_flag(dataset, flag) and (of_quality or not meanings or "flag_masks" in attrs):
            judges.append(flag)
    judges = judges or [
        flag for flag, judged in flags.beside(list(dataset.data_vars)).items() if judged == name
    ]
    # One flag may sum up the single tests.
    summing = [
        one
        for one in judges
        if _means("agg|rollup|primary", f"{one} {dataset[one].attrs.get('standard_name')}")
    ]
    dims = set(dataset[name].dims)
    return [one for one in summing or judges if set(dataset[one].dims) <= dims and not one.endswith("_tests")]


def _rejected(values: Array, name: Any, attrs: dict[Any, Any], screen: flags.Screen, layout: Layout) -> Array:
    meanings = re.split(r"[\s,]+", str(attrs.get("flag_meanings", "")).strip())
    stated = attrs.get("flag_values", attrs.get("flag_masks", []))
    numbers = re.findall(r"\w+", stated) if isinstance(stated, str) else np.ravel(stated).tolist()
    good = [
        str(number)
        for number, meaning in zip(numbers, meanings, strict=False)
        if _means(f"{_GOOD}|{_UNJUDGED}", meaning) and not _means(_BAD, meaning)
    ]
    if "flag_masks" in attrs and "flag_values" not in attrs and layout.accept is None:
        faults = sum(int(number) for number in numbers if str(number) not in good)
        return screen.counted(np.nan_to_num(values).astype(np.int64) & faults != 0, name, "free of faults")
    return screen.rejected(values, name, [*good, ""] if good else flags.usually_good(values, name))


def screened(
    dataset: xr.Dataset, name: Any, read: Callable[[xr.Variable], Array], screen: flags.Screen, layout: Layout
) -> Array:
    """`read` a variable, with NaN outside its valid range and where its own flags reject it."""
    variable = dataset.variables[name]
    values = read(variable)
    bad = _out_of_range(values, variable)
    for judge in _judges(dataset, name) if layout.qc is None else []:
        flag = dataset.variables[judge]
        bad = bad | _rejected(read(flag.set_dims(variable.sizes)), judge, flag.attrs, screen, layout)
    return np.where(bad, np.nan, values) if np.any(bad) else values
