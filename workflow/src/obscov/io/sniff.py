"""Which format a file has, by its content. A gzipped file is unpacked first."""

import gzip
import os
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

from obscov.errors import InputError
from obscov.io.limits import MAX_UNPACKED_BYTES

Form = Literal["netcdf", "workbook", "odb", "dart binary", "dart text", "parquet", "matlab", "nmea", "text"]
GZIP = b"\x1f\x8b"
_DART = re.compile(rb"obs_sequence|obs_(kind|type)_definitions|num_copies:")  # old headers start later
_NMEA = re.compile(rb"\$[A-Z]{5},")
_SIGNATURES: dict[Form, tuple[bytes, ...]] = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "workbook": (b"PK\x03\x04",),
    "odb": (b"\xff\xffODA",),
    "parquet": (b"PAR1\x15",),
    "matlab": (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"),
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file. Save it as xlsx or CSV.",
    b"BZh91AY": "is compressed with bzip2. Unpack it, or use gzip.",
    b"\xfd7zXZ": "is compressed with xz. Unpack it, or use gzip.",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd. Unpack it, or use gzip.",
}


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Put a file's name before the message of any fault found in it."""
    try:
        yield
    except InputError as error:
        prefix = f"{source}: " if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"{prefix}{error}") from None


def first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a regular file.")
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


def _unpacked(path: Path, stack: ExitStack) -> Path:
    copy = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
    try:
        with gzip.open(path) as packed:
            while block := packed.read(2**22):
                copy.write(block)
                if copy.tell() > MAX_UNPACKED_BYTES:
                    raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes.")
        copy.flush()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"this gzip file is truncated or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"cannot be unpacked into {tempfile.gettempdir()}: {error.strerror}.") from None
    return Path(copy.name)


def sniff(path: Path, stack: ExitStack) -> tuple[Form, Path]:
    """The format, and the file to read. An unpacked copy lasts as long as the `stack`."""
    if first_bytes(path).startswith(GZIP):
        path = _unpacked(path, stack)
    start = first_bytes(path)
    for mark, cause in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(cause)
    if start[257:262] == b"ustar":
        raise InputError("is a tar archive. Unpack it, and give the folder.")
    for form, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return form, path
    if len(_NMEA.findall(start.replace(b"\0", b""))) > 2:
        return "nmea", path
    if _DART.search(start[:28]) and b"\0" in start[:4]:
        return "dart binary", path
    is_dart = _DART.match(start.removeprefix(b"\xef\xbb\xbf").lstrip())
    return "dart text" if is_dart else "text", path
