"""Write the verdict on every comparison."""

from obscov.study.job import job

import numpy as np
import pandas as pd
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.findings import COLUMNS, verdict_rows
from obscov.study.tables import percent, repeats, write_table

from _verdicts import differences

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        claims = read(run.input.claims)
        if claims:
            rows = verdict_rows(claims, run.params.published)
            rows["id"] = rows["comparison"]
            rows["claim"] += [f" ({reason})" if reason else "" for reason in rows["reason"]]
            claimed = (rows["in_paper"] == 1) & rows["experiment"].isin(list(run.params.published))
            shown = rows[["experiment", "claim"]].assign(
                source=np.where(claimed, "paper", "added"),
                paper=rows["paper"].map(percent),
                ours=differences(rows),
                series=rows["n"],
                **rows[[*repeats(rows), "verdict"]],
            )
            write_table(run.output, rows[COLUMNS + repeats(rows)], snakemake.params.caption, shown)
        else:
            write_table(run.output, pd.DataFrame(columns=COLUMNS), "This run has no methods to compare.")
