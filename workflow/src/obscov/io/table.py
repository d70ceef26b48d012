"""The cells of a text file, a sheet or a DataFrame, with what their heading says."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from obscov.io.known import Known
from obscov.io.layout import Layout


@dataclass(frozen=True)
class RawTable:
    cells: pd.DataFrame  # its index says where each row is in the input
    header: list[Any] | None
    layout: Layout  # with the decimal mark
    units: dict[Any, str] = field(default_factory=dict)  # by name
    known: Known | None = None
