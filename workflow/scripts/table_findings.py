"""Write the verdict on each of the paper's claims."""

from obscov.study.job import job

import pandas as pd
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import percent, repeats, write_table
from obscov.study.verdicts import QUANTITIES

from _verdicts import COLUMNS, verdict_rows

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        findings = read(run.input.findings)
        if findings:
            rows = verdict_rows(findings, run.params.published)
            rows["claim"] += " (section " + rows["section"] + ")."
            comparison = (
                rows["method"] + " against " + rows["rival"] + " in " + rows["quantity"].map(QUANTITIES)
            )
            shown = {
                "The paper's claim": rows["claim"],
                "Verdict": rows["verdict"] + [f": {reason}" if reason else "" for reason in rows["reason"]],
                "Deciding comparison": comparison,
                "Ours": rows["figure"],
                "Paper": rows["paper"].map(percent),
                "A wrong R": rows["wrong_r"].map(percent),
            }
            write_table(
                run.output, rows[COLUMNS + repeats(rows)], snakemake.params.caption, pd.DataFrame(shown)
            )
        else:
            caption = "This run lacks the experiments or the methods that the paper's claims are about."
            write_table(run.output, pd.DataFrame(columns=COLUMNS), caption)
