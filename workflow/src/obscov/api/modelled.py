"""A user's forecast model, and the records that it is fitted to, as one series on its time steps."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from obscov.api.coordinates import read_with_key
from obscov.arrays import Array
from obscov.errors import InputError, Log, listed, time_at
from obscov.io import naming
from obscov.io.inputs import read_series
from obscov.noise.constancy import Key
from obscov.options import EstimateOptions
from obscov.series import FEWEST_TIMES, MAX_TIMES, OFF_STEP, Series, on_time_steps, usable, was_read
from obscov.signal import sensors
from obscov.systems.base import Timeline
from obscov.systems.model_file import Model

MAX_VARIABLES = 5_000


class Record(NamedTuple):
    series: Series  # with its steps
    key: Key | None
    timeline: Timeline


def checked_model(source: Any, stride: int = 1) -> Model:
    """The model of a file or an object, once it has been tried."""
    return _checked(Model(file=source, stride=stride))


def _checked(model: Model) -> Model:
    size = len(model.initial_state())
    if size > MAX_VARIABLES:
        raise InputError(f"{model.label}: has {size:,} variables, but the limit is {MAX_VARIABLES:,}.")
    model.check()
    return model


def is_several(data: Any) -> bool:
    """Whether this is a list of records. A list of rows is one array."""
    labelled = str | os.PathLike | pd.DataFrame | xr.Dataset

    def is_record(one: Any) -> bool:
        return isinstance(one, labelled) or getattr(one, "ndim", 0) == 2

    return isinstance(data, list | tuple) and bool(data) and all(map(is_record, data))


def _inputs(series: Series, data: Any, times: Any, model: Model, options: EstimateOptions) -> Series:
    """The model's inputs. Those that the series lacks are read by name, as a switch may pass for a flag."""
    columns = series.channels.get_indexer(model.inputs)
    if (columns >= 0).all() and not np.isnan(series.values[:, columns]).any():
        return series.take(columns=columns)
    layout = replace(options, channels=model.inputs, exclude=None, qc="none", accept=None)
    try:
        return read_series(data, times, layout, Log())
    except InputError as error:
        cause = str(error).removeprefix("--channels: ")
        raise InputError(f"{model.label} takes the inputs {listed(model.inputs)}, but {cause}") from None


def _on_steps(inputs: Series, series: Series) -> Array:
    """The inputs (time, input) at every step of the series."""
    assert series.steps is not None
    values = pd.DataFrame(inputs.values, inputs.times).reindex(series.times).to_numpy()
    gaps, skips = np.argwhere(np.isnan(values)), np.flatnonzero(np.diff(series.steps) > 1)
    if len(gaps):
        raise InputError(
            f"the input {inputs.names(gaps[0, 1])} has a gap at time {time_at(series.times, gaps[0, 0])} "
            f"({len(gaps):,} in all), and the model cannot step without it. Fill the gaps, or split the record there."
        )
    if len(skips):
        raise InputError(
            f"rows are missing after time {time_at(series.times, skips[0])}, so the inputs have a gap. Add the rows "
            "with their inputs, or let step take dt, which holds an input until the next row."
        )
    return values


def _record(data: Any, times: Any, model: Model, options: EstimateOptions, log: Log) -> Record:
    series, key = read_with_key(data, times, options, options.varying, log)
    inputs = _inputs(series, data, times, model, options) if model.inputs else None
    if inputs:
        series = series.take(columns=~series.channels.isin(inputs.channels))
        was_read(log, f"{listed(inputs.channels)} as input")
    if model.takes_any_pause:
        series = replace(series, steps=np.arange(len(series.times)))
        pauses = np.diff(series.clock)
        pauses = np.append(pauses, pauses[-1:]) if len(pauses) else np.ones(1)
        if np.ptp(pauses) < 1e-9 * series.clock[-1]:  # they differ only by rounding
            pauses[:] = pauses.mean()
    else:
        series = on_time_steps(series, log, "a model whose step takes no dt")
        assert series.steps is not None
        pauses = np.full(series.steps[-1] + 1, series.clock[-1] / max(series.steps[-1], 1))
    known = dict(zip(model.inputs, _on_steps(inputs, series).T, strict=True)) if inputs else {}
    series = replace(series, values=series.values.copy())
    turns = sensors.unwrap(series, options, log)
    return Record(sensors.readings(series, log), key, Timeline(pauses, np.arange(len(pauses)), known, turns))


def _kind(times: pd.Index) -> tuple[bool, bool]:
    """Whether the times are dates, and whether they have a zone."""
    return times.dtype.kind == "M", getattr(times, "tz", None) is not None


def _after(record: Record, earlier: Record, model: Model) -> Record:
    """The record with the channels of the earlier one, and with times and steps that go on from it."""
    (series, key, timeline), before = record, earlier.series
    assert series.steps is not None and before.steps is not None
    if set(series.channels) != set(before.channels):
        raise InputError(
            f"has the channels {listed(series.channels)}, but another has {listed(before.channels)}."
        )
    if _kind(series.times) != _kind(before.times):
        raise InputError("its times are of another kind than those of the first record. Spell them alike.")
    pause, usual = timeline.pauses[0], earlier.timeline.pauses[0]
    if abs(pause / usual - 1) > OFF_STEP and not model.takes_any_pause:
        raise InputError(f"has a time step of {pause:g}, but another record has {usual:g}. Let step take dt.")
    times, order = series.times, series.channels.get_indexer(before.channels)
    if times[0] <= before.times[-1]:
        times = times + (before.times[-1] - times[0]) + (before.times[-1] - before.times[-2])
    if key and key.column is not None:
        key = replace(key, column=key.column.reindex(series.times).set_axis(times))
    series = replace(series.take(columns=order), times=times, steps=series.steps + before.steps[-1] + 1)
    return Record(series, key, timeline._replace(turns=timeline.turns[order]))


def _joined(records: list[Record]) -> Record:
    (first, *others), keys, timelines = zip(*records, strict=True)
    steps = np.concatenate([one.steps for one in (first, *others)])
    values = np.concatenate([one.values for one in (first, *others)])
    if steps[-1] > MAX_TIMES:
        raise InputError(f"the records span {steps[-1]:,} time steps, but the limit is {MAX_TIMES:,}.")
    times = first.times.append([one.times for one in others])
    series = replace(first, times=times, values=values, steps=steps)
    key = keys[0]
    if key and key.column is not None:
        key = replace(key, column=pd.concat([one.column for one in keys]))
    pauses, counted, inputs, turns = zip(*timelines, strict=True)
    known = {name: np.concatenate([one[name] for one in inputs]) for name in inputs[0]}
    timeline = Timeline(np.concatenate(pauses), np.concatenate(counted), known, np.max(turns, 0))
    return Record(series, key, timeline)


def read_for_model(
    data: Any, times: Any, options: EstimateOptions, log: Log
) -> tuple[Series, Key | None, Model]:
    """The usable part of the records as one series, its key of --varying, and the model of just its channels."""
    model, records = Model(file=options.model, stride=options.stride or 1), list[Record]()
    model.initial_state()  # a fault of the model's file is told before any data are read
    sources = data if is_several(data) else [data]
    for number, source in enumerate(sources, 1):
        name, own = source if isinstance(source, str | os.PathLike) else f"record {number}", Log()
        with naming(name if len(sources) > 1 else source):
            record = _record(source, times, model, options, own)
            if len(sources) > 1 and len(record.series.times) < FEWEST_TIMES:
                raise InputError(f"has {len(record.series.times)} rows, and a record needs {FEWEST_TIMES}.")
            records.append(_after(record, records[-1], model) if records else record)
        prefix = f"In {name}: " * (number > 1)
        log.notes += [prefix + note for note in own.notes if not (prefix and note.startswith("Read "))]
        log.warnings += [prefix + warning for warning in own.warnings]
    whole, key, timeline = _joined(records)
    model = _checked(model.along(timeline))
    with naming(sources[0]):
        if len(whole.channels) != model.H_shape[0]:
            raise InputError(
                f"has {len(whole.channels)} channels ({listed(whole.channels)}), but {model.label} observes "
                f"{model.H_shape[0]}. Choose and order them with --channels."
            )
        series = usable(whole, log)
    if len(records) > 1:
        was_read(log, f"{len(records)} records, each with a first state of its own")
    kept = whole.channels.get_indexer(series.channels)
    return series, key, model.only(kept).along(timeline._replace(turns=timeline.turns[kept]))
