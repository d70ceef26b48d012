"""Reading the user's data, and storing results. `inputs.read_series` is the way in.

An input with columns (`text`, a sheet, a DataFrame, netCDF vectors) becomes a `table.Table`. `roles` sorts its columns,
`dates` reads its times, and `series` arranges the measurements as time by channel. Here are the limits and the
refusals that all readers share.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from obscov.errors import InputError

MAX_CHANNELS = 2_000
MAX_VALUES = 50_000_000
MAX_TEXT_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 4_000_000_000  # of a gzipped file, or one of DART's
MAX_WORKBOOK_BYTES = 250_000_000  # unpacked


class Unclear(InputError):
    """A fault that an option of the layout can settle. The message names that option."""


def check_size(times: int, channels: int) -> None:
    if channels > MAX_CHANNELS:
        remedy = "Choose some with --channels, or give --transpose if they are times."
        raise Unclear(f"{channels:,} channels, but the limit is {MAX_CHANNELS:,}. {remedy}")
    if times * channels > MAX_VALUES:
        raise InputError(f"{times * channels:,} values, but the limit is {MAX_VALUES:,}. Use a part of them.")


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Put a file's name before the message of any fault found in it."""
    try:
        yield
    except InputError as error:
        prefix = f"{source}: " if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"{prefix}{error}") from None


@contextmanager
def readable(what: str) -> Iterator[None]:
    """Refuse a damaged file, for which each library has errors of its own."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"is no readable {what}; it may be truncated ({error}).") from None
