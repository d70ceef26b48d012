"""The length that a classic netCDF file must have. The netCDF library reads zeros past the end of a short one."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from obscov.errors import InputError

_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def _padded(size: int) -> int:
    return -(-size // 4) * 4


class _Header:
    """Reads the header of CDF-1, CDF-2 or CDF-5."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size
        version = file.read(4)[3]
        self._count, self._offset = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def _number(self, size: int) -> int:
        if len(data := self._file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def _skip(self, size: int) -> None:
        if self._file.tell() + size > self._size:
            raise EOFError
        self._file.seek(_padded(size), 1)

    def _entries(self) -> Iterator[None]:
        """Stops at each entry of a list, just past its name."""
        self._number(4)
        for _ in range(self._number(self._count)):
            self._skip(self._number(self._count))
            yield

    def _attributes(self) -> None:
        for _ in self._entries():
            self._skip(_BYTES[self._number(4)] * self._number(self._count))

    def length(self) -> int:
        records = self._number(self._count)
        lengths = [self._number(self._count) for _ in self._entries()]
        self._attributes()
        fixed, growing = [self._file.tell()], []
        for _ in self._entries():
            shape = [lengths[self._number(self._count)] for _ in range(self._number(self._count))]
            self._attributes()
            size = _BYTES[self._number(4)] * math.prod(length or 1 for length in shape)
            self._number(self._count)
            start = self._number(self._offset)
            if shape[:1] == [0]:
                growing.append((start, size))
            else:
                fixed.append(start + size)
        if not growing or records in (0, 256**self._count - 1):  # the last marks a stream
            return max(fixed)
        record = sum(_padded(size) for _, size in growing) if len(growing) > 1 else growing[0][1]
        return max(*fixed, *(start + (records - 1) * record + size for start, size in growing))


def check_length(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return
        file.seek(0)
        try:
            needed = _Header(file, size).length()
        except (EOFError, KeyError, IndexError):
            raise InputError("the header of this netCDF file is truncated or damaged.") from None
    if size < needed:
        raise InputError(f"this netCDF file is truncated: it has {size:,} of its {needed:,} bytes.")
