"""The notes and warnings that go with a result."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def listed(names: Iterable[Any], most: int = 6) -> str:
    """Quoted names for a message."""
    quoted = [repr(str(name)[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")
