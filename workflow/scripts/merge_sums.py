"""Merge the sums of all cycles into R, and write it, its figure, and the table that `obscov desroziers` prints."""

from obscov.study.job import job

import io
from contextlib import redirect_stderr, redirect_stdout

from snakemake.iocontainers import Snakemake

import obscov
from obscov.atomic import write_text
from obscov.cli.terminal import report
from obscov.options import OutputOptions
from obscov.result.export import save

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        options = vars(run.params)
        result = obscov.desroziers(list(run.input), **options)
        outputs = OutputOptions(output=run.output.result, plot=run.output.plot)
        save(result, outputs, {"command": "desroziers", "file": "the sums of a season"} | options)
        with redirect_stdout(io.StringIO()) as table, redirect_stderr(table):
            report(result, [outputs.output, outputs.plot])
        write_text(run.output.table, table.getvalue())
