"""The parameters of the jobs that turn stored results into scores, tables and figures."""

from dataclasses import dataclass
from typing import Any

from obscov.covariance.registry import AnyFamily
from obscov.study.params import OfExperiment, Params


@dataclass(frozen=True, kw_only=True)
class Score(OfExperiment):
    shards: list[tuple[str, int]]  # of each method
    variables: list[int]
    resamples: int


@dataclass(frozen=True, kw_only=True)
class Scored:
    name: str
    kind: str
    view: tuple[int, int]
    shards: int


@dataclass(frozen=True, kw_only=True)
class ScoreEstimates(OfExperiment):
    methods: list[Scored]
    covariance: AnyFamily
    parameters: list[str]
    resamples: int


@dataclass(frozen=True, kw_only=True)
class Judged:
    consistent: bool
    networks: list[str]
    claims: list[dict[str, Any]]  # as in config/published.yaml


@dataclass(frozen=True, kw_only=True)
class JudgeClaims(Params):
    experiments: list[Judged]
    margins: dict[str, float]
    still_falling: float
    resamples: int


@dataclass(frozen=True, kw_only=True)
class ValidateFilter(Params):
    runs: int


@dataclass(frozen=True, kw_only=True)
class ScoreRegimes(Params):
    resamples: int
