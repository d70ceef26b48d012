"""Write how well each method estimates each parameter of R."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import by_experiment, repeats, rounded, with_interval, write_table

snakemake: Snakemake

KEYS = ["experiment", "method", "parameter"]

if __name__ == "__main__":
    with job(snakemake) as run:
        names = ["rmse", "rmse_low", "rmse_high", "floor", "n", "repeats"]
        results = (read(path)[names].rename(group="parameter") for path in run.input.estimation)
        rows = by_experiment(results, *KEYS[1:])
        shown = rows[KEYS].assign(
            rmse=with_interval(rows, "rmse", rounded),
            floor=rows["floor"].map(rounded),
            ratio=(rows["rmse"] / rows["floor"]).map(rounded),
            series=rows["n"],
            **rows[repeats(rows)],
        )
        data = rows[[*KEYS, "rmse", "floor", "n", *repeats(rows)]]
        write_table(run.output, data, snakemake.params.caption, shown)
