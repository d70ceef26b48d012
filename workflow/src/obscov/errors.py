"""What users are told: the error that has no traceback, and the warnings and notes that go with a result."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any


class InputError(ValueError):
    """A fault that the user can mend. The message names the place, the cause and what to do."""


class TooFew(InputError):
    """The departures were read, but do not give an R."""


class EstimateWarning(UserWarning):
    """Something about the data or the estimate that the user should know before using R."""


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubted: dict[Any, bool] = field(default_factory=dict)  # by label: whether the fit is still believed

    def doubt(self, channels: Iterable[Any], cause: str, believed: bool = True) -> None:
        """Record a failed check of these channels, which makes them uncertain, or undetermined if not `believed`.

        The `cause` is the one line that the user gets for them all, with what would settle it.
        """
        self.warnings.append(cause)
        self.doubted |= {label: believed and self.doubted.get(label, True) for label in channels}


def listed(names: Iterable[Any], most: int = 6) -> str:
    """Quoted names for a message."""
    quoted = [repr(str(name)[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")
