"""R from a series and a trained network."""

import os
from pathlib import Path

import numpy as np

from obscov.data.records import Series
from obscov.errors import InputError
from obscov.estimators.lstm.recipe import LSTM
from obscov.estimators.lstm.windows import NetworkFinding
from obscov.log import Log, listed
from obscov.user.checks import pair_counts
from obscov.user.problem import examine
from obscov.user.result import Raw


def need_tensorflow(what: str) -> None:
    try:
        import obscov.estimators.lstm.network  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"{what} needs TensorFlow, which comes with the extra 'lstm': pip install 'obscov[lstm]' ({error})."
        ) from None


def check_network(path: str | os.PathLike[str]) -> None:
    if not Path(path).is_file():
        raise InputError(f"--network: there is no file {path}.")
    need_tensorflow("--method lstm")


def by_network(series: Series, path: str | os.PathLike[str], log: Log) -> Raw:
    # The window is the stored network's own.
    found = examine(LSTM(window=len(series.times)), series, network=Path(path))
    assert isinstance(found, NetworkFinding)
    used, times = found.used, len(series.times)
    log.notes.append(
        f"Averaged {found.windows} window{'s' * (found.windows > 1)} of {found.window:,} times. The intervals come "
        "from the network's errors on its validation series."
    )
    if not used.all():
        log.warnings.append(
            f"Only {used.sum():,} of {times:,} times were used. The others lie near gaps or uneven steps, or are "
            "unlike the series that the network was trained on."
        )
    log.warnings += [
        f"Outside the network's training, so R may be far off: {how}" for how in found.unfamiliar
    ]
    if (outside := np.flatnonzero(found.outside)).size:
        log.warnings.append(
            f"The variance of {listed(series.channels[outside])} lies at or beyond the end of the range that the "
            f"network was trained on ({found.range[0]:g} to {found.range[1]:g}). It may be further out: "
            "train on a wider one."
        )
    if found.repaired:
        log.warnings.append("Repair: the network's output was not positive definite, and was made so.")
    if found.blocks > 1:
        log.notes.append(f"The network takes the channels as {found.blocks} independent blocks with one R.")
    return Raw(found.R, found.low, found.high, pair_counts(series.values[used]))
