"""Methods whose settings the study chooses on validation series, from a grid."""

from itertools import product
from typing import Annotated, Any, Self

from pydantic import Field, SerializerFunctionWrapHandler, ValidationError, model_serializer, model_validator

from obscov.methods.base import Method
from obscov.settings import Count, SettingError

# These decide which jobs there are and which observations a method sees, so they are fixed before any is run.
UNTUNABLE = ("kind", "enabled", "like", "series", "assimilate", "interval", "tune", "tuning_series")


class Tunable(Method):
    tune: dict[str, Annotated[list[bool | float | str], Field(min_length=1)] | None] | None = None
    """For any of the keys below, values to choose from. Every combination is tried on the series of `samples.tuning`,
    and the one with the least error of R meets the test series. A key that is set itself is not tuned."""
    tuning_series: Count | None = None
    """Try them on only so many of those series, where a series is costly."""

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
