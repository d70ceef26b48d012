"""What a method is given, and what it gives. None of it is a truth."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.repair import make_usable, pool_fields
from obscov.data.finding import Errors, Finding
from obscov.data.records import Series
from obscov.log import Log
from obscov.seeds import Seeds, Streams
from obscov.settings import Settings, Several
from obscov.systems.base import System

if TYPE_CHECKING:  # a network does not depend on the filter
    from obscov.filters.setup import Assimilation

# Settings that say which jobs there are, and not what they compute.
SCHEDULING = {"enabled", "like", "assimilate", "series", "threads", "repeats"}
Kept = TypeVar("Kept")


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
        return cls.of(*family.fitted(S))

    @classmethod
    def free(cls, family: Family, S: Array) -> Self:
        """S itself, made positive definite. The family only names the parameters by which it is scored."""
        R, repaired = make_usable(pool_fields(S, family.p))
        return cls.of(family.parameters(R), R, repaired)


@dataclass(frozen=True)
class Problem:
    """All that a method may know besides the observations."""

    # Only the study, and so only `fit_batch`, has a prior of R and series of one size.
    family: Family = None  # type: ignore[assignment]
    steps: int = 0
    channels: int = 0
    streams: Streams = field(default_factory=lambda: Streams(Seeds(0, "user"), "test"))
    system: System | None = None
    starts: Array | None = None  # (series, variable), the first guess of each state, if it `uses_filter`
    assimilation: "Assimilation | None" = None  # likewise
    network: Path | None = None
    structure: str | None = None  # "full", "diagonal" or "isotropic", if the user asks for one
    places: Callable[[Series], Array] | None = (
        None  # for "isotropic": where a series' channels are (channel, axis)
    )
    correlated: bool = False  # whether the user says that the errors persist in time
    # If their size varies: from a method's errors to each one's deviation over that of R (time, channel).
    varying: Callable[[Series, Errors], Array] | None = None
    series: range = range(1)  # the numbers of the batch's series, which key their random streams
    log: Log = field(default_factory=Log)
    _kept: dict[Callable[..., Any], Any] = field(default_factory=dict)

    def of_batch(self, series: range) -> Self:
        batch = copy(self)
        vars(batch).update(series=series, log=Log())
        return batch

    def once(self, make: Callable[..., Kept], *arguments: Any) -> Kept:
        """`make(*arguments)`, computed for the first batch and kept for the others."""
        if make not in self._kept:
            self._kept[make] = make(*arguments)
        return self._kept[make]


class Usage(NamedTuple):
    """The observations that a method uses. The last step is 0 if it uses none."""

    last_step: int
    spacing: int


@dataclass(frozen=True)
class Procedure:
    """A method bound to a problem: `run` is its `fit_batch`, given the series' numbers, and `examine` its `fit`."""

    run: Callable[[range, Array], Estimate]
    batch_size: int
    examine: Callable[[Series], Finding] | None = None


def batch_for(steps: int, channels: int) -> int:
    """As many series as make a batch of observations of a few megabytes."""
    return max(1, min(256, 2**21 // max(steps * channels, channels**2, 1)))


class Method(Settings):
    """A way to estimate R. With `fit` it serves the commands and the study, and with `fit_batch` the study alone."""

    kind: str
    enabled: bool = True
    """Set to false to leave the method out."""
    like: str | None = None
    """Take the keys that are not given here from this other method. If that is switched off, so is this one."""
    series: Several | None = None
    """Run on the first so many test series. By default, as `samples` says for this kind."""
    assimilate: bool = True
    """Also run the filter with the estimate, and score that."""

    # What a user has to give it: any of "model", "network" and "departures". And what it can do without.
    needs: ClassVar[set[str]] = set()
    may_take: ClassVar[set[str]] = set()
    # The settings in which a command differs from the study, and the module in `result.plots` that draws its result.
    for_command: ClassVar[dict[str, Any]] = {}
    plot: ClassVar[str] = "estimate"
    # Which count of `samples` says how many series it is scored on.
    sample: ClassVar[Literal["test", "floor", "assimilate"]] = "assimilate"
    follows_errors: ClassVar[bool] = False  # whether it takes --varying and --correlated
    uses_filter: ClassVar[bool] = False
    trained: ClassVar[bool] = False
    any_window: ClassVar[bool] = False  # whether it gets a line in the figure of error against window length

    def places(self, problem: Problem) -> Array | None:
        """Those of the channels, if the method has learned that R is isotropic on them."""
        return None

    def fit(self, data: Any, problem: Problem) -> Finding:
        """R from a user's `Series`, which may have gaps, or `Strata` of departures. Doubts go to `problem.log`."""
        raise NotImplementedError

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        """R from the study's observations y (series, step, channel), which start at step 1."""
        import pandas as pd

        times, channels = pd.RangeIndex(1, y.shape[1] + 1), pd.RangeIndex(y.shape[2])
        matrices = [
            self.fit(
                Series(times, channels, values.astype(float), steps=times.to_numpy()),
                problem.of_batch(range(number, number + 1)),
            ).R
            for number, values in zip(problem.series, y, strict=True)
        ]
        return Estimate.free(problem.family, np.array(matrices))

    def allows_for(self, disturbance: str) -> bool:
        """Whether the study can run it on errors that are "varying", or "persistent", and say so to it."""
        return self.follows_errors

    def batch_size(self, problem: Problem) -> int:
        return batch_for(problem.steps, problem.channels)

    def sees(self, steps: int, interval: int) -> Usage:
        """For series of so many steps, whose assimilation has this interval."""
        return Usage(steps, 1)

    def check(self, steps: int, family: Family) -> None:
        """Raise a SettingError if it cannot work on series of this length and this family."""

    def fingerprint(self) -> str:
        """Changes with the user's files that it runs; empty if there are none."""
        return ""

    def rehearse(self, y: Array, problem: Problem) -> None:
        """Try those files on one series before the study starts, and raise an InputError for a fault."""

    def candidates(self) -> list[Self]:
        """The settings among which validation series choose; none if there is nothing to choose."""
        return []

    def resolved(self, interval: int = 1) -> "Method":
        """The method that runs in its place, if it is another name for one. `interval` is the assimilation's."""
        return self

    def prepare(self, context: Problem) -> Procedure:
        method = self.resolved(context.assimilation.interval if context.assimilation else 1)
        return Procedure(
            lambda series, y: method.fit_batch(y, context.of_batch(series)),
            method.batch_size(context),
            partial(method.fit, problem=context),
        )


class Windowed(Method):
    window: Several | None = None
    """Use the first so many steps. By default, all."""

    def sees(self, steps: int, interval: int) -> Usage:
        return Usage(self.window or steps, 1)
