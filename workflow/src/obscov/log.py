"""The notes and warnings that go with a result."""

import re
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


def natural(label: Any) -> list[Any]:
    """A key that sorts ch2 before ch10."""
    if re.fullmatch(r"-\d+(\.\d+)?", text := str(label)):
        return ["", float(text), "", text]
    parts = re.split(r"(\d+(?:\.\d+)?)", text)
    return [float(part) if i % 2 else part.casefold() for i, part in enumerate(parts)]
