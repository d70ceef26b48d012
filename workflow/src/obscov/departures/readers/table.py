"""A table as departures: long, with a row for each value, or wide, with two columns for each channel."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import Channel, Departures, Flag, Rule
from obscov.departures.readers import common
from obscov.departures.readers.gsi import NO_WEIGHT
from obscov.departures.readers.variables import Variables
from obscov.errors import InputError
from obscov.io import cells, dates, names
from obscov.io.clocks import find_times
from obscov.io.gaps import difference
from obscov.io.limits import check_size
from obscov.io.names import matching
from obscov.io.series import duplicate
from obscov.io.table import Table, numbered
from obscov.log import Log, listed

NAME = "a table"
# What tells apart the observations of one channel at one time, in the order in which it is tried.
_REPORT_KEYS = [r"n?locs?|location(_id)?|seqno|report(_id|no)?"]
_REPORT_KEYS += [common.USUAL["station"], common.USUAL["latitude"], common.USUAL["longitude"], "x", "y"]
_REPORT_KEYS += [common.USUAL["satellite"], common.USUAL["pressure"], r"level|vertical|height|depth|altitude"]
# Of several columns that could name the channels, the first of these does.
_CHANNELS = (r"(sensor_)?(channel|chan|ch|band)\w*", r"var(iable)?\w*", r"(obs_|observation_)?type")
_CODES = r"varno\w*|(obs_?|observation_|report_?)type|channel_index"
# The columns of assumed errors, and the power that makes each a standard deviation.
_ASSUMED = {
    "final_obs_error": 1,
    r"(final_)?obs_?(err|error)(_sd|_std)?|effective_?error0?|sigma_?o?|assumed\w*": 1,
    r"(obs_?)?(err|error)_var(iance)?": 0.5,
    "errinv_final": -1,
}
_GOOD_FLAG = {r"effective_?qc_?\d*|dart_quality_control": 0, "analysis_use_flag": 1}


def assumed_in(columns: common.Columns) -> Array | None:
    """The standard deviations that the assimilation used, if a column has them."""
    for pattern, power in _ASSUMED.items():
        for name in matching(pattern, columns):
            if columns[name]().dtype.kind in "iuf":
                with np.errstate(all="ignore"):
                    return columns[name]().astype(float) ** power
    return None


def _strata(columns: Any, request: common.Request) -> list[Any]:
    return [name for name in columns if str(name).casefold() in map(str.casefold, request.strata)]


def _times(table: Table, free: list[Any], log: Log) -> tuple[pd.Index | None, list[Any]]:
    """With places, a column is the time only if it says so. A `cycle` is the time if there is no other."""
    clocks = [name for name in free if table.kinds[name] == "date" or matching(names.TIME, [name])]
    candidates = free if common.usual("latitude", table.kinds) is None else clocks
    cycles = matching("cycle", free) if len(clocks) > 1 else []
    return find_times(table, [name for name in candidates if name not in cycles], log)


def _channel_column(table: Table, free: list[Any], words_count: bool, request: common.Request) -> Any:
    """The column that names each row's channel, or None. With `words_count`, any column of words may."""
    free = [name for name in free if name not in _strata(free, request)]
    called = matching(rf"{names.CHANNEL}|observation_type", free)
    for pattern in _CHANNELS:
        if len(matching(pattern, called)) == 1:
            return matching(pattern, called)[0]
    possible = called or [name for name in free if words_count and table.kinds[name] == "word"]
    possible = [
        name for name in possible if request.sites_are_channels or not common.usual("station", [name])
    ]
    if len(possible) > 1:
        raise InputError(f"any of {listed(possible)} may name the channel of a row. Choose with --channel.")
    return possible[0] if possible else None


def _missing_times(table: Table, channel: Any, placed: bool, keys: list[Any], log: Log) -> pd.Index:
    """Stand-ins for times: the rows counted, or one time for all if channels or places tell the rows apart."""
    if channel is None and not placed:
        log.notes.append("No column of times: the rows are taken as evenly spaced, in order.")
        return pd.RangeIndex(1, len(table.frame) + 1)
    if channel is not None and not keys and not table.layout.pool:
        raise InputError(
            f"the table has channels in {listed([channel])}, but no times. Name them with --time, "
            "or give --pool for the variances alone."
        )
    return pd.Index(np.zeros(len(table.frame), int))


def _wide_sources(numeric: list[Any], roles: list[str]) -> dict[Any, list[list[Any]]]:
    """The `names.sources` of each role, for each channel of a wide table: omb_a and oma_a, or a_omb and a_oma."""
    pairs: dict[str, dict[str, Any]] = {}
    unlabelled = matching("|".join(names.ROLES[role] for role in roles), numeric)
    for role in roles:
        either = rf"(?:{names.ROLES[role]})[\W_]+(?P<after>.+)|(?P<before>.+?)[\W_]+(?:{names.ROLES[role]})"
        for name in numeric:
            match = re.fullmatch(either, cells.UNIT.sub("", str(name)).strip(), re.I)
            if match and name not in unlabelled:
                pairs.setdefault(match["after"] or match["before"], {})[role] = name
    single = [name for pair in pairs.values() if len(pair) < len(roles) for name in pair.values()]
    if len(single) == len(pairs):
        return {}
    if single:
        raise InputError(f"{listed(single)}: each channel needs a column for both departures.")
    return {channel: [[pair[role]] for role in roles] for channel, pair in pairs.items()}


def _long_sources(
    table: Table, numeric: list[Any], roles: list[str], channel: Any, log: Log
) -> list[list[Any]]:
    """The `names.sources` of each role."""
    sources = [names.sources("omb", numeric, table.layout)]
    if "oma" in roles:
        if table.layout.oma is None and not matching(
            f"{names.ROLES['oma']}|{names.MODELLED['oma']}", numeric
        ):
            raise common.no_analysis(
                "no column seems to hold the analysis' departures; if one does, give --oma."
            )
        sources.append(names.sources("oma", numeric, table.layout))
    origins = [" less ".join(listed([name]) for name in terms) for terms in sources]
    said = ", ".join(
        f"{names.MEANINGS[role]} from {origin}" for role, origin in zip(roles, origins, strict=True)
    )
    log.notes.append(
        f"One channel, {said}." if channel is None else f"Channels from {listed([channel])}, {said}."
    )
    return sources


def _reports(table: Table, times: pd.Index, labels: pd.Categorical, keys: list[Any]) -> tuple[Array, bool]:
    """The report of each row, and whether the time alone tells it."""
    reports = pd.factorize(times)[0]
    for tried, key in enumerate([*keys, None]):
        cell = numbered(reports, labels.codes)
        if cell.max() + 1 == len(cell):
            return reports, not tried
        if key is not None:
            reports = numbered(reports, table.spelled[key].to_numpy())
    if table.layout.pool or keys:
        return common.reports_of(labels.codes, reports), False
    i = pd.Index(cell).duplicated().argmax()
    fault = duplicate(f"channel {listed([labels[i]])} at time {times[i]}", table.frame.index[cell == cell[i]])
    remedy = "Remove one, or give --pool for one variance per channel."
    if len(labels.categories) == 1:
        remedy += " If they are different channels, name their column with --channel."
    raise InputError(f"{fault} {remedy}")


def _quality(table: Table, numeric: list[Any], columns: common.Columns) -> tuple[list[Flag], list[Rule]]:
    good = {name: flag for pattern, flag in _GOOD_FLAG.items() for name in matching(pattern, numeric)}
    if not good and table.layout.qc is None:
        good = {names.quality(numeric, table.layout): 0}
    flags = [Flag(str(name), (good[name],), [columns[str(name)]()]) for name in good if name is not None]
    weights = matching("errinv_final", numeric)
    return flags, [Rule(f"have no weight ({name})", columns[str(name)]() > NO_WEIGHT) for name in weights]


def read(table: Table, request: common.Request, log: Log) -> Departures:
    table, layout, roles = table.without_empty_rows(), table.layout, ["omb", "oma"][: 1 + request.analysis]
    given, variables, length = table.chosen("channel", *roles), Variables.of_table(table), len(table.frame)
    readers = {name: partial(lambda name: variables[name][:, None], name) for name in variables.readers}
    columns = common.with_usual_names(readers, variables.units)
    free = [name for name in table.kinds if name not in [*given.values(), layout.qc]]

    places, distance_unit, plane = common.places_in(columns), "km", matching("x", free) + matching("y", free)
    if places is None and len(plane) == 2:
        places = np.column_stack([table.numbers(name) for name in plane])
        distance_unit = table.units[plane[0]] or "units of x"
        free = [name for name in free if name not in plane]
    times, clocks = _times(table, free, log)
    free = [name for name in free if name not in clocks or common.usual("station", [name])]
    channel = given.get("channel")
    if channel is None:
        channel = _channel_column(
            table, free, places is None and (times is None or times.has_duplicates), request
        )
    numeric = [
        name
        for name in [*free, *given.values()]
        if table.kinds[name] in ("number", "gap") and name != channel
    ]
    keys = [name for pattern in _REPORT_KEYS for name in matching(pattern, table.kinds) if name != channel]
    keys += _strata(table.kinds, request)
    if times is None:
        times = _missing_times(table, channel, places is not None, keys, log)

    wide = {} if channel is not None or given else _wide_sources(numeric, roles)
    check_size(length, len(wide))
    sources = list(wide.values()) or [_long_sources(table, numeric, roles, channel, log)]
    if channel is None:
        labels = pd.Categorical.from_codes(np.zeros(length, np.int8), [next(iter(wide), sources[0][0][0])])
    else:
        labels = table.labels(channel)
    reports, by_time = _reports(table, times, labels, keys)
    fixed_sites = by_time and request.sites_are_channels
    fixed_sites = fixed_sites and (places is None or len(np.unique(places, axis=0)) <= len(labels.categories))

    fields = [
        np.column_stack([difference(list(map(table.numbers, terms)), layout, log) for terms in of_role])
        for of_role in zip(*sources, strict=True)
    ]
    channels = [Channel(common.label_of(label)) for label in wide or labels.categories]
    units = [common.common_unit(table.units[terms[0][-1]], table.units[terms[-1][-1]]) for terms in sources]
    cycles = [] if fixed_sites else matching("cycle", table.kinds)
    flags, rules = _quality(
        table, numeric + [name for name in clocks if table.kinds[name] == "number"], columns
    )
    return Departures(
        NAME,
        channels,
        np.arange(len(wide))[None] if wide else labels.codes.astype(int)[:, None],
        fields[0],
        fields[1] if request.analysis else None,
        *dates.seconds(times.to_numpy(), table.units[clocks[0]] if clocks else ""),
        reports=None if wide else reports,
        cycles=dates.seconds(dates.times(table.spelled[cycles[0]], layout).to_numpy())[0] if cycles else None,
        places=None if fixed_sites else places,
        distance_unit=distance_unit,
        assumed=None if wide else assumed_in(columns),
        flags=flags,
        rules=rules,
        columns=columns,
        units=dict(zip(channels, units if wide else units * len(channels), strict=True)),
        codes=dict.fromkeys(channels, f"values of {listed([channel])}")
        if matching(_CODES, [channel])
        else {},
        series=fixed_sites or (layout.pool and places is None),
    )
