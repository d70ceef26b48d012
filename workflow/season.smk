# R from a season of departures: one job sums each cycle, and one merges the sums. See docs/departures.md.
#
#     snakemake --snakefile workflow/season.smk --cores 8 --config files='diag/*.nc4' by=surface

import sys
from pathlib import Path

from obscov.study import config_files, guards, owners
from obscov.study.season import Season

with guards.refusing():
    config_files.check(workflow.configfiles, sys.argv)
    season = Season.of(config)
    CYCLES = season.cycles()
RUN = f"results/{season.run}"
with guards.refusing("Error"):
    owners.guard(workflow, Path(RUN))


rule merge_sums:
    """Merge the sums into R, with its figure and its table."""
    input:
        [f"{RUN}/sums/{name}.nc" for name in CYCLES],
    output:
        result=f"{RUN}/R.nc",
        plot=f"{RUN}/R.png",
    log:
        f"{RUN}/R.txt",
    resources:
        mem_mb=lambda wildcards, attempt: 1500 * attempt,
    params:
        options=season.merging,
    script:
        "scripts/season.py"


rule sum_cycle:
    """Reduce one cycle's files to their sums."""
    input:
        lambda wildcards: CYCLES[wildcards.cycle],
    output:
        sums=f"{RUN}/sums/{{cycle}}.nc",
    log:
        f"{RUN}/logs/{{cycle}}.log",
    resources:
        mem_mb=lambda wildcards, input, attempt: int(500 + 5 * input.size_mb) * attempt,
    params:
        options=season.summing,
    script:
        "scripts/season.py"


onsuccess:
    print(Path(f"{RUN}/R.txt").read_text(encoding="utf-8"))
