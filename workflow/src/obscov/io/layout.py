"""What a user can say about their data, and the limits on it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from obscov.errors import InputError
from obscov.log import listed

MAX_CHANNELS = 2_000
MAX_VALUES = 50_000_000
MAX_TEXT_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 4_000_000_000  # of a gzipped file, or one of DART's
MAX_WORKBOOK_BYTES = 250_000_000  # unpacked


class Unclear(InputError):
    """A fault that an option of the layout can settle. The message names that option."""


def _option(text: str, default: Any = None) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True)
class Layout:
    """Each field is a keyword of the Python functions and an option of the commands, guessed if unset.

    Lists are sequences or text with commas. A column is given by its name, or by its number from 1.
    """

    time: str | None = _option("Column or dimension of the times; several columns as date,clock.")
    channel: str | None = _option("Column that names each row's channel, in a long table.")
    value: str | None = _option("Column or variable of the observations.")
    omb: str | None = _option("Column or variable of observation minus background.")
    oma: str | None = _option("Column or variable of observation minus analysis.")
    channels: str | None = _option("Use only these channels, in this order: a,b,c.")
    exclude: str | None = _option("Leave out these channels: a,b.")
    qc: str | None = _option("Column or variable of quality flags, or none.")
    accept: str | None = _option("Quality flags of the observations to use: 0,1.")
    missing: str | None = _option("Further values that mark a gap: -1,bad.")
    angles: str | None = _option("Channels that are angles and wrap around, or none.")
    pool: bool = _option("Give one variance per channel from many observations at a time.", False)
    transpose: bool = _option("The rows are channels and the columns are times.", False)
    header: bool | None = _option("Whether the table starts with a row of names.")
    separator: str | None = _option("The character between cells, or tab, or space.")
    decimal: str | None = _option("The decimal mark, a point or a comma.")
    date_format: str | None = _option("The spelling of dates, such as %d/%m/%Y.")
    encoding: str | None = _option("The encoding of a text file, such as cp1251.")
    sheet: str | None = _option("The sheet of a workbook.")

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal: {self.decimal!r} is neither a point nor a comma.")


def several(option: Any) -> list[str]:
    """The values of an option that may be given more than once."""
    if option is None:
        return []
    return (
        list(map(str, option))
        if isinstance(option, Iterable) and not isinstance(option, str)
        else [str(option)]
    )


def items(option: Any) -> list[str]:
    """The entries of an option that takes a list, or text with commas."""
    return [entry.strip() for entry in (option.split(",") if isinstance(option, str) else several(option))]


def plain(name: Any) -> str:
    """A name in lower case, its words joined by _, without units in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", re.sub(r"\s*[(\[].*", "", str(name)))
    return re.sub(r"[\W_]+", "_", spaced.casefold()).strip("_")


def find(wanted: Any, names: Sequence[Any], option: str) -> Any:
    """The one of `names` that an option means: by its spelling, in any letter case, or by number."""
    wanted = str(wanted).strip()
    for spell in (str, str.casefold):
        if matches := [name for name in names if spell(str(name)) == spell(wanted)]:
            return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names) and not all(str(n).isdecimal() for n in names):
        return names[int(wanted) - 1]
    raise Unclear(f"--{option}: there is no {wanted!r} among {listed(names, 12)}.")


def check_size(times: int, channels: int) -> None:
    if channels > MAX_CHANNELS:
        raise Unclear(
            f"{channels:,} channels, but the limit is {MAX_CHANNELS:,}. Choose some with --channels, or give "
            "--transpose if they are times."
        )
    if times * channels > MAX_VALUES:
        raise InputError(
            f"{times:,} rows of {channels:,} values, but the limit is {MAX_VALUES:,} values. Use a part of "
            "them."
        )
