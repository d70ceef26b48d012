"""The whole time steps on which a series lies."""

import numpy as np

from obscov.arrays import Array
from obscov.data.records import Series
from obscov.errors import InputError

MAX_TIMES = 1_000_000
# A time may lie this share of a step beside its place; months differ by a tenth.
OFF_STEP = 0.15


def time_steps(series: Series, who: str = "a model") -> Array:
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
        f"{who} needs times that are whole steps apart, but the pause after time {series.times[row]} is "
        f"{pauses[row] / shortest:.3g} times the shortest. Round the times to the model's step."
    )
