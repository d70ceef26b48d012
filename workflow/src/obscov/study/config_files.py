"""Faults in a config's text and flags, which Snakemake would pass over or report without their place."""

import argparse
import codecs
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import DuplicateKeyError
from ruamel.yaml.error import YAMLError

from obscov.errors import InputError


@cache
def _parse(text: str, path: Path) -> Any:
    try:
        return YAML().load(text)  # its safe loader misses a repeated key beside a `<<`
    except DuplicateKeyError as error:
        key = str(error.problem).partition(" with value")[0].removeprefix("found duplicate ")
        raise InputError(
            f"{path}: the {key} stands a second time on line {error.problem_mark.line + 1}."
        ) from None
    except (YAMLError, ValueError) as error:
        with suppress(ValueError):
            return json.loads(text)  # JSON allows tabs, and Snakemake reads it too
        problem, mark = str(getattr(error, "problem", error)), getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1} " if mark else ""
        cause = "has a tab. YAML takes only spaces" if "\\t" in problem else f"is not YAML: {problem}"
        raise InputError(f"{path}: {place}{cause}.") from None


def read(path: Path) -> Any:
    """Read a config file, or raise an InputError that names the line."""
    try:
        return _parse(path.read_text(encoding="utf-8-sig"), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        is_wide = error.object.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        cause = "is UTF-16" if is_wide else f"line {line} is not UTF-8"
        raise InputError(f"{path}: {cause}. Save the file as UTF-8.") from None


def _flags(command: Sequence[str]) -> dict[str, list[list[str]]]:
    """The values of each use of Snakemake's two flags for the config."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for spellings in (("--configfile", "--configfiles"), ("--config", "-C")):
        parser.add_argument(*spellings, action="append", nargs="*", default=[])
    return vars(parser.parse_known_args(command)[0])


def named_in(command: Sequence[str]) -> list[str]:
    """The config files that Snakemake's command line names."""
    return [path for paths in _flags(command)["configfile"] for path in paths]


def check(paths: Iterable[str | Path], command: Sequence[str]) -> None:
    """Check the files, and Snakemake's command line, of which it keeps only the last use of a flag."""
    for flag, uses in _flags(command).items():
        if len(uses) > 1:
            raise InputError(
                f"--{flag} is given twice, and only the last would count. Give all its values after one --{flag}."
            )
    for path in paths:
        if not isinstance(read(Path(path)), dict):
            raise InputError(f"{path}: holds no keys. Write them as in `run: mine`.")
