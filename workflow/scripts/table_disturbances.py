"""Write each method's scores on errors that change or persist."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import rounded, with_interval, write_table

from _names import described

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        rows = read(run.input.disturbances).to_dataframe()
        shown = rows[["disturbance"]].assign(
            method=rows["method"].map(described),
            **{"allows for it": rows["allows"].map({0: "no", 1: "yes"})},
            error=with_interval(rows, "error", rounded),
            rmse=with_interval(rows, "rmse", "{:+.1%}".format),
            crps=with_interval(rows, "crps", "{:+.1%}".format),
            n=rows["n"],
        )
        write_table(run.output, rows, snakemake.params.caption, shown)
