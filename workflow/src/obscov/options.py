"""Every option of the commands, declared once.

A field here is a keyword of the Python function, an option of the command, a row of the manual and, for departures,
a key of the season's config. Its type says which values are valid.
"""

import os
from collections.abc import Iterable
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic
from annotated_types import Ge, Gt, Interval
from pydantic import BeforeValidator, StringConstraints

from obscov.errors import InputError

READING = "Reading the files"
MODEL = "With a forecast model"
MANY = "Many files, and parts of them"


def option(help: str, default: Any = None, **display: str) -> Any:
    """`display` is for `--help`: the option's `group`, its `metavar` and its `short` flag."""
    return field(default=default, metadata={"help": help, **display})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def several(value: Any) -> list[str]:
    """The values of an option that may be given more than once."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(str, value))
    return [] if value is None else [str(value)]


def _not_boolean(value: Any) -> Any:
    return str(value) if isinstance(value, bool) else value


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Stride = Annotated[Whole, Interval(ge=1, le=1_000_000)]
Seed = Annotated[Whole, Interval(ge=0, le=2**32)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
NameOrFile = Annotated[str, BeforeValidator(_path_as_text)]
Repeated = Annotated[list[str], BeforeValidator(several)]
Structure = Literal["full", "diagonal", "isotropic"]
# Columns or values: text with commas, and in Python also a number or a sequence.
Labels = Any


@dataclass(frozen=True, kw_only=True)
class Options:
    """Converts each value to its field's type, and raises an InputError if that fails."""

    unused: ClassVar[set[str]] = set()  # inherited fields that are no options of this command

    @classmethod
    def declared(cls) -> list[Field[Any]]:
        """The command's own options first, and then the inherited ones."""
        offered = [one for one in fields(cls) if one.metadata and one.name not in cls.unused]
        return sorted(offered, key=lambda one: one.name not in cls.__annotations__)

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Self:
        names = [one.name for one in cls.declared()]
        for name in keywords:
            if name not in names:
                raise InputError(f"there is no option {name!r} here. The options are {', '.join(names)}.")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for one in fields(self):
            value = getattr(self, one.name)
            if value is not one.default:
                object.__setattr__(self, one.name, _validated(one, value))


def _validated(declaration: Field[Any], value: Any) -> Any:
    hint: Any = declaration.type
    try:
        return pydantic.TypeAdapter(hint, config={"allow_inf_nan": False}).validate_python(value)
    except pydantic.ValidationError as error:
        reason = error.errors()[0]["msg"].partition(", unable")[0]
        raise InputError(f"{flag(declaration.name)} cannot be {value!r}. {reason}.") from None


@dataclass(frozen=True, kw_only=True)
class Layout(Options):
    """How to read the data. What is not given is guessed. A column is given by its name, or by its number from 1."""

    time: Labels = option("Column or dimension of the times; several columns as date,clock.", group=READING)
    channel: Labels = option("Column that names each row's channel, in a long table.", group=READING)
    value: Labels = option("Column or variable of the observations.", group=READING)
    omb: Labels = option("Column or variable of observation minus background.", group=READING)
    oma: Labels = option("Column or variable of observation minus analysis.", group=READING)
    channels: Labels = option("Use only these channels, in this order: a,b,c.", group=READING)
    exclude: Labels = option("Leave out these channels: a,b.", group=READING)
    qc: Labels = option("Column or variable of quality flags, or none.", group=READING)
    accept: Labels = option("Quality flags of the observations to use: 0,1.", group=READING)
    missing: Labels = option("Further values that mark a gap: -1,bad.", group=READING)
    angles: Labels = option(
        "Channels that are angles and wrap around. With none, nothing is unwrapped.", group=READING
    )
    pool: bool = option(
        "Give one variance per channel from many observations at a time.", False, group=READING
    )
    transpose: bool = option("The rows are channels and the columns are times.", False, group=READING)
    header: bool | None = option("Whether the table starts with a row of names.", group=READING)
    separator: str | None = option("The character between cells, or tab, or space.", group=READING)
    decimal: Literal[".", ","] | None = option("The decimal mark.", group=READING)
    date_format: str | None = option("The spelling of dates, such as %d/%m/%Y.", group=READING)
    encoding: str | None = option("The encoding of a text file, such as cp1251.", group=READING)
    sheet: Labels = option("The sheet of a workbook.", group=READING)
    # No option: the channels that a reference should hold, which count even if they are as regular as a clock.
    expected: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Reconditioning(Options):
    """What is done to R after the estimate."""

    max_condition: Annotated[float, Gt(1)] | None = option("Bring R's condition number down to this.")
    recondition: Literal["ridge", "minimum-eigenvalue", "correlations"] = option(
        "How --max-condition is reached. With correlations, the variances are kept.", "ridge"
    )
    inflate: Annotated[float, Interval(ge=1e-6, le=1e6)] | None = option(
        "Multiply R by this.", metavar="FACTOR"
    )


@dataclass(frozen=True, kw_only=True)
class EstimateOptions(Layout, Reconditioning):
    unused: ClassVar = {"omb", "oma", "pool"}

    method: NameOrFile | None = option(
        "The method, or a .py file with your function estimate. By default pretrained; with --model, "
        "model_likelihood; with --network, network.",
        metavar="NAME",
    )
    structure: Structure | None = option(
        "Find every covariance (the default), variances only, or those and a correlation that falls with distance."
    )
    network: Path | None = option("A .keras file from `obscov train` or from the study.")
    architecture: NameOrFile | None = option(
        "The .py file that built the network, if it has layers of its own.", metavar="FILE"
    )
    varying: Name | None = option(
        "Find the errors' size against time, level, hour, month or a column.", metavar="KEY"
    )
    correlated: Literal["time", "none"] | None = option(
        "State that the errors persist in time, and get their correlation at each lag; or that they are independent."
    )
    drop_outliers: bool = option("Leave out spikes, also with --method likelihood.", False)
    keep_outliers: bool = option("Count spikes as errors.", False)
    model: Any = option(
        "A Python file with initial_state, step, and H or observe. In Python, any object with those names will do.",
        group=MODEL,
        metavar="FILE",
    )
    stride: Stride | None = option("Model steps in one time step of the data. By default, 1.", group=MODEL)
    members: Annotated[Whole, Interval(ge=2, le=10_000)] | None = option(
        "Size of the ensemble. By default, what suits the model.", group=MODEL
    )
    localise: Annotated[float, Gt(0)] | None = option(
        "Localisation length, in the model's coordinates.", group=MODEL
    )
    seed: Seed | None = option("Seeds the ensemble.", group=MODEL)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("stride", "members", "localise", "seed"):
            if getattr(self, name) is not None and self.model is None:
                raise InputError(f"{flag(name)} needs --model.")
        if self.drop_outliers and self.keep_outliers:
            raise InputError("Give --drop-outliers or --keep-outliers, not both.")
        if self.correlated == "time" and self.structure == "isotropic":
            raise InputError(
                "--structure isotropic has a length in space, and so none in time. Leave out --correlated."
            )


@dataclass(frozen=True, kw_only=True)
class CompareOptions(Layout):
    unused: ClassVar = {"omb", "oma", "pool"}

    reference_channels: Labels = option(
        "The reference's channel for each of FILE's, if their names differ: a,b,c. One name serves them all."
    )


@dataclass(frozen=True, kw_only=True)
class HollingsworthOptions(Layout, Reconditioning):
    unused: ClassVar = {"value", "oma", "transpose", "angles"}

    by: Repeated | None = option(
        "One R for each value of a column, or each bin: month, pressure:0,300,700,1100.",
        group=MANY,
        metavar="COLUMN",
    )
    where: Repeated | None = option(
        "Use only what meets this: 'abs(latitude) < 60'.", group=MANY, metavar="CONDITION"
    )
    skip: Annotated[Whole, Ge(0)] | None = option(
        "Drop this many of the first cycles or times. By default, the spin-up that the departures show.",
        group=MANY,
        metavar="TIMES",
    )
    keep_outliers: bool = option("Count gross errors as errors.", False)
    jobs: Annotated[Whole, Interval(ge=1, le=1024)] = option(
        "Read this many files at once.", 1, group=MANY, short="-j"
    )
    skip_unreadable: bool = option("Go on without a file that cannot be read.", False, group=MANY)


FORCE = "Replace an existing file that obscov did not write. An input is never replaced."


@dataclass(frozen=True, kw_only=True)
class DesroziersOptions(HollingsworthOptions):
    unused: ClassVar = {"value", "angles"}

    varying: Name | None = option("Also find the errors' size against time or a column.", metavar="KEY")
    correlated: Literal["distance", "time", "pressure"] | None = option(
        "Also find the errors' correlation against this separation."
    )
    sums: Path | None = option("Store the sums in this .nc file, which is valid input.", group=MANY)
    force: bool = option(FORCE, False)


@dataclass(frozen=True, kw_only=True)
class TrainOptions(Options):
    architecture: NameOrFile = option(
        "denoiser, the paper's lstm, or a .py file with your function build.", "denoiser", metavar="NAME"
    )
    variance: tuple[float, float] | None = option(
        "The range that holds every channel's error variance. By default, each channel's spans three to six "
        "decades, up to twice the variance of its signal.",
        metavar="LOW HIGH",
    )
    window: Annotated[Whole, Interval(ge=8, le=5_000)] = option(
        "The number of times on which the network is checked. Only the denoiser reads any other number.", 200
    )
    stride: Stride = option("Model steps between two observations.", 1)
    structure: Structure | None = option(
        "By default full. Only the denoiser learns that for more than 10 channels, or an isotropic R."
    )
    varying: Literal["time"] | None = option("Also learn from errors whose size changes.")
    correlated: Literal["time"] | None = option("Also learn from errors that persist.")
    imperfect: bool = option(
        "Allow for a real system that strays from the model. This is the default.", False
    )
    perfect: bool = option("Trust the model from one observation to the next, for narrower intervals.", False)
    effort: Annotated[float, Interval(gt=0, le=1000)] = option("A factor on the length of the training.", 1)
    seed: Seed = option("Varies the simulated series and the first weights.", 0)
    force: bool = option(FORCE, False)

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.variance or (0, 1)
        if not (0 <= low < high and 1e-30 < high < 1e30):
            raise InputError(f"--variance takes two numbers with 0 <= LOW < HIGH, not {self.variance!r}.")
        if self.perfect and self.imperfect:
            raise InputError("Give --perfect or --imperfect, not both.")
        for name in ("varying", "correlated", "imperfect"):
            if getattr(self, name) and self.architecture != "denoiser":
                raise InputError(f"{flag(name)} goes with the denoiser.")


SUFFIXES = {
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".csv": "csv",
    ".json": "json",
    ".yaml": "yaml",
    ".yml": "yaml",
}


@dataclass(frozen=True, kw_only=True)
class OutputOptions(Options):
    """The files that a command writes. The Python functions return the result instead."""

    output: Path | None = option("Write R to this .nc, .csv, .json or .yaml file.", short="-o")
    format: Literal["netcdf", "csv", "json", "jedi", "gsi", "yaml"] | None = option(
        "The output's format, if not that of its suffix."
    )
    plot: Path | None = option("Draw R in this .png, .pdf or .svg file.")
    total_channels: Annotated[Whole, Interval(ge=1, lt=10**6)] | None = option(
        "For --format gsi: the instrument's number of channels in satinfo.", metavar="N"
    )
    force: bool = option(FORCE, False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.total_channels and self.format != "gsi":
            raise InputError("--total-channels goes with --format gsi.")
        if self.format and not self.output:
            raise InputError("--format needs a file to write: give -o.")
        if self.output:
            implied = SUFFIXES.get(self.output.suffix.lower())
            if not implied and not self.format:
                raise InputError(
                    f"{self.output}: end the name in .nc, .csv, .json or .yaml, or give --format."
                )
            if implied and self.format not in (None, implied, "jedi" if implied == "netcdf" else None):
                raise InputError(f"{self.output}: this suffix does not suit --format {self.format}.")
        if self.plot and self.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"{self.plot}: end the figure's name in .png, .pdf or .svg.")
