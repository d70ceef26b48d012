"""Departures in a plain table: long, with a row for each value, or wide, with two columns for each channel."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import Channel, Departures, Flag, Rule
from obscov.departures.readers import common
from obscov.departures.readers.gaps import difference
from obscov.departures.readers.gsi import NO_WEIGHT
from obscov.departures.readers.variables import Variables
from obscov.errors import InputError
from obscov.io import cells, dates, names
from obscov.io.dart.sequence import numbered
from obscov.io.dates import seconds
from obscov.io.layout import Layout, check_size, find, plain
from obscov.io.series import duplicate
from obscov.io.tables import row_labels
from obscov.io.timeline import timeline
from obscov.log import Log, listed

NAME = "a table"
# What tells apart the observations of one channel at one time, in the order in which it is tried.
_WHERE = (
    r"n?locs?|location(_id)?|seqno|report(_id|no)?",
    *map(common.USUAL.get, ("station", "latitude", "longitude")),
)
_WHERE += (
    "x",
    "y",
    common.USUAL["satellite"],
    common.USUAL["pressure"],
    r"level|vertical|height|depth|altitude",
)
# Of several columns that could name the channels, the first of these does.
_CHANNELS = (r"(sensor_)?(channel|chan|ch|band)\w*", r"var(iable)?\w*", r"(obs_|observation_)?type")
_CODES = r"varno\w*|(obs_?|observation_|report_?)type|channel_index"
_DEVIATION = r"(final_)?obs_?(err|error)(_sd|_std)?|effective_?error0?|sigma_?o?|assumed\w*"
_VARIANCE = r"(obs_?)?(err|error)_var(iance)?"
_FLAGS = {r"effective_?qc_?\d*|dart_quality_control": 0, "analysis_use_flag": 1}


def _like(pattern: Any, columns: Any) -> list[Any]:
    return [name for name in columns if re.fullmatch(pattern, plain(name))]


def _paired_columns(numeric: list[Any], roles: list[str]) -> dict[str, list[Any]]:
    """The columns of each channel of a wide table: omb_a and oma_a, or a_omb and a_oma."""
    found: dict[str, dict[str, Any]] = {}
    for name in numeric:
        for role in [] if names.matching("|".join(names.ROLES[role] for role in roles), [name]) else roles:
            either = (
                rf"(?:{names.ROLES[role]})[\W_]+(?P<after>.+)|(?P<before>.+?)[\W_]+(?:{names.ROLES[role]})"
            )
            if match := re.fullmatch(either, cells.without_unit(name), re.I):
                found.setdefault(match["after"] or match["before"], {})[role] = name
    if not any(len(pair) == len(roles) for pair in found.values()):
        return {}
    if single := [name for pair in found.values() if len(pair) < len(roles) for name in pair.values()]:
        raise InputError(f"{listed(single)}: each channel needs a column for both departures.")
    return {channel: [pair[role] for role in roles] for channel, pair in found.items()}


def _channel_column(free: dict[Any, str], repeated: bool, placed: bool, request: common.Request) -> Any:
    open_ = [name for name in free if str(name).casefold() not in map(str.casefold, request.strata)]
    called = names.matching(rf"{names.CHANNEL}|observation_type", open_)
    for pattern in _CHANNELS:
        if len(found := _like(pattern, called)) == 1:
            return found[0]
    words = [name for name in open_ if free[name] == "word" and repeated and not placed]
    found = [
        name for name in called or words if request.sites_are_channels or not common.usual("station", [name])
    ]
    if len(found) > 1:
        raise InputError(f"any of {listed(found)} may name the channel of a row. Choose with --channel.")
    return found[0] if found else None


def _times(
    table: pd.DataFrame, free: dict[Any, str], layout: Layout, log: Log
) -> tuple[pd.Index | None, list[Any]]:
    """With places, a column is the time only if it says so. A `cycle` is the time if there is no other."""
    timelike = [name for name, kind in free.items() if kind == "date" or names.matching(names.TIME, [name])]
    if len(timelike) > 1:
        free = {name: kind for name, kind in free.items() if plain(name) != "cycle"}
    if common.usual("latitude", table.columns) is not None:
        free = {name: kind for name, kind in free.items() if name in timelike}
    return timeline(table, free, layout, log)


def _quality(found: Variables, numeric: list[Any], layout: Layout) -> tuple[list[Flag], list[Rule]]:
    known = {name: good for pattern, good in _FLAGS.items() for name in _like(pattern, numeric)}
    if not known and layout.qc is None and (plain_flag := names.quality(numeric, layout)) is not None:
        known = {plain_flag: 0}
    weights = [(name, found[str(name)][:, None] > NO_WEIGHT) for name in _like("errinv_final", numeric)]
    flags = [Flag(str(name), (good,), [found[str(name)][:, None]]) for name, good in known.items()]
    return flags, [Rule(f"have no weight ({name})", kept) for name, kept in weights]


def assumed_in(columns: common.Columns) -> Array | None:
    with np.errstate(all="ignore"):
        for pattern, power in (
            ("final_obs_error", 1),
            (_DEVIATION, 1),
            (_VARIANCE, 0.5),
            ("errinv_final", -1),
        ):
            for name in _like(pattern, columns):
                if (values := columns[name]()).dtype.kind in "iuf":
                    return values.astype(float) ** power
    return None


def _reports(
    table: pd.DataFrame, times: pd.Index, labels: pd.Categorical, keys: list[Any], layout: Layout
) -> tuple[Array, bool]:
    """The report of each row, and whether the time alone tells it."""
    reports = pd.factorize(times)[0]
    for tried, key in enumerate([*keys, None]):
        cell = numbered(reports, labels.codes)
        if cell.max() + 1 == len(cell):
            return reports, not tried
        if key is not None:
            reports = numbered(reports, table[key].to_numpy())
    if layout.pool or keys:
        return common.reports_of(labels.codes, reports), False
    i = pd.Index(cell).duplicated().argmax()
    remedy = "Remove one, or give --pool for one variance per channel."
    remedy += " If they are different channels, name their column with --channel." * (
        len(labels.categories) == 1
    )
    fault = duplicate(f"channel {listed([labels[i]])} at time {times[i]}", table.index, cell == cell[i])
    raise InputError(f"{fault} {remedy}")


def read(
    table: pd.DataFrame, request: common.Request, log: Log, stated: dict[str, str] | None = None
) -> Departures:
    """`table` has named columns, and its index says where each row is. `stated` are the columns' units."""
    layout, roles = request.layout, ["omb", "oma"][: 1 + request.analysis]
    options = {option: getattr(layout, option) for option in ("channel", *roles)}
    given = {option: find(name, list(table), option) for option, name in options.items() if name is not None}
    layout = replace(layout, **given)
    table = table if (rows := table.notna().any(axis=1)).all() else table[rows]
    kinds, found = {name: cells.column_kind(table[name]) for name in table}, Variables.of_table(table, layout)
    found.units |= stated or {}
    free = {name: kind for name, kind in kinds.items() if name not in [*given.values(), layout.qc]}
    columns = common.with_usual_names(
        {name: partial(lambda n: found[n][:, None], name) for name in found.readers}, found.units
    )
    places, unit = common.places_in(columns), "km"
    if places is None and len(plane := [name for axis in "xy" for name in _like(axis, free)]) == 2:
        places, unit = (
            np.column_stack([found[str(name)] for name in plane]),
            found.units[str(plane[0])] or "units of x",
        )
        free = {name: kind for name, kind in free.items() if name not in plane}
    times, not_values = _times(table, free, layout, log)
    free = {
        name: kind for name, kind in free.items() if name not in not_values or common.usual("station", [name])
    }
    repeated = times is None or times.has_duplicates
    channel = (
        given["channel"]
        if "channel" in given
        else _channel_column(free, repeated, places is not None, request)
    )
    numeric = [n for n in [*free, *given.values()] if kinds[n] in ("number", "gap") and n != channel]
    keys = [name for pattern in _WHERE for name in _like(pattern, table) if name != channel]
    keys += [name for name in table if str(name).casefold() in map(str.casefold, request.strata)]
    if times is None:
        if channel is not None and not keys and not layout.pool:
            raise InputError(
                f"the table has channels in {listed([channel])}, but no times. Name them with --time, "
                "or give --pool for the variances alone."
            )
        in_turn = channel is None and places is None
        log.notes += ["No column of times: the rows are taken as evenly spaced, in order."] * in_turn
        times = pd.Index(np.arange(1, len(table) + 1) * in_turn)

    wide = {} if channel is not None or given else _paired_columns(numeric, roles)
    if wide:
        check_size(len(table), len(wide))
        sources = [[[pair[k]] for pair in wide.values()] for k in range(len(roles))]
        labels = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [next(iter(wide))])
    else:
        usual = names.matching(f"{names.ROLES['oma']}|{names.MODELLED['oma']}", numeric)
        sources = [[names.sources("omb", numeric, layout)]]
        if request.analysis and not usual and layout.oma is None:
            raise common.no_analysis(
                "no column seems to hold the analysis' departures; if one does, give --oma."
            )
        sources += [[names.sources("oma", numeric, layout)]] if request.analysis else []
        said = ", ".join(
            f"{names.MEANINGS[role]} from {' less '.join(listed([name]) for name in some[0])}"
            for role, some in zip(roles, sources, strict=True)
        )
        log.notes.append(
            f"One channel, {said}." if channel is None else f"Channels from {listed([channel])}, {said}."
        )
        only = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [sources[0][0][0]])
        labels = only if channel is None else row_labels(table[channel])
    reports, by_time = _reports(table, times, labels, keys, layout)
    sited = (
        by_time
        and request.sites_are_channels
        and (places is None or len(np.unique(places, axis=0)) <= len(labels.categories))
    )

    fields = [
        np.column_stack(
            [difference([cells.numbers(table[n], layout) for n in terms], layout, log) for terms in some]
        )
        for some in sources
    ]
    channels = [Channel(common.label_of(label)) for label in wide or labels.categories]
    units = [
        common.common_unit(*(found.units[str(s[i][-1])] for s in (sources[0], sources[-1])))
        for i in range(len(wide) or 1)
    ]
    cycle = [name for name in _like("cycle", table) if not sited]
    flags, rules = _quality(found, numeric + [n for n in not_values if kinds[n] == "number"], layout)
    return Departures(
        NAME,
        channels,
        np.arange(len(wide))[None] if wide else labels.codes.astype(int)[:, None],
        fields[0],
        fields[1] if request.analysis else None,
        *seconds(times.to_numpy(), found.units[str(not_values[0])] if not_values else ""),
        reports=None if wide else reports,
        cycles=seconds(dates.times(table[cycle[0]], layout).to_numpy())[0] if cycle else None,
        places=None if sited else places,
        distance_unit=unit,
        assumed=None if wide else assumed_in(columns),
        flags=flags,
        rules=rules,
        columns=columns,
        units=dict(zip(channels, units if wide else units * len(channels), strict=True)),
        codes=dict.fromkeys(channels, f"values of {listed([channel])}") if _like(_CODES, [channel]) else {},
        series=sited or (layout.pool and places is None),
    )
