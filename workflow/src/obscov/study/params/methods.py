"""The parameters of the jobs that run estimators."""

from dataclasses import dataclass

from obscov.enkf.setup import Assimilation
from obscov.estimators.registry import AnyEstimator
from obscov.study.params.data import OfTwin


@dataclass(frozen=True, kw_only=True)
class TrainLSTM(OfTwin):
    method: str
    estimator: AnyEstimator
    tuning: int


@dataclass(frozen=True, kw_only=True)
class TuneMethod(OfTwin):
    method: str
    candidates: list[AnyEstimator]
    assimilation: Assimilation
    series: int


@dataclass(frozen=True, kw_only=True)
class ExplainDI01(OfTwin):
    estimator: AnyEstimator
    assimilation: Assimilation
    series: int
    resamples: int


@dataclass(frozen=True, kw_only=True)
class OfMethods(OfTwin):
    estimators: dict[str, AnyEstimator]
    assimilation: Assimilation | None  # if any of them uses the filter


@dataclass(frozen=True, kw_only=True)
class EstimateCovariance(OfMethods):
    start: int
    stop: int
    kept: int  # the matrices of the series below this are stored


@dataclass(frozen=True, kw_only=True)
class RunMethods(OfMethods):
    series: int


@dataclass(frozen=True, kw_only=True)
class ChooseAndScore(OfMethods):
    label: str
    interval: int
    method: str
    home: str  # the experiment whose validation series choose
    tuning: int
