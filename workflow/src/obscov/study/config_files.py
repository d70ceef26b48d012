"""Faults in a config's text, which a YAML parser would pass over or report without their place."""

import codecs
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import yaml

from obscov.errors import InputError

_WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def _check_keys(node: yaml.Node | None, path: Path, seen: set[int]) -> None:
    if id(node) in seen or not isinstance(node, yaml.CollectionNode):
        return
    seen.add(id(node))
    lines: dict[str, int] = {}
    for key, value in (
        node.value if isinstance(node, yaml.MappingNode) else ((None, item) for item in node.value)
    ):
        if isinstance(key, yaml.ScalarNode):
            line = key.start_mark.line + 1
            if key.value in lines:
                raise InputError(
                    f"{path}: the key {key.value!r} stands twice, on lines {lines[key.value]} and {line}."
                )
            lines[key.value] = line
        _check_keys(value, path, seen)


def check_file(path: Path) -> None:
    try:
        data = path.read_bytes()
        text = data.decode("utf-8-sig")
        _check_keys(yaml.compose(text, yaml.SafeLoader), path, set())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        what = "is UTF-16" if data.startswith(_WIDE) else f"line {line} is not UTF-8"
        raise InputError(f"{path}: {what}. Save the file as UTF-8.") from None
    except yaml.YAMLError as error:
        line = mark.line + 1 if (mark := getattr(error, "problem_mark", None)) else 1
        if "\\t" in (problem := str(getattr(error, "problem", error))):
            if path.suffix == ".json" or re.match(r'\s*\{\s*"', text):
                return  # JSON allows tabs
            raise InputError(f"{path}: line {line} has a tab. YAML takes only spaces.") from None
        raise InputError(f"{path}: line {line} is not YAML: {problem}.") from None


def check(paths: Iterable[str | Path], command: Sequence[str]) -> None:
    """`command` is Snakemake's, which keeps only the last use of a flag."""
    for flag, spellings in (
        ("--configfile", ("--configfile", "--configfiles")),
        ("--config", ("--config", "-C")),
    ):
        if sum(word.partition("=")[0] in spellings for word in command) > 1:
            raise InputError(
                f"{flag} is given twice, and only the last would count. Give all its values after one {flag}."
            )
    for path in paths:
        check_file(Path(path))
