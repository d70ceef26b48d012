"""The config of workflow/season.smk, and the jobs that follow from it."""

import difflib
import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from obscov.departures import conditions
from obscov.departures.readers import sources
from obscov.departures.strata import Key
from obscov.errors import InputError
from obscov.io.layout import Layout, items, several
from obscov.log import Log

FORMAT_VERSION = 1
_REPEATED = ("by", "where")
# A change of these repeats only the merge.
_MERGING = ("channels", "exclude", "max_condition", "recondition", "inflate")
_OPTIONS = dict.fromkeys(
    [
        *_REPEATED,
        "varying",
        "correlated",
        *(one.name for one in fields(Layout) if one.name not in ("value", "angles")),
        *_MERGING,
    ]
)


@dataclass(frozen=True)
class Season:
    files: list[str]
    run: str
    options: dict[str, Any]  # those of `obscov desroziers`

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        given = {str(key): value for key, value in config.items() if value is not None}
        if given.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"format_version should be {FORMAT_VERSION}.")
        for key in given.keys() - {"files", "run", *_OPTIONS}:
            near = difflib.get_close_matches(key, ["files", "run", *_OPTIONS], 1)
            raise InputError(f"{key!r} is no key." + (f" Did you mean {near[0]!r}?" if near else ""))
        if not (files := given.pop("files", None)):
            raise InputError("name the departures with the key files, as in --config files='diag/*.nc4'.")
        if not re.fullmatch(r"\w[\w.-]*", run := str(given.pop("run", "season"))):
            raise InputError(f"run should be a plain name for a folder, not {run!r}.")
        for key, parse in zip(_REPEATED, (Key.parse, conditions.parse), strict=True):
            for text in several(given.get(key, [])):
                parse(text)
        return cls(several(files), run, given)

    def cycles(self) -> dict[str, list[str]]:
        """The files of each cycle, under a name that other files do not change."""
        results = Path("results", self.run).absolute()
        paths = [path.absolute() for path in sources.files(self.files, Log())]
        if not (paths := [path for path in paths if not path.is_relative_to(results)]):
            raise InputError("files names only this run's own results.")
        if absent := [path for path in paths if not path.exists()]:
            raise InputError(f"there is no file {absent[0]}.")
        found = {}
        for cycle in sources.cycles(paths, Log()):
            name = re.sub(r"[^A-Za-z0-9.-]+", "_", cycle.paths[0].name)[:100].lstrip(".")
            found[f"{name}-{hashlib.sha256(os.fsencode(cycle.paths[0])).hexdigest()[:8]}"] = list(
                map(str, cycle.paths)
            )
        return found

    def _flags(self, merging: bool) -> list[str]:
        flags = []
        for key, value in sorted(self.options.items()):
            name = key.replace("_", "-")
            if (key in _MERGING) != merging or (value is False and key != "header"):
                continue
            if isinstance(value, bool):
                flags.append(f"--{name}" if value else f"--no-{name}")
            elif key in _REPEATED:
                flags += [f"--{name}={text}" for text in several(value)]
            else:
                flags.append(f"--{name}={value if isinstance(value, str) else ','.join(items(value))}")
        return flags

    @property
    def summing(self) -> list[str]:
        return self._flags(merging=False)

    @property
    def merging(self) -> list[str]:
        return self._flags(merging=True)
