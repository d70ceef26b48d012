"""What a method is given, and what it gives. None of it is a truth."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.matrices import make_usable, pool_fields
from obscov.errors import Log
from obscov.finding import Finding
from obscov.seeds import Seeds, Streams
from obscov.series import Series
from obscov.settings import Settings, Several
from obscov.systems.base import System

if TYPE_CHECKING:  # most methods depend on neither
    from obscov.filters.settings import Assimilation
    from obscov.noise.constancy import Key

# Settings that say which jobs there are, and not what they compute.
SCHEDULING = {"enabled", "like", "assimilate", "series", "threads", "repeats"}
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Estimate:
    """A method's result for a batch of the study; series come first."""

    R: Array
    parameters: Array
    b: Array  # the factor on B
    repaired: Array
    diverged: Array

    @classmethod
    def of(cls, parameters: Array, R: Array, repaired: Array) -> Self:
        """An estimate that ran no filter, from what `Family.project` returns."""
        return cls(R, parameters, np.ones(len(R)), repaired, np.zeros(len(R), bool))

    @classmethod
    def fitted(cls, family: Family, S: Array, in_family: bool = True) -> Self:
        """The family's fit to the matrices S; or S itself, made positive definite, with the family's parameters."""
        if in_family:
            return cls.of(*family.fitted(S))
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
    places: Array | None = None  # (channel, axis) of the series' channels, if R is isotropic
    correlated: bool = False  # whether the user says that the errors persist in time
    independent: bool = False  # whether the user says that they do not
    keep_outliers: bool = False  # whether the user says that spikes are errors
    varying: "Key | None" = None  # what the errors' size depends on, if it varies
    series: range = range(1)  # the numbers of the batch's series, which key their random streams
    log: Log = field(default_factory=Log)
    _kept: dict[Callable[..., Any], Any] = field(default_factory=dict)

    def of_batch(self, series: range) -> Self:
        """The same problem for these series, with an empty log."""
        return replace(self, series=series, log=Log())

    def once(self, make: Callable[..., Kept], *arguments: Any) -> Kept:
        """`make(*arguments)`, computed for the first batch and kept for the others."""
        if make not in self._kept:
            self._kept[make] = make(*arguments)
        return self._kept[make]


class Usage(NamedTuple):
    """The observations that a method uses. The last step is 0 if it uses none."""

    last_step: int
    spacing: int


class Method(Settings):
    """A way to estimate R. `fit_batch` serves the study, and a method that has `fit` also serves the commands."""

    kind: str
    enabled: bool = True
    """Set to false to leave the method out."""
    like: str | None = None
    """Take the keys that are not given here from this other method. If that is switched off, so is this one."""
    series: Several | None = None
    """Run on the first so many test series. By default, as `samples` says for this kind."""
    assimilate: bool = True
    """Also run the filter with the estimate, and score that."""

    # Which of "model" and "network" a user has to give it, and which a user may.
    needs: ClassVar[set[str]] = set()
    may_take: ClassVar[set[str]] = set()
    user_defaults: ClassVar[dict[str, Any]] = {}  # the settings whose default differs on a user's data
    # Which count of `samples` says how many series it is scored on.
    sample: ClassVar[Literal["test", "floor", "assimilate"]] = "assimilate"
    follows_errors: ClassVar[bool] = False  # whether it takes --varying and --correlated
    drops_outliers: ClassVar[bool] = False  # whether it leaves spikes out unless it is told to keep them
    uses_filter: ClassVar[bool] = False
    trained: ClassVar[bool] = False
    any_window: ClassVar[bool] = False  # whether it gets a line in the figure of error against window length

    def fit(self, data: Series, problem: Problem) -> Finding:
        """R from a user's series, which may have gaps. Notes and warnings go to `problem.log`."""
        raise NotImplementedError

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        """R from the study's observations y (series, step, channel), which start at step 1."""
        raise NotImplementedError

    def batch_size(self, problem: Problem) -> int:
        """How many series `fit_batch` should get at once. By default, they hold a few megabytes."""
        return max(1, min(256, 2**21 // (max(problem.steps, problem.channels) * problem.channels)))

    def sees(self, steps: int, interval: int) -> Usage:
        """The observations that it uses of so many steps, if the assimilation has this interval."""
        return Usage(steps, 1)

    def places(self, problem: Problem) -> Array | None:
        """The channels' coordinates, if the method has learned that R is isotropic on them."""
        return None

    def allows_for(self, disturbance: str) -> bool:
        """Whether the study can tell it that the errors are "varying", or "persistent"."""
        return self.follows_errors

    def check(self, steps: int, family: Family) -> None:
        """Raise a SettingError if it cannot work on series of this length and this family."""

    def fingerprint(self) -> str:
        """A hash of the user's files that it runs; empty if there are none."""
        return ""

    def rehearse(self, y: Array, problem: Problem) -> None:
        """Try those files on one series before the study starts, and raise an InputError for a fault."""

    def candidates(self) -> list[Self]:
        """The settings among which validation series choose; none if there is nothing to choose."""
        return []


class Windowed(Method):
    window: Several | None = None
    """Use the first so many steps. By default, all."""

    def sees(self, steps: int, interval: int) -> Usage:
        return Usage(self.window or steps, 1)
