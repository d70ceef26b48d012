"""Write the assimilation's scores with multiples of the true R."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import by_experiment, percent, with_interval, write_table

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        rows = by_experiment(map(read, run.input.scaling), "factor", "metric")
        rows["cell"] = with_interval(rows, "difference", percent)
        shown = rows.pivot_table("cell", ["experiment", "factor"], "metric", "first", sort=False)
        rows = rows.rename(columns={"value_low": "ci_low", "value_high": "ci_high"})
        data = rows[["experiment", "factor", "metric", "value", "ci_low", "ci_high"]]
        write_table(run.output, data, snakemake.params.caption, shown.reset_index())
