"""A job's twin experiment, opened from the files that the rules of simulate.smk wrote."""

from collections.abc import Iterator, Sequence

import numpy as np

from obscov.arrays import Array, blocks
from obscov.covariance import parse_family
from obscov.progress import progress
from obscov.seeds import Seeds
from obscov.study.job import Job
from obscov.systems import parse_system
from obscov.twin import Twin, floor

BLOCK_VALUES = 2**21  # so many numbers make a block of series of a few megabytes


def open_twin(run: Job, split: str = "test", experiment: str | None = None) -> Twin:
    """Open the inputs `<split>_truth` and `<split>_covariances`, and `<split>_observations` if the rule has it.

    Observations that are not stored are drawn from their seeds. `experiment` drew the split, if the job's did not.
    """
    stored = run.input.get(f"{split}_observations")
    truth = run.open(run.input[f"{split}_truth"])["state"].variable
    return Twin(
        parse_system(run.params.system),
        parse_family(run.params.covariance),
        Seeds(run.params.seed, experiment or run.params.experiment),
        split,
        truth=truth.values if len(truth) == 1 else truth,  # one that all series share is read once
        parameters=run.open(run.input[f"{split}_covariances"])["parameters"].variable,
        stored=run.open(stored)["y"].variable if stored else (),
        degrees_of_freedom=run.params.degrees_of_freedom if split == "test" else None,
    )


def numbered(series: range) -> dict[str, Array]:
    """Make the coordinate `series`."""
    return {"series": np.arange(series.start, series.stop, dtype=np.int32)}


def in_blocks(series: int, values_of_each: int) -> Iterator[range]:
    """Split the first so many series into blocks that take little memory, and log the progress."""
    return progress(blocks(range(series), max(1, BLOCK_VALUES // values_of_each)), series)


def squared_errors(twin: Twin, series: range, parameters: Array) -> Array:
    """The mean squared error (series, group) of estimated parameters."""
    return twin.family.pooled((parameters - twin.true_parameters(series)) ** 2)


def floor_errors(twin: Twin, views: Sequence[Sequence[int]], series: int) -> Array:
    """The floor's squared errors (view, series, group). A view is a window and the spacing of its observations."""
    longest = max(window for window, _ in views)
    errors = np.empty((len(views), series, len(twin.family.group_names)))
    for block in in_blocks(series, twin.channels * max(longest, twin.channels)):
        noise = twin.noise(block, longest)
        for k, (window, interval) in enumerate(views):
            fit = floor(twin.family, noise[:, interval - 1 : window : interval])
            errors[k, block.start : block.stop] = squared_errors(twin, block, fit.parameters)
    return errors
