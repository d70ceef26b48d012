"""The `obscov` command. The numerics are imported only once the options have been checked."""

import inspect
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields
from enum import StrEnum
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

import obscov
from obscov.atomic import atomic
from obscov.errors import InputError
from obscov.files.readers.layout import Layout

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_FORMATS = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv"}
_FIGURES = (".png", ".pdf", ".svg")


class Method(StrEnum):
    detrend = "detrend"
    lstm = "lstm"
    em = "em"
    d05 = "d05"
    di01 = "di01"


class Structure(StrEnum):
    full = "full"
    diagonal = "diagonal"


class Format(StrEnum):
    netcdf = "netcdf"
    csv = "csv"
    jedi = "jedi"


class Recondition(StrEnum):
    ridge = "ridge"
    minimum_eigenvalue = "minimum-eigenvalue"


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A text table, xlsx, netCDF, or DART's ASCII obs_seq.")
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write R to this .nc or .csv file.")]
Form = Annotated[
    Format | None, typer.Option("--format", help="The output's format, if not that of its suffix.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw R in this .png, .pdf or .svg file.")]
MaxCondition = Annotated[float | None, typer.Option(help="Bring the condition number down to this.")]
How = Annotated[Recondition, typer.Option(help="How --max-condition is reached.")]


def _with_model(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="With a forecast model")


def _command(*without: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a command, with the fields of Layout as the options behind its **layout."""

    def register(function: Callable[..., None]) -> Callable[..., None]:
        *parameters, _ = inspect.signature(function).parameters.values()
        for field in fields(Layout):
            if field.name not in without:
                flags = [f"--{field.name}"] if field.default is False else []
                option = typer.Option(
                    field.default, *flags, help=field.metadata["help"], rich_help_panel="Reading FILE"
                )
                parameters.append(
                    inspect.Parameter(
                        field.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=field.type
                    )
                )
                function.__annotations__[field.name] = field.type
        function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return app.command()(function)

    return register


def _check_outputs(inputs: list[Path], output: Path | None, form: str | None, plot: Path | None) -> None:
    for path in filter(None, (output, plot)):
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is the input, and is never overwritten. Choose another name.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Give the name of a file to write.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}.")
    if form and not output:
        raise InputError("--format needs a file to write: give -o.")
    if output and not form and output.suffix.lower() not in _FORMATS:
        raise InputError(f"{output}: end the name in .nc or .csv, or give --format.")
    if output and form and (_FORMATS.get(output.suffix.lower(), form) == "csv") != (form == "csv"):
        raise InputError(f"{output}: this suffix does not suit --format {form}.")
    if plot and plot.suffix.lower() not in _FIGURES:
        raise InputError(f"{plot}: end the figure's name in {', '.join(_FIGURES)}.")
    if plot and output and plot.resolve() == output.resolve():
        raise InputError(f"{plot} is given for both -o and --plot.")


def _save(result: Any, output: Path | None, form: str | None, plot: Path | None) -> None:
    """Write both files or neither."""
    with ExitStack() as stack:
        if output:
            from obscov.files.exports import WRITERS

            WRITERS[form or _FORMATS[output.suffix.lower()]](result, stack.enter_context(atomic(output)))
        if plot:
            from obscov.plots import diagnosis, estimate

            draw = diagnosis.draw if "Q" in result else estimate.deviations_and_correlations
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                draw(result).savefig(stack.enter_context(atomic(plot)), dpi=150)


def _run(
    command: str, file: Path, output: Path | None, form: str | None, plot: Path | None, **options: Any
) -> None:
    try:
        _check_outputs(
            [file, *filter(None, [options.get("network"), options.get("model")])], output, form, plot
        )
        with messages.status("Estimating R"):
            from obscov.user.result import EstimateWarning
            from obscov.user.summary import show

            with warnings.catch_warnings(action="ignore", category=EstimateWarning):
                result = getattr(obscov, command)(file, **options)
            if output:
                from obscov.files.netcdf import stamp

                config = {"command": command, "file": file.name} | options
                result.attrs |= stamp("Observation-error covariance", config)
            try:
                _save(result, output, form, plot)
            except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
                targets = " and ".join(str(path) for path in (output, plot) if path)
                raise InputError(
                    f"cannot write {targets}: {getattr(error, 'strerror', None) or error}."
                ) from None
    except InputError as error:
        messages.print(f"Error: {error}", style="red")
        raise typer.Exit(2) from None
    show(result)
    for warning in result.attrs["warnings"].splitlines():
        messages.print(f"Warning: {warning}", style="yellow")
    for path in filter(None, (output, plot)):
        messages.print(f"Wrote {path}")


def _version(asked: bool) -> None:
    if asked:
        print(f"obscov {metadata.version('obscov')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Estimate the observation-error covariance R from your own files."""


@_command("omb", "oma", "pool")
def estimate(
    file: File,
    method: Annotated[
        Method | None, typer.Option(help="By default detrend, or em with --model.", show_default=False)
    ] = None,
    structure: Annotated[
        Structure | None, typer.Option(help="Find a full R (the default), or variances only.")
    ] = None,
    network: Annotated[
        Path | None, typer.Option(help="A .keras file from `obscov train` or the study.")
    ] = None,
    model: Annotated[
        Path | None, _with_model("A Python file with initial_state, step, and H or observe.")
    ] = None,
    stride: Annotated[int | None, _with_model("Model steps in one time step of FILE. By default, 1.")] = None,
    members: Annotated[
        int | None, _with_model("Size of the ensemble. By default, what suits the model.")
    ] = None,
    localise: Annotated[float | None, _with_model("Localisation length, in the model's coordinates.")] = None,
    seed: Annotated[int | None, _with_model("Seeds the ensemble.")] = None,
    output: Output = None,
    form: Form = None,
    plot: Plot = None,
    max_condition: MaxCondition = None,
    recondition: How = Recondition.ridge,
    **layout: Any,
) -> None:
    """R from a series of observations, time by channel."""
    options = {
        "method": method and method.value,
        "network": network,
        "max_condition": max_condition,
        **layout,
    }
    options |= {
        "structure": structure and structure.value,
        "model": model,
        "stride": stride,
        "members": members,
    }
    options |= {"localise": localise, "seed": seed}
    _run("estimate", file, output, form, plot, recondition=recondition.value, **options)


@_command("value")
def desroziers(
    file: File,
    skip: Annotated[
        int, typer.Option(metavar="TIMES", help="Drop this many of the first times: the spin-up.")
    ] = 0,
    output: Output = None,
    form: Form = None,
    plot: Plot = None,
    max_condition: MaxCondition = None,
    recondition: How = Recondition.ridge,
    **layout: Any,
) -> None:
    """R from observation minus background and observation minus analysis."""
    options = {"skip": skip, "max_condition": max_condition, **layout}
    _run("desroziers", file, output, form, plot, recondition=recondition.value, **options)


def main() -> None:
    # Keep TensorFlow's start-up messages out of the warnings.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app()
