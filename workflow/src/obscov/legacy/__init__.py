"""What programs written against earlier releases call, in today's terms. They reach it through `obscov.moved`."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.data.departures import Channel, Departures
from obscov.enkf.setup import Assimilation
from obscov.estimators.base import Estimate, Problem
from obscov.estimators.desroziers import solve
from obscov.estimators.detrend import Detrend
from obscov.estimators.untuned import drawn
from obscov.files.readers.layout import Layout
from obscov.log import Log
from obscov.signal import detrend as splines
from obscov.twin import Twin
from obscov.twin.blind import problem_of
from obscov.user.season.reduction import reduced
from obscov.user.season.summing import Summing

MethodName = StrEnum("MethodName", ["likelihood", "detrend", "lstm", "em", "d05", "di01"])


class Context(Problem):
    """Use `obscov.twin.blind.problem_of`, which leaves the twin out."""

    twin: Twin

    def __init__(
        self, twin: Twin, assimilation: Assimilation | None = None, network: Path | None = None
    ) -> None:
        vars(self).update(vars(problem_of(twin, assimilation, network)), twin=twin)


def first_guess(twin: Twin, series: range) -> Estimate:
    """Use `obscov.estimators.untuned.drawn`."""
    return drawn(problem_of(twin), series)


def noise_covariance(y: Array) -> Array:
    """Use `Detrend().covariances`."""
    return Detrend().covariances(y)


@dataclass(frozen=True)
class Detrended:
    R: Array
    low: Array
    high: Array
    residuals: Array
    terms: Array
    too_fast: Array
    serial: Array


def detrend(times: Array, y: Array) -> Detrended:
    """Use `obscov.signal.detrend.detrend`, or `obscov.estimate` for the intervals."""
    fit = splines.detrend(np.asarray(times, float) - times[0], np.asarray(y), False)
    low, high = product_interval(fit.R, np.sqrt(np.outer(np.diag(fit.R), np.diag(fit.R))), fit.dof)
    return Detrended(fit.R, low, high, fit.residuals, fit.terms, fit.too_fast, fit.serial)


def desroziers_interval(d_b: Array, d_a: Array, count: Array) -> tuple[Array, Array, Array]:
    """(R, low, high) from departures (time, channel). Use `obscov.desroziers`, which finds the `count` itself."""
    channels = [Channel(i) for i in range(len(count))]
    found = Departures(
        "arrays", channels, np.arange(len(count))[None], d_b, d_a, np.arange(len(d_b)), series=True
    )
    finding = solve(reduced(found, Summing.of(Layout(), None, None, analysis=True), "", 0, Log()))
    return finding.R[0], finding.low[0], finding.high[0]
