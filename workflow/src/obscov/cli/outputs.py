"""The files that a command writes: checked before the work, and written whole or not at all."""

import warnings
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from obscov.atomic import atomic
from obscov.errors import InputError

_FORMATS = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv", ".yaml": "yaml", ".yml": "yaml"}
_FIGURES = (".png", ".pdf", ".svg")


def _holds(path: Path, *marks: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        start = file.read(2**20)
        return any(mark in start for mark in marks)
    return False


@dataclass(frozen=True)
class Outputs:
    output: Path | None
    form: str | None
    plot: Path | None
    total_channels: int | None = None
    sums: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.output, self.plot, self.sums) if path]

    def check(self, inputs: list[Path]) -> None:
        """Among several inputs, an earlier result may be replaced by a result, and earlier sums by sums."""
        output, form, plot = self.output, self.form, self.plot
        for path in self.paths:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file. Give the name of a file to write.")
            if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
                marks = [b"Sums of departures"] if path == self.sums else [b"R_raw", b"obserror_covariances"]
                if len(inputs) < 2 or not _holds(path, *marks):
                    raise InputError(f"{path} is the input, and is never overwritten. Choose another name.")
            if not path.parent.is_dir():
                raise InputError(f"{path}: there is no folder {path.parent}.")
        if self.total_channels is not None and (form != "gsi" or not 0 < self.total_channels < 10**6):
            raise InputError(
                "--total-channels goes with --format gsi, and is the instrument's number of channels."
            )
        if form and not output:
            raise InputError("--format needs a file to write: give -o.")
        if output and not form and output.suffix.lower() not in _FORMATS:
            raise InputError(f"{output}: end the name in .nc, .csv or .yaml, or give --format.")
        if (
            output
            and form
            and _FORMATS.get(output.suffix.lower()) not in (None, {"jedi": "netcdf"}.get(form, form))
        ):
            raise InputError(f"{output}: this suffix does not suit --format {form}.")
        if plot and plot.suffix.lower() not in _FIGURES:
            raise InputError(f"{plot}: end the figure's name in {', '.join(_FIGURES)}.")
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise InputError(f"{self.paths[-1]} is given for two of -o, --plot and --sums.")

    def _write(self, result: Any, stack: ExitStack) -> None:
        if self.output:
            from obscov.result.export import WRITERS

            if self.total_channels:
                result.attrs["instrument_channels"] = self.total_channels
            write = WRITERS[self.form or _FORMATS[self.output.suffix.lower()]]
            caveats = write(result, stack.enter_context(atomic(self.output))) or []
            result.attrs["warnings"] = "\n".join([*result.attrs["warnings"].splitlines(), *caveats])
        if self.plot:
            from obscov.methods.registry import for_command
            from obscov.result.plots.fonts import fonts_for

            method = for_command(result.attrs["method"])
            kind = "departures" if "HBHt" in result else method.plot if method else "estimate"
            structured = result.attrs.keys() & {"varying", "correlated"}
            draw = resolve_name(f"obscov.result.plots.{'structure' if structured else kind}:draw")
            with warnings.catch_warnings(), fonts_for(result) as unreadable:
                warnings.filterwarnings("ignore", "Glyph .* missing")
                figure = draw(result)
                figure.savefig(stack.enter_context(atomic(self.plot)), dpi=150)
            result.attrs["notes"] += unreadable

    def save(self, result: Any) -> None:
        """Write both R and its figure, or neither."""
        if "R" not in result and (self.output or self.plot):
            raise InputError(result.attrs["warnings"].splitlines()[-1])
        try:
            with ExitStack() as stack:
                self._write(result, stack)
        except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
            targets = " and ".join(str(path) for path in (self.output, self.plot) if path)
            raise InputError(
                f"cannot write {targets}: {getattr(error, 'strerror', None) or error}."
            ) from None
