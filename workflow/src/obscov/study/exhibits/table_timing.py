"""Each method's time, beside the paper's."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.published import Published, lookup
from obscov.study.tables.table import Table


@exhibit(
    "timing", "CPU seconds to estimate R for one series on one thread, without training.", formats="csv html"
)
def tables(timing: list[xr.Dataset], published: Published) -> dict[str, Table]:
    rows = [
        (name, method, seconds, lookup(published, name, "seconds", str(method)))
        for name, times in ((measured.attrs["experiment"], measured) for measured in timing)
        for method, seconds in times["seconds"].mean("series").to_series().items()
    ]
    return {"timing": Table(pd.DataFrame(rows, columns=["experiment", "method", "seconds", "paper"]))}
