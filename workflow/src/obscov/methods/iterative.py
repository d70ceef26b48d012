"""The iteration of DI01, D05 and EM: guess R, run the filter through the whole series, update R, and repeat."""

from abc import abstractmethod
from itertools import product
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, ValidationError, model_serializer, model_validator

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.matrices import EIGENVALUE_FLOOR, make_usable, pool_fields
from obscov.filters.cycle import Filter, FilterMaker
from obscov.filters.settings import Assimilation
from obscov.methods.base import Estimate, Method, Problem, Usage
from obscov.methods.prior_mean import PriorMean
from obscov.methods.untuned import Untuned
from obscov.settings import Count, NonNegative, Numeric, Positive, SettingError, Several

# These decide which jobs there are and which observations a method sees, so they are fixed before any is run.
UNTUNABLE = ("kind", "enabled", "like", "series", "assimilate", "interval", "tune", "tuning_series")


class Iterative(Method):
    tune: dict[str, Annotated[list[bool | float | str], Field(min_length=1)] | None] | None = None
    """For any of the keys below, values to choose from. Every combination is tried on the series of `samples.tuning`,
    and the one with the least error of R meets the test series. A key that is set itself is not tuned."""
    tuning_series: Count | None = None
    """Try them on only so many of those series, where a series is costly."""
    iterations: Count
    """Updates of R, the paper's q."""
    interval: Count | None = None
    """Steps between its analyses, with Q scaled to match. By default, the assimilation's."""
    Q_factor: NonNegative = 1
    """Factor on the assimilation's Q in its passes."""
    inflation: Positive | None = None
    """Inflation in its passes. By default, the assimilation's."""
    perturbed_observations: bool | None = None
    """Whether its passes perturb the observations. By default, as the assimilation."""
    in_family: bool = False
    """Fit the family to each iterate, in place of keeping a free matrix."""
    start: Literal["random", "diagonal", "prior_mean"] = "random"
    """The first R: a draw from the prior, that draw's variances alone, or the prior's mean."""
    floor: Annotated[float, Field(gt=0, le=1), Numeric] = EIGENVALUE_FLOOR
    """When an iterate is indefinite, the eigenvalues of its correlations are raised to this."""
    members: Several | None = None
    """Members in its passes. By default, the assimilation's."""
    localise: Positive | None = None
    """Localisation length in its passes. By default, the assimilation's."""

    uses_filter = True

    @abstractmethod
    def update(self, filter: Filter, R: Array, b: Array) -> tuple[Array, Array]:
        """The next R (series, channel, channel), which may be indefinite, and the next factor b on B (series)."""

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        R = (PriorMean() if self.start == "prior_mean" else Untuned()).fit_batch(y, problem).R
        if self.start == "diagonal":
            R = R * np.eye(problem.family.p)
        filter = problem.once(self._filters, problem)(problem.series, y)
        R, b, repaired, diverged = self.iterate(filter, R, problem.family)
        return Estimate(R, problem.family.parameters(R), b, repaired, diverged)

    def iterate(self, filter: Filter, R: Array, family: Family) -> tuple[Array, Array, Array, Array]:
        """The last R and factor on B, and which series were repaired or diverged on the way."""
        b = np.ones(len(R))
        repaired, diverged = np.zeros((2, len(R)), bool)
        for _ in range(self.iterations):
            with np.errstate(all="ignore"):
                new_R, new_b = self.update(filter, R, b)
            new_R = pool_fields(new_R, R.shape[-1])
            # A series whose pass blew up keeps its last values.
            finite = np.isfinite(new_R).all(axis=(1, 2)) & np.isfinite(new_b) & (new_b > 0)
            R, b = np.where(finite[:, None, None], new_R, R), np.where(finite, new_b, b)
            R, mended = family.fitted(R)[1:] if self.in_family else make_usable(R, self.floor)
            repaired |= mended
            diverged |= ~finite
        return R, b, repaired, diverged

    def own_filter(self, settings: Assimilation) -> Assimilation:
        """The assimilation's settings, changed by this method's keys."""
        keys = {"interval", "inflation", "perturbed_observations", "members", "localise"}
        changes = self.model_dump(include=keys, exclude_none=True)
        steps = settings.Q.steps or settings.interval
        changes["Q"] = settings.Q.scaled(self.Q_factor).model_copy(update={"steps": steps})
        changes["square_root"] = settings.square_root and not self.perturbed_observations
        return settings.model_copy(update=changes)

    def _filters(self, problem: Problem) -> FilterMaker:
        assert problem.system and problem.assimilation and problem.starts is not None
        settings = self.own_filter(problem.assimilation)
        return FilterMaker(problem.system, settings, problem.starts, problem.streams)

    def batch_size(self, problem: Problem) -> int:
        return problem.once(self._filters, problem).batch_size

    def sees(self, steps: int, interval: int) -> Usage:
        return Usage(steps, self.interval or interval)

    @property
    def _grid(self) -> dict[str, list[Any]]:
        given = self.model_fields_set
        return {key: values for key, values in (self.tune or {}).items() if values and key not in given}

    def candidates(self) -> list[Self]:
        grid = self._grid
        if not grid:
            return []
        fixed = self.model_dump() | {"tune": None}
        return [type(self)(**fixed, **dict(zip(grid, one, strict=True))) for one in product(*grid.values())]

    @model_validator(mode="after")
    def _can_be_tuned(self) -> Self:
        tunable = [key for key in type(self).model_fields if key not in UNTUNABLE]
        for key in self.tune or {}:
            if key not in tunable:
                raise SettingError(f"tune.{key}", f"cannot be tuned; choose from {', '.join(tunable)}")
        try:
            self.candidates()
        except ValidationError as faults:
            fault = faults.errors()[0]
            message = f"{fault['msg']}, found {fault['input']!r}"
            raise SettingError(f"tune.{fault['loc'][0]}", message) from None
        return self

    @model_serializer(mode="wrap")
    def _without_the_tuned_keys(self, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the tuned keys, whose defaults would be read back as keys that are set."""
        return {key: value for key, value in plain(self).items() if key not in self._grid}
