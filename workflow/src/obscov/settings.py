"""The base of every configurable object. An attribute's docstring becomes its line in the config reference."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

LEVEL = 0.95  # of every interval of an estimate
SPANS = (1.5, 10)  # of a deviation's interval, from which on a channel is uncertain, and undetermined


class SettingError(ValueError):
    """A fault that a validator finds in one of its object's keys; `key` is the dotted path from the object."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def unknown_key(key: str, keys: Iterable[str]) -> str:
    """Say what to write in place of a key that is not among `keys`."""
    known = {name.lower(): name for name in keys}
    nearest = difflib.get_close_matches(key.lower(), known, 1)
    advice = f"did you mean {known[nearest[0]]}?" if nearest else f"choose from {', '.join(known.values())}"
    return f"unknown key; {advice}"


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        """Pydantic would not suggest the right key, and would also report that one as missing."""
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise SettingError(str(key), unknown_key(str(key), cls.model_fields))
        return given


def _refuse_yes_and_no(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, found {str(value).lower()}")
    return value


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError(f"should be [low, high] with low below high, found {list(bounds)}")
    return bounds


Numeric = BeforeValidator(_refuse_yes_and_no)
Number = Annotated[float, Numeric]
Positive = Annotated[float, Field(gt=0), Numeric]
NonNegative = Annotated[float, Field(ge=0), Numeric]
Fraction = Annotated[float, Field(ge=0, le=1), Numeric]
Index = Annotated[int, Field(ge=0), Numeric]
Count = Annotated[int, Field(ge=1), Numeric]
Several = Annotated[int, Field(ge=2), Numeric]
Range = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_ascending)]
PositiveRange = Annotated[tuple[Positive, Positive], AfterValidator(_ascending)]
