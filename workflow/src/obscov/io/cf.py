"""What the CF convention says of a Dataset's variables: which are measurements, and which of their values count."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.io import flags, names
from obscov.io.labelled import unit_of
from obscov.io.layout import Layout

_PLACES = {"latitude", "longitude", "altitude", "projection_x_coordinate", "projection_y_coordinate"}
_DEGREES = r"degrees?_?(north|east|N$|E$)"
_BOOKKEEPING = {"sample_dimension", "instance_dimension", "cf_role", "flag_values", "flag_masks"}
_GOOD = r"good|pass|\bok\b|^valid|accept|correct\b|nominal"
_GOOD += r"|no.?(qc|error|problem)|approved"
_UNJUDGED = r"not.?evaluated|unknown|provisional"
_BAD = r"bad|not.?good|fail|suspect|questionable|invalid|missing|reject"


def _sibling(dataset: xr.Dataset, name: Any, other: str) -> str | None:
    """The variable that an attribute of `name` refers to, in its group or above."""
    group = str(name).rpartition("/")[0]
    return next((one for one in (f"{group}/{other}", other.lstrip("/")) if one in dataset.variables), None)


def is_flag(name: Any, variable: xr.Variable) -> bool:
    stated = {"flag_values", "flag_masks", "flag_meanings"} & variable.attrs.keys()
    return bool(
        stated
        or str(variable.attrs.get("standard_name")).endswith("flag")
        or names.matching(names.ANY_FLAG, [name])
    )


def ancillaries(dataset: xr.Dataset, name: Any) -> list[str]:
    said = re.split(r"[\s,]+", str(dataset[name].attrs.get("ancillary_variables", "")))
    return list(filter(None, (_sibling(dataset, name, one) for one in said if one)))


def no_measurements(dataset: xr.Dataset) -> set[Any]:
    """Flags, uncertainties, places, and the bookkeeping of ragged arrays."""
    others: set[Any] = {other for name in dataset.variables for other in ancillaries(dataset, name)}
    for name, variable in dataset.variables.items():
        attrs = variable.attrs
        placed = str(attrs.get("standard_name")) in _PLACES or re.match(_DEGREES, unit_of(variable))
        if placed or _BOOKKEEPING & attrs.keys() or str(attrs.get("axis")) in ("X", "Y", "Z"):
            others.add(name)
    return others


def _out_of_range(values: Array, variable: xr.Variable) -> Array | bool:
    """Limits that are whole numbers on a packed variable are in its packed units."""
    attrs = variable.attrs
    scale, offset = map(variable.encoding.get, ("scale_factor", "add_offset"))
    both = np.ravel(attrs.get("valid_range", []))
    limits = both if len(both) == 2 else [attrs.get("valid_min"), attrs.get("valid_max")]
    outside: Array | bool = False
    for side, limit in zip((-1, 1), map(np.asarray, limits), strict=True):
        if limit.dtype.kind not in "iuf" or limit.size != 1:
            continue
        if limit.dtype.kind == "i" and str(variable.encoding.get("_Unsigned")).lower() == "true":
            limit = limit.astype(f"u{limit.itemsize}")
        if limit.dtype.kind in "iu" and (scale, offset) != (None, None):
            outside |= side * ((values - (offset or 0)) / (scale or 1) - limit.item()) > 0.5
        else:
            outside |= (
                side * (values - (limit.astype(values.dtype) if values.dtype.kind == "f" else limit.item()))
                > 0
            )
    return outside


def _is_good(meaning: str) -> bool:
    words = meaning.replace("_", " ")
    return bool(re.search(f"{_GOOD}|{_UNJUDGED}", words, re.I)) and not re.search(_BAD, words, re.I)


def _is_of_quality(name: Any, variable: xr.Variable) -> bool:
    """Other flags tell of an instrument's mode, or of how the data came."""
    meanings = str(variable.attrs.get("flag_meanings", "")).split()
    judging = any(re.search(f"{_GOOD}|{_BAD}", one.replace("_", " "), re.I) for one in meanings)
    return is_flag(name, variable) and (judging or not meanings or "flag_masks" in variable.attrs)


def _rejected(values: Array, name: Any, attrs: dict[Any, Any], screen: flags.Screen, layout: Layout) -> Array:
    meanings = re.split(r"[\s,]+", str(attrs.get("flag_meanings", "")).strip())
    stated = attrs.get("flag_values", attrs.get("flag_masks", []))
    numbers = re.findall(r"\w+", stated) if isinstance(stated, str) else np.ravel(stated).tolist()
    good = [str(number) for number, meaning in zip(numbers, meanings, strict=False) if _is_good(meaning)]
    if "flag_masks" in attrs and "flag_values" not in attrs and layout.accept is None:
        faults = sum(int(number) for number in numbers if str(number) not in good)
        return screen.counted(np.nan_to_num(values).astype(np.int64) & faults != 0, name, "free of faults")
    return screen.rejected(values, name, [*good, ""] if good else flags.usually_good(values, name))


def screened(
    dataset: xr.Dataset, name: Any, get: Callable[[xr.Variable], Array], screen: flags.Screen, layout: Layout
) -> Array:
    """What `get` makes of a variable, with NaN outside its valid range and where its own flags reject it."""
    variable = dataset[name].variable
    values = get(variable)
    bad = _out_of_range(values, variable)
    stated = [one for one in ancillaries(dataset, name) if _is_of_quality(one, dataset[one].variable)]
    judges = stated or [
        one for one, judged in flags.beside(list(dataset.data_vars)).items() if judged == name
    ]
    # One flag may sum up the single tests.
    summing = [
        one
        for one in judges
        if re.search("agg|rollup|primary", f"{one} {dataset[one].attrs.get('standard_name')}")
    ]
    for judge in [] if layout.qc is not None else summing or judges:
        flag = dataset[judge].variable
        if set(flag.dims) <= set(variable.dims) and not judge.endswith("_tests"):
            bad = bad | _rejected(get(flag.set_dims(variable.sizes)), judge, flag.attrs, screen, layout)
    return np.where(bad, np.nan, values) if np.any(bad) else values
