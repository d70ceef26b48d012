"""From names, globs, folders and lists to the files of each cycle. Only their names are looked at."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from obscov.departures.readers.filenames import STAGES
from obscov.errors import InputError
from obscov.log import Log, listed

# What else lies in a folder of departures.
_OTHER = re.compile(
    r".*\.(md|rst|png|pdf|svg|html|ya?ml|json|nml|log|out|err|sh|py|smk)|(readme|licen[cs]e|rcov).*", re.I
)
# GSI numbers its own files by the outer loop, before a script renames them.
_LOOP = re.compile(r"(?<=_)0[1-9](?=\.nc)")
_RANK = re.compile(r"_(\d{4})((\.[a-z]\w*)*)$")
_BYTE_ORDER_MARKS = (b"\xff\xfe", b"\xfe\xff")


@dataclass(frozen=True)
class Cycle:
    """Files that are read together: one, GSI's ges and anl, or those of IODA's `ranks`."""

    paths: tuple[Path, ...]
    ranks: bool = False
    added: tuple[Path, ...] = ()  # those that were not given
    guessed: bool = False  # whether only their content makes them a background and an analysis

    def __str__(self) -> str:
        return (
            f"{self.paths[0]} (and {len(self.paths) - 1} more)"
            if len(self.paths) > 2
            else " and ".join(map(str, self.paths))
        )


def _listed_in(path: Path) -> list[str]:
    """A list's names count from the current folder, or else from its own."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: this list of files cannot be read: {error.strerror}.") from None
    text = data.decode(
        "utf-16" if data.startswith(_BYTE_ORDER_MARKS) else "utf-8-sig", errors="surrogateescape"
    )
    if "\0" in text:
        raise InputError(f"{path}: is no list of files. Give a file of departures without the @.")
    lines = [line.strip().strip('"') for line in text.splitlines()]
    names = [line for line in lines if line and not line.startswith("#")]
    beside = [str(path.parent / name) for name in names]
    return [
        own if not _matches(name) and _matches(own) else name for name, own in zip(names, beside, strict=True)
    ]


def _matches(pattern: str) -> list[Path]:
    if os.path.lexists(path := Path(pattern).expanduser()):
        return [path]
    return sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207


def _in_folder(folder: Path) -> list[Path]:
    found = sorted(
        Path(inner) / name
        for inner, _, files in os.walk(folder)
        for name in files
        if not any(part.startswith(".") for part in (*Path(inner).relative_to(folder).parts, name))
        and not _OTHER.fullmatch(name)
    )
    if not found:
        raise InputError(f"{folder}: this folder holds no file of departures.")
    return found


def _expanded(names: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    for name in map(os.fsdecode, names):
        is_list = name.startswith("@") and not os.path.lexists(name)
        if not (patterns := _listed_in(Path(name[1:])) if is_list else [name]):
            raise InputError(f"{name[1:]}: this list names no file.")
        for pattern in patterns:
            if not (matches := _matches(pattern)) and re.search(r"[*?[]", pattern):
                raise InputError(f"{pattern}: no file matches.")
            for path in matches or [Path(pattern)]:
                yield from _in_folder(path) if path.is_dir() else [path]


def files(names: Iterable[str | os.PathLike[str]], log: Log) -> list[Path]:
    found: dict[str, Path] = {}
    twice = []
    for path in _expanded(names):
        if found.setdefault(os.path.realpath(path), path) is not path:
            twice.append(path)
    if twice:
        log.warnings.append(f"Given twice, and counted once: {listed(path.name for path in twice)}.")
    return list(found.values())


def _other_stage(path: Path) -> Iterator[tuple[Path, Path]]:
    """The pairs of background and analysis that this file may be one of."""
    text = str(path)
    for stages in STAGES:
        for own, other in (stages, stages[::-1]):
            word = re.compile(rf"(?<![A-Za-z]){own}(?![A-Za-z])")
            for changed in dict.fromkeys(
                [str(path.with_name(word.sub(other, path.name))), word.sub(other, text)]
            ):
                for packed in (
                    (changed, f"{changed}.gz", changed.removesuffix(".gz")) if changed != text else ()
                ):
                    yield (path, Path(packed)) if own == stages[0] else (Path(packed), path)
    if (loop := _LOOP.search(path.name)) and re.match(r"pe\d+\.|(diag_)?conv_", path.name):
        first, *later = (path.with_name(_LOOP.sub(f"0{k}", path.name)) for k in (1, *range(9, 1, -1)))
        yield from ((first, last) for last in later if loop[0] == "01" or last == path)


def cycles(paths: list[Path], log: Log) -> list[Cycle]:
    """A GSI file's partner is taken from beside it, if it was not given."""
    parts: dict[Path, dict[int, Path]] = {}
    for path in paths:
        if rank := _RANK.search(path.name):
            parts.setdefault(path.with_name(_RANK.sub(r"\2", path.name)), {})[int(rank[1])] = path
    found: dict[Path, Cycle] = {}
    for ranks in parts.values():
        if 1 < len(ranks) > max(ranks) / 2:
            found |= dict.fromkeys(ranks.values(), Cycle(tuple(ranks[k] for k in sorted(ranks)), ranks=True))
            if absent := sorted(set(range(max(ranks))) - ranks.keys()):
                log.warnings.append(f"The file of rank {absent[0]} is missing beside {ranks[min(ranks)]}.")
    given = set(paths)
    for path in paths:
        if path not in found:
            pairs = [pair for pair in _other_stage(path) if not found.keys() & pair]
            whole = [pair for pair in pairs if given.issuperset(pair)] or [
                pair for pair in pairs if all(map(os.path.isfile, pair))
            ]
            together = whole[0] if whole else (path,)
            cycle = Cycle(together, added=tuple(set(together) - given))
            found |= dict.fromkeys(cycle.paths, cycle)
    return list(dict.fromkeys(found[path] for path in paths))
