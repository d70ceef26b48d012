"""Write this run's verdict on each of the paper's claims, beside the published one."""

from obscov.study.job import job

from pathlib import Path

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.findings import every_finding, settled
from obscov.study.tables import write_table

from _verdicts import shown_findings

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        rows = every_finding(run.params.claims, read(run.input.findings), run.params.published)
        if run.params.publishing:
            rows["published"] = settled(rows, Path("results/reference"))["verdict"]
        elif run.params.verdicts:
            rows["published"] = rows["id"].map(run.params.verdicts)
        if len(rows):
            write_table(run.output, rows, snakemake.params.caption, shown_findings(rows))
        else:
            write_table(run.output, rows, "This run has none of the experiments of the paper's claims.")
