"""A user's forecast model, and a series on its time steps."""

from typing import Any

from obscov.errors import InputError, Log, listed
from obscov.series import Series, on_time_steps, usable
from obscov.systems.model_file import Model

MAX_VARIABLES = 5_000


def checked_model(source: Any, stride: int = 1) -> Model:
    """The model of a file or an object, once it has been tried."""
    model = Model(file=source, stride=stride)
    size = len(model.initial_state())
    if size > MAX_VARIABLES:
        raise InputError(f"{model.label}: has {size:,} variables, but the limit is {MAX_VARIABLES:,}.")
    model.check()
    return model


def matched(whole: Series, model: Model, log: Log) -> tuple[Series, Model]:
    """The usable part of a series, with the number of each row's time step, and the model of just its channels."""
    if len(whole.channels) != model.H_shape[0]:
        raise InputError(
            f"has {len(whole.channels)} channels ({listed(whole.channels)}), but {model.label} observes "
            f"{model.H_shape[0]}. Choose and order them with --channels."
        )
    series = usable(on_time_steps(whole, log, "a model"), log)
    if len(series.channels) < model.H_shape[0]:
        model = model.only(whole.channels.get_indexer(series.channels))
    return series, model
