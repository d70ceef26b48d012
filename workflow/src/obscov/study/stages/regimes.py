"""Each method at its best in each regime."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from obscov.estimators.base import Estimator
from obscov.files.netcdf import variable
from obscov.study.stages.estimate import Method, estimates, matrix_norm
from obscov.study.stages.tune import choose
from obscov.twin import Twin, blocks
from obscov.twin.floor import floor


def choose_and_score(
    candidates: Mapping[str, Estimator],
    prepare: Callable[[str, Twin], Method],
    validation: Twin,
    tuning: int,
    test: Twin,
) -> xr.Dataset:
    """Choose a candidate on validation series; only that one meets the test series."""

    chosen = choose(candidates, lambda name: prepare(name, validation), tuning)
    series, steps = range(len(test)), test.system.steps
    floors = [
        matrix_norm(floor(test.family, test.noise(b, steps)).R - test.true_R(b)) for b in blocks(series, 256)
    ]
    scores = estimates(prepare(chosen.attrs["chosen"], test), series, 0)[
        ["error", "norm", "repaired", "diverged"]
    ]
    floor_ = variable("series", np.concatenate(floors), "error of the fit to the true noise")
    return scores.assign(floor=floor_, validation_error=chosen["validation_error"]).assign_attrs(chosen.attrs)
