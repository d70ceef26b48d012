"""What an estimator or a filter is told of a twin experiment. The truth stays behind."""

from pathlib import Path

import numpy as np

from obscov.arrays import Array
from obscov.filters.setup import Assimilation
from obscov.methods.base import Problem
from obscov.seeds import Streams
from obscov.twin import Twin


def first_states(twin: Twin) -> Array:
    """The first guess of each series' state. As in the paper, the first ensemble is centred on the true start."""
    starts = twin.states(range(len(twin)), slice(0, 1))[:, 0]
    return starts.copy() if len(twin.truth) > 1 else np.broadcast_to(starts[0].copy(), starts.shape)


def problem_of(twin: Twin, assimilation: Assimilation | None = None, network: Path | None = None) -> Problem:
    starts = None if assimilation is None else first_states(twin)
    streams, system = Streams(twin.seeds, twin.split), twin.system
    return Problem(twin.family, system.steps, twin.channels, streams, system, starts, assimilation, network)
