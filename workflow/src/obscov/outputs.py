"""Which files an output may replace: never an input, and a stranger's file only by force."""

import csv
import mmap
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal

from obscov.errors import InputError

Kind = Literal["result", "sums", "figure", "network"]

# The marks by which obscov knows its own files. The writers take them from here.
RESULT_TITLE = "Observation-error covariance"
SUMS_TITLE = "Sums of departures"
YAML_COMMENT = "Observation errors for one observer of JEDI, as obscov estimated them."
CSV_COLUMNS = ["channel", "channel_2", "R", "R_low", "R_high"]
CSV_VARYING_COLUMNS = ["channel", "deviation", "deviation_low", "deviation_high"]
FIGURE_METADATA = {"Creator": "obscov"}
# That metadata in PNG, SVG and PDF. A document that only includes one of our figures does not match.
_FIGURE = re.compile(
    rb"\A\x89PNG.{0,300}tEXtCreator\0obscov"
    rb"|\A<\?xml.{0,1500}<dc:creator>\s*<cc:Agent>\s*<dc:title>obscov<"
    rb"|/Creator \(obscov\)\s*/Producer \(Matplotlib[^>]*>>\s*endobj\s*xref",
    re.DOTALL,
)


def _netcdf_kind(path: Path) -> Kind | None:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        title = str(getattr(file, "title", "")) if "code_version" in file.ncattrs() else ""
    return "result" if title == RESULT_TITLE else "sums" if title == SUMS_TITLE else None


def _is_result_text(path: Path) -> bool:
    with path.open(encoding="utf-8-sig", newline="") as file:
        first_line = file.readline(2**20)
    if first_line.startswith((f"# {YAML_COMMENT}", f'{{"title": "{RESULT_TITLE}", "format_version": ')):
        return True
    header = next(csv.reader([first_line]))
    has_columns = set(header) >= set(CSV_COLUMNS) or set(header) >= set(CSV_VARYING_COLUMNS)
    return has_columns and header[-1] == "format_version"


def own_kind(path: Path) -> Kind | None:
    """What the file holds, if obscov wrote it."""
    unreadable = (OSError, ValueError, KeyError, RuntimeError, csv.Error, zipfile.BadZipFile)
    with suppress(*unreadable), path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if content[:4] == b"\x89HDF":
            return _netcdf_kind(path)
        if content[:2] == b"PK":
            return "network" if b'"obscov>Record"' in zipfile.ZipFile(file).read("config.json") else None
        if content[:4] in (b"\x89PNG", b"<?xm", b"%PDF"):
            return "figure" if _FIGURE.search(content) else None
        return "result" if _is_result_text(path) else None
    return None


def python_files(*sources: object) -> Iterator[Path]:
    """The files that these models, methods or architectures read: their code and their `data_files`."""
    from obscov import userfile

    for source in sources:
        if isinstance(source, str | os.PathLike) and Path(source).is_file():
            code = userfile.sources(Path(source))
            names_data = any(b"data_files" in file.read_bytes() for file in code)
            yield from userfile.UserFile(Path(source)).files if names_data else code


def check_outputs(outputs: Mapping[Kind, Path | None], inputs: Iterable[Path], force: bool = False) -> None:
    """Raise an InputError unless every output can be written without loss. Call it before the work starts.

    `inputs` are all the files that will be read. They are gone through only if an output exists, so they may be lazy.
    """
    paths = {kind: path for kind, path in outputs.items() if path}
    targets = [Path(os.path.realpath(path)) for path in paths.values()]
    for path, target in zip(paths.values(), targets, strict=True):
        if targets.count(target) > 1:
            raise InputError(f"{path} is given for two outputs.")
        if not os.path.isdir(target.parent):  # noqa: PTH112, which never raises
            raise InputError(f"{path}: there is no folder {path.parent}.")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise InputError(f"{path}: cannot be written, as you may not change its folder.")
        if os.path.lexists(target) and not target.is_file():
            raise InputError(f"{path} is not a regular file. Give the name of a file to write.")
    existing = {kind: path for kind, path in paths.items() if os.path.lexists(os.path.realpath(path))}
    for source in inputs if existing else ():
        for path in existing.values():
            if source.is_file() and path.samefile(source):
                raise InputError(f"{path} is an input, and is never overwritten. Write to another place.")
    for kind, path in existing.items():
        held = own_kind(path)
        if held != kind and not force:
            cause = (
                f"holds obscov's {held} and not its {kind}" if held else "has no mark that obscov wrote it"
            )
            raise InputError(
                f"{path} exists, and {cause}. Choose another name, or give --force to replace it."
            )
