"""One method on errors that change or persist: what it makes of them, and how well a filter does with that."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from obscov.arrays import Array
from obscov.covariance.memory import WHITE, Memory
from obscov.covariance.repair import make_usable
from obscov.data.finding import Errors, Finding
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.filters.record.given import ErrorModel, forecasts
from obscov.filters.setup import Assimilation, colour
from obscov.io.store import variable
from obscov.log import Log
from obscov.noise.correlated import describe, from_errors
from obscov.noise.keys import Key
from obscov.noise.varying import relative_deviations, with_deviations
from obscov.progress import progress
from obscov.study.plan import Plan
from obscov.study.runner import Entrant, Runner
from obscov.study.scores.names import TRUE_R
from obscov.study.splits import OnTwin
from obscov.study.step import Job, numbered
from obscov.twin.blind import problem_of
from obscov.twin.disturbed import Disturbance, Disturbed

TIME = Key("time")


def _series(y: Array) -> Series:
    steps = np.arange(1, len(y) + 1)
    return Series(pd.Index(steps), pd.RangeIndex(y.shape[1]), y.astype(float), steps=steps)


def _believed(series: Series, finding: Finding, disturbance: Disturbance) -> ErrorModel:
    """What a user would take from the result of --varying time, or of --correlated time."""
    if disturbance == "varying":
        finding = with_deviations(TIME, series, finding, Log())
    result, R = cast(xr.Dataset, finding.extras), make_usable(finding.R)[0]
    if disturbance == "varying":
        return ErrorModel(R, result["deviation"].values / np.sqrt(np.diag(R)))
    memories = zip(*(result[name].values for name in ("memory", "memory_scale", "nugget")), strict=True)
    return ErrorModel(R, memories=[WHITE if one[0] == "none" else Memory(*one) for one in memories])


def _floor(twin: Disturbed, number: int) -> ErrorModel:
    """The same estimate from the true errors."""
    series = _series(twin.noise(range(number, number + 1), twin.system.steps)[0])
    R = series.values.T @ series.values / len(series.values)
    unit = np.sqrt(np.diag(R))
    finding = Finding(R, R, R, used=series, errors=Errors(series.values / unit, unit, 0 * unit))
    if twin.disturbance == "persistent":
        finding = finding.adding(describe(series, from_errors(finding), Log()))
    return _believed(series, finding, twin.disturbance)


def _scores(twin: Disturbed, settings: Assimilation, number: int, believed: ErrorModel) -> list[float]:
    """The error of the belief and the norm of the truth, over all times or lags; and the forecasts' rmse and crps."""
    one, system, true = range(number, number + 1), twin.system, twin.true_errors(number)
    ours, theirs = (x.by_lag() if true.memories else x.by_time(system.steps) for x in (believed, true))
    roots = (
        colour(noise.factor(system, 1), np.eye(system.H_shape[1]))
        for noise in (settings.B0 or settings.Q, settings.Q)
    )
    states, (B0, Q) = twin.states(one)[0].astype(float), (root @ root.T for root in roots)
    mean, variance = forecasts(system, twin.observations(one, system.steps)[0], states[0], B0, Q, believed)
    z = (mean - states[1:]) / (spread := np.sqrt(variance))
    crps = spread * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi))
    rmse = np.sqrt(np.mean((mean - states[1:]) ** 2, axis=0)).mean()
    return [float(x) for x in (np.linalg.norm(ours - theirs), np.linalg.norm(theirs), rmse, crps.mean())]


class MeetDisturbance(OnTwin):
    disturbance: Disturbance
    length: tuple[float, float]
    assimilation: Assimilation
    method: str
    entrant: Entrant | None  # None for the true R, which also gives the floor
    series: int

    @classmethod
    def planned(cls, plan: Plan, name: str, disturbance: Disturbance, method: str) -> Self:
        assert plan.config.disturbances is not None
        own = plan[name].estimators.get(method)
        return cls(
            **plan.twin(name, "test"),
            disturbance=disturbance,
            length=plan.config.disturbances.length,
            assimilation=plan[name].assimilation,
            method=method,
            entrant=plan.entrant(name, method) if own else None,
            series=min((own and own.series) or plan[name].samples.test, plan[name].samples.test),
        )

    def _beliefs(self, twin: Disturbed) -> Iterator[tuple[str, bool, Callable[[int], ErrorModel]]]:
        """Whose it is, whether it allows for the disturbance, and the belief about each series."""
        if self.entrant is None:
            yield TRUE_R, True, twin.true_errors
            yield TRUE_R, False, lambda number: ErrorModel(twin.true_errors(number).R)
            yield "floor", True, partial(_floor, twin)
            return
        runner, fields = Runner(self.entrant, twin), np.eye(twin.channels // twin.family.p)
        constant = [
            ErrorModel(np.kron(fields, R)) for _, found in runner.over(range(self.series)) for R in found.R
        ]
        yield self.method, False, constant.__getitem__
        problem = replace(
            problem_of(twin, self.entrant.assimilation, self.entrant.network),
            correlated=self.disturbance == "persistent",
            varying=partial(relative_deviations, TIME) if self.disturbance == "varying" else None,
        )

        def allowing(number: int) -> ErrorModel:
            one = range(number, number + 1)
            series = _series(twin.observations(one, twin.system.steps)[0])
            try:
                return _believed(series, runner.method.fit(series, problem.of_batch(one)), self.disturbance)
            except InputError:  # the series stays in, with what the method made of it otherwise
                return constant[number]

        if runner.method.allows_for(self.disturbance):
            yield self.method, True, allowing

    def run(self, job: Job) -> None:
        plain, series = self.twin(), range(self.series)
        given = {field.name: getattr(plain, field.name) for field in fields(plain)}
        twin = Disturbed(**given, disturbance=self.disturbance, length=self.length)
        methods, allowed, beliefs = zip(*self._beliefs(twin), strict=True)
        rows = [
            [_scores(twin, self.assimilation, one.start, belief(one.start)) for belief in beliefs]
            for one in progress([range(number, number + 1) for number in series], len(series))
        ]
        meanings = {
            "error": "Frobenius norm of the error of the covariances, over all times or all lags",
            "norm": "that of the true covariances",
            "rmse": "root-mean-square error of the forecasts",
            "crps": "continuous ranked probability score of the forecasts",
        }
        scores = {
            name: variable("run series", x, meanings[name])
            for name, x in zip(meanings, np.transpose(rows), strict=True)
        }
        scores["method"] = variable("run", np.array(methods, object), "method")
        scores["allows"] = variable("run", np.array(allowed, np.int8), "1 if it allows for the disturbance")
        job.write(xr.Dataset(scores, numbered(series), {"disturbance": self.disturbance}))
