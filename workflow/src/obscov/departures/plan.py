"""The options in the form that the workers need, and those of them that stored sums record."""

from dataclasses import dataclass, replace
from typing import Any, Self

from obscov.departures import conditions
from obscov.departures.readers.common import Request, usual
from obscov.departures.strata import Key
from obscov.errors import InputError
from obscov.io.names import items
from obscov.options import DesroziersOptions, HollingsworthOptions

# The options that change what is summed. Sums merge only if these agree.
_LISTS = ("channel", "omb", "oma", "qc", "accept", "missing")
_DECISIVE = (*_LISTS, "pool", "where", "by", "varying", "correlated")


def _as_options(settings: dict[str, Any]) -> str:
    options = [
        f"--{name}" if one is True else f"--{name} {one!r}"
        for name, value in settings.items()
        for one in (value if isinstance(value, list) else [value])
    ]
    return " ".join(options) or "no options"


@dataclass(frozen=True)
class Plan:
    options: HollingsworthOptions
    where: list[str]
    keys: list[Key]
    varying: str | None
    correlated: str | None
    start: float | None = None  # what is earlier is skipped
    by_cycle: bool = False  # whether `start` is a cycle, and not an observation's own time
    alone: bool = True  # whether there is only one file
    folder: str = ""  # the one that holds all the files

    @classmethod
    def of(cls, options: HollingsworthOptions) -> Self:
        """Parse --where and --by, so that a fault in them shows before any file is read."""
        for text in options.where or ():
            conditions.parse(text)
        keys = [
            Key.parse(text) for one in options.by or () for text in ([one] if ":" in one else one.split(","))
        ]
        if len({key.name.casefold() for key in keys}) < len(keys):
            raise InputError("--by names a column twice.")
        varying, correlated = (getattr(options, name, None) for name in ("varying", "correlated"))
        varying = "time" if str(varying).casefold() in ("time", "cycle") else varying
        return cls(options, options.where or [], keys, varying, correlated)

    @property
    def analysis(self) -> bool:
        """True if the method needs observation minus analysis."""
        return isinstance(self.options, DesroziersOptions)

    @property
    def request(self) -> Request:
        names = tuple(key.name for key in self.keys)
        return Request(self.options, self.analysis, names, distances=self.correlated == "distance")

    @property
    def separates_satellites(self) -> bool:
        """True if --by or --where names the column of the satellite, or `file`."""
        names = {key.name for key in self.keys}
        names = names.union(*(conditions.parse(text).columns() for text in self.where))
        return "file" in map(str.casefold, names) or usual("satellite", names) is not None

    @property
    def settings(self) -> dict[str, Any]:
        """The decisive options that were given, each in one spelling."""
        given: dict[str, Any] = {name: ",".join(items(getattr(self.options, name))) for name in _LISTS}
        given |= {"pool": self.options.pool, "where": sorted(self.where), "by": list(map(str, self.keys))}
        given |= {"varying": self.varying, "correlated": self.correlated}
        return {name: value for name, value in given.items() if value}

    def adopting(self, settings: dict[str, Any], may_change: bool) -> Self:
        """The plan that stored sums were made with. It must hold all of this plan's settings."""
        if settings == self.settings:
            return self
        if not may_change or any(settings.get(name) != value for name, value in self.settings.items()):
            raise InputError(
                f"these sums were made with {_as_options(settings)}, and cannot be used with "
                f"{_as_options(self.settings)}. Make them again from the files of departures."
            )
        options = replace(self.options, **{name: settings[name] for name in _DECISIVE if name in settings})
        return replace(self.of(options), alone=self.alone, folder=self.folder)
