"""The options that say which departures count, and how they are divided."""

from dataclasses import dataclass, replace
from typing import Any, Self

from obscov.departures import conditions
from obscov.departures.along import SEPARATIONS
from obscov.departures.readers.common import Request
from obscov.departures.strata import Key
from obscov.errors import InputError
from obscov.io.layout import Layout, items, several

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
    varying: str | None = None
    correlated: str | None = None
    start: float | None = None  # what is earlier is skipped
    by_cycle: bool = False  # whether `start` is a cycle, and not an observation's own time
    alone: bool = False  # whether the file is the only one
    folder: str = ""  # that holds all the files

    @classmethod
    def of(
        cls, layout: Layout, where: Any, by: Any, analysis: bool, varying: Any = None, correlated: Any = None
    ) -> Self:
        if correlated not in (None, *SEPARATIONS):
            raise InputError(f"--correlated takes distance, time or pressure, not {correlated!r}.")
        if varying is not None:
            if not (isinstance(varying, str) and varying.strip()):
                raise InputError(f"--varying takes time or the name of a column, not {varying!r}.")
            varying = "time" if varying.strip().casefold() in ("time", "cycle") else varying.strip()
        for text in several(where):
            conditions.parse(text)
        keys = [Key.parse(text) for one in several(by) for text in ([one] if ":" in one else one.split(","))]
        if len({key.name.casefold() for key in keys}) < len(keys):
            raise InputError("--by names a column twice.")
        return cls(layout, several(where), keys, analysis, varying, correlated)

    @property
    def request(self) -> Request:
        return Request(
            self.layout, self.analysis, tuple(key.name for key in self.keys), self.correlated == "distance"
        )

    @property
    def settings(self) -> dict[str, Any]:
        given = {name: getattr(self.layout, name) for name in _DECISIVE}
        given = {
            name: value if isinstance(value, bool) else ",".join(items(value))
            for name, value in given.items()
        }
        given |= {"where": sorted(self.where), "by": list(map(str, self.keys))}
        given |= {"varying": self.varying, "correlated": self.correlated}
        return {name: value for name, value in given.items() if value}

    def adopting(self, settings: dict[str, Any]) -> Self:
        """With the options of stored sums, which must hold any that were given."""
        if any(settings.get(name) != value for name, value in self.settings.items()):
            raise self.mismatch(settings)
        layout = replace(self.layout, **{name: settings[name] for name in _DECISIVE if name in settings})
        where, by, varying, correlated = map(settings.get, ("where", "by", "varying", "correlated"))
        return self.of(layout, where, by, self.analysis, varying, correlated)

    def mismatch(self, settings: dict[str, Any]) -> InputError:
        return InputError(
            f"these sums were made with {_spelled(settings)}, and cannot be used with {_spelled(self.settings)}. "
            "Make them again from the files of departures."
        )
