"""The limits on the size of an input, which are checked before it is read wherever a format allows."""

from obscov.errors import InputError
from obscov.io.names import Unclear

MAX_CHANNELS = 2_000
MAX_VALUES = 50_000_000
MAX_TEXT_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 4_000_000_000  # of a gzipped file, or one of DART's
MAX_WORKBOOK_BYTES = 250_000_000  # unpacked


def check_size(times: int, channels: int) -> None:
    if channels > MAX_CHANNELS:
        raise Unclear(
            f"{channels:,} channels, but the limit is {MAX_CHANNELS:,}. Choose some with --channels, or give "
            "--transpose if they are times."
        )
    if times * channels > MAX_VALUES:
        raise InputError(
            f"{times:,} rows of {channels:,} values, but the limit is {MAX_VALUES:,} values. Use a part of them."
        )
