"""Departures of no particular system: in a long or a wide table, in a Dataset's arrays, or as two series."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.departures.conditions import Plan
from obscov.departures.readers import common
from obscov.departures.readers.common import USUAL, Channel, Departures, Flag, Variable, usual
from obscov.departures.readers.gsi import NO_WEIGHT
from obscov.errors import InputError, Log, listed
from obscov.io import check_size, dates, names, netcdf
from obscov.io.flags import difference
from obscov.io.names import matching
from obscov.io.roles import find_times
from obscov.io.series import duplicate
from obscov.io.table import UNIT, Table, numbered
from obscov.series import Series

NAME, ARRAYS = "a table", "arrays"
Sources = dict[str, list[Any]]  # for each role its column, or the two whose difference it is
# What tells apart the observations of one channel at one time, in the order in which it is tried.
_REPORT_KEYS = [r"n?locs?|location(_id)?|seqno|report(_id|no)?", USUAL["station"], USUAL["latitude"]]
_REPORT_KEYS += [USUAL["longitude"], "x", "y", USUAL["satellite"], USUAL["pressure"]]
_REPORT_KEYS += [r"level|vertical|height|depth|altitude"]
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


def _assumed(columns: common.Columns) -> Array | None:
    """The standard deviations that the assimilation used, if a column has them."""
    for pattern, power in _ASSUMED.items():
        for name in matching(pattern, columns):
            if columns[name]().dtype.kind in "iuf":
                with np.errstate(all="ignore"):
                    return columns[name]().astype(float) ** power
    return None


def _unit(sources: Sources, units: dict[Any, str]) -> str:
    return common.common_unit(units[sources["omb"][-1]], units[sources.get("oma", sources["omb"])[-1]])


def _channel_column(free: list[Any], words: list[Any], plan: Plan) -> Any:
    """The column that names each row's channel, or None. If none is called so, one of the `words` may."""
    called = matching(rf"{names.CHANNEL}|observation_type", free)
    for pattern in _CHANNELS:
        if len(matching(pattern, called)) == 1:
            return matching(pattern, called)[0]
    possible = called or words
    if not plan.sites_are_channels:
        possible = [name for name in possible if not usual("station", [name])]
    if len(possible) > 1:
        raise InputError(f"any of {listed(possible)} may name the channel of a row. Choose with --channel.")
    return possible[0] if possible else None


def _wide_sources(numeric: list[Any], roles: list[str]) -> dict[Any, Sources]:
    """The sources of each channel of a wide table: omb_a and oma_a, or a_omb and a_oma."""
    wide: dict[Any, Sources] = {}
    unlabelled = matching("|".join(names.ROLES[role] for role in roles), numeric)
    for role in roles:
        either = rf"(?:{names.ROLES[role]})[\W_]+(?P<after>.+)|(?P<before>.+?)[\W_]+(?:{names.ROLES[role]})"
        for name in numeric:
            match = re.fullmatch(either, UNIT.sub("", str(name)).strip(), re.I)
            if match and name not in unlabelled:
                wide.setdefault(match["after"] or match["before"], {})[role] = [name]
    single = [channel for channel, sources in wide.items() if len(sources) < len(roles)]
    if 0 < len(single) < len(wide):
        raise InputError(f"each channel needs a column for both departures, and {listed(single)} has one.")
    return {} if single else wide


def _long_sources(table: Table, numeric: list[Any], channel: Any, plan: Plan, log: Log) -> Sources:
    sources, analysis = {}, f"{names.ROLES['oma']}|{names.MODELLED['oma']}"
    for role in plan.roles:
        if role == "oma" and table.layout.oma is None and not matching(analysis, numeric):
            raise common.no_analysis("no column seems to hold O-A; if one does, give --oma.")
        sources[role] = names.sources(role, numeric, table.layout)
    said = [f"O-{role[-1].upper()} is {' less '.join(map(repr, one))}" for role, one in sources.items()]
    said += [] if channel is None else [f"{listed([channel])} names the channels"]
    log.notes.append(f"{'; '.join(said)}.")
    return sources


def _reports(table: Table, times: pd.Index, labels: pd.Categorical, keys: list[Any]) -> tuple[Array, bool]:
    """The report of each row, and whether the time alone tells it."""
    reports = pd.factorize(times)[0]
    for tried, key in enumerate([*keys, None]):
        entry = numbered(reports, labels.codes)
        if entry.max() + 1 == len(entry):
            return reports, not tried
        if key is not None:
            reports = numbered(reports, table.spelled[key].to_numpy())
    if table.layout.pool or keys:
        return common.reports_of(labels.codes, reports), False
    i = pd.Index(entry).duplicated().argmax()
    rows = table.frame.index[entry == entry[i]]
    fault = duplicate(f"channel {listed([labels[i]])} at time {times[i]}", rows)
    raise InputError(f"{fault} Remove one, name the channels with --channel, or give --pool for variances.")


def _flags(table: Table, numeric: list[Any]) -> list[Flag]:
    """The flags that are called like a system's, or else the one that is called like any."""
    good = {name: flag for pattern, flag in _GOOD_FLAG.items() for name in matching(pattern, numeric)}
    if not good and table.layout.qc is None:
        good = {names.quality(numeric, table.layout): 0}
    return [Flag(str(name), good[name], table.numbers(name)[:, None]) for name in good if name]


def read(table: Table, plan: Plan, log: Log) -> Departures:
    """Find the places, the times and the channels in turn, each among the columns that are still `free`."""
    table, layout, kinds = table.without_empty_rows(), table.layout, table.kinds
    given, length = table.chosen("channel", *plan.roles), len(table.frame)
    columns = common.with_usual_names(common.table_variables(table))
    free = [name for name in kinds if name not in [*given.values(), layout.qc]]

    places, distance_unit, plane = common.places_in(columns), "km", matching("x", free) + matching("y", free)
    if places is None and len(plane) == 2:
        places = np.column_stack([table.numbers(name) for name in plane])
        distance_unit = table.units[plane[0]] or "units of x"
        free = [name for name in free if name not in plane]

    # With places, a column is the time only if it says so. A `cycle` is the time if there is no other.
    stated = [name for name in free if kinds[name] == "date" or matching(names.TIME, [name])]
    passed_over = matching("cycle", free) if len(stated) > 1 else []
    candidates = stated if usual("latitude", kinds) else free
    times, clocks = find_times(table, [name for name in candidates if name not in passed_over], log)
    measured = [name for name in [*free, *given.values()] if kinds[name] in ("number", "gap")]

    strata = [name for name in kinds if str(name).casefold() in plan.divided_by]
    free = [name for name in free if name not in strata and (name not in clocks or usual("station", [name]))]
    unexplained = places is None and (times is None or times.has_duplicates)
    words = [name for name in free if unexplained and kinds[name] == "word"]
    channel = given["channel"] if "channel" in given else _channel_column(free, words, plan)
    keys = [name for pattern in _REPORT_KEYS for name in matching(pattern, kinds) if name != channel] + strata
    numeric = [name for name in measured if name != channel and name not in clocks]
    if times is None and channel is None and places is None:
        log.notes.append("No column of times: the rows are taken as evenly spaced, in order.")
        times = pd.RangeIndex(1, length + 1)
    elif times is None and channel is not None and not (keys or layout.pool):
        raise InputError("the table has channels, but no times. Give --time, or --pool for the variances.")
    elif times is None:  # the channels or the places tell the rows apart
        times = pd.Index(np.zeros(length, int))

    wide = {} if channel is not None or given else _wide_sources(numeric, plan.roles)
    check_size(length, len(wide))
    sources = list(wide.values()) or [_long_sources(table, numeric, channel, plan, log)]
    labels = pd.Categorical.from_codes(np.zeros(length, np.int8), [next(iter(wide), sources[0]["omb"][0])])
    if channel is not None:
        labels = table.labels(channel)
    reports, by_time = _reports(table, times, labels, keys)
    fixed_sites = by_time and plan.sites_are_channels
    fixed_sites = fixed_sites and (places is None or len(np.unique(places, axis=0)) <= len(labels.categories))
    channels = [Channel(common.label_of(label)) for label in wide or labels.categories]

    def departure(role: str) -> Array:
        terms = (list(map(table.numbers, one[role])) for one in sources)
        return np.column_stack([difference(one, layout, log) for one in terms])

    codes = np.arange(len(wide))[None] if wide else labels.codes.astype(int)[:, None]
    seconds, dated = dates.seconds(times.to_numpy(), table.units[clocks[0]] if clocks else "")
    cycle = Departures(NAME, channels, codes, list(map(departure, plan.roles)), seconds, dated, columns)
    cycle.flags = _flags(table, [name for name in measured if name != channel])
    for name in matching("errinv_final", numeric):
        cycle.rules[f"have no weight ({name})"] = columns[name]() > NO_WEIGHT
    cycle.units = {one: _unit(sources[i if wide else 0], table.units) for i, one in enumerate(channels)}
    cycle.codes = {one: f"values of {listed([channel])}" for one in channels if matching(_CODES, [channel])}
    cycle.series, cycle.distance_unit = fixed_sites or (layout.pool and places is None), distance_unit
    cycle.places = None if fixed_sites else places
    if not wide:
        cycle.reports, cycle.assumed = reports, _assumed(columns)
    for name in [] if fixed_sites else matching("cycle", kinds)[:1]:
        cycle.cycles = dates.seconds(dates.times(table.spelled[name], layout).to_numpy())[0]
    return cycle


def from_dataset(dataset: xr.Dataset, plan: Plan, log: Log) -> Departures:
    """Read arrays of time by channel, or else a table of the variables along one dimension."""
    layout, numeric = plan.options, netcdf.numeric_variables(dataset)
    options = {role: getattr(layout, role) for role in plan.roles}
    given = [names.find(name, numeric, role) for role, name in options.items() if name is not None]
    grids = [name for name in numeric if dataset[name].ndim > 1]
    if not grids or (given and given[0] not in grids):
        vectors = netcdf.table_columns(dataset, given or numeric)
        return read(netcdf.as_table(dataset, vectors, layout, log, 2), plan, log)
    candidates = [name for name in grids if name in given or not matching(names.ANY_FLAG, [name])]
    sources = {role: names.sources(role, candidates, layout) for role in plan.roles}
    used = [name for terms in sources.values() for name in terms]
    grid = netcdf.Grid(dataset, used, layout)

    # Sites are channels, unless there are other channels, or their distances are what is asked for.
    latitude = usual("latitude", dataset.variables)
    placed = () if latitude is None else dataset[latitude].dims
    sites = [dim for dim in placed if dim in grid.across]
    if not plan.sites_are_channels or len(sites) < len(grid.across):
        grid.down, grid.across = grid.down + sites, [dim for dim in grid.across if dim not in sites]
    moving, (length, width) = bool(placed) and set(placed) <= set(grid.down), grid.shape
    check_size(length * width, 1)
    labels, named = grid.labels() if grid.across else (used[:1], True)
    channels = [Channel(common.label_of(label)) for label in labels]
    if len(set(channels)) < len(channels):
        raise InputError(f"some channels along {listed(grid.across)} have the same name. Give each its own.")

    units = {name: netcdf.unit_of(variable) for name, variable in dataset.variables.items()}
    matrices = {
        str(name): Variable(partial(grid.matrix, variable), variable.shape, units[name])
        for name, variable in dataset.variables.items()
        if set(variable.dims) <= {*grid.down, *grid.across}
    }
    columns = common.with_usual_names(matrices)
    times, dated = dates.seconds(grid.times().to_numpy(), units.get(grid.clock, ""))
    if moving and grid.clock is None and len(grid.down) == 1:  # the rows are places, all at one time
        times = np.zeros(length)
    fields = [difference([columns[str(name)]() for name in own], layout, log) for own in sources.values()]
    times = np.repeat(times, length // len(times))
    cycle = Departures(ARRAYS, channels, np.arange(width)[None], fields, times, dated, columns, named=named)
    cycle.places, cycle.series = common.places_in(columns) if moving else None, not moving
    cycle.assumed, cycle.units = _assumed(columns), dict.fromkeys(channels, _unit(sources, units))
    flag = names.quality(grids, layout) if layout.qc is None else None
    if flag is not None and str(flag) not in columns:
        raise InputError(f"the flags {listed([flag])} have other dimensions than the departures. See --qc.")
    cycle.flags = [] if flag is None else [Flag(str(flag), 0, columns[str(flag)]())]
    across = listed(grid.across) or "no dimension"
    log.notes.append(f"Read {listed(used)}: channels along {across}, times along {listed(grid.down[:1])}.")
    return cycle


def from_series(omb: Series, oma: Series) -> Departures:
    if len(omb.channels) > 1 and set(omb.channels) == set(oma.channels):
        oma = oma.take(columns=oma.channels.get_indexer(omb.channels))
    alike = omb.channels.equals(oma.channels) or len(omb.channels) == len(oma.channels) == 1
    if not (alike and omb.times.equals(oma.times)):
        shapes = f"{omb.values.shape} and {oma.values.shape}"
        raise InputError(f"the departures must have the same times and channels; their shapes are {shapes}.")
    channels = [Channel(common.label_of(label)) for label in omb.channels]
    stated = [[part.units.get(label, "") for label in part.channels] for part in (omb, oma)]
    units = dict(zip(channels, map(common.common_unit, *stated), strict=True))
    arrays = np.arange(len(channels))[None], [omb.values, oma.values], *dates.seconds(omb.times.to_numpy())
    return Departures(ARRAYS, channels, *arrays, units=units, named=omb.named, series=True)
