"""The options that say which departures count, and how they are divided."""

from dataclasses import dataclass, replace
from typing import Any, Self

from obscov.errors import InputError
from obscov.files.departures import conditions
from obscov.files.departures.common import Request
from obscov.files.departures.strata import Key
from obscov.files.readers.layout import Layout, items, several

# The fields of the layout that change what is summed. Sums merge only if these agree.
_DECISIVE = ("channel", "omb", "oma", "qc", "accept", "missing", "pool")


def _spelled(settings: dict[str, Any]) -> str:
    options = [
        f"--{name}" if one is True else f"--{name} {one!r}"
        for name, value in settings.items()
        for one in (value if isinstance(value, list) else [value])
    ]
    return " ".join(options) or "no options"


@dataclass(frozen=True)
class Summing:
    layout: Layout
    where: list[str]
    keys: list[Key]
    analysis: bool  # Desroziers' method, and not Hollingsworth and Lönnberg's
    start: float | None = None  # what is earlier is skipped
    by_cycle: bool = False  # whether `start` is a cycle, and not an observation's own time
    alone: bool = False  # whether the file is the only one

    @classmethod
    def of(cls, layout: Layout, where: Any, by: Any, analysis: bool) -> Self:
        for text in several(where):
            conditions.parse(text)
        keys = [Key.parse(text) for one in several(by) for text in ([one] if ":" in one else one.split(","))]
        if len({key.name.casefold() for key in keys}) < len(keys):
            raise InputError("--by names a column twice.")
        return cls(layout, several(where), keys, analysis)

    @property
    def request(self) -> Request:
        return Request(self.layout, self.analysis, tuple(key.name for key in self.keys))

    @property
    def settings(self) -> dict[str, Any]:
        given = {name: getattr(self.layout, name) for name in _DECISIVE}
        given = {
            name: value if isinstance(value, bool) else ",".join(items(value))
            for name, value in given.items()
        }
        given |= {"where": sorted(self.where), "by": list(map(str, self.keys))}
        return {name: value for name, value in given.items() if value}

    def adopting(self, settings: dict[str, Any]) -> Self:
        """With the options of stored sums, which must hold any that were given."""
        if any(settings.get(name) != value for name, value in self.settings.items()):
            raise self.mismatch(settings)
        layout = replace(self.layout, **{name: settings[name] for name in _DECISIVE if name in settings})
        return self.of(layout, settings.get("where"), settings.get("by"), self.analysis)

    def mismatch(self, settings: dict[str, Any]) -> InputError:
        return InputError(
            f"these sums were made with {_spelled(settings)}, and cannot be used with {_spelled(self.settings)}. "
            "Make them again from the files of departures."
        )
