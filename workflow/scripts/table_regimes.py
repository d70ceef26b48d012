"""Write each method's error in each regime, and the candidate that it ran with."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import rounded, with_interval, write_table

from _names import described
from _overview import TUNED

snakemake: Snakemake

REGIME = ["experiment", "interval"]

if __name__ == "__main__":
    with job(snakemake) as run:
        rows = read(run.input.regimes).to_dataframe()
        rows["cell"] = with_interval(rows, "error", rounded)
        shown = rows.pivot_table("cell", REGIME, "method", "first", sort=False)
        shown = shown.rename(columns=TUNED).rename(columns=described)
        shown["The floor"] = rows.groupby(REGIME)["floor"].first().map(rounded)
        rows = rows.rename(columns={"error_low": "ci_low", "error_high": "ci_high"})
        data = rows[[*REGIME, "method", "error", "ci_low", "ci_high", "n"]]
        write_table(run.output.errors, data, snakemake.params.caption, shown.reset_index())
        rows["candidate"] = rows["chosen"].str.rpartition("_")[2]
        choices = rows[[*REGIME, "method", "candidate", "repaired", "diverged", "at_edge"]]
        write_table(run.output.chosen, choices)
