"""What a user can say about their data, and the limits on it."""

import re
from collections.abc import Sequence
from typing import Any

from obscov.errors import InputError
from obscov.log import listed
from obscov.options import Layout as Layout  # TEMPORARY
from obscov.options import several as several

MAX_CHANNELS = 2_000
MAX_VALUES = 50_000_000
MAX_TEXT_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 4_000_000_000  # of a gzipped file, or one of DART's
MAX_WORKBOOK_BYTES = 250_000_000  # unpacked


class Unclear(InputError):
    """A fault that an option of the layout can settle. The message names that option."""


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
