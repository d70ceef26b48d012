"""What is checked and tidied around a run, in Snakemake's main process."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from obscov.errors import InputError


@contextmanager
def refusing(prefix: str = "Error in the config") -> Iterator[None]:
    """End with one message and the status 2, where Snakemake would show a traceback."""
    try:
        yield
    except (InputError, OSError) as error:
        logging.getLogger(__name__).error("%s: %s", prefix, error)
        sys.exit(2)


def remove_outdated(folder: Path, patterns: Iterable[str], current: Iterable[str]) -> None:
    """Delete the tables and figures of experiments or methods that are switched off."""
    keep = set(map(Path, current))
    for pattern in patterns:
        for file in set(folder.glob(pattern)) - keep:
            file.unlink()
