"""Write one sweep's scores at each value of its key."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import number, percent, repeats, with_interval, write_table

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        sweep = read(run.input.sweep)
        rows = sweep.to_dataframe()
        rows.insert(0, "experiment", sweep.experiment)
        rows.insert(1, "key", sweep.key)
        rows = rows.iloc[rows.groupby(["metric", "method"], sort=False).ngroup().argsort(kind="stable")]
        shown = rows[["metric", "method", "value"]].assign(
            score=with_interval(rows, "score", number),
            change=with_interval(rows, "change", percent),
            **{"above the true R's": with_interval(rows, "above_true_r", percent)},
            series=rows["n"],
            **rows[repeats(rows)],
        )
        data = rows.rename(columns={"score_low": "ci_low", "score_high": "ci_high"})
        subject = f"The sweep varies {sweep.key} in {sweep.experiment}. Its reference is {sweep.reference}."
        write_table(run.output, data, f"{snakemake.params.caption} {subject}", shown)
