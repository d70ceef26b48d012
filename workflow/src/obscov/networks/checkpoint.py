"""The state of a training on disk, from which it resumes."""

import itertools
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.atomic import atomic


@dataclass(frozen=True)
class Checkpoint:
    """Arrays on disk that count only for the training that `key` names."""

    path: Path
    key: str

    def save(self, **groups: list[Array]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        arrays: dict[str, Any] = {
            f"{name} {k}": a for name, group in groups.items() for k, a in enumerate(group)
        }
        with atomic(self.path) as partial:
            np.savez(partial, key=self.key, **arrays)

    def load(self) -> dict[str, list[Array]] | None:
        try:
            with np.load(self.path) as stored:
                if stored["key"] != self.key:
                    return None
                grouped = itertools.groupby(stored.files, key=lambda name: name.split()[0])
                return {group: [stored[name] for name in names] for group, names in grouped}
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            return None
