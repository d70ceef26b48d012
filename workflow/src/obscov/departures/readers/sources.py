"""From names, globs, folders and lists to the files of each cycle, and what their names tell."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from obscov.errors import InputError, Log, listed
from obscov.io import naming
from obscov.io.text import decode
from obscov.options import Layout

# The words in the names of GSI's files for the background and the analysis.
STAGES = [("ges", "anl"), ("GES", "ANL"), ("guess", "analysis")]
# GSI numbers its own files by the outer loop, before a script renames them.
_LOOP = re.compile(r"(?<=_)0[1-9](?=\.nc)")
_RANK = re.compile(r"_(\d{4})((\.[a-z]\w*)*)$")
# What else lies in a folder of departures.
_OTHER = re.compile(
    r".*\.(md|rst|png|pdf|svg|html|ya?ml|json|nml|log|out|err|sh|py|smk)|(readme|licen[cs]e|rcov).*", re.I
)
_SATELLITE = re.compile(
    r"(?<![a-z0-9])(n(oaa)?-?[012]\d|metop-?\w\d?|s?npp|j[1-4]|g(oes)?-?[01]\d|f1[3-9]|m(0[89]|1[0-2])|m[st]g-?\d"
    r"|himawari-?\d|fy-?[2-4][a-h]|aqua|terra|aura|gpm|gcom-?w1?|meghat|sentinel-?\d[a-d]?)(?![a-z0-9])"
)


@dataclass(frozen=True)
class Cycle:
    """Files that are read together: one, GSI's ges and anl, or those of IODA's `ranks`."""

    paths: tuple[Path, ...]
    ranks: bool = False
    added: tuple[Path, ...] = ()  # those that were not given
    earlier: "tuple[Cycle, ...]" = ()  # other cycles, whose observations are not to be counted again

    def __str__(self) -> str:
        if len(self.paths) > 2:
            return f"{self.paths[0]} (and {len(self.paths) - 1} more)"
        return " and ".join(map(str, self.paths))


def _matches(pattern: str) -> list[Path]:
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111, which leaves an unknown user's ~ as it is
    if os.path.lexists(path):
        return [path]
    return sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207


def _listed_in(path: Path) -> list[str]:
    """The names in a list of files. They count from the current folder, or else from the list's."""
    with naming(path):
        try:
            text = os.fsdecode(decode(path, Layout(), Log()))
        except OSError as error:
            raise InputError(f"this list of files cannot be read: {error.strerror}.") from None
        except InputError:
            raise InputError("is no list of files. Give a file of departures without the @.") from None
        lines = [line.strip().strip('"') for line in text.splitlines()]
        names = [line for line in lines if line and not line.startswith("#")]
        if not names:
            raise InputError("this list names no file.")
    beside = {name: str(path.parent / name) for name in names}
    return [beside[name] if not _matches(name) and _matches(beside[name]) else name for name in names]


def _in_folder(folder: Path) -> list[Path]:
    visible = (path for path in folder.rglob("*") if "/." not in f"/{path.relative_to(folder).as_posix()}")
    paths = sorted(path for path in visible if not (path.is_dir() or _OTHER.fullmatch(path.name)))
    if not paths:
        raise InputError(f"{folder}: this folder holds no file of departures.")
    return paths


def _expanded(names: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    for name in map(os.fsdecode, names):
        is_list = name.startswith("@") and not os.path.lexists(name)
        for pattern in _listed_in(Path(name[1:])) if is_list else [name]:
            matches = _matches(pattern)
            if not matches and re.search(r"[*?[]", pattern):
                raise InputError(f"{pattern}: no file matches.")
            for path in matches or [Path(pattern)]:
                yield from _in_folder(path) if os.path.isdir(path) else [path]  # noqa: PTH112, which never raises


def files(names: Iterable[str | os.PathLike[str]], log: Log) -> list[Path]:
    """The files that these names lead to, each once."""
    paths, twice = dict[str, Path](), []
    for path in _expanded(names):
        if paths.setdefault(os.path.realpath(path), path) is not path:
            twice.append(path.name)
    if twice:
        log.notes.append(f"Given twice, and counted once: {listed(twice)}.")
    return list(paths.values())


def stage(path: Path) -> str | None:
    """`ges` or `anl`, by the last such word in the path."""
    stages = {word: own for pair in STAGES for word, own in zip(pair, STAGES[0], strict=True)}
    return next((stages[word] for word in re.findall("[A-Za-z]+", str(path))[::-1] if word in stages), None)


def _possible_pairs(path: Path) -> Iterator[tuple[Path, Path]]:
    """The names of GSI's background and analysis that this file may be one of, the likeliest first."""
    for ges, anl in STAGES:
        for own, other in ((ges, anl), (anl, ges)):
            word = re.compile(rf"(?<![A-Za-z]){own}(?![A-Za-z])")
            beside, elsewhere = str(path.with_name(word.sub(other, path.name))), word.sub(other, str(path))
            for name in [name for name in (beside, elsewhere) if name != str(path)]:
                for partner in map(Path, (name, f"{name}.gz", name.removesuffix(".gz"))):
                    yield (path, partner) if own == ges else (partner, path)
    if _LOOP.search(path.name) and re.match(r"pe\d+\.|(diag_)?conv_", path.name):
        first, *later = (path.with_name(_LOOP.sub(f"0{k}", path.name)) for k in (1, *range(9, 1, -1)))
        yield from ((first, last) for last in later if path in (first, last))


def _ranked(paths: list[Path], log: Log) -> Iterator[Cycle]:
    """The sets of files whose names differ only in an MPI rank, if most of the ranks are there."""
    sets: dict[Path, dict[int, Path]] = {}
    for path in paths:
        rank = _RANK.search(path.name)
        if rank:
            sets.setdefault(path.with_name(_RANK.sub(r"\2", path.name)), {})[int(rank[1])] = path
    for ranks in sets.values():
        if 1 < len(ranks) > max(ranks) / 2:
            absent = set(range(max(ranks))) - ranks.keys()
            if absent:
                log.warnings.append(f"The file of rank {min(absent)} is missing beside {ranks[min(ranks)]}.")
            yield Cycle(tuple(ranks[k] for k in sorted(ranks)), ranks=True)


def cycles(paths: list[Path], log: Log) -> list[Cycle]:
    """Group the files by their names. A GSI file's partner is taken from beside it, if it was not given."""
    given, cycle_of = set(paths), {path: cycle for cycle in _ranked(paths, log) for path in cycle.paths}
    for path in paths:
        if path not in cycle_of:
            pairs = [pair for pair in _possible_pairs(path) if not cycle_of.keys() & pair]
            complete = [pair for pair in pairs if given.issuperset(pair)]
            complete = complete or [pair for pair in pairs if all(map(os.path.isfile, pair))]
            together = complete[0] if complete else (path,)
            cycle_of |= dict.fromkeys(together, Cycle(together, added=tuple(set(together) - given)))
    return list(dict.fromkeys(cycle_of[path] for path in paths))


def satellite(name: str) -> tuple[str, bool]:
    """The satellite in a file's name, and whether it is a known one. If not, the name less its dates stands for it."""
    known = [match[0] for match in _SATELLITE.finditer(name.lower())]
    undated = re.sub(r"[._-]*\d{8}[\dTZ]*(_\d{4})?|(\.[a-z]\w{1,3})+$", "", name) or name
    return known[-1] if known else undated, bool(known)
