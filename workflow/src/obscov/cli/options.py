"""The options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from obscov.io.layout import Layout


class Structure(StrEnum):
    full = "full"
    diagonal = "diagonal"
    isotropic = "isotropic"


class Format(StrEnum):
    netcdf = "netcdf"
    csv = "csv"
    jedi = "jedi"
    gsi = "gsi"
    yaml = "yaml"


class Recondition(StrEnum):
    ridge = "ridge"
    minimum_eigenvalue = "minimum-eigenvalue"
    correlations = "correlations"


File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="A text table, xlsx, netCDF, Parquet, MATLAB, or DART's obs_seq."),
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write R to this .nc, .csv or .yaml file.")
]
Form = Annotated[
    Format | None, typer.Option("--format", help="The output's format, if not that of its suffix.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw R in this .png, .pdf or .svg file.")]
MaxCondition = Annotated[float | None, typer.Option(help="Bring the condition number down to this.")]
How = Annotated[Recondition, typer.Option(help="How --max-condition is reached.")]
Inflate = Annotated[float | None, typer.Option(metavar="FACTOR", help="Multiply R by this.")]
TotalChannels = Annotated[
    int | None,
    typer.Option(metavar="N", help="For --format gsi: the instrument's number of channels in satinfo."),
]


def _of_many(text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel="Many files, and parts of them", **more)


Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILES", help="Files of JEDI, GSI, ECMWF or DART, or tables: names, globs, folders or @list."
    ),
]
By = Annotated[
    list[str] | None,
    _of_many(
        "One R for each value of a column, or each bin: month, pressure:0,300,700,1100.", metavar="COLUMN"
    ),
]
Where = Annotated[
    list[str] | None, _of_many("Use only what meets this: 'abs(latitude) < 60'.", metavar="CONDITION")
]
Skip = Annotated[int, _of_many("Drop this many of the first cycles or times: the spin-up.", metavar="TIMES")]
Jobs = Annotated[int, _of_many("Read this many files at once.", "--jobs", "-j")]
SkipUnreadable = Annotated[bool, _of_many("Go on without a file that cannot be read.", "--skip-unreadable")]
Sums = Annotated[Path | None, _of_many("Store the sums in this .nc file, which is valid input.")]


def with_model(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="With a forecast model")


def written(
    output: Output = None,
    form: Form = None,
    plot: Plot = None,
    max_condition: MaxCondition = None,
    recondition: How = Recondition.ridge,
    inflate: Inflate = None,
    total_channels: TotalChannels = None,
) -> None:
    """The options of every command that gives an R."""


def of_departures(
    by: By = None,
    where: Where = None,
    skip: Skip = 0,
    jobs: Jobs = 1,
    skip_unreadable: SkipUnreadable = False,
) -> None:
    """The options of the commands that read departures."""


def with_options(
    *groups: Callable[..., None], but: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Stand behind a command's **options: the arguments of the `groups`, and the fields of Layout `but` for some."""

    def register(command: Callable[..., None]) -> Callable[..., None]:
        *parameters, _ = inspect.signature(command).parameters.values()
        parameters += [option for group in groups for option in inspect.signature(group).parameters.values()]
        for field in (field for field in fields(Layout) if field.name not in but.split()):
            flags = [f"--{field.name}"] if field.default is False else []
            option = typer.Option(
                field.default, *flags, help=field.metadata["help"], rich_help_panel="Reading the files"
            )
            parameters.append(
                inspect.Parameter(
                    field.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=field.type
                )
            )
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return command

    return register


class BareFlags(TyperGroup):
    """Without an empty metavar, Typer's help shows `<bool>` after a flag, as if it took a value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for command in (self, *self.commands.values()):
            for parameter in command.get_params(ctx):
                if getattr(parameter, "is_flag", False):
                    parameter.metavar = ""
        return super().parse_args(ctx, args)


class ListsMethods(TyperCommand):
    """Names the methods in the help of --method. Finding them imports the numerics, so it waits until then."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.list_methods()
        super().format_help(ctx, formatter)

    def list_methods(self) -> None:
        from obscov.methods.registry import offered

        option: Any = next(option for option in self.params if option.name == "method")
        option.help = f"One of {', '.join(offered())}. {option.help}"
