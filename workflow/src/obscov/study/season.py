"""The config of workflow/season.smk, the cycles that it names, and the check that its outputs replace nothing."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from obscov.departures import conditions
from obscov.departures.conditions import Key
from obscov.departures.readers import sources
from obscov.errors import InputError, Log
from obscov.options import DesroziersOptions, Reconditioning, several
from obscov.outputs import own_kind
from obscov.settings import unknown_key

FORMAT_VERSION = 1
# The workflow reads one cycle in each job, and names the outputs itself.
COMMAND_ONLY = ("skip", "jobs", "skip_unreadable", "sums", "force")
KEYS = ["files", "run", *(one.name for one in DesroziersOptions.declared() if one.name not in COMMAND_ONLY)]
# A change of these repeats only the merge.
MERGING = ("channels", "exclude", *(option.name for option in Reconditioning.declared()))


def _is_own(path: Path) -> bool:
    """Whether obscov wrote this file. The table has no mark, and is known by the result beside it."""
    return bool(own_kind(path.with_suffix(".nc") if path.name == "R.txt" else path))


class Season:
    """`summing` holds the keywords of `obscov.desroziers` for each cycle, and `merging` those for the merge."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        """Check the config. A key that is null is not given."""
        given = {str(key): value for key, value in config.items() if value is not None}
        if given.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"format_version should be {FORMAT_VERSION}.")
        for key in sorted(given.keys() - KEYS):
            raise InputError(f"{key}: {unknown_key(key, KEYS)}")
        files, run = several(given.pop("files", None)), str(given.pop("run", "season"))
        if not any(files):
            raise InputError("name the departures with the key files, as in --config files='diag/*.nc4'.")
        if not re.fullmatch(r"\w[\w.-]*", run):
            raise InputError(f"run should be a plain name for a folder, not {run!r}.")
        # False leaves an option out. Only for `header` does it differ from the default.
        given = {key: given[key] for key in sorted(given) if given[key] is not False or key == "header"}
        options = DesroziersOptions.of(given)
        for text in options.by or ():
            Key.parse(text)
        for text in options.where or ():
            conditions.parse(text)
        self.merging = {key: given.pop(key) for key in MERGING if key in given}
        self.files, self.folder, self.summing = files, Path("results", run), given

    def cycles(self) -> dict[str, list[str]]:
        """List the files of each cycle, under a name that other files do not change."""
        paths = [path.absolute() for path in sources.files(self.files, Log())]
        # A folder or a glob may hold what this run has written.
        results = self.folder.absolute()
        paths = [path for path in paths if not (path.is_relative_to(results) and _is_own(path))]
        if not paths:
            raise InputError("files names only this run's own results.")
        for path in paths:
            if not path.exists():
                raise InputError(f"there is no file {path}.")
        cycles = {}
        for cycle in sources.cycles(paths, Log()):
            name = re.sub(r"[^A-Za-z0-9.-]+", "_", cycle.paths[0].name)[:100].lstrip(".")
            digest = hashlib.sha256(os.fsencode(cycle.paths[0])).hexdigest()[:8]
            cycles[f"{name}-{digest}"] = list(map(str, cycle.paths))
        return cycles

    def check_outputs(self, outputs: Iterable[str], cycles: Mapping[str, list[str]]) -> None:
        """Refuse to replace an input or a stranger's file. Snakemake deletes an output before its job could look."""
        lists = [name[1:] for name in self.files if name.startswith("@")]
        inputs = {os.path.realpath(path) for paths in (lists, *cycles.values()) for path in paths}
        for output in filter(os.path.lexists, outputs):
            if os.path.realpath(output) in inputs:
                raise InputError(f"{output} is an input, and is never overwritten. Choose another `run`.")
            if not _is_own(Path(output)):
                raise InputError(f"{output} exists, and has no mark of obscov. Move it, or change `run`.")
