"""A step of the study is one class, whose fields are all that it depends on: settings, and other steps' files.

Snakemake compares the fields as plain data, so a job reruns exactly when they, its code or its input files change.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol, dataclass_transform

import numpy as np
from pydantic import AfterValidator

if TYPE_CHECKING:
    import xarray as xr

# An input. It is planned as a path within the run's folder, and the job gets it with that folder in front.
File = Annotated[Path, AfterValidator(lambda path, info: info.context / path)]


class Job(Protocol):
    folder: Path  # the run's
    outputs: Sequence[Path]
    settings: dict[str, Any]  # the step's fields as plain data

    def write(self, data: "xr.Dataset | Iterable[xr.Dataset]", output: int = 0) -> None: ...


@dataclass_transform(kw_only_default=True)
class Step:
    # A class method that fills in the fields. It takes the `Plan`, and then the wildcards of the step's rule.
    planned: ClassVar[Callable[..., "Step"]]

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True)

    def run(self, job: Job) -> None:
        raise NotImplementedError


class OfExperiment(Step):
    experiment: str  # it keys the random streams


def span(shard: str) -> range:
    return range(*map(int, shard.split("-")))


def numbered(series: range) -> dict[str, np.ndarray]:
    return {"series": np.arange(series.start, series.stop, dtype=np.int32)}
