"""What an estimator is given, and what it gives. None of it is a truth."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np

from obscov import moved
from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.repair import make_usable, pool_fields, variances
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.seeds import Streams
from obscov.settings import Settings, Several
from obscov.systems.base import System

if TYPE_CHECKING:  # a network does not depend on the filter
    from obscov.enkf.setup import Assimilation

# Settings that say which jobs there are, and not what they compute.
SCHEDULING = {"enabled", "like", "assimilate", "series", "threads"}


@dataclass(frozen=True)
class Estimate:
    """The outcome for a batch; series come first."""

    R: Array
    parameters: Array
    b: Array  # the factor on B
    repaired: Array
    diverged: Array

    @classmethod
    def of(cls, parameters: Array, R: Array, repaired: Array) -> Self:
        """An estimate that ran no filter; takes what `Family.project` returns."""
        return cls(R, parameters, np.ones(len(R)), repaired, np.zeros(len(R), bool))

    @classmethod
    def fitted(cls, family: Family, S: Array) -> Self:
        """The family's fit to S, which may be singular or indefinite. A variance that is not positive is repaired."""
        S = pool_fields(S, family.p)
        unfit = ~(variances(S) > 0).all(axis=1) | ~np.isfinite(S).all(axis=(1, 2))
        S[unfit] = make_usable(S[unfit])[0]
        parameters, R, repaired = family.project(family.fit(S))
        return cls.of(parameters, R, repaired | unfit)


@dataclass(frozen=True)
class Problem:
    """All that an estimator may know besides the observations. The study and the command fill in the same."""

    family: Family
    steps: int
    channels: int
    streams: Streams
    system: System | None = None
    # (series, variable), the first guess of each state; given if it `uses_filter`
    starts: Array | None = None
    assimilation: "Assimilation | None" = None  # likewise
    network: Path | None = None  # given if it is `trained`


@dataclass(frozen=True)
class Procedure:
    """An estimator made ready.

    `run` takes series numbers and their observations (series, step, channel), and gives R in the family.
    `examine` takes one series, which may have gaps, and gives R with its intervals and what else was found.
    """

    run: Callable[[range, Array], Estimate]
    batch_size: int
    examine: Callable[[Series], Finding] | None = None


def batch_for(steps: int, channels: int) -> int:
    """As many series as make a batch of observations of a few megabytes."""
    return max(1, min(256, 2**21 // max(steps * channels, channels**2)))


class Estimator(Settings):
    kind: str
    enabled: bool = True
    """Set to false to leave the method out."""
    like: str | None = None
    """Take the keys that are not given here from this other method. If that is switched off, so is this one."""
    series: Several | None = None
    """Run on the first so many test series. By default, as `samples` says for this kind."""
    assimilate: bool = True
    """Also run the filter with the estimate, and score that."""

    # Which count of `samples` says how many series it is scored on.
    sample: ClassVar[Literal["test", "floor", "assimilate"]] = "assimilate"
    uses_filter: ClassVar[bool] = False
    trained: ClassVar[bool] = False

    @abstractmethod
    def sees(self, steps: int, interval: int) -> tuple[int, int]:
        """It uses the steps up to the first number, at the spacing of the second. (0, 1) if it uses none."""

    def check(self, steps: int, family: Family) -> None:
        """Raise a SettingError if it cannot work on series of this length and this family."""

    def candidates(self) -> list[Self]:
        """The settings among which validation series choose; none if there is nothing to choose."""
        return []

    @abstractmethod
    def prepare(self, context: Problem) -> Procedure: ...


if not TYPE_CHECKING:
    __getattr__ = moved.names_of(__name__)
