"""A user's forecast model, and a series on its time steps."""

from dataclasses import replace
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.data.checks import usable
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.log import Log, listed
from obscov.systems.model_checks import check
from obscov.systems.model_file import Model, load

MAX_VARIABLES, MAX_TIMES = 5_000, 1_000_000
# A time may lie this share of a step beside its place; months differ by a tenth.
OFF_STEP = 0.15


def checked_model(source: Any) -> Model:
    model = load(source)
    if (size := len(model.initial_state)) > MAX_VARIABLES:
        raise InputError(f"{model.label}: has {size:,} variables, but the limit is {MAX_VARIABLES:,}.")
    check(model)
    return model


def time_steps(series: Series) -> Array:
    """The number of each row's time step. The step is the shortest pause between rows, or an exact part of it."""
    pauses = np.diff(series.clock)
    shortest = np.median(pauses[pauses < 1.5 * pauses.min()])
    for parts in range(1, 7):
        counts = pauses * parts / shortest
        # Months of 30.4 days drift against any one month's length.
        off = np.abs(counts - counts.round()) > (
            OFF_STEP + 0.02 * (counts > 4) * counts if parts == 1 else 1e-6
        )
        if not off.any():
            if parts == 1:
                short = counts < 4.5
                counts = pauses * counts[short].round().sum() / pauses[short].sum()
            steps = np.concatenate([[0], np.cumsum(counts.round())])
            if steps[-1] > MAX_TIMES:
                raise InputError(
                    f"the times span {steps[-1]:,.0f} of their shortest step, but the limit is {MAX_TIMES:,}."
                )
            return steps.astype(int)
    row = int((np.abs(pauses / shortest - (pauses / shortest).round()) > OFF_STEP).argmax())
    raise InputError(
        f"a model needs times that are whole steps apart, but the pause after time {series.times[row]} is "
        f"{pauses[row] / shortest:.3g} times the shortest. Round the times to the model's step."
    )


def matched(whole: Series, model: Model, log: Log) -> tuple[Series, Model]:
    """The usable part of a series, with the number of each row's time step, and the model of just its channels."""
    if len(whole.channels) != model.channels:
        raise InputError(
            f"has {len(whole.channels)} channels ({listed(whole.channels)}), but {model.label} observes "
            f"{model.channels}. Choose and order them with --channels."
        )
    series = usable(whole, log)
    if len(series.channels) < model.channels:
        model = model.only(whole.channels.get_indexer(series.channels))
    return replace(series, steps=time_steps(whole)[whole.times.get_indexer(series.times)]), model
