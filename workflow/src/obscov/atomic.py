"""Outputs that appear whole or not at all."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from obscov.errors import InputError

# Each is called just before a file gets its name, and may raise.
CHECKS: list[Callable[[], None]] = []


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, with the same suffix, and move it into place on success.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing to it.
    """
    target = Path(path).resolve()
    partial = target.with_name(f".{target.stem[:50]}.{os.getpid()}.partial{Path(path).suffix}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        for check in CHECKS:
            check()
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    """`atomic` for a user's file: a write that fails is an InputError."""
    try:
        with atomic(path) as partial:
            yield partial
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}.") from None


def write_text(path: str | Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")
