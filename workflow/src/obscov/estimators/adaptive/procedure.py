"""An adaptive method made ready, for the command's one series and for the study's many alike."""

from typing import TYPE_CHECKING

import numpy as np

from obscov.arrays import Array
from obscov.covariance.diagonal import Diagonal
from obscov.covariance.repair import make_usable, pool_fields
from obscov.estimators.adaptive.fit import MOST_FULL, ModelFinding, fit
from obscov.estimators.base import Estimate, Problem, Procedure

if TYPE_CHECKING:
    from obscov.estimators.tuning import Tuning

# In each of the last two stages. A rule converges slowly where the forecast is far worse than the observations.
PASSES, RULE_PASSES = 25, 80


def prepare(method: "Tuning", problem: Problem) -> Procedure:
    system, family = problem.system, problem.family
    assert system is not None
    interval = method.interval or (problem.assimilation.interval if problem.assimilation else 1)
    full = method.correlates and not isinstance(family, Diagonal) and problem.channels <= MOST_FULL

    def find(number: int, y: Array) -> ModelFinding:
        """y has a row for step 0."""
        return fit(
            system,
            y[::interval].astype(float),
            system.stride * interval,
            "full" if full else "diagonal",
            problem.streams.ensemble([number])[0],
            PASSES if method.maximises else RULE_PASSES,
            None if method.maximises else method.rule,
            method.members,
            method.localise,
        )

    def run(series: range, y: Array) -> Estimate:
        padded = np.pad(y, ((0, 0), (1, 0), (0, 0)), constant_values=np.nan)
        found = np.array([find(number, one).R for number, one in zip(series, padded, strict=True)])
        if method.in_family:
            return Estimate.fitted(family, found)
        R, repaired = make_usable(pool_fields(found, family.p))
        return Estimate.of(family.parameters(R), R, repaired)

    return Procedure(run, 1, lambda series: find(0, series.values))
