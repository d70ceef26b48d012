"""The parameters of the jobs that simulate series, or that need no more than those."""

from dataclasses import dataclass

from obscov.covariance.registry import AnyFamily
from obscov.enkf.setup import Assimilation, Noise
from obscov.study.params import OfExperiment
from obscov.systems.registry import AnySystem


@dataclass(frozen=True, kw_only=True)
class ModelNoise:
    Q: Noise
    interval: int


@dataclass(frozen=True, kw_only=True)
class SimulateTruth(OfExperiment):
    system: AnySystem
    model: str  # the system's fingerprint
    split: str
    series: int
    noise: ModelNoise | None


@dataclass(frozen=True, kw_only=True)
class DrawCovariances(OfExperiment):
    covariance: AnyFamily
    split: str
    series: int


@dataclass(frozen=True, kw_only=True)
class OfTwin(OfExperiment):
    system: AnySystem
    model: str
    covariance: AnyFamily
    degrees_of_freedom: float | None = None  # of the test series' noise


@dataclass(frozen=True, kw_only=True)
class GenerateObservations(OfTwin):
    series: int


@dataclass(frozen=True, kw_only=True)
class Assimilate(OfTwin):
    assimilation: Assimilation
    start: int
    stop: int
    updates: bool


@dataclass(frozen=True, kw_only=True)
class ScaleTrueR(OfTwin):
    assimilation: Assimilation
    factors: list[float]
    series: int
    consistent: bool
    resamples: int


@dataclass(frozen=True, kw_only=True)
class EstimateFloor(OfTwin):
    views: list[tuple[int, int]]
    series: int
