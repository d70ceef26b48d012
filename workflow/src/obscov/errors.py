"""What users are told: the error that has no traceback, and the warnings and notes that go with a result."""

import math
import re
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

    def doubt(self, channels: Iterable[Any] | None, cause: str, believed: bool = True) -> None:
        """Record a failed check of these channels, which makes them uncertain, or undetermined if not `believed`.

        The `cause` is the one line that the user gets for them all, with what would settle it. None stands for every
        channel. If there is no channel, nothing is recorded.
        """
        for label in [None] if channels is None else channels:
            self.doubted[label] = believed and self.doubted.get(label, True)
            if cause not in self.warnings:
                self.warnings.append(cause)


def listed(names: Iterable[Any], most: int = 6) -> str:
    """Quoted names for a message."""
    quoted = [repr(str(name)[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")


def time_at(times: Any, row: Any) -> str:
    """One time of an increasing pandas Index for a message, with just the digits that tell it from its neighbours."""
    row = int(row) % len(times)
    time, near = times[row], times[max(row - 1, 0) : row + 2]
    pauses = near[1:] - near[:-1]
    pause = min(filter(None, abs(pauses.total_seconds() if pauses.dtype.kind == "m" else pauses)), default=1)
    decimals = max(0, math.ceil(-math.log10(pause) - 1e-6))
    if times.dtype.kind in "Mm":
        text = re.sub(r"\.\d+", lambda fraction: fraction[0][: decimals + 1].rstrip("."), str(time))
        return text.removesuffix(" 00:00:00") if pause >= 86_400 else text
    whole_digits = math.floor(math.log10(abs(time) or 1)) + 1
    return f"{time:.{max(3, whole_digits + decimals)}g}" if times.dtype.kind == "f" else str(time)
